"""Cutting the band of a `tones` frame into cells, and choosing their size for a number of slots."""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from sdr_otac.support.arrays import Ints
from sdr_otac.support.errors import InputError
from sdr_otac.waveforms.layout import Layout, parts_needed
from sdr_otac.waveforms.marker import PAIRS
from sdr_otac.waveforms.settings import TonesSettings

#: The share of the sample rate left empty on each side of the carrier, for DC and the senders' LO
#: leakage.
_CENTRE_GAP = 1 / 256
_PERIODS = [2**power for power in range(12, 19)]
#: Unless the period is set, it is the shortest whose rows have this many cells, whatever the number
#: of slots.
_FEWEST_COLUMNS = 16


@dataclass(frozen=True)
class ToneGrid:
    """Cells of `tones` adjacent bins, with a guard between them, on both sides of the carrier."""

    settings: TonesSettings
    size: int
    tones: int

    @property
    def pitch(self) -> int:
        """The bins from one cell to the next."""
        return self.tones + self.settings.guard_bins

    @property
    def gap(self) -> int:
        """The first bin in use above the carrier."""
        return max(2, math.ceil(_CENTRE_GAP * self.size))

    @property
    def side(self) -> int:
        """The cells on each side of the carrier."""
        return (int(self.settings.occupancy * self.size / 2) - self.gap) // self.pitch

    @property
    def room(self) -> int:
        """The cells that the marker leaves."""
        return max(0, 2 * self.side - 2 * PAIRS)

    @property
    def columns(self) -> int:
        """The most cells in a row of the frame."""
        return self.room // self.settings.cells_per_slot

    def edges(self) -> Ints:
        """(cells,) the bin, from the carrier, at which each cell's lower half of a guard begins."""
        steps = self.pitch * np.arange(self.side)
        return np.concatenate([steps - self.gap - self.pitch * self.side + 1, steps + self.gap])

    def assign(self, layout: Layout) -> tuple[Ints, Ints]:
        """The cells of the (24, 2) marker pairs and of the (copies, columns) table.

        Each is spread over the band.
        """
        firsts = np.linspace(0, self.side - 2, PAIRS // 2).astype(int)
        marker = np.concatenate([firsts, self.side + firsts])[:, None] + (0, 1)
        free = np.setdiff1d(np.arange(2 * self.side), marker)
        chosen = np.linspace(0, len(free) - 1, layout.copies * layout.columns).round().astype(int)
        return marker, free[chosen].reshape(layout.copies, layout.columns)


class TonePlan(NamedTuple):
    grid: ToneGrid
    layout: Layout


def grids(settings: TonesSettings) -> tuple[ToneGrid, ToneGrid]:
    """The grid of full cells, and that of shrunk ones. Both have the same period and guards."""
    shrinkage = settings.cells_per_slot if settings.shrink_cells else 1
    fewest = math.ceil(settings.tones_per_cell / shrinkage)
    roomy = (
        size for size in _PERIODS if ToneGrid(settings, size, fewest).columns >= _FEWEST_COLUMNS
    )
    size = settings.fft_size or next(roomy, _PERIODS[-1])
    return ToneGrid(settings, size, settings.tones_per_cell), ToneGrid(settings, size, fewest)


def plan_tones(settings: TonesSettings, slots: int) -> TonePlan:
    """The grid and the layout of a round.

    It is one frame of full cells if each slot then gets twice its fewest cells, and otherwise as
    few frames of shrunk cells as hold the slots.

    A few full cells would average a frequency-selective channel worse than many shrunk ones.
    """
    if settings.frame_version == 1:
        return _plan_version_1(settings, slots)
    full, shrunk = grids(settings)
    grid = full if 2 * slots <= full.columns else shrunk
    parts = parts_needed(slots, grid.columns)
    if parts is None:
        raise InputError(
            f"A `tones` frame with these settings has room for {grid.columns} slots, too few to "
            f"carry {slots:,} in parts. Raise tones.fft_size, or lower tones.tones_per_cell, "
            "cells_per_slot or guard_bins."
        )
    copies = grid.room // Layout(slots, parts).columns
    return TonePlan(grid, Layout(slots, parts, copies))


def _plan_version_1(settings: TonesSettings, slots: int) -> TonePlan:
    """One frame of full cells, whose period is doubled until each slot has a cell."""
    tones = settings.tones_per_cell
    enough = next(
        (size for size in _PERIODS if ToneGrid(settings, size, tones).room >= slots), None
    )
    grid = ToneGrid(settings, settings.fft_size or enough or _PERIODS[-1], tones)
    if grid.room < slots:
        remedy = "Use fewer tones.tones_per_cell or a smaller dimension"
        if enough:
            remedy = f"Set tones.fft_size = {enough}"
        raise InputError(
            f"The code needs {slots:,} slots, and a single `tones` frame with these settings "
            f"holds {grid.room:,}. {remedy}."
        )
    return TonePlan(grid, Layout(slots, 1, grid.room // max(slots, 1), hopping=False))
