"""Saves a scheme's attributes, and puts them back into the scheme that a resumed run has made.

No object is ever built from a file. So an object of a user's class comes back only if the new
scheme has one of that class in the same place, to fill in, and a function only if it has the same.
Beside the forms of `pack`, a saved value is one of these:

    {"first": [number, value]}         A value that can change, where it is first met.
    {"again": number}                  The same one in another place, so that it stays one.
    {"fixed": label}                   A value with no state of its own, such as a function.
    {"object": [class name, fields]}   An object, by its `__dict__`.
    {"mapping": [class name, items]}   A defaultdict, a Counter or an OrderedDict.
    {"ours": [class name, state]}      A part of the testbed, by its `state()`.
"""

import hashlib
import inspect
from collections import Counter, OrderedDict, defaultdict, deque
from collections.abc import Mapping, Sequence
from copy import copy
from enum import Enum
from pathlib import PurePath
from types import SimpleNamespace
from typing import Any

import numpy as np

from sdr_otac.method.loop.checks import is_ours
from sdr_otac.method.loop.memory import SEQUENCES, pack, pack_state, unpack
from sdr_otac.support.arrays import State
from sdr_otac.support.files.settings import Settings

#: Values of these kinds never change, and their `repr` tells them apart.
_UNCHANGING = (bytes, range, slice, Enum, PurePath, np.dtype, np.ufunc, Settings)
#: These cannot change either, and `pack` takes them.
_VALUES = (type(None), int, float, complex, str, np.generic, tuple, frozenset)
#: A checksum reads up to this many entries of an array, and no longer container.
_MOST_CHECKED = 10_000


def save_attributes(attributes: Mapping[str, Any], given: Sequence[object]) -> State:
    """The packed `attributes`, and the names of those that are `unsaved`.

    Args:
        given: The objects that the new scheme is sure to have too, such as its problem.
    """
    packer = _Packer(given)
    saved = {}
    unsaved = []
    holders: list[tuple[str, Any]] = []
    for name, value in attributes.items():
        known = len(packer.met)
        try:
            saved[name] = packer.pack(value)
        except (TypeError, ValueError, RecursionError):
            unsaved.append(name)
            packer.forget_from(known)
        holders += [(name, each) for each in packer.met[known:]]
    for name, value in holders:
        # A view of another saved array would come back as a copy.
        is_view = isinstance(value, np.ndarray) and id(value.base) in packer.numbers
        if is_view and name not in unsaved:
            unsaved.append(name)
    return {"attributes": saved, "unsaved": unsaved}


def restore_attributes(owner: object, state: State, given: Sequence[object]) -> list[str]:
    """Put back what `save_attributes` returned. Returns the names of those that it could not."""
    unpacker = _Unpacker(given)
    left = list(state.get("unsaved", []))
    attributes = vars(owner)
    for name, packed in state.get("attributes", {}).items():
        try:
            attributes[name] = unpacker.unpack(packed, attributes.get(name))
        except _NoPlaceError:
            left.append(name)
    return left


def checksum(value: Any, given: Sequence[object]) -> str | None:
    """What tells whether a value has changed, in any process. None if that cannot be told."""
    if isinstance(value, list | tuple | dict | set) and len(value) > _MOST_CHECKED:
        return None
    try:
        return _checksum_of_packed(_Packer(given).pack(value))
    except (TypeError, ValueError, RecursionError):
        return None


def _checksum_of_packed(packed: Any) -> str:
    if isinstance(packed, np.ndarray):
        # Of a large array only a sample, so that a checkpoint costs a node no round.
        sample = packed.flat[:: packed.size // _MOST_CHECKED + 1]
        return hashlib.sha256(sample.tobytes()).hexdigest()
    if not isinstance(packed, dict | list):
        return repr(packed)
    if isinstance(packed, list):
        parts = [_checksum_of_packed(item) for item in packed]
    elif members := packed.get("set") or packed.get("frozenset"):
        parts = sorted(map(_checksum_of_packed, members))  # their order differs between processes
    else:
        parts = [_checksum_of_packed(item) for item in packed.values()]
    return hashlib.sha256(repr(parts).encode()).hexdigest()


class _NoPlaceError(Exception):
    """The new scheme has nothing that a saved value could go into."""


class _Packer:
    def __init__(self, given: Sequence[object]) -> None:
        self._given = given
        #: The values that can change, in the order in which they were met, and by `id` its place.
        self.met: list[Any] = []
        self.numbers: dict[int, int] = {}

    def forget_from(self, number: int) -> None:
        while len(self.met) > number:
            del self.numbers[id(self.met.pop())]

    def pack(self, value: Any) -> Any:
        if label := _fixed_label(value, self._given):
            return {"fixed": label}
        if isinstance(value, _VALUES):
            return pack(value, self.pack)
        if id(value) in self.numbers:
            return {"again": self.numbers[id(value)]}
        number = len(self.met)
        self.met.append(value)
        self.numbers[id(value)] = number
        return {"first": [number, self._content(value)]}

    def _content(self, value: Any) -> Any:
        kind = type(value)
        if kind in (defaultdict, Counter, OrderedDict):
            return {"mapping": [kind.__name__, pack(dict(value), self.pack)]}
        if is_ours(kind) and hasattr(value, "restore"):
            return {"ours": [kind.__name__, pack_state(value.state(), value)]}
        if _is_plain_object(value):
            return {"object": [kind.__name__, pack(vars(value), self.pack)]}
        return pack(value, self.pack)


class _Unpacker:
    def __init__(self, given: Sequence[object]) -> None:
        self._given = given
        self._restored: dict[int, Any] = {}
        #: By `id`, the objects of the new scheme that stand for a saved one. None can for two.
        self._taken: dict[int, Any] = {}

    def unpack(self, packed: Any, present: Any) -> Any:
        """The saved value, given the one that the new scheme has in its place."""
        if not isinstance(packed, dict):
            # An array that has not changed may be shared with the problem, and stays so.
            is_unchanged = _same_array(packed, present) and self._take(present)
            return present if is_unchanged else packed
        ((kind, content),) = packed.items()
        match kind:
            case "first":
                number, value = content
                self._restored[number] = self.unpack(value, present)
                return self._restored[number]
            case "again":
                if content not in self._restored:
                    raise _NoPlaceError
                return self._restored[content]
            case "fixed":
                if _fixed_label(present, self._given) != content:
                    raise _NoPlaceError
                return present
            case "object" | "mapping" | "ours":
                return self._fill(present, kind, *content)
            case "dict":
                known = present if isinstance(present, dict) else {}
                items = {self.unpack(key, None): item for key, item in content}
                return {key: self.unpack(item, known.get(key)) for key, item in items.items()}
            case "deque":
                return deque(self._items(content[0], present), maxlen=content[1])
            case _ if kind in SEQUENCES:
                return SEQUENCES[kind](self._items(content, present))
        return unpack(packed)

    def _items(self, items: list[Any], present: Any) -> list[Any]:
        known = list(present) if isinstance(present, list | tuple | deque) else []
        known += [None] * (len(items) - len(known))
        return [self.unpack(*pair) for pair in zip(items, known, strict=False)]

    def _fill(self, present: Any, kind: str, class_name: str, content: Any) -> Any:
        """Give an object of the new scheme the content of the saved one."""
        if type(present).__name__ != class_name or not self._take(present):
            raise _NoPlaceError
        if kind == "ours":
            present.restore(unpack(content))
            return present
        if kind == "object":
            vars(present).update(self.unpack(content, vars(present)))
            return present
        mapping = copy(present)  # which keeps the factory of a defaultdict
        mapping.clear()
        for key, item in self.unpack(content, present).items():
            mapping[key] = item
        return mapping

    def _take(self, present: Any) -> bool:
        """False if this object already stands for a saved one."""
        is_free = id(present) not in self._taken
        self._taken[id(present)] = present
        return is_free


def _fixed_label(value: Any, given: Sequence[object]) -> str | None:
    """What identifies a value that has no state of its own. None for any other value."""
    for number, each in enumerate(given):
        if value is each:
            return f"given {number}"
    if isinstance(value, _UNCHANGING) and not isinstance(value, np.generic):
        return repr(value)
    if inspect.isclass(value) or inspect.ismodule(value):
        return value.__name__
    if inspect.isroutine(value):
        held = [cell.cell_contents for cell in getattr(value, "__closure__", None) or ()]
        bound_to = getattr(value, "__self__", None)
        if bound_to is not None:
            held.append(bound_to)
        if all(_fixed_label(each, given) for each in held):
            return str(getattr(value, "__qualname__", "function"))
    return None


def _is_plain_object(value: Any) -> bool:
    """Whether an object's `__dict__` is all of its state."""
    kind: Any = type(value)
    if kind is SimpleNamespace:
        return True
    has_slots = any(vars(each).get("__slots__") for each in kind.__mro__)
    return hasattr(value, "__dict__") and kind.__new__ is object.__new__ and not has_slots


def _same_array(first: Any, second: Any) -> bool:
    if type(first) is not np.ndarray or type(second) is not np.ndarray:
        return False
    return first.dtype == second.dtype and np.array_equal(first, second)
