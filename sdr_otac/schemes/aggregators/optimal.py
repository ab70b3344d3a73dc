"""`optimal`: the power control of least MSE (Cao, Zhu, Xu and Huang 2020; Liu et al. 2020)."""

from typing import Literal

import numpy as np

from sdr_otac.schemes.aggregators.aligned import Aligned
from sdr_otac.support.arrays import Floats
from sdr_otac.support.files.settings import Settings

_TINY = 1e-30


class OptimalSettings(Settings):
    """The `[optimal]` table.

    Attributes:
        design: Where a value meets several fades: for all of them together, or for each alone.
    """

    design: Literal["joint", "each-fade"] = "joint"


class Optimal(Aligned):
    """Strong senders invert their links, and weak ones send at the peak.

    For K senders of independent values with mean 0, and with the gains g₁ ≤ g₂ ≤ … of one fade,

        ηᵢ = [(σ² + g₁ + … + gᵢ)/(√g₁ + … + √gᵢ)]²,    η = min ηᵢ,
        pₖ = min(1, η/gₖ),                              estimate = y/(K·√η).

    Here σ² is the noise that is left after all symbols of a value, over the values' power. The
    estimate shrinks towards 0, which is part of its least MSE.

    If a value meets several fades in a frame, the listener first joins them by `fade_weights`. They
    then act as one fade, through which each sender keeps its power.
    """

    Settings = OptimalSettings
    table = "optimal"

    def control(self, gains: Floats, value_powers: Floats) -> tuple[Floats, Floats]:
        senders, fades, slots = gains.shape
        symbols = self.symbols * self.link.repeats
        noise = self.noise / (symbols * max(float(value_powers.mean()), _TINY))
        weights = np.ones((fades, slots))
        if fades > 1 and self.settings.design == "joint":
            amplitudes = np.sqrt(gains)
            for slot in range(slots):
                weights[:, slot] = fade_weights(amplitudes[..., slot], noise)
            gains = np.mean(weights * amplitudes, axis=1, keepdims=True) ** 2
        level = _level(gains, noise)
        return level / np.maximum(gains, level), weights / (senders * np.sqrt(level))


def fade_weights(amplitudes: Floats, noise: float) -> Floats:
    """(fades,) the listener's weights c of least MSE, scaled to an RMS of 1.

    With the (senders, fades) amplitudes a, sender k can count up to wₖ = mean(aₖ·c). One that could
    pass 1 turns down, so the MSE is in proportion to

        Σₖ max(1 − wₖ, 0)² + σ²·mean(c²).

    That is convex. Its least lies along c = aᵀu, where u ≥ 0 minimises mean((aᵀu)²) + σ²·|u|² +
    (Σu − 1)². For one sender it is maximal-ratio combining:

    >>> fade_weights(np.array([[1.0, 7.0]]), noise=1).round(3).tolist()
    [0.2, 1.4]
    """
    from scipy.optimize import nnls

    senders, fades = amplitudes.shape
    rows = np.vstack([amplitudes.T / np.sqrt(fades), np.sqrt(noise) * np.eye(senders)])
    rows = np.vstack([rows / rows.max(), np.ones(senders)])  # the scale changes only u's length
    target = np.zeros(len(rows))
    target[-1] = 1
    shares, _ = nnls(rows, target, maxiter=100 * senders)
    weights = shares @ amplitudes + _TINY
    return weights / np.sqrt(np.mean(weights**2))


def _level(gains: Floats, noise: float) -> Floats:
    """(fades, slots) η for each fade alone.

    The unequal weights of n fades partly average out, so √n·σ² and n·σ² are tried for σ² too.
    """
    senders, fades, _ = gains.shape
    rising = np.sort(gains, axis=0) + _TINY
    gain_sums = rising.cumsum(axis=0)
    root_sums = np.sqrt(rising).cumsum(axis=0)

    def level_for(assumed_noise: float) -> Floats:
        return np.min(((assumed_noise + gain_sums) / root_sums) ** 2, axis=0)

    def mse(level: Floats) -> float:
        weights = np.sqrt(np.minimum(gains / level, 1)).mean(axis=1)
        return float(senders * np.mean((weights - 1) ** 2) + noise * np.mean(1 / level))

    if fades == 1:
        return level_for(noise)
    return min((level_for(noise * fades**power) for power in (0, 0.5, 1)), key=mse)
