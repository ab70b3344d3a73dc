"""Field data: values at points, from a table, NOAA's World Ocean Atlas or a netCDF file."""

import hashlib
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path

import numpy as np

from sdr_otac.problems.field import netcdf
from sdr_otac.problems.field.delimited import read_delimited
from sdr_otac.problems.field.points import FEWEST_POINTS, ROLES, DataSettings, Points, within
from sdr_otac.support.arrays import Bools, Floats
from sdr_otac.support.errors import InputError
from sdr_otac.support.files.settings import validate
from sdr_otac.support.files.text import MIB, read_start, read_text

__all__ = ["GULF_CREDIT", "GULF_PATH", "DataSettings", "FieldData", "load_field"]

GULF_PATH = Path(__file__).with_name("gulf_temperature.csv")
GULF_CREDIT = "Data: Levitus's climatological ocean atlas (NOAA PMEL, public domain), standing in for the paper's Gulf data."
LIMIT_BYTES = 64 * MIB

_FILL_VALUES = (
    -99.9,
    -99.99,
    -99.999,
    -999.0,
    -999.9,
    -999.99,
    -9999.0,
    -99999.0,
    -32767.0,
    -32768.0,
)
#: Buoys and weather stations mark a gap with nines. Such a number is a mark only if it dwarfs all
#: other values.
_NINES = (99.0, 99.9, 99.99, 999.0, 999.9, 999.99, 9999.0, 9999.9, 99999.0, 32767.0)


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
    """

    coordinates: Floats
    values: Floats
    labels: tuple[str, ...]
    flat: bool = False
    selection: tuple[str, ...] = ()

    @property
    def columns(self) -> dict[str, str | None]:
        """The column or variable that was taken for each of x, y, z and value; None for the z of a
        flat field.
        """
        return {**dict(zip(ROLES, self.labels, strict=True)), **({"z": None} if self.flat else {})}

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
        return f"{len(self.values):,} values of {self.labels[3]!r} at {self.positions:,} points ({axes}){kept}"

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
    """Read a field file, or the Gulf data. `keys` are those of the `[data]` table. Rows with no
    value are left out.

    Returns:
        The points, sorted by x, y and z. Their `description()` says which columns were taken.

    >>> load_field().description()
    "2,383 values of 'temperature_c' at 2,383 points (x = 'lon', y = 'lat', z = 'depth_m')"
    >>> len(load_field(region=[-90, -80, 18, 31]).values) < 2383
    True
    """
    settings = validate(DataSettings, keys, "data")
    path = GULF_PATH if path is None else Path(path).expanduser()
    # A pipe can be read only once.
    if path.is_file() and read_start(path, 8).startswith(netcdf.MARKS):
        read = netcdf.read_netcdf(settings, path)
    else:
        read = read_delimited(read_text(path, LIMIT_BYTES, guess_code_page=True), settings, path)
    points = read.numbers[_have_values(read, settings)]
    if (region := settings.region) is not None:
        points[:, 0], inside = within(region, points[:, 0], in_degrees=read.in_degrees)
        points = points[inside & (region[2] <= points[:, 1]) & (points[:, 1] <= region[3])]
    points = points[np.lexsort(points.T[::-1])] + 0.0  # −0.0 becomes 0.0
    labels = tuple(read.names.get(role, role) for role in ROLES)
    data = FieldData(
        points[:, :3].copy(), points[:, 3].copy(), labels, "z" not in read.names, read.selection
    )
    limits = " and ".join(f"data.{key}" for key in ("region", "select") if getattr(settings, key))
    _refuse_what_is_no_field(data, f"{path} within {limits}" if limits else str(path))
    return data


def _distinct(rows: Floats) -> int:
    return int(np.diff(rows[np.lexsort(rows.T)], axis=0).any(axis=1).sum()) + bool(len(rows))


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
    # A cast goes down and up.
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


def _is_one_of(numbers: Floats, marks: Sequence[float]) -> Bools:
    """A file may hold a mark such as −99.9 in single precision."""
    with np.errstate(over="ignore"):
        return np.isin(numbers, [*marks, *np.array(marks, np.float32).tolist()])


def _have_values(read: Points, settings: DataSettings) -> Bools:
    """(points,) whether each has a value.

    A mark for a missing one that nobody declared stops the reading.
    """
    coordinates = read.numbers[:, :3]
    values = read.numbers[:, 3]
    declared = [*(settings.missing_values or []), *read.fill_values]
    kept = ~np.isnan(values) & ~_is_one_of(values, declared)
    if (unplaced := kept & np.isnan(coordinates).any(axis=1)).any():
        raise InputError(
            f"{read.where(int(unplaced.argmax()))}: a value lacks one of its coordinates."
        )

    # A coordinate may really be −999, so it counts as a mark only when it lies far below all the
    # others.
    marked = (
        _is_one_of(coordinates, [mark for mark in (*_FILL_VALUES, *declared) if mark <= -999])
        & kept[:, None]
    )
    lowest = np.min(coordinates, axis=0, where=~marked & kept[:, None], initial=np.inf)
    marked &= np.isfinite(lowest) & (coordinates < 2 * np.minimum(lowest, 0))
    kept &= ~(marked & _is_one_of(coordinates, declared)).any(axis=1)

    sizes = np.abs(values)
    odd = _is_one_of(values, _FILL_VALUES) | ((sizes >= 1e10) & np.any(sizes[kept] < 1e4))
    nines = _is_one_of(values, _NINES)
    odd |= (
        nines & (values > 2 * np.max(sizes, where=kept & ~nines, initial=0)) & np.any(kept & ~nines)
    )
    suspect = np.column_stack([marked, odd]) & kept[:, None]
    if settings.missing_values is None and suspect.any():
        index, column = np.argwhere(suspect)[0]
        mark = float(read.numbers[index, column])
        mark = next(
            (usual for usual in (*_FILL_VALUES, *_NINES) if float(np.float32(usual)) == mark), mark
        )
        raise InputError(
            f"{read.where(int(index))}: {mark:g} looks like a mark for a missing value. "
            f"Set data.missing_values = [{mark!r}] if it is one, or [] if it is not."
        )
    return kept
