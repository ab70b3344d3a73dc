"""`otac` and `otacs`: half of the agents send at once, and the others mix in their sum."""

from collections.abc import Callable
from typing import Any

import numpy as np

from sdr_otac.method.loop.checks import is_ours
from sdr_otac.method.loop.round import Round
from sdr_otac.method.loop.scheme import Scheme
from sdr_otac.method.loop.settings import LoopSettings
from sdr_otac.method.loop.tally import weigh
from sdr_otac.method.optimise.costs import Cost, Gradient, with_shape
from sdr_otac.method.problem.base import Problem
from sdr_otac.method.problem.mirrored import Mirrored, MirroredCost, fold
from sdr_otac.method.protocol.equaliser import Equaliser
from sdr_otac.method.protocol.gain import LearntGain
from sdr_otac.method.protocol.medium import AssumedChannel
from sdr_otac.method.protocol.paper import PaperCode
from sdr_otac.method.protocol.robust import RobustCode
from sdr_otac.method.protocol.transceiver import Transceivers
from sdr_otac.support.arrays import Floats, Ints, State
from sdr_otac.support.streams import Streams

#: An equalised learning rate is at most this many times `learning_rate.scale`, so that an agent
#: that hears faintly stays stable.
_MOST_RATE = 2.0


class OverTheAir(Scheme):
    """`otac`: h = λ + βγ·(v − v′λ), where a listener reads v ≈ Σνλⱼ and v′ ≈ Σν from the energies.

    The sums run over the senders j, whose links have the gains ν. The experiment's `protocol` gives
    the code that makes and reads the slots, and the gain γ. A subclass may write any step of a
    round, and call ours through `super()`.
    """

    def start(self) -> None:
        self._transceivers = make_transceivers(
            self.experiment, self.problem, self.streams, self.assumed_channel, len(self.own)
        )
        self.slots = self._transceivers.code.slots
        self._steps_are_ours = all(map(is_ours, (self.send, self.carry, self.receive, self.finish)))

    def local_step(self, states: Floats, now: Round) -> Floats:
        """The problem's step. While equalising, agent k has the rate min(η·L₀/Lₖ, 2·scale)."""
        equaliser = self._transceivers.equaliser
        if equaliser is None or not is_gradient(now.cost):
            return self.local(states, now)
        most_rate = _MOST_RATE * self.experiment.learning_rate.scale
        rates = np.minimum(now.learning_rate * equaliser.factors, most_rate)
        return self.local(states, now, rates[:, None])

    def send(self, states: Floats, now: Round) -> Floats:
        all_rows = self._among_all_rows(states, now.senders)
        return self._transceivers.send(all_rows, now.senders, now.index, is_gradient(now.cost))

    def receive(self, states: Floats, energies: Floats, now: Round) -> Floats:
        all_rows = self._among_all_rows(states, now.listeners)
        self._mix_in_place(all_rows, energies, now, is_gradient(now.cost))
        return all_rows[now.listeners]

    def exchange(self, states: Floats, now: Round) -> Floats | None:
        """`send` and `receive` without their copies and checks, unless a subclass has its own."""
        if not self._steps_are_ours:
            return super().exchange(states, now)
        equalising = self._transceivers.equaliser is not None and is_gradient(now.cost)
        self.assign_roles(now)
        powers = self._transceivers.send(states, now.senders, now.index, equalising)
        energies = self._carry_unchecked(powers, now)
        if len(now.listeners):
            self._mix_in_place(states, energies, now, equalising)
        return None

    def _mix_in_place(self, states: Floats, energies: Floats, now: Round, equalising: bool) -> None:
        transceivers = self._transceivers
        estimate = transceivers.listen(
            states, now.listeners, energies, now.index, now.step_size, equalising
        )
        if not now.anyone_sends:
            return
        if self.tally.floor_error and transceivers.code.needs_noise_power:
            self.tally.weigh(estimate.weight[:, 0] + estimate.noise_power, estimate.noise_power)
        else:
            reference_power = transceivers.code.mean_reference_power
            weigh(self.tally.evidence, estimate.weight, estimate.noise_power, reference_power)

    def _among_all_rows(self, states: Floats, rows: Ints) -> Floats:
        """The states of some rows in an array of all rows, which is what the transceivers take."""
        all_rows = np.zeros((len(self.own), self.dimension))
        all_rows[rows] = with_shape(states, (len(rows), self.dimension), "The states")
        return all_rows

    def uses_stored_floor(self) -> bool:
        return self._transceivers.code.needs_noise_power

    def state(self) -> State:
        return {"transceivers": self._transceivers.state()}

    def restore(self, state: State) -> None:
        self._transceivers.restore(state["transceivers"])

    @classmethod
    def label(cls, name: str, experiment: LoopSettings) -> str:
        return f"{name}, {experiment.protocol}"

    @classmethod
    def bytes_needed(cls, experiment: LoopSettings, settings: Any, dimension: int) -> int:
        extra_slots = experiment.robust.extra_slots if experiment.protocol == "robust" else 0
        extra_bytes = 24 * experiment.agents * extra_slots
        return super().bytes_needed(experiment, settings, dimension) + extra_bytes


class SparseOverTheAir(OverTheAir):
    """`otacs`: `otac` on 2M weights h⁺, h⁻ ≥ 0, with h = h⁺ − h⁻ and reweighted-ℓ1 shrinkage."""

    shrinkage = True

    def restate(self, problem: Problem) -> Problem:
        return Mirrored(problem)

    def read_out(self, states: Floats) -> Floats:
        return fold(states)

    @classmethod
    def bytes_needed(cls, experiment: LoopSettings, settings: Any, dimension: int) -> int:
        return super().bytes_needed(experiment, settings, 2 * dimension)


def make_transceivers(
    experiment: LoopSettings,
    problem: Problem,
    streams: Streams,
    assumed_channel: Callable[[], AssumedChannel],
    rows: int | None = None,
) -> Transceivers:
    """The experiment's protocol, for that many agents; by default for all."""
    if experiment.protocol == "paper":
        shared = experiment.frame.reference == "shared"
        paper_code = PaperCode(problem.dimension, problem.value_range, shared_reference=shared)
        return Transceivers(paper_code, assumed_channel)
    settings = experiment.robust
    code = RobustCode(problem.dimension, problem.value_range, streams.child("code"), settings)
    gain = LearntGain(rows or problem.agents, settings) if settings.learn_gain else None
    equaliser = Equaliser(gain, code) if gain is not None and settings.equalise else None
    return Transceivers(code, assumed_channel, gain, settings.step_scale, equaliser)


def is_gradient(cost: Cost | None) -> bool:
    """Whether a round with this cost is one in which the robust protocol equalises."""
    if type(cost) is MirroredCost:
        cost = cost.inner
    return isinstance(cost, Gradient)
