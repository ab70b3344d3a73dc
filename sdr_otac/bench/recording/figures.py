"""The figures of an inspection."""

from collections.abc import Sequence

import numpy as np
from matplotlib.figure import Figure

from sdr_otac.bench.recording.inspection import Inspection, decibels
from sdr_otac.results.reports.style import COLOURS, PAGE_IN, new_figure, paper_style, tidy
from sdr_otac.support.arrays import Floats

_RANGE_DB = 50


@paper_style()
def spectrum_figure(seen: Inspection) -> Figure:
    figure = new_figure(PAGE_IN, 2.3)
    axes = figure.subplots()
    scale, unit = (seen.rate_hz / 1e6, "MHz") if seen.rate_hz else (1, "cycles per sample")
    axes.plot(seen.frequencies * scale, decibels(seen.spectrum), color=COLOURS[0], linewidth=0.7)
    axes.margins(x=0)
    tidy(axes, f"Offset from the carrier ({unit})", "Power per bin (dBFS)")
    return figure


@paper_style()
def slots_figure(energies: Sequence[Floats]) -> Figure:
    """Each frame's slot energies, as a column of colours."""
    figure = new_figure(PAGE_IN, 2.6)
    axes = figure.subplots()
    longest = max(map(len, energies))  # the last frame of a round may be shorter than the others
    levels = decibels(
        [np.pad(each, (0, longest - len(each)), constant_values=np.nan) for each in energies]
    ).T
    lowest = max(np.nanmin(levels), np.nanmax(levels) - _RANGE_DB)
    image = axes.imshow(levels, aspect="auto", origin="lower", vmin=lowest)
    axes.set(xlabel="Frame", ylabel="Slot")
    axes.locator_params(integer=True, min_n_ticks=1)
    figure.colorbar(image, label="Slot energy (dB)", pad=0.02)
    return figure
