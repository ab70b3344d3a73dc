"""`metrics.csv` while it grows."""

import time
from collections.abc import Iterator, Sequence
from itertools import islice
from pathlib import Path

from sdr_otac.results.folder import COLUMNS, run_rows
from sdr_otac.results.live.status import Status
from sdr_otac.results.result import METRICS
from sdr_otac.support.files.writing import csv_text, replacing

#: After so many rows, other threads get their turn.
_ROWS_AT_ONCE = 25


class MetricsFile:
    """Appends the rows that are new.

    It writes the file afresh the first time, since an interrupted run has left rows beyond its
    checkpoint. It also does so when a new metric needs a column, and after an error.
    """

    def __init__(self, path: Path, rounds: Sequence[int]) -> None:
        self._path = path
        self._rounds = rounds
        self._own: list[str] | None = None
        self._run = 0
        self._rows = 0

    def update(self, runs: Sequence[Status]) -> None:
        """Bring the file up to these runs, which are all from the first."""
        if not runs:
            return
        had = self._own
        self._own = None  # It stays so if writing fails, and the next update then starts afresh.
        unseen = runs if had is None else runs[self._run :]
        names = [name for run in unseen for name in run.metrics if name not in METRICS]
        own = list(dict.fromkeys([*(had or []), *names]))
        if own == had and self._path.is_file():
            if text := "".join(self._lines(unseen, self._rows, own)):
                with self._path.open("ab") as file:
                    file.write(text.encode())
        else:
            with replacing(self._path) as file:
                file.write(csv_text([*COLUMNS, *own], []).encode())
                file.writelines(text.encode() for text in self._lines(runs, 0, own))
        self._own = own
        self._run = len(runs) - 1
        self._rows = runs[-1].logged

    def _lines(self, runs: Sequence[Status], first_row: int, own: list[str]) -> Iterator[str]:
        """The text of these runs' rows, in pieces. The first run starts at `first_row`."""
        for number, run in enumerate(runs):
            part = slice(0 if number else first_row, run.logged)
            metrics = {name: values[part] for name, values in run.metrics.items()}
            rows = run_rows(run.run_index, self._rounds[part], metrics, own)
            while some := list(islice(rows, _ROWS_AT_ONCE)):
                yield csv_text([], some).removeprefix("\n")
                time.sleep(0)
