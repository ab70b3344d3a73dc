"""`sdr-otac report`."""

from itertools import count
from pathlib import Path
from typing import Annotated

import typer


def report(
    run_dirs: Annotated[
        list[Path], typer.Argument(metavar="RUN_DIR...", help="Folders of runs or of studies.")
    ],
    out: Annotated[
        Path | None, typer.Option(help="The page. By default report.html, or the next free name.")
    ] = None,
) -> None:
    """Write one HTML page that compares runs."""
    from sdr_otac.results.reports import runs

    names = (Path("report.html" if number == 1 else f"report-{number}.html") for number in count(1))
    print(
        f"Wrote {runs.report(run_dirs, out or next(name for name in names if not name.exists()))}"
    )
