"""The `[data]` table, and what every reader of a field returns."""

from collections.abc import Callable
from datetime import date
from typing import Any, Literal, NamedTuple, Self

import numpy as np
from pydantic import Field, field_validator, model_validator

from sdr_otac.support.arrays import Floats
from sdr_otac.support.files.settings import Settings
from sdr_otac.support.notices import Notice

ROLES = ("x", "y", "z", "value")
#: As `data.columns.z`, it makes a field flat.
NO_COLUMN = "none"
FEWEST_POINTS = 10


class ColumnNames(Settings):
    """The `[data.columns]` table: headings or netCDF variables, in place of the usual ones."""

    x: str | None = None
    y: str | None = None
    z: str | None = None
    value: str | None = None


class DataSettings(Settings):
    """The `[data]` table.

    Attributes:
        path: The file; the Gulf data if absent.
        region: West, east, south and north limits, in degrees or in the file's own unit.
        select: By a table's column or a netCDF dimension, the one value to keep, such as a time or
            a quality flag.
        decimal: The decimal mark, for a file that does not show it.
        missing_values: Numbers that stand for no value.
    """

    path: str | None = Field(None, min_length=1)
    region: list[float] | None = Field(None, min_length=4, max_length=4)
    columns: ColumnNames = ColumnNames()
    select: dict[str, int | float | str] | None = None
    decimal: Literal[".", ","] | None = None
    missing_values: list[float] | None = None

    @field_validator("select", mode="before")
    @classmethod
    def _dates_as_text(cls, table: Any) -> Any:
        """TOML reads a date without quotes as an object."""
        if not isinstance(table, dict):
            return table
        if not all(isinstance(value, int | float | str | date) for value in table.values()):
            raise ValueError("takes one number, date or text for each name")
        return {
            name: value.isoformat().removesuffix("+00:00") if isinstance(value, date) else value
            for name, value in table.items()
        }

    @model_validator(mode="after")
    def _region_in_order(self) -> Self:
        if self.region is not None and self.region[2] > self.region[3]:
            raise ValueError(
                "region is [west, east, south, north], and its south lies above its north"
            )
        return self


class Points(NamedTuple):
    """All that a file holds, before any is left out.

    Attributes:
        numbers: (points, 4) x, y, z and value, with NaN for what is missing.
        names: By role, the column or variable that was taken. A flat field has no z.
        where: Gives the place in the file of a point, by its index, for a message.
        in_degrees: Whether x is a longitude.
        fill_values: Numbers that mean no value by the rules of the file's format.
        selection: What `data.select` kept, in words.
        notices: Of the keys that the file's format has no use for.
    """

    numbers: Floats
    names: dict[str, str]
    where: Callable[[int], str]
    in_degrees: bool
    fill_values: tuple[float, ...] = ()
    selection: tuple[str, ...] = ()
    notices: tuple[Notice, ...] = ()


def within(region: list[float], x: Floats, *, in_degrees: bool) -> tuple[Floats, Any]:
    """`x` as the region counts it, and which of it lie between the region's west and east."""
    west, east = region[:2]
    if in_degrees:  # so that longitudes from 0 to 360, and regions across the date line, work too
        x = x - 360 * np.floor((x - west) / 360)
        if east < west:
            east += 360
    return x, (west <= x) & (x <= east)
