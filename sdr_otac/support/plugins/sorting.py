"""Sorts the members of a user's class into those that are meant for us and those that are its own.

A base class such as `Problem` gains optional members from release to release, and an older subclass
may use the same names for its own ends. So a member is taken only if it has the form of ours.
Any other is set aside, with a note if it is plainly the class's own, and otherwise with a warning.
"""

import inspect
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, field
from difflib import get_close_matches
from functools import cached_property
from types import CodeType, MemberDescriptorType
from typing import Any, NamedTuple

from sdr_otac.support.notices import Notice, Severity


class Form(NamedTuple):
    """What an optional member is like. A method must also accept the base class's arguments.

    Attributes:
        types: Those of its value, or of what it returns. With none, a subclass cannot replace it.
        test: A further test of that value.
        unless_used: It is the class's own if the class's other methods use it.
    """

    types: tuple[type, ...] = (object,)
    test: Callable[[Any], bool] = lambda value: True
    unless_used: bool = False

    def fits(self, value: object) -> bool:
        """Whether `value` has one of the types and passes the test."""
        return isinstance(value, self.types) and self.test(value)


class Unset:
    """Hides an inherited member, which a dataclass would take for the default of its field."""

    def __get__(self, instance: object, owner: type) -> Any:
        raise AttributeError("This field has no value yet.")


@dataclass
class Sorting:
    """The members that a class writes, sorted against the optional members of its base class.

    Attributes:
        written: What the class and its parents add to the base class, by name.
        taken: The optional members among them that we use.
        on_trial: Taken methods whose arguments have other names than ours. They may be the class's
            own after all, so an error in one is reported and does not end the run.
        of_objects: Properties, slots and declared fields, whose values only an object has.
        notices: One for each member that was set aside, or whose name seems misspelt.
    """

    written: dict[str, Any]
    taken: set[str] = field(default_factory=set)
    on_trial: set[str] = field(default_factory=set)
    of_objects: set[str] = field(default_factory=set)
    notices: list[Notice] = field(default_factory=list)


def written_members(kind: type, base: type) -> dict[str, Any]:
    """What `kind` and its parents add to `base` or replace in it, by name."""
    written: dict[str, Any] = {}
    for parent in reversed(kind.__mro__):
        if parent not in base.__mro__:
            written.update(vars(parent))
    return written


def sort_class(kind: type, base: type, forms: Mapping[str, Form]) -> Sorting:
    """Sort the members of `kind`, given the `forms` of the optional members of `base`."""
    sorter = _Sorter(kind, base)
    for name, member in sorter.sorting.written.items():
        if name.startswith("_"):
            continue
        if not hasattr(base, name):
            sorter.check_spelling(name, member)
        elif name not in forms:
            sorter.check_order(name, member)
        elif function_of(inspect.getattr_static(base, name)):
            sorter.sort_method(name, member, forms[name])
        else:
            sorter.sort_value(name, member, forms[name])
    return sorter.sorting


class _Sorter:
    def __init__(self, kind: type, base: type) -> None:
        self.kind = kind
        self.base = base
        self.sorting = Sorting(written_members(kind, base))
        #: The names that the class's methods mention, other than each method's own.
        self.used = {
            mentioned
            for name, member in self.sorting.written.items()
            for mentioned in _names_in(member)
            if mentioned != name
        }

    def sort_method(self, name: str, member: Any, form: Form) -> None:
        ours = inspect.getattr_static(self.base, name)
        is_class_method = isinstance(ours, classmethod)
        is_used = name in self.used
        names = self._argument_names(name, member)
        is_method = names is not None or function_of(member) is not None
        is_helper = is_used and (names is None or form.unless_used or not form.types)
        advice = f"the run does not call {name}. If it should, write: {first_line(name, ours)}"

        if is_helper or not is_method:
            self._leave(name)
        elif not form.types:
            self._warn(name, f"nothing calls {name}, which a subclass cannot replace.")
        elif names is None:
            self._warn(name, advice)
        elif are_our_names(names, ours):
            self.sorting.taken.add(name)
        elif is_used or is_class_method:
            # Called with arguments that it was not written for, it could change the run's numbers.
            self._warn(name, advice)
        else:
            self.sorting.taken.add(name)
            self.sorting.on_trial.add(name)

    def sort_value(self, name: str, member: Any, form: Form) -> None:
        if isinstance(member, property | cached_property | MemberDescriptorType | Unset):
            self.sorting.of_objects.add(name)
            return
        is_used = name in self.used
        if not form.fits(member):
            if isinstance(member, type) and type in form.types and not is_used:
                self._warn(name, f"{name} is not used, as it is no subclass of sdr_otac.Settings.")
            elif isinstance(member, Mapping) and Mapping in form.types and not is_used:
                self._warn(name, f"{name} is not used, as its keys are not all text.")
            else:
                self._leave(name)
        elif form.unless_used and is_used and not self._has_our_settings():
            self._warn(
                name,
                f"the run does not use {name}, as the class's own methods read it. If it is meant "
                "for the run, give the class a nested subclass of sdr_otac.Settings.",
            )
        else:
            self.sorting.taken.add(name)

    def check_spelling(self, name: str, member: Any) -> None:
        """Warn of an unused member that is like one of the base class's in name and in kind."""
        if name in self.used or self.kind.__module__.startswith("sdr_otac."):
            return
        alike = {
            other.lower(): other
            for other in dir(self.base)
            if not other.startswith("_")
            and other not in self.sorting.written
            and _are_of_one_kind(member, inspect.getattr_static(self.base, other))
        }
        close = get_close_matches(name.lower(), alike, n=1, cutoff=0.8)
        if close:
            verb = "calls" if function_of(member) else "reads"
            self._warn(name, f"nothing {verb} {name}. Did you mean {alike[close[0]]!r}?")

    def check_order(self, name: str, member: Any) -> None:
        """Warn of a mixin's member that the base class hides, by coming first among the parents."""
        if name not in self.used and inspect.getattr_static(self.kind, name) is not member:
            self._warn(
                name,
                f"{name} is hidden by that of {self.base.__name__}. List its class first among "
                f"the parents of {self.kind.__name__}.",
            )

    def _argument_names(self, name: str, member: Any) -> list[str] | None:
        """What the member calls our arguments, or None if it does not accept them."""
        ours = inspect.getattr_static(self.base, name)
        if isinstance(member, property | cached_property):
            return None
        if not inspect.isfunction(member):
            return argument_names(getattr(self.kind, name, None), ours)
        if isinstance(ours, classmethod):
            return None
        return argument_names(member.__get__(self.kind), ours)

    def _has_our_settings(self) -> bool:
        """Whether the class has a table of settings, and so was written for optional members."""
        ours = getattr(self.base, "Settings", None)
        written = self.sorting.written.get("Settings")
        return isinstance(ours, type) and isinstance(written, type) and issubclass(written, ours)

    def _leave(self, name: str) -> None:
        self.sorting.notices.append(own_member_note(self.kind, self.base, name))

    def _warn(self, name: str, reason: str) -> None:
        place = place_of(self.sorting.written[name], self.kind)
        self.sorting.notices.append(Notice(f"{place}: {reason}", subject_of(self.kind, name)))


def subject_of(kind: type, name: str) -> str:
    """The subject of a notice about a member of a class."""
    return f"member set aside: {kind.__name__}.{name}"


def own_member_note(kind: type, base: type, name: str) -> Notice:
    """The note on a member that shares only its name with an optional member."""
    return Notice(
        f"{kind.__name__}.{name} is taken to be the class's own. The run does not use it as "
        f"{base.__name__}.{name}.",
        subject_of(kind, name),
        Severity.NOTE,
    )


def function_of(member: object) -> Any:
    """The function of a method of any kind, or None."""
    if isinstance(member, classmethod | staticmethod):
        member = member.__func__
    return member if inspect.isfunction(member) else None


def place_of(member: Any, kind: type | None = None) -> str:
    """The file and the line of a method. For any other member, the name of its class `kind`."""
    code = getattr(inspect.unwrap(function_of(member) or member), "__code__", None)
    if code is None:
        return (kind or type(member)).__name__
    return f"{code.co_filename}, line {code.co_firstlineno}"


def first_line(name: str, method: Any) -> str:
    """How the definition of a base class's method begins, without its annotations."""
    decorator = "@classmethod " if isinstance(method, classmethod) else ""
    arguments = ", ".join(inspect.signature(function_of(method)).parameters)
    return f"{decorator}def {name}({arguments})"


def argument_names(function: Any, ours: Any) -> list[str] | None:
    """What `function` calls the arguments of our method, or None if it does not accept them."""
    try:
        bound = inspect.signature(function).bind(*_arguments_of(ours))
    except (TypeError, ValueError):
        return None
    # Those that fall into *args have no names.
    return [name for name, value in bound.arguments.items() if isinstance(value, str)]


def _arguments_of(method: Any) -> list[str]:
    """The names of a method's arguments, after `self` or `cls`."""
    return list(inspect.signature(function_of(method)).parameters)[1:]


def are_our_names(names: list[str], ours: Any) -> bool:
    """Whether each argument's name is ours, a part of ours or one letter: `index`, or `i`."""
    for name, our_name in zip(names, _arguments_of(ours), strict=False):
        name = name.strip("_")
        if len(name) > 1 and name not in our_name:
            return False
    return True


def _are_of_one_kind(member: Any, ours: Any) -> bool:
    if function_of(ours):
        return function_of(member) is not None
    return ours is not None and isinstance(member, type(ours))


def _names_in(member: Any) -> Iterator[str]:
    """The attributes and global names that a method mentions, also in its inner functions."""
    if isinstance(member, property):
        member = member.fget
    function = function_of(member)
    waiting = [function.__code__] if function else []
    while waiting:
        code = waiting.pop()
        yield from code.co_names
        waiting += [each for each in code.co_consts if isinstance(each, CodeType)]
