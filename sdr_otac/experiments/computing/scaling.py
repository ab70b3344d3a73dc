"""The range into which the senders' values are scaled, and where it comes from."""

import math
from typing import Any, Literal

import numpy as np

from sdr_otac.experiments.computing.functions import Function
from sdr_otac.method.protocol.repeats import ValueRange
from sdr_otac.support.arrays import Floats
from sdr_otac.support.errors import InputError

#: Who set a range: the user, the function itself, or the senders' values.
RangeSource = Literal["stated", "function", "values"]

MOST_VALUES = 100_000
#: The squares of larger numbers, and of sums of them, would overflow.
_LARGEST = 1e140
#: Smaller numbers are close to underflow.
_SMALLEST = 1e-300


def choose_range(sent: Floats, function: Function, stated: Any) -> tuple[ValueRange, RangeSource]:
    """The range of the (senders, M′) numbers `sent`, and who set it.

    Unless it is `stated`, or fixed by the function, it is one range for all columns, with round
    ends. A range fitted to each column would tell the listener much of the answer.
    """
    columns = sent.shape[1]
    if columns > MOST_VALUES:
        raise InputError(f"A sender can send up to {MOST_VALUES:,} numbers, not {columns:,}.")
    largest = np.abs(sent).max()
    if largest > _LARGEST:
        raise InputError(f"Numbers up to {_LARGEST:g} can be sent, and there is {largest:g}.")

    if function.fixed_range is not None:
        return _for_all(columns, *function.fixed_range), "function"
    if stated is None:
        return _for_all(columns, *round_range(float(sent.min()), float(sent.max()))), "values"

    ends = _stated_ends(stated, columns)
    low, high = function.range_of(ends)
    value_range = ValueRange(low, high)
    outside = value_range.excludes(sent)
    if len(outside):
        row, column = outside[0]
        value = function.stated_range_of(sent[row, column])
        raise InputError(
            f"What row {row} sends in column {column} lies outside value_range. It is "
            f"{value:.12g}, and that column's range is {ends[0, column]:.12g} to "
            f"{ends[1, column]:.12g}."
        )
    return value_range, "stated"


def as_stated(value_range: ValueRange, function: Function) -> tuple[Any, Any]:
    """(low, high) as a user would state them: numbers, or lists if the columns differ."""
    with np.errstate(over="ignore"):
        low, high = function.stated_range_of(np.array([value_range.low, value_range.high]))
    if (low == low[0]).all() and (high == high[0]).all():
        return float(low[0]), float(high[0])
    return low.tolist(), high.tolist()


def round_range(least: float, greatest: float) -> tuple[float, float]:
    """A range that holds both numbers, with ends on multiples of 1, 2 or 5 times a power of ten.

    >>> round_range(-0.93, 0.88), round_range(291.3, 297.2), round_range(0, 0)
    ((-1.0, 1.0), (290.0, 298.0), (-1.0, 1.0))
    """
    least = float(least)
    greatest = float(greatest)
    if least == greatest == 0:
        return -1.0, 1.0
    span = max(greatest - least, 1e-9 * abs(greatest))
    if least == greatest or span < _SMALLEST:
        # A range that held only this number would leave nothing to send.
        size = max(abs(least), abs(greatest), _SMALLEST)
        return -size, size
    # The smallest round step of which five cover the span.
    power = 10.0 ** math.floor(math.log10(span / 5))
    step = next(digit * power for digit in (1, 2, 5, 10) if 5 * digit * power >= span)
    low = math.floor(least / step) * step
    high = math.ceil(greatest / step) * step
    return min(low, least), max(high, greatest)  # in case the products were rounded inwards


def _for_all(columns: int, low: float, high: float) -> ValueRange:
    return ValueRange(np.full(columns, float(low)), np.full(columns, float(high)))


def _stated_ends(stated: Any, columns: int) -> Floats:
    """(2, columns) the low and the high ends of a user's `value_range`."""
    refusal = InputError(
        "value_range must be (low, high), finite and rising, and each a number or one for each "
        f"of the {columns} columns, not {stated!r:.60}."
    )
    try:
        ends = [np.ma.asarray(end) for end in stated]
        if any(np.ma.is_masked(end) or np.iscomplexobj(end) for end in ends):
            raise refusal
        low, high = (np.broadcast_to(np.asarray(end, float), columns) for end in ends)
    except (TypeError, ValueError, OverflowError):
        raise refusal from None
    is_sound = (low >= -_LARGEST) & (low < high) & (high <= _LARGEST)
    if isinstance(stated, str | bytes) or not is_sound.all():
        raise refusal
    return np.array([low, high])
