"""Nested state in an `.npz` file: arrays as themselves, and the rest as JSON. Nothing is pickled."""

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
    """Write `state`, whole or not at all."""
    arrays: dict[str, Any] = {}

    def set_aside(value: Any) -> Any:
        if isinstance(value, np.generic):
            return value.item()
        name = f"array_{len(arrays)}"
        arrays[name] = value
        return {"__array__": name}

    index = json.dumps({"format_version": FORMAT_VERSION, "state": state}, default=set_aside)
    with replacing(path) as file:
        np.savez(file, index=np.frombuffer(index.encode(), np.uint8), **arrays)


def load_state(path: Path, remedy: str = "Remove it, and resume to make it again.") -> State:
    """Read what `save_state` wrote. `remedy` is the advice for a damaged file."""
    try:
        with path.open("rb") as file, np.load(file, allow_pickle=False) as arrays:
            stored = json.loads(
                arrays["index"].tobytes(),
                object_hook=lambda table: (
                    arrays[table["__array__"]] if "__array__" in table else table
                ),
            )
        state = stored["state"]
    except (OSError, ValueError, KeyError, TypeError, EOFError, BadZipFile, zlib.error) as error:
        raise InputError(f"{path} is damaged ({error}). {remedy}") from None
    check_version(stored, FORMAT_VERSION, path)
    return state
