"""Names for the kinds of array that pass between modules."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.floating[Any]]
Ints = NDArray[np.integer[Any]]
Bools = NDArray[np.bool_]
Samples = NDArray[np.complex64]

#: What a part of a run must keep to be resumed: arrays, and values that JSON can hold.
State = dict[str, Any]
