"""Names for the kinds of array that pass between modules, and the check of a user's array."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from sdr_otac.support.errors import InputError

Floats = NDArray[np.floating[Any]]
Ints = NDArray[np.integer[Any]]
Bools = NDArray[np.bool_]
Samples = NDArray[np.complex64]

#: What a part of a run must keep to be resumed: arrays, and values that JSON can hold.
State = dict[str, Any]


def real_array(values: Any, what: str) -> Floats:
    """A user's numbers as an array of float64, which is not copied if it is one already.

    NumPy's own conversion drops imaginary parts and masks, and so would give wrong numbers.

    >>> real_array([1, 2], "The centre").tolist()
    [1.0, 2.0]

    Raises:
        InputError: They are complex, masked or ragged, or are no numbers. It names `what`.
    """
    try:
        if _has_masked_entries(values):
            raise TypeError("it has masked entries. Choose their values with .filled(value)")
        array = np.asarray(values)
        if array.dtype.kind == "c":
            raise TypeError("it is complex. Stack its real and imaginary parts")
        if array.dtype.kind in "mM":
            raise TypeError("it holds dates or times")
        return array.astype(np.float64, copy=False)
    except (TypeError, ValueError) as error:
        raise InputError(f"{what} must be one array of real numbers: {error}.") from None


def _has_masked_entries(values: Any) -> bool:
    if isinstance(values, list | tuple):
        return any(map(_has_masked_entries, values))
    # Most arrays are plain ones, and need no import of `numpy.ma`.
    is_special = isinstance(values, np.ndarray) and type(values) is not np.ndarray
    return is_special and bool(np.ma.is_masked(values))
