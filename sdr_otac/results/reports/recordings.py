"""The figures of a recording's inspection."""

from collections.abc import Sequence
from typing import Protocol

import numpy as np
from matplotlib.figure import Figure

from sdr_otac.results.live.levels import decibels
from sdr_otac.results.reports.style import COLOURS, PAGE_IN, new_figure, paper_style, tidy
from sdr_otac.support.arrays import Floats

_RANGE_DB = 50


class HasSpectrum(Protocol):
    """All that `spectrum_figure` needs of an inspection."""

    @property
    def frequencies(self) -> Floats:
        """(bins,) in cycles per sample."""

    @property
    def spectrum(self) -> Floats:
        """(bins,) the power in each, where 1 is full scale."""

    @property
    def rate_hz(self) -> float | None:
        """The sample rate, if it is known."""


@paper_style()
def spectrum_figure(seen: HasSpectrum) -> Figure:
    """The mean spectrum, in dB relative to full scale."""
    figure = new_figure(PAGE_IN, 2.3)
    axes = figure.subplots()
    scale = seen.rate_hz / 1e6 if seen.rate_hz else 1
    unit = "MHz" if seen.rate_hz else "cycles per sample"
    axes.plot(seen.frequencies * scale, decibels(seen.spectrum), color=COLOURS[0], linewidth=0.7)
    axes.margins(x=0)
    tidy(axes, f"Offset from the carrier ({unit})", "Power per bin (dBFS)")
    return figure


@paper_style()
def slots_figure(energies: Sequence[Floats]) -> Figure:
    """Each frame's slot energies, as a column of colours."""
    figure = new_figure(PAGE_IN, 2.6)
    axes = figure.subplots()
    # The last frame of a round may be shorter than the others.
    by_slot = np.full((max(map(len, energies)), len(energies)), np.nan)
    for frame, slots in enumerate(energies):
        by_slot[: len(slots), frame] = slots
    levels = decibels(by_slot)
    lowest = max(np.nanmin(levels), np.nanmax(levels) - _RANGE_DB)
    image = axes.imshow(levels, aspect="auto", origin="lower", vmin=lowest)
    axes.set(xlabel="Frame", ylabel="Slot")
    axes.locator_params(integer=True, min_n_ticks=1)
    figure.colorbar(image, label="Slot energy (dB)", pad=0.02)
    return figure
