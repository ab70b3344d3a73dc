"""A node's folder: the settings files of a run folder, `node.toml`, and the record of its own
agents.
"""

import time
from concurrent.futures import Future, ThreadPoolExecutor
from pathlib import Path
from typing import Self

from sdr_otac.results.folder import NODE_MARKER
from sdr_otac.support.arrays import State
from sdr_otac.support.errors import InputError
from sdr_otac.support.files.settings import check_version, read_toml
from sdr_otac.support.files.store import load_state, save_state

FORMAT_VERSION = 1
SUMMARY = "node.json"
RECORD = "runs/node.npz"
CHECKPOINT = "runs/node.checkpoint.npz"
_CHECKPOINT_S = 1.0
#: Checkpoints take no more than one part in so many of the time.
_CHECKPOINT_DUTY = 20


def radio_of(folder: Path) -> str:
    """The name of the radio whose node made `folder`."""
    if not (folder / NODE_MARKER).is_file():
        inside = sorted(folder.glob(f"*/{NODE_MARKER}")) if folder.is_dir() else []
        hint = (
            f" Name the folders inside it, as in {folder}/*."
            if inside
            else " `sdr-otac node` makes one."
        )
        raise InputError(f"{folder} is not a node's folder: it has no {NODE_MARKER}.{hint}")
    table = read_toml(folder / NODE_MARKER)
    check_version(table, FORMAT_VERSION, folder)
    return str(table.get("radio"))


def read_record(folder: Path) -> State | None:
    """The node's record or, if it has not finished, what its last checkpoint holds of that.

    None if it never began.
    """
    if (folder / RECORD).exists():
        return load_state(folder / RECORD, "Copy it again from the node's host.")
    if (folder / CHECKPOINT).exists():
        return load_state(folder / CHECKPOINT, "Remove it, and the node begins anew.").get("record")
    return None


def saved_round(folder: str | Path) -> int:
    """The round from which the node of this folder would go on."""
    record = read_record(Path(folder))
    return 0 if record is None else int(record["round_index"])


class Checkpoints:
    """Writes checkpoints in a thread, so that a slow disk costs no round.

    On leaving, it waits for the last.
    """

    def __init__(self, folder: Path) -> None:
        self._path = folder / CHECKPOINT
        self._writer = ThreadPoolExecutor(1, "checkpoints")
        self._last: Future[float] | None = None
        self._written_at_s = 0.0

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        self._writer.shutdown()

    def due(self, now_s: float) -> bool:
        """Whether it is time for another. Raises what went wrong with the last."""
        if self._last is None:
            return True
        return self._last.done() and abs(now_s - self._written_at_s) >= self._last.result()

    def write(self, state: State, now_s: float) -> None:
        """`state` must share nothing with what the run goes on to change."""
        self._written_at_s, self._last = now_s, self._writer.submit(self._write, state)

    def _write(self, state: State) -> float:
        began_s = time.monotonic()
        self._path.parent.mkdir(exist_ok=True)
        save_state(self._path, state)
        return max(_CHECKPOINT_S, _CHECKPOINT_DUTY * (time.monotonic() - began_s))
