"""A problem's input data: where it is, and what identifies it."""

import hashlib
from collections.abc import Iterator, Mapping
from dataclasses import fields, is_dataclass
from typing import Any

import numpy as np
from pydantic import Field

from sdr_otac.support.errors import InputError
from sdr_otac.support.files.settings import Settings


class DataPath(Settings):
    """The least `[data]` table. `path` starts from the folder of the file that holds it."""

    path: str | None = Field(None, min_length=1)


def digest(data: Any) -> str:
    """A checksum of what `Problem.read_data` returned, so that no run resumes on other data."""
    if data is None:
        return ""
    if hasattr(data, "digest"):
        return str(data.digest())
    checksum = hashlib.sha256()
    for part in _parts(data):
        checksum.update(part)
    return checksum.hexdigest()


def _parts(value: Any) -> Iterator[bytes]:
    if is_dataclass(value):
        value = {field.name: getattr(value, field.name) for field in fields(value)}
    if isinstance(value, Mapping | list | tuple):
        yield f"[{len(value)}".encode()
        items = value.items() if isinstance(value, Mapping) else value
        for item in items:
            yield from _parts(item)
    elif value is None or isinstance(value, str | bytes | int | float):
        yield f"{value!r},".encode()
    elif hasattr(value, "digest"):
        yield str(value.digest()).encode()
    else:
        array = np.asarray(value)
        if array.dtype == object:
            raise InputError(
                f"read_data returned a {type(value).__name__}. Return arrays, numbers and text, "
                "alone or in tuples, lists, dicts or dataclasses, or an object with a method "
                "digest()."
            )
        yield f"{array.dtype}{array.shape}".encode()
        yield array.tobytes()
