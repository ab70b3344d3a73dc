"""What tests have a radio's process do. It imports little, so that such a process starts at once."""

import logging
from pathlib import Path

from sdr_otac.errors import InputError
from sdr_otac.hosts import child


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
