"""The optional members of a plug-in: how the core reads them, and says which it set aside."""

import inspect
import logging
from collections.abc import Callable, Mapping
from typing import Any, ClassVar, TypeVar, cast
from weakref import WeakKeyDictionary

import numpy as np

from sdr_otac.support.notices import Notice, Severity, gravest
from sdr_otac.support.plugins.sorting import Form as Form
from sdr_otac.support.plugins.sorting import (
    Sorting,
    Unset,
    are_our_names,
    argument_names,
    function_of,
    own_member_note,
    place_of,
    sort_class,
    subject_of,
    written_members,
)

Owner = TypeVar("Owner")

_log = logging.getLogger(__name__)
_sortings: WeakKeyDictionary[type, dict[type, Sorting]] = WeakKeyDictionary()
#: The attribute in which an object keeps what `add_notice` was told of it.
_NOTICES = "_sdr_otac_notices"


class Extensible:
    """A base class of plug-ins, which gives the `Form` of each optional member in `__optional__`.

    The optional members give way to a subclass's mixins and dataclass fields of the same name.
    """

    __optional__: ClassVar[Mapping[str, Form]] = {}
    #: The earlier name of `__optional__`. A base class may write either.
    __hooks__: ClassVar[Mapping[str, Form]] = {}

    def __init_subclass__(cls, **options: Any) -> None:
        super().__init_subclass__(**options)
        if "__hooks__" in vars(cls):
            cls.__optional__ = cls.__hooks__
        if "__optional__" in vars(cls):
            cls.__hooks__ = cls.__optional__
            return
        base = _base_of(cls)
        inherited = written_members(cls, base)
        for name in base.__optional__.keys() - vars(cls).keys():
            if name not in inherited:
                if name in inspect.get_annotations(cls):
                    setattr(cls, name, Unset())
            elif inspect.getattr_static(cls, name) is not inherited[name]:
                setattr(cls, name, inherited[name])  # that of a mixin listed after the base class


def members_of(owner: Owner, base: type[Extensible] | None = None) -> Owner:
    """An object or a class as the core sees it: the base class stands in for what was set aside.

    >>> from sdr_otac import Medium
    >>> class Noisy(Medium):
    ...     exchange = None
    ...     warnings = 3
    >>> members_of(Noisy()).warnings()
    []

    Args:
        base: The base class, which must be named if `owner` may not descend from it.
    """
    return cast(Owner, _View(owner, base))


def has_member(owner: object, name: str, base: type[Extensible] | None = None) -> bool:
    """Whether an object or a class has written the optional member `name` in a form that we use."""
    return _View(owner, base)._takes(name)


def set_aside(owner: object, base: type[Extensible] | None = None) -> list[Notice]:
    """What has been set aside of a class, or of an object and its class, for a run's summary.

    >>> from sdr_otac import Medium
    >>> class Noisy(Medium):
    ...     warnings = 3
    >>> set_aside(Noisy)
    ["Noisy.warnings is taken to be the class's own. The run does not use it as Medium.warnings."]
    """
    return _View(owner, base)._notices()


def add_notice(owner: object, notice: Notice, base: type[Extensible] | None = None) -> None:
    """Keep a notice with the plug-in, or the class, that it is about. A warning is logged, once.

    A run collects these with `set_aside`, and so they reach its summary.
    """
    if isinstance(owner, type) or not hasattr(owner, "__dict__"):
        kind = _class_of(owner)
        kept = _sorting_of(kind, base or _base_of(kind)).notices
    else:
        kept = vars(owner).setdefault(_NOTICES, [])
    if notice.subject not in (each.subject for each in kept):
        kept.append(notice)
        _log_if_grave(notice)


def _sorting_of(kind: type, base: type[Extensible]) -> Sorting:
    """A class is sorted once, and again only if it is changed, as it may be in a notebook."""
    known = _sortings.setdefault(kind, {})
    sorting = known.get(base)
    if sorting is None or _identities(sorting.written) != _identities(written_members(kind, base)):
        sorting = sort_class(kind, base, base.__optional__)
        known[base] = sorting
        for notice in sorting.notices:
            _log_if_grave(notice)
    return sorting


def _identities(members: Mapping[str, Any]) -> dict[str, int]:
    return {name: id(member) for name, member in members.items() if not name.startswith("_")}


def _log_if_grave(notice: Notice) -> None:
    if notice.severity > Severity.NOTE:
        _log.warning("%s", notice)


class _View:
    """What `members_of` returns. Its own names are private, so that they hide none of `owner`."""

    def __init__(self, owner: object, base: type[Extensible] | None) -> None:
        self.__owner = owner
        self.__kind = _class_of(owner)
        self.__base = base or _base_of(self.__kind)
        self.__sorting = _sorting_of(self.__kind, self.__base)

    def __getattr__(self, name: str) -> Any:
        if name not in self.__base.__optional__:
            return getattr(self.__owner, name)
        ours = inspect.getattr_static(self.__base, name)
        if function_of(ours) is None:
            return self.__value(name, ours)
        our_method = ours.__get__(self.__owner, self.__kind)
        return self.__guarded(name, our_method) if self._takes(name) else our_method

    def _takes(self, name: str) -> bool:
        form = self.__base.__optional__[name]
        ours = inspect.getattr_static(self.__base, name)
        if not self.__is_attribute(name):
            return name in self.__sorting.taken
        value = getattr(self.__owner, name, None)
        if function_of(ours) is None:
            return form.fits(value)
        return bool(form.types) and argument_names(value, ours) is not None

    def _notices(self) -> list[Notice]:
        notices = [*self.__sorting.notices, *self.__attributes().get(_NOTICES, [])]
        for name in self.__base.__optional__:
            if self.__attributes().get(name) is not None and not self._takes(name):
                notices.append(own_member_note(self.__kind, self.__base, name))
        return gravest(notices)

    def __attributes(self) -> Mapping[str, Any]:
        if self.__owner is self.__kind:
            return {}
        return getattr(self.__owner, "__dict__", {})

    def __is_attribute(self, name: str) -> bool:
        """Whether the object, and not its class, has the member's value."""
        if name in self.__attributes():
            return True
        return self.__owner is not self.__kind and name in self.__sorting.of_objects

    def __value(self, name: str, ours: Any) -> Any:
        if self._takes(name):
            return getattr(self.__owner, name)
        # A property shows its form only when it is read.
        if self.__is_attribute(name) and getattr(self.__owner, name, None) is not None:
            add_notice(self.__owner, own_member_note(self.__kind, self.__base, name), self.__base)
        return ours

    def __is_on_trial(self, name: str) -> bool:
        if not self.__is_attribute(name):
            return name in self.__sorting.on_trial
        ours = inspect.getattr_static(self.__base, name)
        return not are_our_names(argument_names(getattr(self.__owner, name), ours) or [], ours)

    def __guarded(self, name: str, our_method: Callable[..., Any]) -> Callable[..., Any]:
        """The owner's method, with ours in its place if what it returns is not of our form."""
        method = getattr(self.__owner, name)
        is_on_trial = self.__is_on_trial(name)
        is_of_class = self.__owner is self.__kind

        def call(*arguments: Any) -> Any:
            given = arguments if is_of_class else map(_copy_of_array, arguments)
            try:
                answer = method(*given)
            except Exception as error:
                if not is_on_trial:
                    raise
                fault = f"It raised {type(error).__name__}: {error}"
            else:
                if self.__base.__optional__[name].fits(answer):
                    return answer
                fault = (
                    f"It returned a {type(answer).__name__}, not what "
                    f"{self.__base.__name__}.{name} does."
                )
            text = f"{place_of(method, self.__kind)}: {name} is not used. {fault}"
            add_notice(self.__owner, Notice(text, subject_of(self.__kind, name)), self.__base)
            return our_method(*arguments)

        return call


def _copy_of_array(argument: Any) -> Any:
    """A method gets a copy of the states, which it may change without changing the run."""
    return argument.copy() if isinstance(argument, np.ndarray) else argument


def _class_of(owner: object) -> type:
    # A proxy, such as the medium that a scheme is given, passes for the class of its object.
    return owner if isinstance(owner, type) else owner.__class__


def _base_of(kind: type) -> type[Extensible]:
    return next((each for each in kind.__mro__ if "__optional__" in vars(each)), Extensible)
