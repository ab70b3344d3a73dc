"""Keeping a run's folder up to date, from a thread, so that no round waits for the disk."""

import logging
import threading
import time
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import Any, Self

import numpy as np

from sdr_otac.results.live.metrics_file import MetricsFile
from sdr_otac.results.live.page import MOST_RUNS, Ending, Outline, live_page
from sdr_otac.results.live.status import Status
from sdr_otac.results.result import Result
from sdr_otac.support.notices import has_failed, notice_lines

PAGE = "live.html"
#: The files are written so often.
PERIOD_S = 1.0
#: At the end, they are waited for so long.
PATIENCE_S = 5.0

_log = logging.getLogger(__name__)


class LiveView:
    """Writes a run's `metrics.csv` and page while it goes, and at last says how it ended.

    A slow or full disk costs refreshes and gives a warning, but never stops the run.

    Args:
        facts: The keys of the summary that are known before the run, such as `problem`.
        rounds: The logged ones.
        watch: Keep the page. That of an interrupted run is kept up in any case, or it would
            mislead.
        announce: Is told the page's address.
    """

    def __init__(
        self,
        folder: Path,
        facts: Mapping[str, Any],
        rounds: Sequence[int],
        runs: int,
        *,
        watch: bool,
        announce: Callable[[str], None] | None = None,
    ) -> None:
        medium = _medium_in_words(facts)
        description = f"Problem: {facts['problem']}. Scheme: {facts['scheme_label']}. On {medium}."
        self._outline = Outline(folder.resolve().name, description, np.array(rounds, float), runs)
        self._seeks_consensus = facts.get("seeks_consensus", True)
        self._page = folder.absolute() / PAGE
        self._announce = announce if watch else None
        self._page_is_new = not self._page.exists()
        self.watching = watch if self._page_is_new else not (folder / "summary.json").exists()
        self._metrics: MetricsFile | None = MetricsFile(folder.absolute() / "metrics.csv", rounds)
        self._runs: list[Status] = []
        self._news_at_s = time.monotonic()
        self._ending: Ending | None = None
        self._warned: set[str] = set()
        self._metrics_lock = threading.Lock()
        self._begun = threading.Event()
        self._over = threading.Event()
        self._writer = threading.Thread(target=self._keep_writing, name="live view", daemon=True)

    def __enter__(self) -> Self:
        self._writer.start()
        if self._announce is not None:
            self._begun.wait(PERIOD_S)
            self._announce(f"Watch the run at {self._page.as_uri()}")
        return self

    def __exit__(self, kind: object, error: BaseException | None, traceback: object) -> None:
        if isinstance(error, Exception):
            self._ending = Ending("failed", str(error) or type(error).__name__)
        elif self._ending is None:
            self._ending = Ending("interrupted", "Repeat the command with --resume to go on.")
        self._over.set()
        self._writer.join(PATIENCE_S)
        if self._writer.is_alive():
            self._metrics = None
            _log.warning(
                "The disk does not answer, so the live view in %s is out of date.",
                self._page.parent,
            )
        elif isinstance(error, Exception) and self._page_is_new and not self._runs:
            with suppress(OSError):  # a run that could not begin leaves nothing behind
                self._page.unlink()

    def show(self, status: Status) -> None:
        """Take the latest status of a run. It only keeps a reference, and waits for nothing."""
        last = self._runs[-1] if self._runs else None
        if last is not None and last.run_index == status.run_index:
            if last.round_index != status.round_index:
                self._news_at_s = time.monotonic()
            self._runs[-1] = status
            return
        self._news_at_s = time.monotonic()
        self._runs.append(status)
        if last is not None:
            self._runs[-2] = replace(last, radios=())  # This frees its captures.

    def also_telling(self, other: Callable[[Status], None] | None) -> Callable[[Status], None]:
        """`show`, and then `other`."""

        def tell(status: Status) -> None:
            self.show(status)
            if other is not None:
                other(status)

        return tell

    def release_metrics(self) -> None:
        """Leave `metrics.csv` to the caller, who is to write the whole of it."""
        with self._metrics_lock:
            self._metrics = None

    def finish(self, result: Result) -> None:
        """The run is over, and `result` is in its folder."""
        self.release_metrics()
        summary = result.summary
        runs = len(result.states)
        last = self._runs[-1] if self._runs else Status(0, 0, {})
        if runs == 1 or not self._runs:
            last = replace(
                last, listens=summary.get("listens", 0), lost_rounds=summary["lost_rounds"]
            )
        self._runs = [
            replace(
                last,
                run_index=run,
                round_index=int(result.rounds[-1]),
                metrics={name: values[run] for name, values in result.metrics.items()},
            )
            for run in range(max(runs - MOST_RUNS, 0), runs)
        ]
        lines = notice_lines({"": summary})
        if has_failed(summary):
            self._ending = Ending("failed", "There is no result.", lines)
        else:
            self._ending = Ending("finished", "Its results are in this folder.", lines)

    def _keep_writing(self) -> None:
        self._attempt(PAGE, self._write_page)
        self._begun.set()
        over = False
        while not over:
            over = self._over.wait(PERIOD_S)
            self._attempt("metrics.csv", self._write_metrics)
            self._attempt(PAGE, self._write_page)

    def _attempt(self, name: str, write: Callable[[], None]) -> None:
        try:
            write()
        except OSError as error:
            if name not in self._warned:
                self._warned.add(name)
                _log.warning(
                    "Cannot update %s: %s. The run goes on.",
                    self._page.with_name(name),
                    error.strerror,
                )

    def _write_metrics(self) -> None:
        with self._metrics_lock:
            if (metrics := self._metrics) is not None:
                metrics.update(self._runs[:])

    def _write_page(self) -> None:
        if self.watching:
            ending = self._ending  # read first, so that it never comes with an earlier status
            idle_s = time.monotonic() - self._news_at_s
            runs = self._runs[-MOST_RUNS:]
            if not self._seeks_consensus:
                runs = [run.without("disagreement") for run in runs]
            html = live_page(self._outline, runs, idle_s, ending)
            # It is not flushed to the disk, as results are: that would slow the run's own
            # checkpoints.
            partial = self._page.with_name(f".{PAGE}.partial")
            partial.write_bytes(html.encode(errors="replace"))
            partial.replace(self._page)


def _medium_in_words(facts: Mapping[str, Any]) -> str:
    if facts.get("bench"):
        return f"the bench {facts['bench']}"
    if facts.get("channel_medium") == "custom":
        return "your own medium"
    return "a simulated channel"
