"""The step gain γ that an agent learns from what it has heard."""

import numpy as np

from sdr_otac.arrays import Floats, Ints, State
from sdr_otac.compiled import kernel, plain
from sdr_otac.protocol.code import Estimate
from sdr_otac.protocol.robust import RobustSettings


class LearntGain:
    """γ = 1/(Σν + noise) for each agent, from this round's pilot slots or else from the references of past rounds.

    This round's reference is left out, since a gain that depends on the noise of the estimate would bias the step. One
    guard does look at it: βγ is at most 1 over the frame's largest slot energy, so that a neighbour who comes close or
    a burst of interference cannot throw an agent across the range. The guard acts ever less as β falls.
    """

    def __init__(self, agents: int, settings: RobustSettings) -> None:
        self._settings = settings
        self._learnt = np.zeros((agents, 3))  # rounds remembered, and their mean Σν + noise and mean noise

    def steps(self, listeners: Ints, energies: Floats, estimate: Estimate, step_size: float) -> Floats:
        """(listeners,) βγ for this round, which is then learnt from. An agent's first round gives it no step."""
        settings, pilot = self._settings, _NO_PILOT if estimate.pilot is None else estimate.pilot
        largest = _largest(plain(energies, np.float32), 1 / settings.reference_power)
        steps = _steps(self._learnt, listeners, pilot, largest, step_size, settings.weigh_by_snr, settings.companding)
        _learn(self._learnt, listeners, estimate.weight, estimate.noise_power, settings.gain_memory)
        return steps

    def state(self) -> State:
        return {"learnt": self._learnt}

    def restore(self, state: State) -> None:
        self._learnt = state["learnt"]


_NO_PILOT = np.empty(0)


@kernel("f8[::1](f4[:,::1], f8)")
def _largest(energies: Floats, scale: float) -> Floats:
    found = np.empty(len(energies))
    bits = energies.view(np.int32)  # floats that are not negative sort like their bits, and integers compare faster
    for row in range(len(bits)):
        largest = np.int32(0)
        for slot in range(bits.shape[1]):
            largest = max(largest, bits[row, slot])
        found[row] = scale * np.int32(largest).view(np.float32)
    return found


@kernel("f8[::1](f8[:,::1], i8[::1], f8[::1], f8[::1], f8, b1, f8)")
def _steps(
    learnt: Floats, listeners: Ints, pilot: Floats, largest: Floats, step_size: float, by_snr: bool, slope: float
) -> Floats:
    steps = np.zeros(len(listeners))
    for row, agent in enumerate(listeners):
        level, noise = learnt[agent, 1], learnt[agent, 2]
        now = pilot[row] if len(pilot) else level
        if level > 0 and now > 0:
            trust = max(1 - noise / level, 0.0) if by_snr else 1.0
            steps[row] = min(step_size * trust / now, 1 / largest[row]) / slope
    return steps


@kernel("void(f8[:,::1], i8[::1], f8[:,::1], f8[::1], f8)")
def _learn(learnt: Floats, listeners: Ints, weight: Floats, noise: Floats, memory: float) -> None:
    for row, agent in enumerate(listeners):
        learnt[agent, 0] = count = min(learnt[agent, 0] + 1, memory)
        learnt[agent, 1] += (weight[row, 0] + noise[row] - learnt[agent, 1]) / count
        learnt[agent, 2] += (noise[row] - learnt[agent, 2]) / count
