"""The agents' side of a protocol: what they send, and how they mix in what they hear."""

from collections.abc import Callable

import numpy as np

from sdr_otac.method.protocol.code import Code, Estimate, mix
from sdr_otac.method.protocol.equaliser import Equaliser
from sdr_otac.method.protocol.gain import LearntGain
from sdr_otac.method.protocol.medium import AssumedChannel
from sdr_otac.support.arrays import Floats, Ints, State

_NOTHING_ASSUMED = AssumedChannel(np.zeros(0), 0.0)


class Transceivers:
    """A code and a step gain, for all agents at once.

    Args:
        assumed_channel: Gives the stored noise floor and the global γ. It is called only if one of
            them is needed.
        gain: The agents' learnt gains, or None for the paper's global γ.
        step_scale: Multiplies the step size.
        equaliser: Takes part in the rounds that are sent and heard with `equalising`.
    """

    def __init__(
        self,
        code: Code,
        assumed_channel: Callable[[], AssumedChannel],
        gain: LearntGain | None = None,
        step_scale: float = 1.0,
        equaliser: Equaliser | None = None,
    ) -> None:
        self.code = code
        self._assumed_channel = assumed_channel
        self._gain = gain
        self._step_scale = step_scale
        self.equaliser = equaliser

    def send(
        self, states: Floats, senders: Ints, round_index: int, equalising: bool = False
    ) -> Floats:
        """(senders, slots) powers for the rows `senders` of the (agents, M) states."""
        values = states.take(senders, axis=0)
        if equalising and self.equaliser is not None:
            borrowed = self.equaliser.coordinate(round_index)
            if borrowed is not None:
                values[:, borrowed] = self.equaliser.value(senders, round_index)
        return self.code.encode(values, round_index)

    def listen(
        self,
        states: Floats,
        listeners: Ints,
        energies: Floats,
        round_index: int,
        step_size: float,
        equalising: bool = False,
    ) -> Estimate:
        """Mix (listeners, slots) energies into the rows `listeners` of the states, in place.

        Args:
            step_size: β.
        """
        equaliser = self.equaliser
        if not equalising or equaliser is None:
            return self._mix(states, listeners, energies, round_index, step_size)
        borrowed = equaliser.coordinate(round_index)
        if borrowed is None:
            estimate = self._mix(states, listeners, energies, round_index, step_size)
        else:
            # The equaliser's value stands in for one coordinate while the listeners mix.
            kept = states[listeners, borrowed]
            value = equaliser.value(listeners, round_index)
            states[listeners, borrowed] = value
            estimate = self._mix(states, listeners, energies, round_index, step_size)
            equaliser.follow(listeners, states[listeners, borrowed] - value, round_index)
            states[listeners, borrowed] = kept
        equaliser.learn(listeners, step_size)
        return estimate

    def _mix(
        self, states: Floats, listeners: Ints, energies: Floats, round_index: int, step_size: float
    ) -> Estimate:
        """Estimate v and v′, choose βγ, and take the step h = λ + βγ·(v − v′λ)."""
        code = self.code
        is_assumed = code.needs_noise_power or self._gain is None
        assumed = self._assumed_channel() if is_assumed else _NOTHING_ASSUMED
        noise_power = assumed.noise_power[listeners] if code.needs_noise_power else None
        estimate = code.decode(energies, round_index, noise_power)

        step_size = step_size * self._step_scale
        if self._gain is None:
            steps: Floats = np.empty(len(listeners))
            steps.fill(step_size / assumed.gain_sum if assumed.gain_sum > 0 else 0.0)
        else:
            steps = self._gain.steps(listeners, energies, estimate, step_size)

        own = None
        if code.compands:
            own = code.as_sent(states.take(listeners, axis=0))
        mix(states, listeners, own, estimate.weighted_sum, estimate.weight, steps)
        return estimate

    def state(self) -> State:
        state = {} if self._gain is None else self._gain.state()
        if self.equaliser is not None:
            state["equaliser"] = self.equaliser.state()
        return state

    def restore(self, state: State) -> None:
        if self._gain is not None:
            self._gain.restore(state)
        if self.equaliser is not None and "equaliser" in state:
            self.equaliser.restore(state["equaliser"])
