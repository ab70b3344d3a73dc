"""Nested state in an `.npz` file: arrays as themselves, the rest as JSON, and nothing pickled."""

import json
import zlib
from pathlib import Path
from typing import Any
from zipfile import BadZipFile

import numpy as np

from sdr_otac.support.arrays import State
from sdr_otac.support.errors import InputError
from sdr_otac.support.files.settings import check_version
from sdr_otac.support.files.writing import replacing

FORMAT_VERSION = 1


def save_state(path: Path, state: State) -> None:
    """Write `state`, whole or not at all.

    Raises:
        InputError: It holds something that is neither an array of numbers nor a value of JSON.
    """
    arrays: dict[str, Any] = {}

    def set_aside(value: Any) -> Any:
        """What takes the place of a value that JSON cannot hold."""
        if isinstance(value, np.bool_ | np.integer | np.float16 | np.float32):
            return value.item()
        array = np.asarray(value)
        is_masked = isinstance(value, np.ndarray) and hasattr(value, "mask")
        # NumPy would pickle objects, and drop a mask.
        if array.dtype.hasobject or is_masked:
            raise TypeError(f"it holds a {type(value).__name__} that is no plain array of numbers")
        name = f"array_{len(arrays)}"
        arrays[name] = array
        return {"__array__": name}

    try:
        index = json.dumps({"format_version": FORMAT_VERSION, "state": state}, default=set_aside)
    except (TypeError, ValueError) as error:
        raise InputError(f"Cannot write {path}: {error}.") from None
    with replacing(path) as file:
        np.savez(file, index=np.frombuffer(index.encode(), np.uint8), **arrays)


def load_state(path: Path, remedy: str = "Remove it, and resume to make it again.") -> State:
    """Read what `save_state` wrote. `remedy` is the advice for a damaged file."""
    try:
        with path.open("rb") as file, np.load(file, allow_pickle=False) as arrays:

            def put_back(table: dict[str, Any]) -> Any:
                return arrays[table["__array__"]] if "__array__" in table else table

            stored = json.loads(arrays["index"].tobytes(), object_hook=put_back)
        state = stored["state"]
    except (OSError, ValueError, KeyError, TypeError, EOFError, BadZipFile, zlib.error) as error:
        raise InputError(f"{path} is damaged ({error}). {remedy}") from None
    check_version(stored, FORMAT_VERSION, path)
    return state
