"""One run of an experiment, from its first round, or a checkpoint, to its record."""

import time
from collections.abc import Callable, Mapping
from contextlib import AbstractContextManager, nullcontext
from pathlib import Path

import numpy as np
from threadpoolctl import threadpool_limits

from sdr_otac.experiments.assembly import (
    Configured,
    make_loop,
    make_problem,
    run_streams,
    simulated_medium,
)
from sdr_otac.experiments.limits import check_memory
from sdr_otac.experiments.settings import Experiment
from sdr_otac.experiments.verdicts import run_notices
from sdr_otac.method.loop.engine import Loop
from sdr_otac.method.problem.base import Problem, ProblemFactory
from sdr_otac.method.protocol.medium import Medium
from sdr_otac.results.live.status import Status
from sdr_otac.results.pictures import checked_picture
from sdr_otac.results.result import METRICS, check_metric_name
from sdr_otac.support import plugins
from sdr_otac.support.arrays import Floats, State
from sdr_otac.support.compiled import accelerating, seconds_compiling
from sdr_otac.support.errors import InputError, RunError
from sdr_otac.support.files.store import load_state, save_state
from sdr_otac.support.plugins.hooks import hooks
from sdr_otac.support.streams import Streams

#: Opens the medium of a run, given the run's number and its streams.
MediumFactory = Callable[[int, Streams], AbstractContextManager[Medium]]

#: Checkpoints are at least this far apart, and at least this many times as far as one takes to
#: write.
CHECKPOINT_SECONDS, CHECKPOINT_SPACING = 1.0, 20
#: The most simulated rounds between two looks at the clock and the progress bar. On radios one may
#: take seconds.
_STRIDE = 200
#: Kernels pay for their loading from this much work: rounds × (the entries of all states + a
#: round's fixed cost).
_WORK_FOR_KERNELS, _ENTRIES_PER_ROUND = 8e5, 200


def run_single(
    experiment: Experiment,
    factory: ProblemFactory,
    run_index: int,
    medium: MediumFactory | None = None,
    checkpoint: Path | None = None,
    progress: Callable[[int], None] | None = None,
    *,
    give_up: bool = True,
    status: Callable[[Status], None] | None = None,
) -> State:
    """Do one run and return its record. `progress` is told the rounds done so far, and `status` how
    it stands.

    With `give_up`, a run that plainly loses every frame stops early with an error.
    """
    streams = run_streams(experiment, run_index)
    # The matrices are too small to gain from threads, and with one the numbers do not depend on the
    # core count.
    with threadpool_limits(1), plugins.located_errors():
        problem = make_problem(experiment, factory, streams)
        custom, data = (
            (factory.kind, factory.data) if isinstance(factory, Configured) else (None, None)
        )
        check_memory(experiment, problem.dimension, custom=custom, data=data)
        channel = streams.child("channel")
        with (
            medium(run_index, channel)
            if medium
            else nullcontext(simulated_medium(experiment, channel)) as opened
        ):
            run = Run(experiment, problem, *make_loop(experiment, problem, opened, streams))
            if checkpoint is not None and checkpoint.exists():
                run.restore(load_state(checkpoint))

            def tell(done: int) -> None:
                if status is not None:
                    status(run.status(run_index))
                if progress is not None:
                    progress(done)

            try:
                with accelerating(kernels_pay(experiment, problem.dimension)):
                    run.finish(checkpoint, tell, give_up, 1 if medium else _STRIDE)
            except RunError as error:
                if experiment.runs > 1:
                    error.args = (f"Run {run_index}: {error}",)
                raise
        return run.record(with_picture=run_index == 0)


def kernels_pay(experiment: Experiment, dimension: int) -> bool:
    """Whether an experiment is long enough for `accelerating`.

    Only its settings decide, so that it repeats.
    """
    symbols = experiment.frame.symbols_per_slot if experiment.channel.fidelity == "symbol" else 1
    entries = experiment.agents * dimension * symbols + _ENTRIES_PER_ROUND
    return experiment.runs * experiment.iterations * entries >= _WORK_FOR_KERNELS


class Run:
    """A loop, and the metrics that are taken of it at the logged rounds."""

    def __init__(
        self, experiment: Experiment, problem: Problem, loop: Loop, uses_per_round: int
    ) -> None:
        self._problem = problem
        self.loop = loop
        self._uses_per_round = uses_per_round
        self._problem_hooks = hooks(problem, Problem)
        self._medium_hooks = hooks(loop.scheme.medium, Medium)
        self._rounds = experiment.logged_rounds()
        self._metrics = np.full((len(self._rounds), len(METRICS)), np.nan)
        self._problem_metrics: dict[str, Floats] = {}
        self._logged = 0
        self._seconds = 0.0

    def go_to(self, round_index: int, *, skip: bool = False) -> None:
        """Run the rounds up to that one or, with `skip`, let them pass.

        The logged ones are logged either way.
        """
        loop = self.loop
        start = time.perf_counter() - seconds_compiling()
        move = loop.skip if skip else loop.advance
        while self._logged < len(self._rounds) and self._rounds[self._logged] <= round_index:
            move(self._rounds[self._logged] - loop.round_index)
            self._log()
        move(round_index - loop.round_index)
        self._seconds += time.perf_counter() - seconds_compiling() - start

    def finish(
        self,
        checkpoint: Path | None,
        progress: Callable[[int], None] | None,
        give_up: bool,
        stride: int,
    ) -> None:
        """Run all the rounds that are left, with a look at the clock after every `stride`."""
        loop = self.loop
        due = time.monotonic() + CHECKPOINT_SECONDS
        while self._logged < len(self._rounds):
            self.go_to(min(self._rounds[self._logged], loop.round_index + stride))
            if give_up:
                loop.scheme.tally.check_captures()
            if (
                checkpoint is not None
                and (now := time.monotonic()) >= due
                and self._logged < len(self._rounds)
            ):
                if (state := self.state()) is not None:
                    save_state(checkpoint, state)
                due = time.monotonic() + max(
                    CHECKPOINT_SECONDS, CHECKPOINT_SPACING * (time.monotonic() - now)
                )
            if progress is not None:
                progress(loop.round_index)

    def status(self, run_index: int = 0) -> Status:
        """How it stands. Logged rows never change, and so are not copied."""
        scheme = self.loop.scheme
        listens = scheme.tally.listens
        lost = sum(scheme.tally.lost.values())
        return Status(
            run_index,
            self.loop.round_index,
            self._logged_metrics(),
            listens,
            lost,
            self._medium_hooks.radio_reports(),
        )

    def _logged_metrics(self) -> dict[str, Floats]:
        logged = self._logged
        metrics = dict(zip(METRICS, self._metrics[:logged].T, strict=True))
        metrics |= {name: values[:logged] for name, values in self._problem_metrics.items()}
        return metrics

    def state(self) -> State | None:
        """What `restore` needs, or None if the medium cannot go on."""
        if (state := self.loop.state()) is None:
            return None
        logged = {
            "metrics": self._metrics[: self._logged],
            "problem_metrics": dict(self._problem_metrics),
        }
        return {"loop": state, **logged, "seconds": self._seconds}

    def restore(self, state: State) -> None:
        self.loop.restore(state["loop"])
        self._logged = len(state["metrics"])
        self._seconds = state["seconds"]
        self._metrics[: self._logged] = state["metrics"]
        self._problem_metrics = state.get("problem_metrics", {})

    def _states(self) -> Floats:
        return self.loop.scheme.read_out(self.loop.states)

    def _measure(self) -> list[float]:
        loop = self.loop
        states = self._states()
        tally = self.loop.scheme.tally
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

    def _log(self) -> None:
        self._metrics[self._logged] = self._measure()
        index = max(self.loop.round_index - 1, 0)
        of_problem = self._problem_hooks.metrics(self._states(), index)
        of_scheme = self.loop.scheme.metrics(self._states(), index)
        self._log_named(of_problem)
        self._log_named(of_scheme)
        if both := sorted(of_problem.keys() & of_scheme.keys()):
            raise InputError(
                f"The problem and the scheme both have a metric {both[0]!r}. Rename one."
            )
        self._logged += 1

    def _log_named(self, metrics: Mapping[str, float]) -> None:
        if not isinstance(metrics, Mapping):
            raise InputError(
                f'metrics() must return a dict, such as {{"accuracy": 0.9}}, not {metrics!r:.60}.'
            )
        for name, value in metrics.items():
            if name not in self._problem_metrics:
                check_metric_name(name, len(self._problem_metrics))
                self._problem_metrics[name] = np.full(len(self._rounds), np.nan)
            if np.shape(value) != () or np.asarray(value).dtype.kind not in "biuf":
                raise InputError(f"The metric {name!r} must be one real number, not {value!r:.60}.")
            self._problem_metrics[name][self._logged] = value

    def numbers(self) -> State:
        """The part of the record that can be had at any round.

        Later rounds do not change what it holds.
        """
        return {
            "metrics": self._metrics[: self._logged],
            "problem_metrics": {
                name: values[: self._logged] for name, values in self._problem_metrics.items()
            },
            "states": self._states().copy(),
            "listens": self.loop.scheme.tally.listens,
            "lost": dict(self.loop.scheme.tally.lost),
            "loop_seconds": self._seconds,
        }

    def record(self, with_picture: bool) -> State:
        problem = self._problem_hooks
        scheme = self.loop.scheme
        constant_nmse = problem.constant_nmse()
        picture = checked_picture(problem.picture(self._states())) if with_picture else None
        rounds = list(self._rounds[: self._logged])
        notices = run_notices(self.loop, self._problem, rounds, self._logged_metrics())
        return {
            **self.numbers(),
            "nothing_heard": scheme.nothing_heard(),
            "warnings": [notice.to_table() for notice in notices],
            "constant_nmse": constant_nmse,
            "picture": picture,
        }
