"""`inversion`: truncated channel inversion (Zhu, Wang and Huang, arXiv 1812.11494)."""

from typing import Literal

import numpy as np
from pydantic import Field

from sdr_otac.schemes.aggregators.aligned import Aligned
from sdr_otac.schemes.aggregators.truncation import Planner, shares
from sdr_otac.support.arrays import Floats
from sdr_otac.support.files.settings import Settings

_TINY = 1e-30


class InversionSettings(Settings):
    """The `[inversion]` table.

    Attributes:
        threshold_db: θ: a sender is silent while its faded link's SNR is lower. By default it is
            the one of least MSE under the links' law of fading.
        power_limit: Whether each symbol's power is at most 1, or only each sender's mean power.
    """

    threshold_db: float | None = Field(None, ge=-200, le=200)
    power_limit: Literal["peak", "mean"] = "peak"


class Inversion(Aligned):
    """The senders S whose gain gₖ reaches θ invert their links, and the others are silent.

        pₖ = η/gₖ,        estimate = Σy/(√η·Σ|S|), or 0 if nobody sends.

    The sums run over a value's symbols. A peak limit allows η = θ. A mean limit allows
    η = 1/maxₖ E[xₖ²/gₖ; gₖ ≥ θ], which is 1/E₁(θ) for values ±1 on Rayleigh links of gain 1.
    """

    Settings = InversionSettings
    table = "inversion"

    def start(self) -> None:
        super().start()
        self.power_limit = self.settings.power_limit
        self._planner = Planner(self.settings.threshold_db, beam=True)

    def control(self, gains: Floats, value_powers: Floats) -> tuple[Floats, Floats]:
        plan = self._planner.plan(self.link, self.symbols)
        levels = plan.thresholds
        if self.power_limit == "mean":
            most = (plan.inverse_gains * value_powers).max(axis=1)
            levels = np.where(most > _TINY, 1 / np.maximum(most, _TINY), levels)
        symbols = self.symbols * self.link.repeats
        from_noise = self.noise * plan.moments[:, 0] / (levels * symbols)
        best = np.argmin(value_powers.mean() * plan.weight_error + from_noise)

        threshold = plan.thresholds[best]
        sends = gains >= threshold
        powers = sends * levels[best] / np.maximum(gains, threshold)
        return powers, shares(sends) / np.sqrt(levels[best])
