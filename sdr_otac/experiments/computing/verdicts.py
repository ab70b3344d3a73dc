"""What only `compute` has to say of a result: on its range, its losses and its function.

The verdicts on the mean itself are those of `protocol.doubts`, as in a run of `aggregate`.
"""

from collections.abc import Mapping
from typing import Any

import numpy as np

from sdr_otac.experiments.computing.functions import Function
from sdr_otac.experiments.computing.scaling import RangeSource
from sdr_otac.method.loop.tally import Tally, heard_nothing, perhaps_only_noise
from sdr_otac.method.protocol.mean import MeanEstimate, jackknife_variance
from sdr_otac.method.protocol.repeats import CALIBRATE, ValueRange
from sdr_otac.support.arrays import Floats
from sdr_otac.support.notices import Notice, Severity

#: More of the repeats than this share must not be lost in silence.
_MOST_LOST = 0.1
#: A column is small if its values stay within this share of the range's half-width.
_SMALL_COLUMN = 0.01
#: Values that are spread evenly over the range have a small column less often than this.
_BY_CHANCE = 1e-3
#: A small column does no harm while its standard error is under this share of its values.
HARMLESS_ERROR = 0.1
#: An error counts as a bias beyond this quantile of the scatter, and is named from this share of
#: the range's half-width.
_SURE_OF_BIAS = 0.9995
_HARMLESS_BIAS = 0.01


def advice_on_losses(needs_profile: bool) -> str:
    """What to do about lost repeats."""
    if needs_profile:
        return f"Without a profile, carriers and gains are not trimmed: {CALIBRATE}."
    return "Check the cables, the gains and the band."


def lost_repeats(lost: Mapping[str, int], repeats: int, needs_profile: bool) -> list[Notice]:
    """A warning if many of the repeats were lost. `lost` counts them by reason."""
    share = sum(lost.values()) / repeats
    if share <= _MOST_LOST:
        return []
    reasons = ", ".join(f"{count:,} {reason}" for reason, count in sorted(lost.items()))
    text = f"{share:.0%} of the repeats were lost ({reasons}). {advice_on_losses(needs_profile)}"
    return [Notice(text, subject="lost repeats", size=share)]


def only_noise(tally: Tally) -> list[Notice]:
    """A failure if the books show no signal, or a warning if they are too short to be sure."""
    failure = heard_nothing(tally.independent_evidence, frames_heard=1, lost={})
    return [failure] if failure else perhaps_only_noise(tally.independent_evidence)


def no_standard_error(aggregator: str) -> Notice:
    """The note of an aggregator whose repeats may share an error."""
    text = (
        f"The aggregator {aggregator} gives no standard error. `scatter` is the part of its error "
        "that falls with more repeats, and does not show a bias, such as that of senders who count "
        "less. For its whole error, take the MSE over several seeds."
    )
    return Notice(text, "no standard error", Severity.NOTE)


def biased(values: Floats, reading: MeanEstimate, counted: int, aggregator: str) -> list[Notice]:
    """A warning if the mean of (senders, M′) `values` in [−1, 1] is missed by more than scatter.

    It stands in for a standard error. Only the host, which holds all values, can give it.
    """
    from scipy.special import stdtrit

    if counted < 2:
        return []
    errors = np.abs(reading.mean - values.mean(axis=0))
    scatter = np.sqrt(jackknife_variance(reading.replicates))
    by_chance = stdtrit(len(reading.replicates) - 1, _SURE_OF_BIAS) * scatter
    bias = float(np.sqrt(np.mean(np.maximum(errors - by_chance, 0) ** 2)))
    if bias <= _HARMLESS_BIAS:
        return []
    text = (
        f"The aggregator {aggregator} is biased: beyond its scatter, it misses the true mean by "
        f"{100 * bias / 2:.2g} % of the range, RMS. Look for weak or unequal links, fades that "
        "last for many repeats, and errors of CSI, phase or the noise floor."
    )
    return [Notice(text, "biased", size=bias)]


def range_origin(
    ends: tuple[Any, Any], source: RangeSource, stated: Any, function: Function
) -> list[Notice]:
    """A notice if the range that was used, with these `ends`, is not one that the user stated."""
    if source == "values":
        low, high = ends
        text = (
            f"The range {low:.12g} to {high:.12g} was taken from the senders' values. No radio "
            "would know it, and the error grows with its width. For an error that a real network "
            "could reach, set compute.value_range to what is known beforehand."
        )
        return [Notice(text, subject="range from the values", severity=Severity.NOTE)]
    if source == "function" and stated is not None:
        text = (
            f"value_range was not used: {function.name} sends numbers from {ends[0]:g} to "
            f"{ends[1]:g}, whatever the values are. Leave it out."
        )
        return [Notice(text, subject="unused keys: value_range")]
    return []


def swamped_columns(sent: Floats, value_range: ValueRange, reading: MeanEstimate) -> list[Notice]:
    """A warning if columns of the (senders, M′) numbers `sent` are far too small for their range.

    The error is a share of the range's width, whatever the size of the values.
    """
    senders, columns = sent.shape
    # As shares of the half-width, like the reading.
    sizes = np.abs(sent).max(axis=0) / value_range.half_width
    errors = np.sqrt(jackknife_variance(reading.replicates))
    is_small = (sizes > 0) & (sizes < _SMALL_COLUMN)
    is_chance = columns * sizes.clip(max=1) ** senders > _BY_CHANCE
    is_harmless = errors < HARMLESS_ERROR * sizes  # not so if the error is unknown
    swamped = np.flatnonzero(is_small & ~is_chance & ~is_harmless)
    if len(swamped) == 0:
        return []
    first = swamped[0]
    text = (
        f"Noise swamps {len(swamped):,} of the {columns:,} columns, which are too small for their "
        f"range. Column {first} sends numbers up to {np.abs(sent[:, first]).max():.3g} in size, in "
        f"a range {2 * value_range.half_width[first]:g} wide. Give each column its own: "
        "compute.value_range = [[low, low, ...], [high, high, ...]]."
    )
    return [Notice(text, subject="swamped columns", size=len(swamped))]


def missing_numbers(estimate: Floats) -> list[Notice]:
    """A warning if the function's second map gave NaN or infinity."""
    count = int(np.count_nonzero(~np.isfinite(estimate)))
    if count == 0:
        return []
    text = (
        f"The second map gave no number for {count:,} of the sums. If noise has moved them out of "
        "its domain, raise the SNR or the repeats, or let the map clip them."
    )
    return [Notice(text, subject="no number", size=count)]
