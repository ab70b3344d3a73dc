"""Kernels that stand in for the NumPy formulas of this package in long runs.

The formula of the same name says what each computes. benchmarks/speed/kernels.py times each pair.
"""

import numpy as np

from sdr_otac.support.arrays import Floats
from sdr_otac.support.compiled import kernel


@kernel("f8[:,::1](f8[:,::1], f8[:,::1], f8)")
def relax(states: Floats, projected: Floats, relaxation: float) -> Floats:
    start = states.ravel()
    end = projected.ravel()
    moved = np.empty_like(start)
    for index in range(len(start)):
        moved[index] = start[index] + relaxation * (end[index] - start[index])
    return moved.reshape(states.shape)


@kernel("f8[:,::1](f8[:,::1], f8[:,::1], f8)")
def shrink(values: Floats, previous: Floats, size: float) -> Floats:
    offset = max(25 * size, 1e-11)
    now = values.ravel()
    before = previous.ravel()
    shrunk = np.empty_like(now)
    for index in range(len(now)):
        left = abs(now[index]) - size / (abs(before[index]) + offset)
        shrunk[index] = 0.0 if left < 0 else np.copysign(left, now[index])
    return shrunk.reshape(values.shape)


@kernel("f8[:,::1](f8[:,::1], f8[:,::1], f8[::1], f8[::1], f8[::1], f8)")
def towards_slabs(
    points: Floats,
    normal: Floats,
    norm_squared: Floats,
    target: Floats,
    width: Floats,
    share: float,
) -> Floats:
    projected = np.empty_like(points)
    for k in range(len(points)):
        own = k if len(normal) > 1 else 0
        product = 0.0
        for m in range(points.shape[1]):
            product += points[k, m] * normal[own, m]
        residual = product - target[own]
        if abs(residual) <= width[own] or norm_squared[own] == 0:
            move = 0.0
        else:
            move = share * (residual - np.copysign(width[own], residual)) / norm_squared[own]
        for m in range(points.shape[1]):
            projected[k, m] = points[k, m] - move * normal[own, m]
    return projected


@kernel("i8(f8[:,::1])")
def first_row_not_finite(values: Floats) -> int:
    flat = values.ravel()
    # A count, unlike a loop that stops early, can use vector instructions.
    finite = 0
    for index in range(len(flat)):
        finite += abs(flat[index]) < np.inf
    if finite == len(flat):
        return -1
    return int(np.argmin(np.isfinite(flat))) // values.shape[1]


@kernel("b1(f8[:,::1], f8, f8)")
def clip_finite(values: Floats, low: float, high: float) -> bool:
    flat = values.ravel()
    finite = 0
    for index in range(len(flat)):
        value = flat[index]
        is_finite = abs(value) < np.inf
        finite += is_finite
        flat[index] = min(max(value, low), high) if is_finite else value
    return finite == len(flat)
