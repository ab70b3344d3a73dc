"""A checksum of a class or function of which a run folder can keep no copy."""

import dis
import hashlib
import inspect
import sys
from collections.abc import Iterator
from contextlib import suppress
from functools import cached_property, partial
from pathlib import Path
from types import CodeType, FunctionType
from typing import Any

import numpy as np

from sdr_otac.support.files.settings import Settings

_OUR_PACKAGES = ("sdr_otac", "sim_backend")


def fingerprint(code: object) -> str:
    """The name of a class or function, and a checksum of what it does.

    The checksum covers its instructions, those of the user's classes and functions that it names,
    and the numbers, text, tuples and arrays that they refer to. Comments, docstrings and the
    script's folder do not count. Nor does what a run may change as it goes: variables that a
    function declares `global` and assigns, and the contents of lists, dicts and other objects.

    >>> def noisy(power):
    ...     return lambda: power
    >>> fingerprint(noisy(1)) == fingerprint(noisy(1)) != fingerprint(noisy(2))
    True
    """
    checksum = hashlib.sha256()
    for part in _parts(code, set(), is_root=True):
        checksum.update(part.encode(errors="replace") + b"\0")
    name = getattr(code, "__name__", type(code).__name__)
    return f"{name} {checksum.hexdigest()[:16]}"


def _parts(value: Any, seen: set[int], is_root: bool = False) -> Iterator[str]:
    if value is None or isinstance(value, str | bytes | int | float | complex | np.generic):
        yield repr(value)
    elif isinstance(value, np.ndarray) and not value.dtype.hasobject:
        yield f"{value.shape} {hashlib.sha256(value.tobytes()).hexdigest()}"
    elif isinstance(value, tuple):
        for each in value:
            yield from _parts(each, seen)
    elif isinstance(value, frozenset):  # whose order differs between processes
        yield from sorted(" ".join(_parts(each, seen)) for each in value)
    elif isinstance(value, CodeType):
        yield from _parts(tuple(_operations(value)), seen)
    elif isinstance(value, partial):
        yield from _parts(value.func, seen, is_root)
        yield from _parts((value.args, *sorted(value.keywords.items())), seen)
    elif isinstance(value, classmethod | staticmethod) or inspect.ismethod(value):
        yield from _parts(value.__func__, seen, is_root)
    elif isinstance(value, property):
        yield from _parts(value.fget, seen)
    elif isinstance(value, cached_property):
        yield from _parts(value.func, seen)
    elif not isinstance(value, type | FunctionType):
        yield from _parts(type(value), seen, is_root)
        # The function behind a decorator, such as `functools.cache` or Numba's.
        yield from _parts(inspect.getattr_static(value, "__wrapped__", None), seen, is_root)
    elif id(value) in seen or not (is_root or _is_users(value)):
        yield value.__name__
    else:
        seen.add(id(value))
        members = _of_class(value) if isinstance(value, type) else _of_function(value)
        yield from _parts((value.__name__, *members), seen)


def _of_class(kind: type) -> list[Any]:
    """Its bases and members. The values of settings are in the experiment's file."""
    if issubclass(kind, Settings):
        return []
    members: list[Any] = [kind.__bases__]
    for name, member in sorted(vars(kind).items()):
        # Python and libraries leave notes on a class under such names.
        is_note = name.startswith(("__", "_abc"))
        if not is_note or isinstance(member, FunctionType):
            members.append((name, member))
    return members


def _of_function(function: FunctionType) -> list[Any]:
    """Its instructions, and the values from outside that they can read."""
    keywords = function.__kwdefaults__ or {}
    members = [function.__code__, function.__defaults__, *keywords.values()]
    members.append(getattr(function, "__wrapped__", None))
    for cell in function.__closure__ or ():
        with suppress(ValueError):  # a variable that has no value yet
            members.append(cell.cell_contents)
    left_out = {"__file__", *_global_names(function.__code__, "STORE_GLOBAL")}
    script = function.__globals__.get("__file__")
    folder = str(Path(script).parent) if script else ""
    for name in _global_names(function.__code__, "LOAD_GLOBAL"):
        value = None if name in left_out else function.__globals__.get(name)
        members.append(value.removeprefix(folder) if isinstance(value, str) else value)
    return members


def _operations(code: CodeType) -> Iterator[tuple[str, Any]]:
    """Each instruction with its operand, which a docstring leaves alone, unlike `co_code`."""
    for instruction in dis.get_instructions(code):
        is_constant = instruction.opcode in dis.hasconst
        operand = code.co_consts[instruction.arg or 0] if is_constant else instruction.argval
        yield instruction.opname, operand


def _global_names(code: CodeType, operation: str) -> Iterator[str]:
    """The names that `code` and its inner functions load or store with this instruction."""
    for opname, operand in _operations(code):
        if opname == operation:
            yield operand
        elif isinstance(operand, CodeType):
            yield from _global_names(operand, operation)


def _is_users(value: type | FunctionType) -> bool:
    """Whether it comes from a script, a notebook or a module that is not installed."""
    module = value.__module__ or ""
    package = module.partition(".")[0]
    if package in _OUR_PACKAGES or package in sys.stdlib_module_names:
        return False
    file = getattr(sys.modules.get(module), "__file__", None) or ""
    return "site-packages" not in file and "dist-packages" not in file
