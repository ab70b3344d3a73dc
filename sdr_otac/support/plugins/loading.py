"""Finds what a reference names: an entry point, "file.py:Class" or "package.module:Class"."""

import inspect
from functools import cache
from importlib.metadata import EntryPoint, entry_points
from typing import Any, Literal

from sdr_otac.support.errors import InputError
from sdr_otac.support.files.suggest import suggestion
from sdr_otac.support.plugins.sources import module_of

Group = Literal[
    "media",
    "radios",
    "benches",
    "commands",
    "schemes",
    "aggregators",
    "problems",
    "waveforms",
    "experiments",
    "studies",
]


@cache
def installed(group: Group) -> dict[str, EntryPoint]:
    """The entry points of the group `sdr_otac.<group>`, by name."""
    return {point.name: point for point in entry_points(group=f"sdr_otac.{group}")}


def load(group: Group, name: str) -> Any:
    """Import the entry point `name`."""
    points = installed(group)
    if name not in points:
        known = ", ".join(sorted(points)) or "none (install the package with pip)"
        raise InputError(
            f"{name!r} is not among the installed {group}: {known}.{suggestion(name, points)}"
        )
    return points[name].load()


def load_class(group: Group, reference: str, base: type) -> Any:
    """The subclass of `base` that `reference` names.

    A user's file is run, once for each content that it has.

    Args:
        reference: An entry point of `group`, "file.py:Class" or "package.module:Class". A relative
            file starts from the working directory: `anchor` makes it start from another folder.

    Raises:
        InputError: There is no such class, or its file has an error, which is given with its line.
    """
    place, colon, name = reference.rpartition(":")
    if reference.endswith(".py") or (colon and not (place and name.isidentifier())):
        raise InputError(
            f'{reference!r} names no class. Write "file.py:Class" or "package.module:Class".'
        )
    found = _member_of(place, name, base) if colon else load(group, reference)
    if not _is_subclass(found, base):
        raise InputError(
            f"{reference} must be a subclass of {base.__name__}, to serve among the {group}."
        )
    if inspect.isabstract(found):
        missing = " and ".join(sorted(found.__abstractmethods__))
        raise InputError(f"{reference} must define {missing}.")
    if colon and group in ("schemes", "problems", "aggregators"):
        # It needs pydantic, which `--help` does without.
        from sdr_otac.support.plugins.checks import check_methods

        check_methods(found, base)
    return found


def _member_of(place: str, name: str, base: type) -> Any:
    """What the file or module `place` calls `name`. If nothing, its subclasses are suggested."""
    names = vars(module_of(place))
    if name in names:
        return names[name]
    fitting = [
        key for key, value in names.items() if _is_subclass(value, base) and value is not base
    ]
    if fitting:
        hint = suggestion(name, fitting) or f" It has {', '.join(fitting)}."
    else:
        hint = f" It has no subclass of {base.__name__}."
    raise InputError(f"{place} has no class {name!r}.{hint}")


def _is_subclass(value: object, base: type) -> bool:
    return isinstance(value, type) and issubclass(value, base)
