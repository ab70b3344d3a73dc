"""Whether an aggregator kept to its power limit, and whether its symbols could be heard."""

import numpy as np

from sdr_otac.support.arrays import Floats, Ints
from sdr_otac.support.notices import NOTHING_HEARD, Notice, Severity

#: How the subject of a note begins, if it says what an aggregator was given and radios lack.
GIVEN = "given: "
#: Powers may pass the peak by this much, through rounding.
_ROUNDING = 1e-4
#: A mean limit holds over the law of fading. A run of a few fades may pass it by chance.
_MOST_MEAN_POWER = 1.5
_ENOUGH_FRAMES = 100


class Usage:
    """The powers that an aggregator has sent, as fractions of the peak.

    Attributes:
        largest_value: In size, of all that there were to send.
    """

    def __init__(self, senders: int) -> None:
        self.largest_value = 0.0
        self._snr: float | None = None
        self._most_power = 0.0
        self._frames = 0
        self._uses = 0
        self._energies = np.zeros(senders)

    def add(self, places: Ints, powers: Floats, channel_uses: int) -> None:
        """The senders at these places have sent a frame with (rows, ...) powers."""
        if len(places):
            self._most_power = max(self._most_power, float(powers.max()))
            mean_powers = powers.reshape(len(places), -1).mean(axis=1, dtype=float)
            self._energies[places] += channel_uses * mean_powers
        self._frames += 1
        self._uses += channel_uses

    def add_snr(self, snr: float) -> None:
        """A slot of complex symbols had this SNR, with its symbols added up."""
        self._snr = snr + (self._snr or 0.0)

    def notices(self, name: str, power_limit: str) -> list[Notice]:
        """For the aggregator `name`, which claims that limit."""
        notices = []
        mean_power = float(self._energies.max()) / max(self._uses, 1)
        if power_limit == "mean":
            text = (
                f"The aggregator {name} limits only the mean power. The highest of a sender was "
                f"{mean_power:.2g}, and symbols reached {self._most_power:.3g} times the peak."
            )
            notices.append(Notice(text, f"{GIVEN}mean power limit", Severity.NOTE))
            overall = float(self._energies.mean()) / max(self._uses, 1)
            if overall > _MOST_MEAN_POWER and self._frames >= _ENOUGH_FRAMES:
                text = (
                    f"The aggregator {name} sent a mean power of {overall:.3g}, and the limit is "
                    "1. For a fair comparison, scale its symbols down."
                )
                notices.append(Notice(text, "mean power above the limit", size=overall))
        elif self._most_power > 1 + _ROUNDING:
            text = (
                f"The aggregator {name} sent up to {self._most_power:.4g} times the peak power. "
                'That was carried and charged. Keep to 1, or give it power_limit = "mean".'
            )
            notices.append(Notice(text, "powers above the peak", size=self._most_power))
        # Small values may lie under the noise of a sound link, so judge as if they reached ±1.
        if self._snr is not None and self._snr < self.largest_value**2:
            text = (
                f"Nothing was heard: all frames of the aggregator {name} together did not rise "
                "above the noise. Raise channel.snr_db or the channel uses, or lower its threshold."
            )
            notices.append(Notice(text, NOTHING_HEARD, Severity.FAILURE))
        return notices
