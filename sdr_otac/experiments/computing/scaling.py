"""Checking the senders' values, and bringing them into the code's range."""

import math
from typing import Any

import numpy as np

from sdr_otac.experiments.computing.functions import Function
from sdr_otac.support.arrays import Floats
from sdr_otac.support.errors import InputError

MOST_VALUES = 100_000
#: The squares of larger numbers, and of sums of them, would overflow.
_LARGEST = 1e140


def as_rows(values: Any, what: str) -> Floats:
    """(senders, M) finite numbers. A flat list has one number for each sender."""
    try:
        array = np.asarray(values)
    except ValueError:
        raise InputError(f"The rows of the {what} differ in length.") from None
    if array.dtype.kind not in "biuf" or array.ndim not in (1, 2) or not array.size:
        raise InputError(
            f"The {what} must be real numbers with a row for each sender, not {values!r:.60}."
        )
    array = array.astype(float).reshape(len(array), -1)
    for row, column in np.argwhere(~np.isfinite(array))[:1]:
        raise InputError(f"The {what} have {array[row, column]} in row {row}, column {column}.")
    return array


def shared_range(sent: Floats, function: Function, stated: Any) -> tuple[Floats, Floats]:
    """The (M′,) centre and half-width of the range that senders and listener agree on beforehand.

    Unless it is `stated`, it is one range for all columns that holds the (senders, M′) numbers
    `sent`, with round ends. A range fitted to each column would tell the listener much of the
    answer.
    """
    if sent.shape[1] > MOST_VALUES:
        raise InputError(f"A sender can send up to {MOST_VALUES:,} numbers, not {sent.shape[1]:,}.")
    if np.abs(sent).max() > _LARGEST:
        raise InputError(
            f"Numbers up to {_LARGEST:g} can be sent, and there is {np.abs(sent).max():g}."
        )
    ends: Any = function.fixed_range or round_range(float(sent.min()), float(sent.max()))
    if stated is not None and function.fixed_range is None:
        try:
            ends = [np.broadcast_to(np.asarray(end, float), sent.shape[1]) for end in stated]
        except (TypeError, ValueError):
            ends = []
        if (
            len(ends) != 2
            or not ((ends[0] >= -_LARGEST) & (ends[0] < ends[1]) & (ends[1] <= _LARGEST)).all()
        ):
            raise InputError(
                "value_range must be (low, high), finite and rising, and each a number or one "
                f"for each of the {sent.shape[1]} columns, not {stated!r:.60}."
            )
        ends = function.range_of(np.array(ends))
        for row, column in np.argwhere((sent < ends[0]) | (sent > ends[1]))[:1]:
            raise InputError(
                f"What row {row} sends in column {column} lies outside value_range = "
                f"{stated!r:.60}."
            )
    low, high = (np.broadcast_to(end, sent.shape[1]) for end in ends)
    return (low + high) / 2, (high - low) / 2


def round_range(least: float, greatest: float) -> tuple[float, float]:
    """A range that holds both numbers, with ends on multiples of 1, 2 or 5 times a power of ten.

    >>> round_range(-0.93, 0.88), round_range(291.3, 297.2), round_range(0, 0)
    ((-1.0, 1.0), (290.0, 298.0), (-1.0, 1.0))
    """
    span = max(greatest - least, 1e-9 * abs(greatest))
    if least == greatest or span < 1e-300:
        reach = max(abs(float(greatest)), abs(float(least)), 1e-300) if greatest or least else 1.0
        return -reach, reach
    power = 10.0 ** math.floor(math.log10(span / 5))
    step = next(digit * power for digit in (1, 2, 5, 10) if 5 * digit * power >= span)
    return min(math.floor(least / step) * step, float(least)), max(
        math.ceil(greatest / step) * step, float(greatest)
    )
