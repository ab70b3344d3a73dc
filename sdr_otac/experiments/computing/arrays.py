"""Turning what a user passes into an array, with nothing lost on the way."""

import sys
from numbers import Real
from typing import Any

import numpy as np

from sdr_otac.support.arrays import Floats
from sdr_otac.support.errors import InputError


def as_rows(values: Any, what: str) -> Floats:
    """(senders, M) finite numbers. A flat list has one number for each sender.

    >>> as_rows([1, 2], "values").tolist()
    [[1.0], [2.0]]

    Args:
        what: The name of `values`, in the plural, for messages.

    Raises:
        InputError: They are ragged or empty, or an entry is masked or no finite real number.
    """
    _check_labels(values, what)
    try:
        array = np.ma.asarray(values)  # np.asarray would drop the mask of any row
    except ValueError:
        raise InputError(f"The rows of the {what} differ in length.") from None
    if array.ndim not in (1, 2) or array.size == 0:
        raise InputError(
            f"The {what} must be real numbers with a row for each sender, not {values!r:.60}."
        )
    _check_real(array, what)
    rows = np.asarray(array, float).reshape(len(array), -1)
    is_masked = np.ma.getmaskarray(array).reshape(rows.shape)
    is_missing = is_masked | ~np.isfinite(rows)
    if is_missing.any():
        row, column = np.argwhere(is_missing)[0]
        found = "a masked entry" if is_masked[row, column] else rows[row, column]
        raise InputError(
            f"The {what} have {found} in row {row}, column {column}. Every sender must send a "
            "number in every column: fill it in, or leave out the row or the column."
        )
    return rows


def _check_labels(values: Any, what: str) -> None:
    """Refuse rows, such as pandas's Series, whose columns would be added up by place, not name."""
    if not isinstance(values, list | tuple):
        return
    labels = {tuple(row.keys()) for row in values if hasattr(row, "keys")}
    if len(labels) > 1:
        raise InputError(
            f"The rows of the {what} have different labels, or have them in different orders. "
            "Put them into one table first."
        )


def _check_real(array: Any, what: str) -> None:
    if array.dtype.kind in "biuf":
        return
    if array.dtype.kind == "c":
        raise InputError(
            f"The {what} must be real numbers, and are complex. Give the real and the imaginary "
            "parts columns of their own, as np.hstack([z.real, z.imag]) does."
        )
    if array.dtype.kind != "O":
        raise InputError(f"The {what} must be real numbers, not {np.asarray(array)!r:.60}.")
    # A table with columns of several types arrives as Python objects.
    for index, entry in np.ndenumerate(np.asarray(array)):
        if not isinstance(entry, Real | np.bool_):
            column = f", column {index[1]}" if array.ndim == 2 else ""
            raise InputError(
                f"The {what} must be real numbers, and have {entry!r:.40} in row "
                f"{index[0]}{column}."
            )
        if isinstance(entry, int) and abs(entry) > sys.float_info.max:
            raise InputError(f"The {what} have a number too large for a float in row {index[0]}.")
