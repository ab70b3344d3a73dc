"""Refuses a user's scheme or problem whose methods the loop could not call."""

import inspect
from functools import cache
from typing import Any

from sdr_otac.support.errors import InputError
from sdr_otac.support.plugins.members import set_aside
from sdr_otac.support.plugins.sorting import (
    argument_names,
    first_line,
    function_of,
    place_of,
    written_members,
)


@cache
def check_methods(kind: Any, base: type) -> None:
    """Refuse a method that the loop could not call, and log a warning of one that it never will."""
    for name in written_members(kind, base):
        is_public = name == "__init__" or not name.startswith("_")
        ours = inspect.getattr_static(base, name, None)
        if is_public and function_of(ours) and name not in kind._free_names():
            _check_override(kind, base, name)
    set_aside(kind)


def _check_override(kind: type, base: type, name: str) -> None:
    member = inspect.getattr_static(kind, name)
    ours = inspect.getattr_static(base, name)
    if not callable(getattr(kind, name)):
        raise InputError(f"{kind.__name__}.{name} must be a method: {first_line(name, ours)}.")
    if not inspect.isfunction(member):
        return
    place = place_of(member)
    if isinstance(ours, classmethod):
        raise InputError(
            f"{place}: {name} needs @classmethod above it, as it is called on the class."
        )
    if isinstance(ours, staticmethod) or argument_names(member.__get__(kind), ours) is not None:
        return
    remedy = first_line(name, ours)
    if name == "__init__" and hasattr(base, "start"):
        remedy = "def start(self)"
    raise InputError(f"{place}: {name} has the wrong arguments. Write: {remedy}")
