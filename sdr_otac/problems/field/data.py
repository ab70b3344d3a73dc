"""Field data: values at points, from a table, NOAA's World Ocean Atlas or a netCDF file."""

import hashlib
import logging
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path

import numpy as np

from sdr_otac.problems.field import netcdf
from sdr_otac.problems.field.delimited import read_delimited
from sdr_otac.problems.field.missing import have_values
from sdr_otac.problems.field.points import FEWEST_POINTS, ROLES, DataSettings, within
from sdr_otac.support.arrays import Floats
from sdr_otac.support.errors import InputError
from sdr_otac.support.files.settings import validate
from sdr_otac.support.files.text import MIB, read_start, read_text
from sdr_otac.support.notices import Notice

__all__ = ["GULF_CREDIT", "GULF_PATH", "DataSettings", "FieldData", "load_field"]

GULF_PATH = Path(__file__).with_name("gulf_temperature.csv")
GULF_CREDIT = (
    "Data: Levitus's climatological ocean atlas (NOAA PMEL, public domain), standing in for the "
    "paper's Gulf data."
)
LIMIT_BYTES = 64 * MIB

_log = logging.getLogger(__name__)


@dataclass(frozen=True)
class FieldData:
    """Points in a fixed order, whatever their order in the file.

    Attributes:
        coordinates: (points, 3) x or longitude, y or latitude, and z or depth, which is 0 if the
            file has none.
        values: (points,).
        labels: The headings of those four.
        flat: Whether the file has no z.
        selection: What `data.select` kept, in words.
        notices: What the user should know, such as a key that had no effect.
    """

    coordinates: Floats
    values: Floats
    labels: tuple[str, ...]
    flat: bool = False
    selection: tuple[str, ...] = ()
    notices: tuple[Notice, ...] = ()

    @property
    def columns(self) -> dict[str, str | None]:
        """The column or variable taken for x, y, z and the value. A flat field's z is None."""
        columns: dict[str, str | None] = dict(zip(ROLES, self.labels, strict=True))
        if self.flat:
            columns["z"] = None
        return columns

    @cached_property
    def positions(self) -> int:
        """The number of distinct points. A point may have several values."""
        return _distinct(self.coordinates)

    def description(self) -> str:
        """What was read, as a line for the user to check."""
        axes = ", ".join(
            f"{role} = {name!r}" for role, name in self.columns.items() if name and role != "value"
        )
        kept = f", where {' and '.join(self.selection)}" if self.selection else ""
        values = f"{len(self.values):,} values of {self.labels[3]!r}"
        return f"{values} at {self.positions:,} points ({axes}){kept}"

    def facts(self) -> dict[str, object]:
        """What was read, as keys of a run's summary."""
        return {
            "data_points": len(self.values),
            "data_positions": self.positions,
            "data_columns": self.columns,
            "data_description": self.description(),
        }

    def digest(self) -> str:
        """Identifies the numbers, and not the way that they were written."""
        return hashlib.sha256(self.coordinates.tobytes() + self.values.tobytes()).hexdigest()


def load_field(path: str | Path | None = None, **keys: object) -> FieldData:
    """Read values at points from a file, as a run of the problem `field` does.

    Rows with no value are left out, and nothing is scaled: coordinates and values keep the file's
    units. A key that has no effect on this file is logged as a warning.

    Args:
        path: A table in text, a World Ocean Atlas file or netCDF. By default the Gulf data, which
            are °C at degrees east, degrees north and metres of depth.
        keys: Those of the `[data]` table: `region`, `columns`, `select`, `decimal` and
            `missing_values`. `region` is [west, east, south, north], in the unit of x and y.

    Returns:
        (points, 3) `coordinates` and (points,) `values`, sorted by x, y and z. Their
        `description()` says which columns were taken.

    Raises:
        InputError: If the file is ambiguous, or has values at fewer than 10 distinct points.

    >>> load_field().description()
    "2,383 values of 'temperature_c' at 2,383 points (x = 'lon', y = 'lat', z = 'depth_m')"
    >>> east = load_field(region=[-90, -80, 18, 31])
    >>> east.coordinates.shape[1], bool(east.coordinates[:, 0].min() >= -90)
    (3, True)
    """
    data = read_field(path, validate(DataSettings, keys, "data"))
    for notice in data.notices:
        _log.warning("%s", notice)
    return data


def read_field(path: str | Path | None, settings: DataSettings) -> FieldData:
    """`load_field`, for a caller that passes the notices on itself."""
    path = GULF_PATH if path is None else Path(path).expanduser()
    # A pipe can be read only once.
    if path.is_file() and read_start(path, 8).startswith(netcdf.MARKS):
        read = netcdf.read_netcdf(settings, path)
    else:
        read = read_delimited(read_text(path, LIMIT_BYTES, guess_code_page=True), settings, path)
    kept, notices = have_values(read, settings.missing_values)
    points = read.numbers[kept]
    if settings.region is not None:
        south, north = settings.region[2:]
        points[:, 0], inside = within(settings.region, points[:, 0], in_degrees=read.in_degrees)
        points = points[inside & (south <= points[:, 1]) & (points[:, 1] <= north)]
    points = points[np.lexsort(points.T[::-1])] + 0.0  # −0.0 becomes 0.0
    data = FieldData(
        coordinates=points[:, :3].copy(),
        values=points[:, 3].copy(),
        labels=tuple(read.names.get(role, role) for role in ROLES),
        flat="z" not in read.names,
        selection=read.selection,
        notices=(*read.notices, *notices),
    )
    limits = " and ".join(f"data.{key}" for key in ("region", "select") if getattr(settings, key))
    _refuse_what_is_no_field(data, f"{path} within {limits}" if limits else str(path))
    return data


def _distinct(rows: Floats) -> int:
    """The number of rows that differ. `np.unique` takes many times as long."""
    if not len(rows):
        return 0
    steps = np.diff(rows[np.lexsort(rows.T)], axis=0)
    return 1 + int(steps.any(axis=1).sum())


def _refuse_what_is_no_field(data: FieldData, source: str) -> None:
    count = len(data.values)
    if count < FEWEST_POINTS:
        raise InputError(f"{source} holds {count} values, and at least {FEWEST_POINTS} are needed.")
    if data.positions < FEWEST_POINTS:
        raise InputError(
            f"{source} has too few distinct positions for a field: its {count:,} values lie at "
            f"{data.positions}, and at least {FEWEST_POINTS} are needed. A field varies from "
            "place to place; this looks like a time series."
        )
    # A single cast passes each depth twice, on its way down and up.
    if count > 2 * data.positions and not np.ptp(data.coordinates[:, :2], axis=0).any():
        raise InputError(
            f"{source} has too few distinct positions for a field: its {count:,} values are one "
            f"station's time series at {data.positions:,} depths. To learn a single profile, keep "
            "one time with data.select."
        )
    if np.ptp(data.values) == 0:
        raise InputError(
            f"{source} has the same value everywhere in {data.labels[3]!r}, so there is nothing "
            "to learn."
        )
