"""`goldenbaum`: a value as a power, read against the noise floor (Goldenbaum and Stańczak)."""

from typing import Literal

import numpy as np
from pydantic import Field

from sdr_otac.method.aggregation.base import Aggregator
from sdr_otac.method.aggregation.link import AirLink
from sdr_otac.schemes.aggregators.truncation import Planner, shares
from sdr_otac.support.arrays import Floats
from sdr_otac.support.errors import InputError
from sdr_otac.support.files.settings import Settings


class GoldenbaumSettings(Settings):
    """The `[goldenbaum]` table.

    Attributes:
        csi: Whether senders invert the "magnitude" of each fade, or only their "mean" gains. By
            default the first, on the simulated channel, which alone can give it.
        threshold_db: θ, with "magnitude": a sender is silent while its faded link's SNR is lower.
            By default it is the one of least MSE under the links' law of fading.
    """

    csi: Literal["magnitude", "mean"] | None = None
    threshold_db: float | None = Field(None, ge=-200, le=200)


class Goldenbaum(Aggregator):
    """A value x has one slot, with random phases and the power (θ/gₖ)·(x + 1)/2.

        estimate = 2·(E − n)/(θ·|S|) − 1,

    where E is the slot's energy and n the stored noise floor. The peak limit keeps all silent but
    the senders S whose gain gₖ reaches θ. With several antennas, gₖ and E are means over them. With
    `csi = "mean"`, gₖ is the mean gain and θ the weakest link's.
    """

    Settings = GoldenbaumSettings
    table = "goldenbaum"

    def start(self) -> None:
        can_sound = self.link.meter.carries_symbols
        self._follows_fades = can_sound and self.settings.csi != "mean"
        if self.settings.csi == "magnitude" and not can_sound:
            raise InputError(
                'goldenbaum.csi = "magnitude" needs the simulated channel. Set it to "mean".'
            )
        self._symbols = max(self.channel_uses // self.dimension, 1)
        if self._follows_fades:
            self._planner = Planner(self.settings.threshold_db, beam=False)
            self.given = ("the values' power",)
        elif not self.link.gains.all():
            raise InputError("goldenbaum inverts the mean link gains, and a sender has no link.")

    def frame_slots(self) -> list[int]:
        return [] if self._follows_fades else [self.slots]

    def mean(self, values: Floats, link: AirLink) -> Floats:
        powers = (values + 1) / 2
        if not self._follows_fades:
            level = np.asarray(link.all_gains).min()
            energies = link.energies(powers * level / link.gains[:, None], self._symbols)
            return 2 * (energies - link.noise_power) / (level * link.senders) - 1

        csi = link.pilots(self.slots, self._symbols, beam=False)
        gains = np.mean(np.abs(csi) ** 2, axis=0, dtype=float)
        threshold = self._best_threshold(values)
        sends = gains >= threshold
        precoders = np.sqrt(sends * threshold / np.maximum(gains, threshold), dtype=np.float32)
        sent = precoders * np.sqrt(powers.clip(0), dtype=np.float32)[:, None]
        energies = np.mean(np.abs(link.superpose(sent, random_phases=True)) ** 2, axis=0)
        sums = 2 * (energies - link.noise_power) / threshold - sends.sum(axis=0)
        return np.mean(shares(sends) * sums, axis=0)

    def _best_threshold(self, values: Floats) -> float:
        """θ. One sample of an energy of mean m has the variance m², less each sender's square."""
        link = self.link
        plan = self._planner.plan(link, self._symbols)
        noise = 1 / plan.thresholds
        power = (values.mean() + 1) / 2
        alone, by_count, by_square = plan.moments.T
        variance = power**2 * (by_square - by_count) + 2 * power * noise * by_count
        variance += noise**2 * alone
        samples = self._symbols * link.antennas * link.repeats
        mses = np.mean(values**2) * plan.weight_error + 4 * variance / samples
        return float(plan.thresholds[mses.argmin()])
