"""Mistakes in a user's scheme or problem that its class shows before it runs."""

import inspect
import linecache
import re
from difflib import get_close_matches
from functools import cache
from typing import Any

from sdr_otac.errors import InputError


@cache
def check_methods(kind: type, base: type) -> None:
    """Refuse a method that could not be called as that of `base` is, or that a misspelling keeps from being called."""
    expected = {name: _function(value) for name, value in inspect.getmembers_static(base) if _function(value)}
    expected = {name: each for name, each in expected.items() if name == "__init__" or not name.startswith("_")}
    unwritten = [name for name in expected if inspect.getattr_static(kind, name) is inspect.getattr_static(base, name)]
    for name, value in inspect.getmembers_static(kind):
        if name in expected and name not in unwritten:
            _check_override(kind, base, name, expected[name])
        elif not hasattr(base, name) and (function := _function(value)) and not name.startswith("_"):
            for meant in get_close_matches(name, unwritten, 1, 0.8):
                if not re.search(rf"\.{name}\b", "".join(linecache.getlines(function.__code__.co_filename))):
                    raise InputError(f"{_place(function)}: nothing calls {name}. Did you mean {meant!r}?")


def _check_override(kind: type, base: type, name: str, original: Any) -> None:
    written, parameters = inspect.getattr_static(kind, name), inspect.signature(original).parameters
    first_line = f"def {name}({', '.join(parameters)})"
    if not callable(getattr(kind, name)):
        raise InputError(f"{kind.__name__}.{name} must be a method: {first_line}.")
    if not inspect.isfunction(written):
        return
    if isinstance(inspect.getattr_static(base, name), classmethod):
        raise InputError(f"{_place(written)}: {name} needs @classmethod above it, as it is called on the class.")
    try:
        inspect.signature(written).bind(*parameters)
    except TypeError:
        remedy = "def start(self)" if name == "__init__" and hasattr(base, "start") else first_line
        raise InputError(f"{_place(written)}: {name} has the wrong arguments. Write: {remedy}") from None


def _function(value: object) -> Any:
    """The function of a method of any kind, or None."""
    value = value.__func__ if isinstance(value, classmethod | staticmethod) else value
    return value if inspect.isfunction(value) else None


def _place(function: Any) -> str:
    code = inspect.unwrap(function).__code__
    return f"{code.co_filename}, line {code.co_firstlineno}"
