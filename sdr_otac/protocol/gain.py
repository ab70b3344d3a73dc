"""The step gain γ that an agent learns from what it has heard."""

import numpy as np

from sdr_otac.arrays import Floats, Ints, State
from sdr_otac.compiled import kernel, plain
from sdr_otac.protocol.code import Estimate


class LearntGain:
    """γ = 1/(mean energy of the reference slots in past rounds), for each agent.

    This round's reference is left out, since a gain that depends on this round's noise would bias the step. One guard
    does look at this round: βγ is at most 1 over the frame's largest slot energy, so that a neighbour who comes close
    or a burst of interference cannot throw an agent across the range. The guard acts ever less as β falls.
    """

    def __init__(self, agents: int, memory: float) -> None:
        self._memory = memory
        self._level, self._count = np.zeros(agents), np.zeros(agents)

    def steps(self, listeners: Ints, energies: Floats, estimate: Estimate, step_size: float) -> Floats:
        """(listeners,) βγ for this round, which is then learnt from. An agent's first round gives it no step."""
        heard = estimate.weight[:, 0] + estimate.noise_power
        return _steps(self._level, self._count, listeners, plain(energies, np.float32), heard, step_size, self._memory)

    def state(self) -> State:
        return {"level": self._level, "count": self._count}

    def restore(self, state: State) -> None:
        self._level, self._count = state["level"], state["count"]


@kernel("f8[::1](f8[::1], f8[::1], i8[::1], f4[:,::1], f8[::1], f8, f8)")
def _steps(
    level: Floats, count: Floats, listeners: Ints, energies: Floats, heard: Floats, step_size: float, memory: float
) -> Floats:
    steps = np.zeros(len(listeners))
    bits = energies.view(np.int32)  # floats that are not negative sort like their bits, and integers compare faster
    for row, agent in enumerate(listeners):
        largest = np.int32(0)
        for slot in range(bits.shape[1]):
            largest = max(largest, bits[row, slot])
        if level[agent] > 0:
            steps[row] = 1 / max(level[agent] / step_size, np.int32(largest).view(np.float32))
        count[agent] = min(count[agent] + 1, memory)
        level[agent] += (heard[row] - level[agent]) / count[agent]
    return steps
