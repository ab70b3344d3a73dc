"""Field data: values at points, from a table or from NOAA's World Ocean Atlas."""

import hashlib
import re
from dataclasses import dataclass
from pathlib import Path
from typing import Literal, Self

import numpy as np
from pydantic import Field, model_validator

from sdr_otac.arrays import Floats
from sdr_otac.errors import InputError
from sdr_otac.files.numbers import is_number, parse_columns
from sdr_otac.files.settings import Settings, validate
from sdr_otac.files.suggest import suggestion
from sdr_otac.files.tables import Table, find_table
from sdr_otac.files.text import MIB, read_text

GULF_PATH = Path(__file__).with_name("gulf_temperature.csv")
GULF_CREDIT = (
    "Data: Levitus's climatological ocean atlas (NOAA PMEL, public domain), standing in for the paper's Gulf data."
)
LIMIT_BYTES = 64 * MIB
FEWEST_POINTS = 10

_NAMES = {
    "x": ("lon", "long", "lng", "longitude", "x", "easting"),
    "y": ("lat", "latitude", "y", "northing"),
    "z": ("depth", "z", "height", "altitude", "elevation", "level"),
    "value": ("temperature", "temp", "value", "sst"),
}
_FILL_VALUES = (-99.9, -99.99, -99.999, -999.0, -999.9, -999.99, -9999.0, -99999.0, -32767.0, -32768.0)
_ATLAS_DEPTHS = re.compile(r"DEPTHS[^:]*:\s*(.+)", re.IGNORECASE)


class ColumnNames(Settings):
    """The `[data.columns]` table: the headings to use where the usual ones do not apply."""

    x: str | None = None
    y: str | None = None
    z: str | None = None
    value: str | None = None


class DataSettings(Settings):
    """The `[data]` table.

    Attributes:
        path: The file; the Gulf data if absent.
        region: West, east, south and north limits, in degrees or in the file's own unit.
        decimal: The decimal mark, for a file that does not show it.
        missing_values: Numbers that stand for no value.
    """

    path: str | None = Field(None, min_length=1)
    region: list[float] | None = Field(None, min_length=4, max_length=4)
    columns: ColumnNames = ColumnNames()
    decimal: Literal[".", ","] | None = None
    missing_values: list[float] | None = None

    @model_validator(mode="after")
    def _region_in_order(self) -> Self:
        if self.region is not None and self.region[2] > self.region[3]:
            raise ValueError("region is [west, east, south, north], and its south lies above its north")
        return self


@dataclass(frozen=True)
class FieldData:
    """Points in a fixed order, whatever their order in the file.

    Attributes:
        coordinates: (points, 3) x or longitude, y or latitude, and z or depth, which is 0 if the file has none.
        values: (points,).
        labels: The headings of those four.
        flat: Whether the file has no z.
    """

    coordinates: Floats
    values: Floats
    labels: tuple[str, ...]
    flat: bool = False

    @property
    def columns(self) -> dict[str, str | None]:
        """The column or variable that was taken for each of x, y, z and value; None for the z of a flat field."""
        return {**dict(zip(_NAMES, self.labels, strict=True)), **({"z": None} if self.flat else {})}

    @property
    def positions(self) -> int:
        """The number of distinct points. A point may have several values."""
        return len(np.unique(self.coordinates, axis=0))

    def description(self) -> str:
        """What was read, as a line for the user to check."""
        axes = ", ".join(f"{role} = {name!r}" for role, name in self.columns.items() if name and role != "value")
        return f"{len(self.values):,} values of {self.labels[3]!r} at {self.positions:,} points ({axes})"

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
    """Read a field file, or the Gulf data. `keys` are those of the `[data]` table. Rows with no value are left out.

    >>> len(load_field(region=[-90, -80, 18, 31]).values) < len(load_field().values) == 2383
    True
    """
    settings = validate(DataSettings, keys, "data")
    path = GULF_PATH if path is None else Path(path).expanduser()
    text = read_text(path, LIMIT_BYTES, guess_code_page=True)
    labels: tuple[str, ...]
    if table := find_table(text, _is_atlas_header, path):
        points, labels = _atlas_points(table, settings, path), ("longitude", "latitude", "depth_m", "value")
    elif table := find_table(text, lambda cells: _is_header(cells, settings.columns), path):
        points, labels = _table_points(table, settings, path)
    else:
        raise InputError(
            f"{path} has no header row that names its coordinates. Head the columns lon, lat, depth and value "
            "(or x, y, z and value), or give their headings in data.columns.x, .y, .z and .value."
        )
    points = _without_missing(points, settings, path)
    if settings.region is not None:
        points = _cut(points, settings.region, in_degrees=_word(labels[0]).startswith("l"))
    where = f"{path}{' within data.region' if settings.region else ''}"
    if len(points) < FEWEST_POINTS:
        raise InputError(f"{where} holds {len(points)} values, and at least {FEWEST_POINTS} are needed.")
    if np.ptp(points[:, 3]) == 0:
        raise InputError(f"{where} has the same value everywhere, so there is nothing to learn.")
    points = points[np.lexsort(points.T[::-1])] + 0.0  # −0.0 becomes 0.0
    return FieldData(points[:, :3].copy(), points[:, 3].copy(), labels)


def _word(heading: str) -> str:
    """The first word of a heading, without its unit: `Depth (m)`, `depthM` and `depth_m` give `depth`."""
    words = re.findall(r"[a-z]+", re.sub(r"(?<=[a-z])(?=[A-Z])", " ", heading).lower())
    return words[0] if words else ""


def _matching(cells: list[str], role: str, names: ColumnNames) -> list[int]:
    if (given := getattr(names, role)) is not None:
        return [index for index, cell in enumerate(cells) if cell.casefold() == given.strip().casefold()]
    taken = {name.strip().casefold() for name in names.to_table().values()}
    return [index for index, cell in enumerate(cells) if _word(cell) in _NAMES[role] and cell.casefold() not in taken]


def _is_header(cells: list[str], names: ColumnNames) -> bool:
    return bool(_matching(cells, "x", names) and _matching(cells, "y", names))


def _is_atlas_header(cells: list[str]) -> bool:
    places = [index for index, cell in enumerate(cells) if _ATLAS_DEPTHS.search(cell)]
    return bool(places) and cells[0].startswith("#") and all(map(is_number, _atlas_depths(cells)))


def _atlas_depths(cells: list[str]) -> list[str]:
    place, match = next((index, match) for index, cell in enumerate(cells) if (match := _ATLAS_DEPTHS.search(cell)))
    return [match.group(1), *filter(None, cells[place + 1 :])]


def _atlas_points(table: Table, settings: DataSettings, path: Path) -> Floats:
    """Each row is latitude, longitude and a value for each depth, and may stop early."""
    depths = [(table.header[0], depth) for depth in _atlas_depths(table.header[1])]
    for line, cells in table.rows:
        if len(cells) < 2 or any(cells[2 + len(depths) :]):
            raise InputError(f"{path}, line {line}: expected latitude, longitude and up to {len(depths)} values.")
    columns = [[(line, cells[index]) for line, cells in table.rows] for index in (1, 0)]
    values = [(line, cell) for line, cells in table.rows for cell in cells[2 : 2 + len(depths)]]
    parsed = parse_columns([*columns, depths, values], settings.decimal, table.separator, path)
    lon, lat, depth, value = (np.array(column) for column in parsed)
    counts = np.array([min(len(cells) - 2, len(depths)) for _, cells in table.rows], int)
    levels = np.arange(len(value)) - np.repeat(np.cumsum(counts) - counts, counts)
    lines = [line for line, _ in values]
    return np.column_stack([np.repeat(lon, counts), np.repeat(lat, counts), depth[levels], value, lines])


def _table_points(table: Table, settings: DataSettings, path: Path) -> tuple[Floats, tuple[str, ...]]:
    header, rows = table.header[1], table.rows
    places = _places(header, settings.columns, path)
    width = max(index for index, cell in enumerate(header) if cell) + 1
    if rows and not any(map(is_number, rows[0][1])):
        rows = rows[1:]  # units under the headings
    for line, cells in rows:
        if len(cells) <= max(places.values()) or any(cells[max(width, len(header)) :]):
            hint = " Decimal commas need another separator, or quotes." if len(cells) > width else ""
            raise InputError(f"{path}, line {line}: {len(cells)} cells under {width} headings.{hint}")
    columns = [[(line, cells[place]) for line, cells in rows] for place in places.values()]
    numbers = dict(zip(places, parse_columns(columns, settings.decimal, table.separator, path), strict=True))
    points = np.column_stack([*(numbers.get(role, np.zeros(len(rows))) for role in _NAMES), [row[0] for row in rows]])
    return points, tuple(header[places[role]].lstrip("# ") if role in places else role for role in _NAMES)


def _places(header: list[str], names: ColumnNames, path: Path) -> dict[str, int]:
    """Which column plays which role."""
    places: dict[str, int] = {}
    for role in _NAMES:
        found, given = _matching(header, role, names), getattr(names, role)
        if given is not None and not found:
            raise InputError(f"{path} has no column {given!r}.{suggestion(given, header)}")
        if role == "value":
            rest = [
                i for i, cell in enumerate(header) if i not in places.values() and _word(cell) not in ("", "unnamed")
            ]
            found = found or rest
            if not found:
                raise InputError(f"{path} has no column of values beside its coordinates.")
            if "z" not in places and given is None and len(rest) > 1:
                raise InputError(
                    f"{path} has no depth column, and {[header[i] for i in rest]} beside x and y. Name the depth in "
                    "data.columns.z or, for a flat field, the values in data.columns.value."
                )
        if len(found) > 1:
            choices = " or ".join(repr(header[index]) for index in found)
            raise InputError(f"{path}: the {role} column could be {choices}. Name it in data.columns.{role}.")
        if found:
            places[role] = found[0]
    return places


def _without_missing(points: Floats, settings: DataSettings, path: Path) -> Floats:
    """(points, 5) x, y, z, value and line, to the (points, 4) that have a value."""
    points = points[~np.isnan(points[:, 3]) & ~np.isin(points[:, 3], settings.missing_values or [])]
    unplaced = np.isnan(points[:, :3]).any(axis=1)
    if unplaced.any():
        raise InputError(f"{path}, line {points[unplaced][0, 4]:.0f}: a value lacks one of its coordinates.")
    sizes = np.abs(points[:, 3])
    suspect = np.isin(points[:, 3], _FILL_VALUES) | ((sizes >= 1e10) & np.any(sizes < 1e4))
    if settings.missing_values is None and suspect.any():
        value, line = points[suspect][0, 3:]
        raise InputError(
            f"{path}, line {line:.0f}: {value:g} looks like a mark for a missing value. "
            f"Set data.missing_values = [{float(value)!r}] if it is one, or [] if it is not."
        )
    return points[:, :4]


def _cut(points: Floats, region: list[float], *, in_degrees: bool) -> Floats:
    west, east, south, north = region
    points = points.copy()
    if in_degrees:  # so that longitudes from 0 to 360, and regions across the date line, work too
        points[:, 0] -= 360 * np.floor((points[:, 0] - west) / 360)
        east += 360 * (east < west)
    x, y = points[:, 0], points[:, 1]
    return points[(west <= x) & (x <= east) & (south <= y) & (y <= north)]
