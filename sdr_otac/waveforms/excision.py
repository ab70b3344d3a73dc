"""Discounting those cells of a slot that a foreign signal has hit.

All cells of a slot have the same mean, so any weighting of them is unbiased if it does not look at their own energies
in this round. Dropping the loudest would look, and would bias the sum. `burst` looks at the guards beside a cell, and
`tones` at what the cell held in past rounds.
"""

import numpy as np

from sdr_otac.arrays import Floats
from sdr_otac.compiled import kernel

#: A cell or a guard stands out if it differs from the middle one by this factor.
_ODD = 2.5
#: The share of the peak energy that pulses may spill into a guard, and that a typical slot is taken to hold.
_SPILL, _TYPICAL = 0.05, 0.1
_MEMORY_ROUNDS = 32


@kernel("f4[::1](f4[:,::1], f4[::1], f8)")
def weigh_by_guards(cells: Floats, guards: Floats, peak: float) -> Floats:
    """(slots,) energies from (cells of a slot, slots) cells in order of time, and the guards around them, on one scale.

    Where a guard stands out, interference has come or gone. The cells beside it count for less, and what both their
    guards show beyond the usual is taken off. A sender that is early or late spills into one guard only.
    """
    usual = np.sort(guards)[len(guards) // 2]
    spread = _TYPICAL * peak + usual / 2 + 1e-30
    sums, weights = np.zeros(cells.shape[1]), np.zeros(cells.shape[1])
    for index, energy in enumerate(cells.ravel()):
        low, high = min(guards[index], guards[index + 1]), max(guards[index], guards[index + 1])
        weight, excess = 1.0, 0.0
        if high > _ODD * usual + _SPILL * peak or usual > _ODD * low + _SPILL * peak:
            weight = (spread / (spread + max(high - usual, usual - low))) ** 2
            excess = min(max(usual, low), high) - usual
        sums[index % len(sums)] += weight * (energy - excess)
        weights[index % len(sums)] += weight
    return (sums / weights).astype(np.float32)


class Occupancy:
    """One listener's memory of the cells in which something steady, such as a carrier or a spur, is on the air."""

    def __init__(self) -> None:
        self._means: Floats = np.zeros(0)
        self._rounds = 0

    def combine(self, cells: Floats) -> Floats:
        """(slots,) the mean of the (cells of a slot, slots) that were free before this round, which is then learnt."""
        if self._means.shape != cells.shape:
            self._means, self._rounds = np.zeros(cells.shape), 0
        free = self._means <= _ODD * np.sort(self._means, axis=0)[(len(cells) - 1) // 2]
        self._rounds = min(self._rounds + 1, _MEMORY_ROUNDS)
        self._means += (cells - self._means) / self._rounds
        return (cells * free).sum(axis=0) / free.sum(axis=0)
