"""The agents' side of a protocol: what they send, and how they mix in what they hear."""

from collections.abc import Callable

import numpy as np

from sdr_otac.arrays import Floats, Ints, State
from sdr_otac.protocol.code import Code, Estimate, mix
from sdr_otac.protocol.gain import LearntGain
from sdr_otac.protocol.medium import AssumedChannel


class Transceivers:
    """A code and a step gain, for all agents at once.

    Args:
        assumed_channel: Gives the stored noise floor and the global γ. It is called only if one of them is needed.
        gain: The agents' learnt gains, or None for the paper's global γ.
        step_scale: Multiplies the step size.
    """

    def __init__(
        self,
        code: Code,
        assumed_channel: Callable[[], AssumedChannel],
        gain: LearntGain | None = None,
        step_scale: float = 1.0,
    ) -> None:
        self.code, self._assumed_channel, self._gain, self._step_scale = code, assumed_channel, gain, step_scale

    def send(self, states: Floats, senders: Ints, round_index: int) -> Floats:
        """(senders, slots) powers for the rows `senders` of the (agents, M) states."""
        return self.code.encode(states.take(senders, axis=0), round_index)

    def listen(self, states: Floats, listeners: Ints, energies: Floats, round_index: int, step_size: float) -> Estimate:
        """Mix (listeners, slots) energies into the rows `listeners` of the states, in place, with the step size β."""
        code, step_size = self.code, step_size * self._step_scale
        noise_power = self._assumed_channel().noise_power.take(listeners) if code.needs_noise_power else None
        estimate = code.decode(energies, round_index, noise_power)
        if self._gain is None:
            gain_sum = self._assumed_channel().gain_sum
            steps: Floats = np.empty(len(listeners))
            steps.fill(step_size / gain_sum if gain_sum > 0 else 0.0)
        else:
            steps = self._gain.steps(listeners, energies, estimate, step_size)
        own = code.as_sent(states.take(listeners, axis=0))
        mix(states, listeners, own, estimate.weighted_sum, estimate.weight, steps)
        return estimate

    def state(self) -> State:
        return {} if self._gain is None else self._gain.state()

    def restore(self, state: State) -> None:
        if self._gain is not None:
            self._gain.restore(state)
