"""`optimal`: the power control of least MSE (Cao, Zhu, Xu and Huang 2020; Liu et al. 2020)."""

import numpy as np

from sdr_otac.schemes.aggregators.aligned import Aligned
from sdr_otac.support.arrays import Floats

_TINY = 1e-30


class Optimal(Aligned):
    """Strong senders invert their links, and weak ones send at the peak.

    For K senders of independent values with mean 0, and with the gains g₁ ≤ g₂ ≤ … of one fade,

        ηᵢ = [(σ² + g₁ + … + gᵢ)/(√g₁ + … + √gᵢ)]²,    η = min ηᵢ,
        pₖ = min(1, η/gₖ),                              estimate = y/(K·√η).

    Here σ² is the noise that is left after all symbols of a value, over the values' power. The
    estimate shrinks towards 0, which is part of its least MSE.

    If a value meets n fades in a frame, each is designed for alone, which is not the joint optimum.
    Their unequal weights partly average out, so √n·σ² and n·σ² are tried in place of σ² too.
    """

    def control(self, gains: Floats, value_powers: Floats) -> tuple[Floats, Floats]:
        senders, fades, _ = gains.shape
        symbols = self.symbols * self.link.repeats
        noise = self.noise / (symbols * max(value_powers.mean(), _TINY))
        rising = np.sort(gains, axis=0) + _TINY
        gain_sums = rising.cumsum(axis=0)
        root_sums = np.sqrt(rising).cumsum(axis=0)

        def level_for(assumed_noise: float) -> Floats:
            return np.min(((assumed_noise + gain_sums) / root_sums) ** 2, axis=0)

        def mse(level: Floats) -> float:
            weights = np.sqrt(np.minimum(gains / level, 1)).mean(axis=1)
            return float(senders * np.mean((weights - 1) ** 2) + noise * np.mean(1 / level))

        level = level_for(noise)
        if fades > 1:
            level = min(level, level_for(np.sqrt(fades) * noise), level_for(fades * noise), key=mse)
        return level / np.maximum(gains, level), 1 / (senders * np.sqrt(level))
