"""Kernels that stand in for the NumPy formulas of this package in long runs.

The formula of the same name says what each computes. benchmarks/speed/kernels.py times each pair.
"""

import numpy as np

from sdr_otac.support.arrays import Floats
from sdr_otac.support.compiled import kernel


@kernel("f8[:,::1](f8[:,::1])")
def fold(states: Floats) -> Floats:
    half = states.shape[1] // 2
    folded = np.empty((len(states), half))
    for k in range(len(states)):
        negative = states[k, half:]
        for m in range(half):
            folded[k, m] = states[k, m] - negative[m]
    return folded


@kernel("f8[:,::1](f8[:,::1], f8[:,::1], f8[:,::1])")
def move(states: Floats, before: Floats, after: Floats) -> Floats:
    half = after.shape[1]
    moved = np.empty_like(states)
    for k in range(len(states)):
        negative = states[k, half:]
        moved_negative = moved[k, half:]
        for m in range(half):
            change = (after[k, m] - before[k, m]) / 2
            moved[k, m] = states[k, m] + change
            moved_negative[m] = negative[m] - change
    return moved
