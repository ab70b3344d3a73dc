"""The file from which a run goes on after it was stopped, and when to write it."""

import time
from pathlib import Path
from typing import TYPE_CHECKING, Self

from sdr_otac.support.arrays import State
from sdr_otac.support.files.store import load_state, save_state

if TYPE_CHECKING:
    from concurrent.futures import Future, ThreadPoolExecutor


class Checkpoint:
    """Keeps the latest state of a run in one file. On leaving a `with`, it waits for the last save.

    Times are seconds on any one clock. The first save is due at once, unless `wait_from` is called.

    Args:
        least_interval_s: Saves are at least this far apart.
        spacing: They are also at least this many times as far apart as the last took to write.
        in_background: Write in a thread, so that a slow disk costs no round. A state must then
            share nothing with what the run goes on to change.
    """

    def __init__(
        self,
        path: Path,
        least_interval_s: float = 1.0,
        spacing: float = 20,
        *,
        in_background: bool = False,
    ) -> None:
        self.path = path
        self._least_interval_s = least_interval_s
        self._spacing = spacing
        self._interval_s = least_interval_s
        self._last_s: float | None = None
        self._writer: ThreadPoolExecutor | None = None
        self._writing: Future[None] | None = None
        if in_background:
            # A run on one host starts sooner without this import.
            from concurrent import futures

            self._writer = futures.ThreadPoolExecutor(1, "checkpoints")

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        if self._writer is not None:
            self._writer.shutdown()

    def load(self) -> State | None:
        """The state that was saved last, or None if there is none."""
        return load_state(self.path) if self.path.exists() else None

    def wait_from(self, now_s: float) -> None:
        """Let an interval pass before the next save is due."""
        self._last_s = now_s

    def due(self, now_s: float) -> bool:
        """Whether it is time to save. Raises what went wrong in the background."""
        if self._writing is not None:
            if not self._writing.done():
                return False
            self._writing.result()
        if self._last_s is None:
            return True
        # A host's clock may be set back.
        return abs(now_s - self._last_s) >= self._interval_s

    def save(self, state: State, now_s: float) -> None:
        """Replace the file, whole or not at all."""
        self._last_s = now_s
        if self._writer is None:
            self._write(state)
        else:
            self._writing = self._writer.submit(self._write, state)

    def _write(self, state: State) -> None:
        began_s = time.monotonic()
        self.path.parent.mkdir(exist_ok=True)
        save_state(self.path, state)
        took_s = time.monotonic() - began_s
        self._interval_s = max(self._least_interval_s, self._spacing * took_s)
