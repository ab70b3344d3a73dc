"""The reasons not to trust a run of `field`."""

import math

import numpy as np

from sdr_otac.problems.agent_files import AgentFiles
from sdr_otac.problems.field.data import FieldData
from sdr_otac.problems.field.points import ROLES
from sdr_otac.problems.field.settings import FieldSettings
from sdr_otac.problems.unused import other_share, unused_key
from sdr_otac.support.notices import Notice, Severity

#: Bounds are often rounded, so the data may pass them by this share of their span.
_BOUNDS_MARGIN = 0.1
#: Below this mean, drawing at least one round lengthens the interval by over 1 %.
_SHORTEST_EXACT_INTERVAL = 3.4


def field_notices(
    settings: FieldSettings, data: FieldData | AgentFiles[FieldData], agents: int, held_out: float
) -> list[Notice]:
    """The notices of the data, and of the keys that were not used as given.

    Args:
        held_out: The share of the points that was in fact held out.
    """
    if isinstance(data, AgentFiles):
        fields = list(data.of(agents, own=()).values())
        found = data.warnings(agents) + _unlike_files(fields)
    else:
        fields = [data]
        found = list(data.notices)
    if settings.readings == "all" and settings.tolerance != FieldSettings().tolerance:
        found.append(unused_key("field.tolerance", 'field.readings = "all" uses no slab'))
    if settings.move_interval < _SHORTEST_EXACT_INTERVAL:
        mean_rounds = settings.move_interval + math.exp(-settings.move_interval)
        text = (
            f"Agents stay for at least one round, so field.move_interval = "
            f"{settings.move_interval:g} gives a mean of {mean_rounds:.3g} rounds between moves."
        )
        found.append(Notice(text, subject="longer move interval", severity=Severity.NOTE))
    if settings.bounds is not None:
        found += _beyond_bounds(fields, settings.bounds)
    return found + other_share("field.held_out", settings.held_out, held_out)


def _unlike_files(fields: list[FieldData]) -> list[Notice]:
    """Columns are found file by file, so one may give a salinity among temperatures."""
    found = []
    for role in ("z", "value"):
        names = {str(field.columns[role]).casefold(): field.columns[role] for field in fields}
        if len(names) > 1:
            listed = " and ".join(repr(name) if name else "none" for name in names.values())
            text = (
                f"The agents' files were learnt as one field, but their {role} columns are "
                f"{listed}. Head them alike, and name the column in data.columns.{role}."
            )
            found.append(Notice(text, subject=f"unlike data files: {role}"))
    return found


def _beyond_bounds(fields: list[FieldData], bounds: list[list[float]]) -> list[Notice]:
    """Kernel widths, the tolerance and the noise all count on data that lies within its bounds."""
    numbers = np.vstack([np.column_stack([each.coordinates, each.values]) for each in fields])
    found = []
    for role, column, (low, high) in zip(ROLES, numbers.T, bounds, strict=True):
        beyond = max(low - column.min(), column.max() - high)
        if beyond > _BOUNDS_MARGIN * (high - low):
            text = (
                f"The data's {role} reaches from {column.min():g} to {column.max():g}, beyond "
                f"[{low:g}, {high:g}] in field.bounds, so it is scaled wrongly. Widen the bounds."
            )
            found.append(Notice(text, subject=f"data beyond field.bounds: {role}", size=beyond))
    return found
