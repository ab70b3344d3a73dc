"""Hooks: the members that a base class has gained since its release.

A subclass that was written earlier may use their names for its own ends. So a member counts as a
hook only if it has the hook's form, and the core reads hooks through `hooks`, which gives the base
class's in place of any other.
"""

import inspect
import logging
from collections.abc import Callable, Mapping
from functools import cached_property
from typing import Any, ClassVar, NamedTuple, TypeVar, cast
from weakref import WeakKeyDictionary

Owner = TypeVar("Owner")

_log = logging.getLogger(__name__)
_slips: WeakKeyDictionary[type, list[str]] = WeakKeyDictionary()


class Form(NamedTuple):
    """What a hook is like. A method must also name its arguments as the base class does, or by a
    part or a letter.

    Attributes:
        types: Those of its value, or of what it returns. With none, a subclass cannot replace it.
        test: A further test of that value.
        unless_used: It is no hook if the subclass's own methods use it.
    """

    types: tuple[type, ...] = (object,)
    test: Callable[[Any], bool] = lambda value: True
    unless_used: bool = False

    def fits(self, value: object) -> bool:
        return isinstance(value, self.types) and self.test(value)


class Extensible:
    """A base class that lists its hooks in `__hooks__`.

    They give way to a subclass's fields and mixins.
    """

    __hooks__: ClassVar[Mapping[str, Form]] = {}

    def __init_subclass__(cls, **options: Any) -> None:
        super().__init_subclass__(**options)
        base = _base_of(cls)
        for name in base.__hooks__.keys() - vars(cls).keys() if base is not cls else ():
            holders = [each for each in cls.__mro__ if name in vars(each)]
            mixins = [each for each in holders if each not in base.__mro__]
            if holders[0] not in mixins and mixins:
                setattr(cls, name, vars(mixins[0])[name])
            elif name in inspect.get_annotations(cls) and not mixins:
                setattr(cls, name, _Unset())


class _Unset:
    """Hides an inherited hook, which a dataclass would take for the default of its field."""

    def __get__(self, instance: object, owner: type) -> Any:
        raise AttributeError("This field has no value yet.")


def hooks(owner: Owner, base: type[Extensible] | None = None) -> Owner:
    """An object or a class as the core sees it. One that may not descend from its `base` needs that
    named.

    >>> from sdr_otac import Medium
    >>> class Noisy(Medium):
    ...     exchange, warnings = None, 3
    >>> hooks(Noisy()).warnings()
    []
    """
    return cast(Owner, _View(owner, base or _base_of(_class_of(owner))))


def has_hook(owner: object, name: str, base: type[Extensible] | None = None) -> bool:
    """Whether an object or a class has a member `name` of its own, in the form of that hook."""
    kind = _class_of(owner)
    base = base or _base_of(kind)
    form = base.__hooks__[name]
    default = inspect.getattr_static(base, name)
    written = inspect.getattr_static(kind, name, None)
    original = function_of(default)
    if not form.types or (written is default and name not in getattr(owner, "__dict__", ())):
        return False
    if form.unless_used and uses(kind, base, name):
        return False
    if original is None:
        return hasattr(owner, name) and form.fits(getattr(owner, name))
    if isinstance(written, property | cached_property):
        return False
    arguments = list(inspect.signature(original).parameters)
    if owner is kind and inspect.isfunction(written):
        return not isinstance(default, classmethod) and _takes(written, arguments, skip=1)
    return _takes(getattr(owner, name, None), arguments[1:])


def uses(kind: type, base: type, name: str) -> bool:
    """Whether another method that `kind` adds to `base` mentions the member `name`."""
    members = (
        item for each in kind.__mro__ if each not in base.__mro__ for item in vars(each).items()
    )
    functions = (function_of(value) for key, value in members if key != name)
    return any(name in function.__code__.co_names for function in functions if function)


def function_of(member: object) -> Any:
    """The function of a method of any kind, or None."""
    member = member.__func__ if isinstance(member, classmethod | staticmethod) else member
    return member if inspect.isfunction(member) else None


def place_of(function: Any) -> str:
    """The file and the line of a function."""
    code = inspect.unwrap(function).__code__
    return f"{code.co_filename}, line {code.co_firstlineno}"


def note_slip(kind: type, text: str) -> None:
    """Warn once of what is probably a mistake in a class."""
    if text not in (noted := _slips.setdefault(kind, [])):
        noted.append(text)
        _log.warning("%s", text)


def slips_of(kind: type) -> list[str]:
    """What `note_slip` has been told of a class."""
    return list(_slips.get(kind, ()))


class _View:
    def __init__(self, owner: object, base: type[Extensible]) -> None:
        self.__owner = owner
        self.__base = base

    def __getattr__(self, name: str) -> Any:
        owner = self.__owner
        base = self.__base
        if name not in base.__hooks__:
            return getattr(owner, name)
        default = inspect.getattr_static(base, name)
        kind = _class_of(owner)
        if function_of(default) is None:
            return getattr(owner, name) if has_hook(owner, name, base) else default
        ours = default.__get__(owner, kind)
        if not has_hook(owner, name, base):
            return ours

        def checked(*arguments: Any) -> Any:
            answer = (method := getattr(owner, name))(*arguments)
            if base.__hooks__[name].fits(answer):
                return answer
            place = place_of(method) if hasattr(method, "__code__") else kind.__name__
            expected = f"what {base.__name__}.{name} does"
            note_slip(
                kind,
                f"{place}: {name} is not used. It returned a {type(answer).__name__}, not "
                f"{expected}.",
            )
            return ours(*arguments)

        return checked


def _class_of(owner: object) -> type:
    return owner if isinstance(owner, type) else type(owner)


def _base_of(kind: type) -> type[Extensible]:
    return next((each for each in kind.__mro__ if "__hooks__" in vars(each)), Extensible)


def _takes(function: Any, arguments: list[str], skip: int = 0) -> bool:
    """Whether it can be called with these, and calls them so.

    The names of the first `skip` do not matter.
    """
    try:
        given = inspect.signature(function).bind(*arguments).arguments
    except (TypeError, ValueError):
        return False
    names = [
        (name.strip("_"), meant)
        for name, meant in list(given.items())[skip:]
        if isinstance(meant, str)
    ]
    return all(len(name) <= 1 or name in meant for name, meant in names)
