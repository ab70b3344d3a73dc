"""One run of an experiment, from its first round, or a checkpoint, to its record."""

import time
from collections.abc import Callable
from contextlib import AbstractContextManager, nullcontext
from pathlib import Path

import numpy as np
from threadpoolctl import threadpool_limits

from sdr_otac.arrays import Floats, State
from sdr_otac.compiled import seconds_compiling
from sdr_otac.errors import RunError
from sdr_otac.experiments.assembly import make_loop, make_problem, run_streams, simulated_medium
from sdr_otac.experiments.limits import check_memory
from sdr_otac.experiments.settings import Experiment
from sdr_otac.files.store import load_state, save_state
from sdr_otac.loop.engine import Loop
from sdr_otac.problems.base import Problem, ProblemFactory
from sdr_otac.problems.field.model import FieldProblem
from sdr_otac.problems.mirrored import fold
from sdr_otac.protocol.medium import Medium
from sdr_otac.results.result import METRICS
from sdr_otac.streams import Streams

#: Opens the medium of a run, given the run's number and its streams.
MediumFactory = Callable[[int, Streams], AbstractContextManager[Medium]]

CHECKPOINT_SECONDS = 1.0
#: The most rounds between two looks at the clock and the progress bar.
_STRIDE = 200


def run_single(
    experiment: Experiment,
    factory: ProblemFactory,
    run_index: int,
    medium: MediumFactory | None = None,
    checkpoint: Path | None = None,
    progress: Callable[[int], None] | None = None,
) -> State:
    """Do one run and return its record. `progress` is told the rounds done so far."""
    streams = run_streams(experiment, run_index)
    # The matrices are too small to gain from threads, and with one the numbers do not depend on the core count.
    with threadpool_limits(1):
        problem = make_problem(experiment, factory, streams)
        if experiment.problem == "custom":
            check_memory(experiment, problem.dimension)
        channel = streams.child("channel")
        with medium(run_index, channel) if medium else nullcontext(simulated_medium(experiment, channel)) as opened:
            run = _Run(experiment, problem, *make_loop(experiment, problem, opened, streams))
            if checkpoint is not None and checkpoint.exists():
                run.restore(load_state(checkpoint))
            try:
                run.finish(checkpoint, progress)
            except RunError as error:
                if experiment.runs > 1:
                    error.args = (f"Run {run_index}: {error}",)
                raise
        return run.record(with_picture=run_index == 0)


class _Run:
    def __init__(self, experiment: Experiment, problem: Problem, loop: Loop, uses_per_round: int) -> None:
        self._problem, self._loop, self._uses_per_round = problem, loop, uses_per_round
        self._rounds = experiment.logged_rounds()
        self._metrics = np.full((len(self._rounds), len(METRICS)), np.nan)
        self._logged, self._seconds = 0, 0.0

    def finish(self, checkpoint: Path | None, progress: Callable[[int], None] | None) -> None:
        loop, due = self._loop, time.monotonic() + CHECKPOINT_SECONDS
        while self._logged < len(self._rounds):
            start, goal = time.perf_counter() - seconds_compiling(), self._rounds[self._logged]
            loop.advance(min(goal - loop.round_index, _STRIDE))
            if loop.round_index == goal:
                self._metrics[self._logged] = self._measure()
                self._logged += 1
            self._seconds += time.perf_counter() - seconds_compiling() - start
            loop.exchange.tally.check_captures()
            if checkpoint is not None and (now := time.monotonic()) >= due and self._logged < len(self._rounds):
                self._save(checkpoint)
                due = time.monotonic() + max(CHECKPOINT_SECONDS, 20 * (time.monotonic() - now))
            if progress is not None:
                progress(loop.round_index)

    def _save(self, path: Path) -> None:
        if (state := self._loop.state()) is not None:
            save_state(path, {"loop": state, "metrics": self._metrics[: self._logged], "seconds": self._seconds})

    def restore(self, state: State) -> None:
        self._loop.restore(state["loop"])
        self._logged, self._seconds = len(state["metrics"]), state["seconds"]
        self._metrics[: self._logged] = state["metrics"]

    def _states(self) -> Floats:
        return self._loop.states if self._loop.problem is self._problem else fold(self._loop.states)

    def _measure(self) -> list[float]:
        loop, states, tally = self._loop, self._states(), self._loop.exchange.tally
        nmse = self._problem.nmse(states, max(loop.round_index - 1, 0))
        metrics = {
            "nmse": np.nan if nmse is None else nmse,
            "disagreement": np.sqrt(states.var(axis=0).mean()),
            "nonzero_fraction": loop.nonzero_fraction,
            "tx_energy": tally.tx_energy,
            "channel_uses": loop.round_index * self._uses_per_round,
            "lost_rounds": sum(tally.lost.values()),
        }
        return [metrics[name] for name in METRICS]

    def record(self, with_picture: bool) -> State:
        problem, exchange = self._problem, self._loop.exchange
        field = problem if isinstance(problem, FieldProblem) else None
        return {
            "metrics": self._metrics,
            "states": self._states(),
            "listens": exchange.tally.listens,
            "lost": exchange.tally.lost,
            "loop_seconds": self._seconds,
            "nothing_heard": exchange.nothing_heard(),
            "constant_nmse": field.constant_nmse() if field else None,
            "picture": field.picture(self._states()) if field and with_picture else None,
        }
