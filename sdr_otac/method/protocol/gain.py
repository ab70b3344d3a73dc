"""The step gain γ that an agent learns from what it has heard."""

import numpy as np

from sdr_otac.method.protocol import kernels
from sdr_otac.method.protocol.code import Estimate
from sdr_otac.method.protocol.robust import RobustSettings
from sdr_otac.support.arrays import Floats, Ints, State
from sdr_otac.support.compiled import accelerated_by, plain


class LearntGain:
    """γ = 1/(Σν + noise) for each agent, from this round's pilot slots or else from the references
    of past rounds.

    This round's reference is left out, since a gain that depends on the noise of the estimate would
    bias the step. One guard does look at it: βγ is at most 1 over the frame's largest slot energy,
    so that a neighbour who comes close or a burst of interference cannot throw an agent across the
    range. The guard acts ever less as β falls.

    An agent's first rounds are the other exception (`warm_up`). If nobody sent in them, their level
    is the noise alone, and would allow a step that is too long by the SNR.
    """

    def __init__(self, agents: int, settings: RobustSettings) -> None:
        self.settings = settings
        #: For each agent: the rounds remembered, their mean level Σν + noise, and their mean noise.
        self.learnt = np.zeros((agents, 3))

    def steps(
        self, listeners: Ints, energies: Floats, estimate: Estimate, step_size: float
    ) -> Floats:
        """(listeners,) βγ for this round, which is then learnt from.

        An agent's first round gives it no step.
        """
        return self._steps(listeners, plain(energies, np.float32), estimate, step_size)

    @accelerated_by(kernels.steps)
    def _steps(
        self, listeners: Ints, energies: Floats, estimate: Estimate, step_size: float
    ) -> Floats:
        settings = self.settings
        count, level, noise = self.learnt[listeners].T
        new_count = np.minimum(count + 1, settings.gain_memory)
        new_level = level + (estimate.weight[:, 0] + estimate.noise_power - level) / new_count
        new_noise = noise + (estimate.noise_power - noise) / new_count
        self.learnt[listeners] = np.array([new_count, new_level, new_noise]).T

        if estimate.pilot is not None:
            now = estimate.pilot
        else:
            warming_up = settings.warm_up & (count < settings.gain_memory)
            now = np.where(warming_up, np.maximum(level, new_level), level)
        with np.errstate(divide="ignore", invalid="ignore"):
            guard = settings.reference_power / energies.max(axis=1).astype(float)
            steps = (
                np.minimum(step_size * self.trust(level, noise) / now, guard) / settings.companding
            )
        return np.where((level > 0) & (now > 0), steps, 0.0)

    def trust(self, level: Floats, noise: Floats) -> Floats | float:
        """The factor on γ: the share of the signal in the level with `weigh_by_snr`, and otherwise
        1.
        """
        return np.maximum(1 - noise / level, 0) if self.settings.weigh_by_snr else 1.0

    def state(self) -> State:
        return {"learnt": self.learnt}

    def restore(self, state: State) -> None:
        self.learnt = state["learnt"]
