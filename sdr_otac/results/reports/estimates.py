"""The figure of a computation."""

from math import ceil

import numpy as np
from matplotlib.figure import Figure

from sdr_otac.results.reports.style import COLOURS, PAGE_IN, as_text, new_figure, paper_style, tidy
from sdr_otac.support.arrays import Floats

#: Beyond these, bars would hide one another, and more dots would show nothing new.
_MOST_BARS = 100
_MOST_DOTS = 5000


@paper_style()
def estimate_figure(function: str, truth: Floats, estimate: Floats, half_width: Floats) -> Figure:
    """Estimated against true values, and the errors by index, with their 95 % intervals."""
    figure = new_figure(PAGE_IN, 2.9)
    against, errors = figure.subplots(1, 2)
    shown = np.arange(0, len(truth), ceil(len(truth) / _MOST_DOTS))
    error = estimate - truth
    few = len(truth) <= _MOST_BARS
    bars = half_width if few and np.isfinite(half_width).any() else None
    style = {"fmt": "o", "color": COLOURS[0], "markersize": 3 if few else 1.5, "elinewidth": 1}
    against.errorbar(truth[shown], estimate[shown], bars, **style)
    errors.errorbar(shown, error[shown], bars, **style)

    ends = [*against.get_xlim(), *against.get_ylim()]
    limits = (min(ends), max(ends))
    against.plot(limits, limits, color="#555555", linewidth=0.8, zorder=1)
    against.set(xlim=limits, ylim=limits)
    errors.axhline(0, color="#555555", linewidth=0.8, zorder=1)
    errors.locator_params(axis="x", integer=True, min_n_ticks=1)
    name = as_text(function.replace("-", " "))
    tidy(against, f"True {name}", f"Estimated {name}")
    tidy(errors, "Index of the value", "Estimate − truth")
    against.set_title(f"MSE = {np.mean(error**2):.2g}")
    if np.isfinite(half_width).any():
        covered = np.count_nonzero(np.abs(error) <= half_width)
        errors.set_title(f"{covered:,} of {len(truth):,} within their 95 % intervals")
    return figure
