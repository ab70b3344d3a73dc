"""Mistakes in a user's scheme or problem that its class shows before it runs."""

import inspect
import linecache
import re
from collections.abc import Iterator
from difflib import get_close_matches
from functools import cache
from typing import Any

from sdr_otac.support.errors import InputError
from sdr_otac.support.plugins.configurable import Configurable
from sdr_otac.support.plugins.hooks import function_of, has_hook, note_slip, place_of, uses


@cache
def check_methods(kind: Any, base: type) -> None:
    """Refuse a method that the loop could not call, and warn of one that it never will."""
    for name, original in _methods(base).items():
        if name not in kind._free_names() and _is_written(kind, base, name):
            _check_override(kind, base, name, original)
    warn_of_slips(kind, base)


@cache
def warn_of_slips(kind: type, base: type) -> None:
    """Note each member that nothing uses, and that only its name or its form keeps from being one
    of `base`.
    """
    for text in _slips(kind, base):
        note_slip(kind, text)


def _slips(kind: type, base: type[Configurable]) -> Iterator[str]:
    methods = _methods(base)
    unwritten = [
        name for name in methods if not _is_written(kind, base, name) and not name.startswith("_")
    ]
    for name, value in inspect.getmembers_static(kind):
        if name.startswith("_") or not _is_written(kind, base, name):
            continue
        is_misfit = (
            name in base.__hooks__
            and bool(base.__hooks__[name].types)
            and not has_hook(kind, name, base)
        )
        if is_misfit and isinstance(value, type) and not uses(kind, base, name):
            yield f"{kind.__name__}.{name} is not used, as it is no subclass of sdr_otac.Settings."
        if not (function := function_of(value)):
            continue
        if is_misfit and name in methods:
            decorator = "@classmethod " * isinstance(
                inspect.getattr_static(base, name), classmethod
            )
            advice = f"For the run to call it, write: {decorator}{_first_line(name, methods[name])}"
        elif not hasattr(base, name) and (meant := get_close_matches(name, unwritten, 1, 0.8)):
            advice = f"Did you mean {meant[0]!r}?"
        else:
            continue
        source = "".join(linecache.getlines(function.__code__.co_filename))
        if not (uses(kind, base, name) or re.search(rf"\.{name}\b", source)):
            yield f"{place_of(function)}: nothing calls {name}. {advice}"


def _methods(base: type) -> dict[str, Any]:
    """The functions of the constructor and of the public methods, by name."""
    members = ((name, function_of(value)) for name, value in inspect.getmembers_static(base))
    return {
        name: each
        for name, each in members
        if each and (name == "__init__" or not name.startswith("_"))
    }


def _is_written(kind: type, base: type, name: str) -> bool:
    return inspect.getattr_static(kind, name, None) is not inspect.getattr_static(base, name, None)


def _first_line(name: str, original: Any) -> str:
    return f"def {name}({', '.join(inspect.signature(original).parameters)})"


def _check_override(kind: type, base: type, name: str, original: Any) -> None:
    written = inspect.getattr_static(kind, name)
    first_line = _first_line(name, original)
    if not callable(getattr(kind, name)):
        raise InputError(f"{kind.__name__}.{name} must be a method: {first_line}.")
    if not inspect.isfunction(written):
        return
    if isinstance(inspect.getattr_static(base, name), classmethod):
        raise InputError(
            f"{place_of(written)}: {name} needs @classmethod above it, as it is called on the "
            "class."
        )
    try:
        inspect.signature(written).bind(*inspect.signature(original).parameters)
    except TypeError:
        remedy = "def start(self)" if name == "__init__" and hasattr(base, "start") else first_line
        raise InputError(
            f"{place_of(written)}: {name} has the wrong arguments. Write: {remedy}"
        ) from None
