"""Media, radio drivers, bench presets and commands, found through entry points."""

from functools import cache
from importlib.metadata import EntryPoint, entry_points
from typing import Any, Literal

from sdr_otac.errors import InputError
from sdr_otac.files.suggest import suggestion

Group = Literal["media", "radios", "benches", "commands"]


@cache
def installed(group: Group) -> dict[str, EntryPoint]:
    """The entry points of the group `sdr_otac.<group>`, by name."""
    return {point.name: point for point in entry_points(group=f"sdr_otac.{group}")}


def load(group: Group, name: str) -> Any:
    """Import the plug-in `name`."""
    points = installed(group)
    if name not in points:
        known = ", ".join(sorted(points)) or "none (install the package with pip)"
        raise InputError(f"{name!r} is not among the installed {group}: {known}.{suggestion(name, points)}")
    return points[name].load()
