"""What tests have a radio's process do.

It imports little, so that such a process starts at once.
"""

import logging
import time
from contextlib import suppress
from pathlib import Path

from sdr_otac.nodes.hosts import child
from sdr_otac.support.errors import InputError


def hold(path):
    """Stand for a radio that sends: the file exists until the process unwinds."""
    Path(path).touch()
    child.held.callback(Path(path).unlink)


def talk():
    child.report(stage="waiting")
    logging.getLogger("sdr_otac.radios").warning("It is %s.", "hot")
    return 2 * child.await_client()


def refuse():
    raise InputError("That is wrong.")


def resist(path):
    """Miss the first request to end, and then take longer to unwind than the pause between two."""
    child.held.callback(lambda: (time.sleep(1.5), Path(path).touch()))
    with suppress(SystemExit):
        child.report(stage="deaf")
        time.sleep(600)
    time.sleep(600)
