"""Why a computation failed, or should not be trusted."""

from collections.abc import Iterator, Mapping, Sequence

import numpy as np

from sdr_otac.method.protocol.mean import MeanEstimate
from sdr_otac.support.errors import RunError

#: The total link gain must be this many standard errors above 0 for a sound estimate.
_CLEAR = 10.0
_MUCH_LOST = 0.1
#: Senders that were meant to count equally are named when their weights differ by this much, RMS.
_UNEVEN = 0.15
_CALIBRATE = "Without a profile, carriers and gains are not trimmed: run `sdr-otac calibrate`, and add --profile."


def losses(lost: Mapping[str, int], uncalibrated: bool) -> str:
    """The reasons, and what to do."""
    reasons = ", ".join(f"{count:,} {reason}" for reason, count in sorted(lost.items()))
    return f"({reasons}). {_CALIBRATE if uncalibrated else 'Check the cables, the gains and the band.'}"


def audible(reading: MeanEstimate | None, heard: int) -> MeanEstimate:
    """`reading`, unless it is a ratio of noise to noise."""
    if reading is None or reading.is_noise:
        raise RunError(
            f"Nothing was heard: in {heard:,} repeats the reference slots did not rise above the "
            "noise floor. Raise the SNR or the repeats."
        )
    return reading


def doubts(
    reading: MeanEstimate,
    names: Sequence[str],
    lost: Mapping[str, int],
    repeats: int,
    *,
    evened: bool,
    uncalibrated: bool,
) -> Iterator[str]:
    """The warnings of a computation by the senders `names`."""
    if (count := sum(lost.values())) > _MUCH_LOST * repeats:
        yield f"{count / repeats:.0%} of the repeats were lost {losses(lost, uncalibrated)}"
    if reading.clarity < _CLEAR:
        yield (
            f"The reference slots were heard faintly, {reading.clarity:.1f} standard errors above "
            "the noise floor. The estimate is a ratio to them, so its standard error is rough. "
            "Raise the SNR or the repeats."
        )
    weights = len(names) * reading.weights
    least = int(weights.argmin())
    most = int(weights.argmax())
    span = f"{names[least]} counted {weights[least]:.2f} times, and {names[most]} {weights[most]:.2f} times"
    if not evened:
        remedy = " For a plain one, run `sdr-otac calibrate` and add --profile." * uncalibrated
        yield f"The sum is weighted by the link gains: {span}.{remedy}"
    elif np.sqrt(len(names) * reading.unevenness) > _UNEVEN:
        yield (
            f"The senders did not count equally: {span}. A link has changed, or a radio was away. "
            "The standard error allows for it."
        )
