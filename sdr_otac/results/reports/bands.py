"""A mean in its band, drawn with Matplotlib."""

from typing import Any

import numpy as np
from matplotlib.collections import PolyCollection

from sdr_otac.results.reports.curves import BANDS_IN_WORDS, Band, band_of, drawable, shown_band
from sdr_otac.results.reports.style import BAND_OPACITY, as_text
from sdr_otac.support.arrays import Floats

# A program that draws bands of its own finds all that it needs here.
__all__ = ["BANDS_IN_WORDS", "Band", "band_of", "draw_band", "shown_band"]

#: Where a band is unusually wide, the axis follows it only for this share of its curve's height.
_REACH = 0.25


def draw_band(axes: Any, x: Any, band: tuple[Any, ...], label: str, **style: Any) -> None:
    """A mean line in its `Band`.

    A band that flares is cut off, so that the axes keep to the lines.
    """
    band = Band(*band)
    mean, low, high = map(drawable, band[:3])
    axes.plot(x, mean, label=as_text(label, 160), **style)
    x = np.asarray(x, float)
    usable = np.isfinite([mean, low, high]).all(axis=0)
    if not np.any(high[usable] > low[usable]):
        return
    outlines = []
    for stretch in np.ma.clump_unmasked(np.ma.masked_array(x, ~usable)):
        lower_edge = np.column_stack([x[stretch], low[stretch]])
        upper_edge = np.column_stack([x[stretch], high[stretch]])
        outlines.append(np.vstack([lower_edge, upper_edge[::-1]]))
    # The legend reads the band's meaning from its `gid`.
    shade = PolyCollection(
        outlines, facecolors=style["color"], alpha=BAND_OPACITY, linewidths=0, gid=band.meaning
    )
    axes.add_collection(shade, autolim=False)

    mean = mean[usable]
    low = low[usable]
    high = high[usable]
    bottom, top = _reach(mean, low, high)
    if mean.min() > 0:  # The axis may become logarithmic.
        log_bottom, _ = _reach(np.log(mean), np.log(np.maximum(low, mean / 10)), np.log(high))
        bottom = max(bottom, np.exp(log_bottom))
    axes.update_datalim([(x[0], bottom), (x[0], top)])


def _reach(mean: Floats, low: Floats, high: Floats) -> tuple[float, float]:
    """The lowest and the highest value of a band that its axis must show."""
    least = _REACH * np.ptp(mean)
    below = max(least, np.median(mean - low))
    above = max(least, np.median(high - mean))
    return float(max(low.min(), mean.min() - below)), float(min(high.max(), mean.max() + above))
