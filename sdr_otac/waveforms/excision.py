"""Leaving out those cells of a slot that a foreign signal has hit.

All cells of a slot have the same mean, so any choice among them is unbiased if it does not look at their own energies
in this round. Dropping the loudest would look, and would bias the sum. `burst` looks at the guards beside a cell, and
`tones` at what the cell held in past rounds.
"""

import numpy as np

from sdr_otac.arrays import Bools, Floats

#: A cell is occupied if it has lately held this many times what the middle cell of its slot has.
_OCCUPIED = 2.5
_MEMORY_ROUNDS = 32


def combine(cells: Floats, hit: Bools | None = None) -> Floats:
    """(slots,) the mean of the (cells of a slot, slots) energies that are not `hit`, or of all if all are."""
    if hit is None or not hit.any():
        return cells.sum(axis=0) / np.float32(len(cells))
    kept = ~hit | hit.all(axis=0)
    return (cells * kept).sum(axis=0) / kept.sum(axis=0, dtype=np.float32)


class Occupancy:
    """One listener's memory of the cells in which something steady, such as a carrier or a spur, is on the air."""

    def __init__(self) -> None:
        self._means: Floats = np.zeros(0)
        self._rounds = 0

    def combine(self, cells: Floats) -> Floats:
        """`combine` without the cells that were occupied before this round, which is then learnt from."""
        if self._means.shape != cells.shape:
            self._means, self._rounds = np.zeros(cells.shape), 0
        middle = np.sort(self._means, axis=0)[(len(cells) - 1) // 2]
        energies = combine(cells, self._means > _OCCUPIED * middle)
        self._rounds = min(self._rounds + 1, _MEMORY_ROUNDS)
        self._means += (cells - self._means) / self._rounds
        return energies
