"""Means over runs, and the bands around them."""

from typing import Any, NamedTuple

import numpy as np
from matplotlib.collections import PolyCollection

from sdr_otac.results.reports.style import BAND_OPACITY, as_text
from sdr_otac.results.result import Result, mean_with_band, to_db
from sdr_otac.support.arrays import Floats

#: With fewer runs Student's interval is many times as wide as the runs lie apart: 12.7 times, for
#: two.
FEWEST_RUNS_FOR_INTERVAL = 5
BANDS_IN_WORDS = (
    f"Bands are 95 % confidence intervals of the mean. With fewer than {FEWEST_RUNS_FOR_INTERVAL} "
    "runs they reach from the lowest run to the highest."
)
#: Metrics that are as skewed as the NMSE, and get the same interval.
_SKEWED = ("nmse", "disagreement", "mse", "mse_closed_form")
#: Where a band is unusually wide, the axis follows it only for this share of its curve's height.
_REACH = 0.25
#: Anything beyond it has diverged, and would overflow the axis.
_LARGEST = 1e100


class Band(NamedTuple):
    """A mean, the ends of its band, and what those are, for the legend.

    One run has no band, and no `meaning`.
    """

    mean: Floats
    low: Floats
    high: Floats
    meaning: str = ""


def _runs_of(result: Result, metric: str) -> Floats:
    return result.metrics.get(metric, np.full((1, len(result.rounds)), np.nan))


@np.errstate(over="ignore", invalid="ignore")  # a run may have diverged
def band_of(result: Result, metric: str) -> tuple[Floats, Floats, Floats]:
    """By round, a metric's mean and 95 % interval, for tables. "nmse" is in dB, and a metric that
    is absent is NaN.
    """
    mean, low, high = mean_with_band(_runs_of(result, metric), skewed=metric in _SKEWED)
    return (to_db(mean), to_db(low), to_db(high)) if metric == "nmse" else (mean, low, high)


def shown_band(result: Result, metric: str) -> Band:
    """`band_of`, for figures: with few runs the band reaches from the lowest to the highest."""
    runs = _runs_of(result, metric)
    mean, low, high = band_of(result, metric)
    if len(runs) >= FEWEST_RUNS_FOR_INTERVAL:
        return Band(mean, low, high, "95 % confidence")
    runs = to_db(runs) if metric == "nmse" else runs
    return Band(
        mean,
        runs.min(axis=0),
        runs.max(axis=0),
        f"Range of {len(runs)} runs" if len(runs) > 1 else "",
    )


def draw_band(axes: Any, x: Any, band: tuple[Any, ...], label: str, **style: Any) -> None:
    """A mean line in its `Band`.

    A band that flares is cut off, so that the axes keep to the lines.
    """
    mean, low, high, meaning = Band(*band)
    mean, low, high = (
        np.where(np.abs(each) < _LARGEST, each, np.nan) for each in (mean, low, high)
    )
    axes.plot(x, mean, label=as_text(label, 160), **style)
    x = np.asarray(x, float)
    usable = np.isfinite([mean, low, high]).all(axis=0)
    if not np.any(high[usable] > low[usable]):
        return
    outlines = [
        np.column_stack([np.r_[x[part], x[part][::-1]], np.r_[low[part], high[part][::-1]]])
        for part in np.ma.clump_unmasked(np.ma.masked_array(x, ~usable))
    ]
    shade = PolyCollection(
        outlines, facecolors=style["color"], alpha=BAND_OPACITY, linewidths=0, gid=meaning
    )
    axes.add_collection(shade, autolim=False)
    mean = mean[usable]
    low = low[usable]
    high = high[usable]
    bottom, top = _reach(mean, low, high)
    if mean.min() > 0:  # the axis may become logarithmic
        bottom = max(
            bottom,
            np.exp(_reach(np.log(mean), np.log(np.maximum(low, mean / 10)), np.log(high))[0]),
        )
    axes.update_datalim([(x[0], bottom), (x[0], top)])


def _reach(mean: Floats, low: Floats, high: Floats) -> tuple[float, float]:
    below, above = (
        max(_REACH * np.ptp(mean), np.median(width)) for width in (mean - low, high - mean)
    )
    return float(max(low.min(), mean.min() - below)), float(min(high.max(), mean.max() + above))
