"""Numba kernels, for the few array operations that a round spends its time in."""

from collections.abc import Callable
from typing import Any, TypeVar

import numba
import numpy as np

Function = TypeVar("Function", bound=Callable[..., Any])


def kernel(signature: str) -> Callable[[Function], Function]:
    """Compile a function on import, so that no round pays for it, and keep the result on disk where possible.

    Sums may be reordered, which lets them use vector instructions. NaN and infinity keep their meaning.
    """

    def compile_now(function: Function) -> Function:
        options = {"fastmath": {"reassoc", "contract"}, "error_model": "numpy"}
        try:
            return numba.njit(signature, cache=True, **options)(function)
        except (RuntimeError, OSError):  # no folder for the cache can be written
            return numba.njit(signature, **options)(function)

    return compile_now


def plain(values: Any, dtype: Any = np.float64) -> Any:
    """`values` as the kernels take them: contiguous and writeable. An array that already is, is not copied."""
    array = np.ascontiguousarray(values, dtype)
    return array if array.flags.writeable else array.copy()
