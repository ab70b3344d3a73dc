"""Checks of the parameters that blocks are given."""

import math
from numbers import Real
from typing import Any, cast

import numpy as np

from sdr_otac.support.arrays import Floats
from sdr_otac.support.errors import InputError


def number(name: str, value: Any, low: float, high: float) -> float:
    if isinstance(value, bool) or not isinstance(value, Real) or not low <= float(value) <= high:
        raise InputError(f"{name} must be a number from {low:g} to {high:g}, not {value!r:.60}.")
    return float(value)


def count(name: str, value: Any, low: int, high: int = 2**53) -> int:
    if (
        isinstance(value, bool)
        or not isinstance(value, Real)
        or not low <= float(value) <= high
        or value % 1
    ):
        limit = "" if high == 2**53 else f" to {high:,}"
        raise InputError(f"{name} must be a whole number from {low:,}{limit}, not {value!r:.60}.")
    return int(cast(float, value))


def numbers(
    name: str, values: Any, shape: tuple[int, ...], low: float = -math.inf, high: float = math.inf
) -> Floats:
    """`values` repeated to fill `shape`, as NumPy broadcasts them."""
    try:
        if np.iscomplexobj(values):
            raise TypeError
        array = np.broadcast_to(np.array(values, float), shape)
    except (TypeError, ValueError):
        wanted = " rows of ".join(map(str, shape))
        raise InputError(
            f"{name} must be one real number or {wanted}, not {values!r:.60}."
        ) from None
    if not (np.isfinite(array) & (low <= array) & (array <= high)).all():
        raise InputError(f"{name} must be finite and from {low:g} to {high:g}, not {values!r:.60}.")
    return array
