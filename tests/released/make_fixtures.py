"""Store one small file of every kind: `python -m tests.released.make_fixtures NEW_FOLDER`.

Run it once for each release, from that release's checkout. The fixtures are never made again.
First add the names that are new in its manual to `documented.py`.
"""

import os
import sys
from pathlib import Path

from tests.released import make_manual, make_nodes, make_results

#: These are large, or are never read back.
NOT_KEPT = ("*.png", "*.pdf", "*.html", ".lock")


def main(folder):
    folder.mkdir()
    os.chdir(folder)
    Path("json").mkdir()
    make_manual.store_all()
    make_results.store_all()
    make_nodes.store_all()
    for pattern in NOT_KEPT:
        for path in Path().rglob(pattern):
            path.unlink()


if __name__ == "__main__":
    main(Path(sys.argv[1]))
