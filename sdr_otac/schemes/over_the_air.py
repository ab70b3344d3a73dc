"""`otac` and `otacs`: half of the agents send at once, and the others mix in what the air added up."""

from collections.abc import Callable
from typing import Any

import numpy as np

from sdr_otac.method.loop.round import Round
from sdr_otac.method.loop.scheme import Scheme
from sdr_otac.method.loop.settings import LoopSettings
from sdr_otac.method.optimise.costs import Cost, Gradient
from sdr_otac.method.problem.base import Problem
from sdr_otac.method.problem.mirrored import Mirrored, MirroredCost, fold
from sdr_otac.method.protocol import kernels
from sdr_otac.method.protocol.equaliser import Equaliser
from sdr_otac.method.protocol.gain import LearntGain
from sdr_otac.method.protocol.medium import AssumedChannel
from sdr_otac.method.protocol.paper import PaperCode
from sdr_otac.method.protocol.robust import RobustCode
from sdr_otac.method.protocol.transceiver import Transceivers
from sdr_otac.support.arrays import Floats, State
from sdr_otac.support.compiled import accelerated_by
from sdr_otac.support.streams import Streams

#: A run has heard nothing if its reference slots lie under this many standard errors above the
#: noise floor.
_HEARD_SIGMAS = 3.0
#: With fewer usable receptions than this, a weak signal cannot be told from none.
_ENOUGH_RECEPTIONS = 100
#: An equalised learning rate is at most this many times `learning_rate.scale`, so that a weak agent
#: stays stable.
_MOST_RATE = 2.0


class OverTheAir(Scheme):
    """`otac`: h = λ + βγ·(v − v′λ), with the code and the gain γ of the experiment's `protocol`."""

    def start(self) -> None:
        self._transceivers = make_transceivers(
            self.experiment, self.problem, self.streams, self.assumed_channel, len(self.own)
        )
        self.slots = self._transceivers.code.slots
        self._evidence = np.zeros(3)

    def local_step(self, states: Floats, now: Round) -> Floats:
        equaliser = self._transceivers.equaliser
        if equaliser is None or not is_gradient(now.cost):
            return self.local(states, now)
        rates = np.minimum(
            now.learning_rate * equaliser.factors, _MOST_RATE * self.experiment.learning_rate.scale
        )
        return self.local(states, now, rates[:, None])

    def exchange(self, states: Floats, now: Round) -> None:
        """`send` and `receive` in one, which mixes in place and spares their copies and checks."""
        transceivers = self._transceivers
        equalising = transceivers.equaliser is not None and is_gradient(now.cost)
        self.assign_roles(now)
        energies = self.carry(transceivers.send(states, now.senders, now.index, equalising), now)
        if len(now.listeners):
            estimate = transceivers.listen(
                states, now.listeners, energies, now.index, now.step_size, equalising
            )
            if now.anyone_sends:
                _weigh(
                    self._evidence,
                    estimate.weight,
                    estimate.noise_power,
                    transceivers.code.mean_reference_power,
                )

    def uses_stored_floor(self) -> bool:
        return self._transceivers.code.needs_noise_power

    def nothing_heard(self) -> str | None:
        count, total, squares = self._evidence
        if count >= _ENOUGH_RECEPTIONS and total <= _HEARD_SIGMAS * np.sqrt(
            max(squares - total**2 / count, 0)
        ):
            return (
                f"Nothing was heard: in {count:.0f} receptions the reference slots did not rise "
                "above the noise floor. Raise the SNR or the gains, check the links and the "
                "stored floor, or run more rounds."
            )
        return super().nothing_heard()

    def state(self) -> State:
        return {
            **super().state(),
            "evidence": self._evidence,
            "transceivers": self._transceivers.state(),
        }

    def restore(self, state: State) -> None:
        super().restore(state)
        self._evidence = state["evidence"]
        self._transceivers.restore(state["transceivers"])

    @classmethod
    def label(cls, name: str, experiment: LoopSettings) -> str:
        return f"{name}, {experiment.protocol}"

    @classmethod
    def bytes_needed(cls, experiment: LoopSettings, settings: Any, dimension: int) -> int:
        extra_slots = experiment.robust.extra_slots if experiment.protocol == "robust" else 0
        return (
            super().bytes_needed(experiment, settings, dimension)
            + 24 * experiment.agents * extra_slots
        )


class SparseOverTheAir(OverTheAir):
    """`otacs`: `otac` on 2M weights that are never negative, with reweighted-ℓ1 shrinkage."""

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
        return Transceivers(
            PaperCode(problem.dimension, problem.value_range, shared_reference=shared),
            assumed_channel,
        )
    settings = experiment.robust
    code = RobustCode(problem.dimension, problem.value_range, streams.child("code"), settings)
    gain = LearntGain(rows or problem.agents, settings) if settings.learn_gain else None
    equaliser = Equaliser(gain, code) if gain is not None and settings.equalise else None
    return Transceivers(code, assumed_channel, gain, settings.step_scale, equaliser)


def is_gradient(cost: Cost | None) -> bool:
    """Whether a round with this cost is one in which the robust protocol equalises."""
    return isinstance(cost.inner if isinstance(cost, MirroredCost) else cost, Gradient)


@accelerated_by(kernels.weigh)
def _weigh(evidence: Floats, weight: Floats, noise: Floats, mean_reference_power: float) -> None:
    """Add up a bounded score of each reception, whose mean is not above zero when there is only
    noise.

    With a measured floor the score is v′ over the mean energy of the slots behind it, which are
    alike in pure noise.
    """
    signal = weight[:, 0]
    scale = (
        noise + mean_reference_power * signal
        if mean_reference_power
        else np.maximum(noise, signal / 10)
    )
    scores = signal / np.where(scale > 0, scale, np.inf)
    evidence += np.array([len(scores), scores.sum(), scores @ scores])
