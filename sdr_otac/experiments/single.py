"""One run of an experiment, from its first round, or a checkpoint, to its record."""

import math
import time
from collections.abc import Callable, Mapping
from contextlib import AbstractContextManager, nullcontext
from pathlib import Path
from typing import Any

import numpy as np
from threadpoolctl import threadpool_limits

from sdr_otac.experiments.assembly import (
    Configured,
    make_loop,
    make_problem,
    run_streams,
    simulated_medium,
)
from sdr_otac.experiments.checkpoint import Checkpoint
from sdr_otac.experiments.limits import check_memory
from sdr_otac.experiments.media import GivenMedium, is_medium_class, open_given
from sdr_otac.experiments.scatter import LateStates, is_late
from sdr_otac.experiments.settings import Experiment
from sdr_otac.experiments.unused import unwatched
from sdr_otac.experiments.verdicts import notices_of_network, notices_of_parts
from sdr_otac.method.aggregation.single import CSI_NOTE
from sdr_otac.method.loop.engine import Loop
from sdr_otac.method.loop.resuming import (
    changed_problem,
    problem_checksums,
    restore_problem,
    save_problem,
)
from sdr_otac.method.optimise.costs import check_finite, with_shape
from sdr_otac.method.problem.base import Problem, ProblemFactory
from sdr_otac.method.protocol.medium import Medium
from sdr_otac.results.live.status import Status
from sdr_otac.results.pictures import checked_picture
from sdr_otac.results.result import METRICS, check_metric_name
from sdr_otac.support import plugins
from sdr_otac.support.arrays import Floats, State
from sdr_otac.support.compiled import accelerating, seconds_compiling
from sdr_otac.support.errors import InputError, RunError
from sdr_otac.support.notices import Notice, as_notices
from sdr_otac.support.plugins.members import members_of

#: Checkpoints are at least this far apart,
CHECKPOINT_SECONDS = 1.0
#: and at least this many times as far as one takes to write.
CHECKPOINT_SPACING = 20
#: The most simulated rounds between two looks at the clock and the progress bar. On radios, where
#: a round may take seconds, there is a look after each.
_STRIDE = 200
#: Kernels pay for their loading from this much work: rounds × the entries of all states.
_WORK_FOR_KERNELS = 8e5
#: A round's fixed cost is that of so many entries.
_ENTRIES_PER_ROUND = 200
#: The scatter of the states is judged from at least this many rounds, however few are logged.
_FEWEST_LATE_ROUNDS = 20
#: An NMSE may lie this far below 0, through rounding.
_ROUNDING = 1e-6


def run_single(
    experiment: Experiment,
    factory: ProblemFactory,
    run_index: int,
    medium: GivenMedium | None = None,
    checkpoint: Path | None = None,
    progress: Callable[[int], None] | None = None,
    *,
    give_up: bool = True,
    status: Callable[[Status], None] | None = None,
    unread: set[str] | None = None,
) -> State:
    """Do one run and return its record.

    Args:
        medium: Opens the medium, or is its class, in place of the simulated channel.
        checkpoint: The file from which the run goes on if it exists, and to which it is saved.
        progress: Is told the rounds done so far.
        give_up: Stop early with an error if the run plainly loses every frame.
        status: Is told the metrics and the receptions so far.
        unread: The stated keys that have not been read so far, which a checkpoint keeps.
    """
    streams = run_streams(experiment, run_index)
    # The matrices are too small to gain from threads, and with one the numbers do not depend on the
    # core count.
    with threadpool_limits(1), plugins.located_errors():
        problem = make_problem(experiment, factory, streams)
        if isinstance(factory, Configured):
            check_memory(experiment, problem.dimension, custom=factory.kind, data=factory.data)
        else:
            check_memory(experiment, problem.dimension)

        channel_streams = streams.child("channel")
        if medium is None or is_medium_class(medium):
            opening: AbstractContextManager[Medium]
            opening = nullcontext(simulated_medium(experiment, channel_streams, medium))
            stride = _STRIDE
        else:
            opening = open_given(medium, run_index, channel_streams)
            stride = 1

        with opening as opened:
            loop, uses_per_round = make_loop(experiment, problem, opened, streams)
            run = Run(experiment, problem, loop, uses_per_round)
            if unread is not None:
                run.unread = unread
            if checkpoint is not None and (saved := Checkpoint(checkpoint).load()) is not None:
                run.restore(saved)

            def tell(done: int) -> None:
                if status is not None:
                    status(run.status(run_index))
                if progress is not None:
                    progress(done)

            try:
                with accelerating(kernels_pay(experiment, problem.dimension)):
                    run.finish(checkpoint, tell, give_up, stride)
            except RunError as error:
                if experiment.runs > 1:
                    error.args = (f"Run {run_index}: {error}",)
                raise
        return run.record(with_picture=run_index == 0)


def kernels_pay(experiment: Experiment, dimension: int) -> bool:
    """Whether an experiment is long enough for `accelerating`.

    Only its settings decide, so that it repeats.
    """
    draws_symbols = unwatched(experiment.channel).fidelity == "symbol"
    symbols = experiment.frame.symbols_per_slot if draws_symbols else 1
    entries = experiment.agents * dimension * symbols + _ENTRIES_PER_ROUND
    return experiment.runs * experiment.iterations * entries >= _WORK_FOR_KERNELS


class Run:
    """A loop, and the metrics that are taken of it at the logged rounds.

    Args:
        problem: As it was posed, and not as the scheme has restated it.
        uses_per_round: The channel uses that the scheme is allowed in a round, from `make_loop`.
    """

    def __init__(
        self, experiment: Experiment, problem: Problem, loop: Loop, uses_per_round: int
    ) -> None:
        self.loop = loop
        #: As in `run_single`.
        self.unread: set[str] = set()
        self._problem = problem
        self._problem_members = members_of(problem, Problem)
        self._medium_members = members_of(loop.medium, Medium)
        self._rounds = experiment.logged_rounds()
        self._metrics = np.full((len(self._rounds), len(METRICS)), np.nan)
        self._problem_metrics: dict[str, Floats] = {}
        #: How many of `_rounds` have been logged.
        self._logged = 0
        self._seconds = 0.0
        self._late = LateStates.begin(self._states())
        self._unlogged_late_rounds = _unlogged_late_rounds(self._rounds)

        # Frames that are longer than the budget are allowed, and the run says so.
        self._budget = uses_per_round
        if uses_per_round == loop.scheme.symbols_per_slot * sum(loop.scheme._declared_frames()):
            self._budget = experiment.frame.channel_uses(problem.dimension)

    def go_to(self, round_index: int, *, skip: bool = False) -> None:
        """Run the rounds up to that one or, with `skip`, let them pass.

        The logged ones are logged either way.
        """
        start = time.perf_counter() - seconds_compiling()
        while not self._is_finished() and self._rounds[self._logged] <= round_index:
            self._move_to(self._rounds[self._logged], skip)
            self._log()
        self._move_to(round_index, skip)
        self._seconds += time.perf_counter() - seconds_compiling() - start

    def _move_to(self, round_index: int, skip: bool) -> None:
        loop = self.loop
        move = loop.skip if skip else loop.advance
        for late_round in self._unlogged_late_rounds:
            if loop.round_index < late_round <= round_index:
                move(late_round - loop.round_index)
                self._late.add(self._states(), late_round / self._rounds[-1])
        move(round_index - loop.round_index)

    def finish(
        self,
        checkpoint: Path | None,
        progress: Callable[[int], None] | None,
        give_up: bool,
        stride: int,
    ) -> None:
        """Run all the rounds that are left, with a look at the clock after every `stride`."""
        loop = self.loop
        saver = None
        if checkpoint is not None:
            saver = Checkpoint(checkpoint, CHECKPOINT_SECONDS, CHECKPOINT_SPACING)
            saver.wait_from(time.monotonic())
        state_is_checked = saver is None

        while not self._is_finished():
            self.go_to(min(self._rounds[self._logged], loop.round_index + stride))
            if give_up:
                loop.scheme.tally.check_captures()
            if not state_is_checked and loop.round_index > 0:
                loop.check_state()
                state_is_checked = True
            if saver is not None and not self._is_finished() and saver.due(time.monotonic()):
                self._save(saver)
            if progress is not None:
                progress(loop.round_index)

    def _is_finished(self) -> bool:
        return self._logged == len(self._rounds)

    def _save(self, saver: Checkpoint) -> None:
        try:
            state = self.state()
        except InputError as error:
            if self.loop.round_index == 0:
                raise
            # It could be saved at the start. The rounds since are worth more than a checkpoint.
            text = f"Round {self.loop.round_index:,} got no checkpoint. {error}"
            self.loop.add_notice(Notice(text, "no checkpoint"))
            state = None
        if state is None:
            saver.wait_from(time.monotonic())
        else:
            saver.save(state, time.monotonic())

    def state(self) -> State | None:
        """What `restore` needs, or None if the medium cannot go on."""
        loop_state = self.loop.state()
        if loop_state is None:
            return None
        return {
            "loop": loop_state,
            "metrics": self._metrics[: self._logged],
            "problem_metrics": dict(self._problem_metrics),
            "seconds": self._seconds,
            "late_states": self._late.state(),
            **save_problem(self._problem),
            "problem_checksums": problem_checksums(self._problem),
            "unread_keys": sorted(self.unread),
        }

    def restore(self, state: State) -> None:
        """Bring a new run to `state`."""
        loop = self.loop
        loop.restore(state["loop"])
        restore_problem(self._problem, state)
        for notice in changed_problem(self._problem, state.get("problem_checksums", {})):
            loop.add_notice(notice)
        self._logged = len(state["metrics"])
        self._seconds = state["seconds"]
        self._metrics[: self._logged] = state["metrics"]
        self._problem_metrics = state.get("problem_metrics", {})
        self.unread.intersection_update(state.get("unread_keys", ()))
        if "late_states" in state:
            self._late = LateStates(**state["late_states"])
        if "scheme" not in state["loop"] and loop.round_index:
            # An earlier release logged the budget, where the loop now has what the frames took.
            per_round = loop.scheme.tally.channel_uses / loop.round_index
            uses = per_round * np.array(self._rounds[: self._logged])
            self._metrics[: self._logged, METRICS.index("channel_uses")] = uses

    def _states(self) -> Floats:
        """The states in the terms of the problem as it was posed, in an array of their own."""
        loop = self.loop
        states = loop.scheme.read_out(loop.states.copy())
        shape = (len(loop.states), self._problem.dimension)
        return with_shape(states, shape, "What read_out returns").copy()

    def _log(self) -> None:
        """Take the metrics of this round. Each user's function gets its own copy of the states."""
        loop = self.loop
        tally = loop.scheme.tally
        last_round = max(loop.round_index - 1, 0)
        states = self._states()
        check_finite(states, "The scheme", loop.scheme.own, last_round)
        self._late.add(states, loop.round_index / self._rounds[-1])

        nmse = self._problem.nmse(states.copy(), last_round)
        metrics = {
            "nmse": np.nan if nmse is None else _one_number(np.squeeze(nmse), "nmse"),
            "disagreement": np.sqrt(states.var(axis=0).mean()),
            "nonzero_fraction": loop.nonzero_fraction,
            "tx_energy": tally.tx_energy,
            "channel_uses": tally.channel_uses,
            "lost_rounds": sum(tally.lost.values()),
        }
        self._metrics[self._logged] = [metrics[name] for name in METRICS]

        of_problem = self._problem_members.metrics(states.copy(), last_round)
        of_scheme = loop.scheme.metrics(states, last_round)
        self._log_named(of_problem)
        self._log_named(of_scheme)
        shared_names = sorted(of_problem.keys() & of_scheme.keys())
        if shared_names:
            raise InputError(
                f"The problem and the scheme both have a metric {shared_names[0]!r}. Rename one."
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
            self._problem_metrics[name][self._logged] = _one_number(value, name)

    def _logged_metrics(self) -> dict[str, Floats]:
        """By name, the values so far. Logged rows never change, and so are not copied."""
        metrics = dict(zip(METRICS, self._metrics[: self._logged].T, strict=True))
        return metrics | self._logged_problem_metrics()

    def _logged_problem_metrics(self) -> dict[str, Floats]:
        return {name: values[: self._logged] for name, values in self._problem_metrics.items()}

    def status(self, run_index: int = 0) -> Status:
        """The run so far, for the live view."""
        tally = self.loop.scheme.tally
        metrics = self._logged_metrics()
        lost = sum(tally.lost.values())
        radios = self._medium_members.radio_reports()
        return Status(run_index, self.loop.round_index, metrics, tally.listens, lost, radios)

    def numbers(self) -> State:
        """The part of the record that can be had at any round. Later rounds do not change it."""
        tally = self.loop.scheme.tally
        return {
            "metrics": self._metrics[: self._logged],
            "problem_metrics": self._logged_problem_metrics(),
            "states": self._states(),
            "listens": tally.listens,
            "frames_heard": tally.frames_heard,
            "lost": dict(tally.lost),
            "evidence": tally.independent_evidence,
            "loop_seconds": self._seconds,
        }

    def record(self, with_picture: bool) -> State:
        """All that a result needs of the run: its numbers, its notices and perhaps its picture."""
        numbers = self.numbers()
        constant_nmse = self._problem_members.constant_nmse()
        picture = None
        if with_picture:
            picture = checked_picture(self._problem_members.picture(self._states()))

        loop = self.loop
        nothing_heard = loop.scheme.nothing_heard()
        notices = [*notices_of_parts(loop, self._problem, self._states()), *self._over_budget()]
        nmse = self._logged_metrics()["nmse"]
        if np.any(nmse < -_ROUNDING):
            text = (
                f"The problem's nmse gave {np.nanmin(nmse):.3g}, so `nmse_db` and its curve are "
                "wrong. Return a ratio, not dB, or give the figure in `metrics`."
            )
            notices.append(Notice(text, "negative nmse"))
            nmse = np.full(len(nmse), np.nan)
        if not nothing_heard:
            progress = np.array(self._rounds[: self._logged]) / self._rounds[-1]
            late_nmse = nmse[is_late(progress)]
            notices += notices_of_network(loop, self._problem, self._late.scatter(), late_nmse)
        return {
            **numbers,
            "nothing_heard": nothing_heard,
            "warnings": [notice.to_table() for notice in notices],
            "constant_nmse": constant_nmse,
            "picture": picture,
        }

    def _over_budget(self) -> list[Notice]:
        """Says so if the run took more channel uses than the schemes that it is compared with."""
        scheme = self.loop.scheme
        rounds = max(self.loop.round_index, 1)
        per_round = scheme.tally.channel_uses / rounds
        if round(per_round) <= self._budget:
            return []
        pilots = scheme.tally.pilot_uses / rounds
        is_only_pilots = round(per_round - pilots) <= self._budget
        if is_only_pilots and CSI_NOTE in [each.subject for each in as_notices(scheme.warnings())]:
            return []  # that note has said it
        text = (
            f"The scheme took {per_round:,.0f} channel uses a round, and the budget is "
            f"{self._budget:,}. Compare it with other schemes by channel uses, and not by rounds."
        )
        if scheme.slots > self._budget:
            text += f" Its {scheme.slots:,} slots need a larger frame.symbols_per_slot."
        return [Notice(text, "channel uses over the budget", size=per_round / self._budget)]


def _unlogged_late_rounds(logged: list[int]) -> list[int]:
    """Rounds of the second half at which to look at the states, if too few of them are logged."""
    last = logged[-1]
    if sum(is_late(each / last) for each in logged) >= _FEWEST_LATE_ROUNDS:
        return []
    spread = np.linspace(last / 2, last, _FEWEST_LATE_ROUNDS)
    return sorted({math.ceil(each) for each in spread} - set(logged))


def _one_number(value: Any, name: str) -> Any:
    if np.shape(value) != () or np.asarray(value).dtype.kind not in "biuf":
        raise InputError(f"The metric {name!r} must be one real number, not {value!r:.60}.")
    return value
