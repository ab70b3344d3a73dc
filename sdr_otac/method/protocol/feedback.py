"""Power control by feedback, so that senders count equally without a profile."""

import numpy as np

from sdr_otac.support.arrays import Floats

#: Senders aim at this share of what the weakest link can deliver, which leaves room to catch up.
_TARGET_SHARE = 0.7
#: A sender makes up its deficit over this many frames.
_CATCH_UP_FRAMES = 20
#: No link is taken to be weaker than the best by more than this factor. Otherwise a sender that
#: is away would silence all the others.
_MOST_GAIN_RATIO = 100
#: The same, for links that a profile has evened out already.
_MOST_GAIN_RATIO_WITH_PROFILE = 4


class Feedback:
    """The listener measures each link from its sender's probe slot, and sets that sender's power.

    With ĝₖ the measured gain, and dₖ how far sender k's delivered energy lags the senders' mean,

        scaleₖ = (0.7·min(ĝ) + dₖ/20) / ĝₖ, kept within [0, 1].

    Args:
        first_scales: (senders,) the factors on the senders' powers before any feedback.
        has_profile: Whether those come from a profile.
    """

    def __init__(self, first_scales: Floats, has_profile: bool) -> None:
        self._first_scales = first_scales
        self._most_ratio = _MOST_GAIN_RATIO_WITH_PROFILE if has_profile else _MOST_GAIN_RATIO
        self._probe_sums = np.zeros(len(first_scales))
        self._scale_sums = np.zeros(len(first_scales))

    def measure(self, probes: Floats, scales: Floats) -> None:
        """Add one frame's (senders,) probe energies above the noise, and the scales they had."""
        self._probe_sums += probes
        self._scale_sums += scales

    def scales(self, deficits: Floats) -> Floats | None:
        """(senders,) the next scales, or None while no probe has risen above the noise."""
        gains = self._probe_sums / self._scale_sums
        if not gains.max() > 0:
            return None
        best = (gains * self._first_scales).max()
        gains = np.maximum(gains, best / self._most_ratio / self._first_scales)
        targets = _TARGET_SHARE * gains.min() + deficits / _CATCH_UP_FRAMES
        return (targets / gains).clip(0, 1)

    def state(self) -> Floats:
        return np.stack([self._probe_sums, self._scale_sums])

    def restore(self, state: Floats) -> None:
        self._probe_sums, self._scale_sums = state
