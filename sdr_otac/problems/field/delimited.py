"""Fields in delimited text: plain tables, ERDDAP, Ocean Data View, WHP-exchange and NOAA's World
Ocean Atlas.
"""

import re
from functools import partial
from pathlib import Path

import numpy as np

from sdr_otac.problems.field.columns import LONGITUDES, Column, choose, matching
from sdr_otac.problems.field.points import ROLES, ColumnNames, DataSettings, Points
from sdr_otac.problems.tables.headings import words
from sdr_otac.problems.tables.numbers import is_missing, is_number, parse_columns
from sdr_otac.problems.tables.rows import Row, Table, data_lines, find_table, refuse_totals
from sdr_otac.support.errors import InputError
from sdr_otac.support.files.suggest import suggestion

_ATLAS_DEPTHS = re.compile(r"DEPTHS[^:]*:\s*(.+)", re.IGNORECASE)
_WHP_STAMP = re.compile(r'\s*"?(BOTTLE|CTD)"?\s*([,;\t]|$)')
_WHP_FILL_VALUE = -999.0
#: CF's units for a ratio, such as a salinity.
_RATIO_UNIT = re.compile(r"1([.,]0*)?(e[-+]?\d+)?|0[.,]0*1", re.IGNORECASE)


def read_delimited(text: str, settings: DataSettings, path: Path) -> Points:
    """The points of the file `path`, which holds `text`."""
    lines = data_lines(text)
    if table := find_table(lines, _is_atlas_header, path, ragged=True):
        return _atlas_points(table, settings, path)
    for loosely in (False, True):
        if table := find_table(
            lines, partial(_is_header, names=settings.columns, loosely=loosely), path
        ):
            points = _table_points(table, settings, path)
            return (
                points._replace(fill_values=(_WHP_FILL_VALUE,))
                if _WHP_STAMP.match(lines[0])
                else points
            )
    if _WHP_STAMP.match(lines[0]) and lines[0].startswith("CTD"):
        raise InputError(
            f"{path} is the profile of one station. A field needs several, as in the cruise's "
            "bottle file."
        )
    if named := [
        repr(name) for name in (settings.columns.x, settings.columns.y) if name is not None
    ]:
        raise InputError(
            f"{path} has no header row with both x and y. Check {' and '.join(named)} in "
            "data.columns."
        )
    raise InputError(
        f"{path} has no header row that names its coordinates. Head the columns lon, lat, depth "
        "and value (or x, y, z and value), or give their headings in data.columns.x, .y, .z and "
        ".value."
    )


def _is_header(cells: list[str], names: ColumnNames, *, loosely: bool) -> bool:
    return bool(
        matching(cells, "x", names, loosely=loosely)
        and matching(cells, "y", names, loosely=loosely)
    )


def _is_atlas_header(cells: list[str]) -> bool:
    if not (cells and cells[0].startswith("#") and any(map(_ATLAS_DEPTHS.search, cells))):
        return False
    return all(map(is_number, _atlas_depths(cells)))


def _atlas_depths(cells: list[str]) -> list[str]:
    place, match = next(
        (index, match) for index, cell in enumerate(cells) if (match := _ATLAS_DEPTHS.search(cell))
    )
    return [match.group(1), *filter(None, cells[place + 1 :])]


def _atlas_points(table: Table, settings: DataSettings, path: Path) -> Points:
    """Each row is latitude, longitude and a value for each depth, and may stop early."""
    if settings.select:
        raise InputError(
            f"{path} is an atlas, which has no columns for data.select. Cut it with data.region."
        )
    depths = [(table.header[0], depth) for depth in _atlas_depths(table.header[1])]
    for line, cells in table.rows:
        if len(cells) < 2 or any(cells[2 + len(depths) :]):
            raise InputError(
                f"{path}, line {line}: expected latitude, longitude and up to {len(depths)} values."
            )
    columns = [[(line, cells[index]) for line, cells in table.rows] for index in (1, 0)]
    values = [(line, cell) for line, cells in table.rows for cell in cells[2 : 2 + len(depths)]]
    parsed = parse_columns([*columns, depths, values], settings.decimal, table.separator, path)
    lon, lat, depth, value = (np.array(column) for column in parsed)
    counts = np.array([min(len(cells) - 2, len(depths)) for _, cells in table.rows], int)
    levels = np.arange(len(value)) - np.repeat(np.cumsum(counts) - counts, counts)
    numbers = np.column_stack(
        [np.repeat(lon, counts), np.repeat(lat, counts), depth[levels], value]
    )
    names = dict(zip(ROLES, ("longitude", "latitude", "depth_m", "value"), strict=True))
    return Points(numbers, names, lambda index: f"{path}, line {values[index][0]}", in_degrees=True)


def _table_points(table: Table, settings: DataSettings, path: Path) -> Points:
    header = _without_comment_sign(table.header[1], table.rows)
    rows = table.rows
    position = [matching(header, role, settings.columns, loosely=True) for role in ("x", "y")]
    if not all(position):  # data.columns gave a heading together with its comment sign
        header = table.header[1]
        position = [matching(header, role, settings.columns, loosely=True) for role in ("x", "y")]
    x = position[0][0]
    y = position[1][0]
    units = [""] * len(header)
    if rows and _are_units(rows[0][1], x, y):
        units = rows[0][1] + units
        rows = rows[1:]
    if {"cruise", "station"} <= {cell.casefold() for cell in header}:
        rows = _with_station_data(rows, header, max(x, y))

    refuse_totals(rows, path)
    columns = [Column(index, heading, units[index], rows) for index, heading in enumerate(header)]
    width = max(index for index, cell in enumerate(header) if cell) + 1
    for line, cells in rows:
        if any(cells[len(header) :]):
            raise InputError(
                f"{path}, line {line}: {len(cells)} cells under {width} headings."
                + " Decimal commas need another separator, or quotes." * (table.separator == ",")
            )
    chosen = choose(columns, settings.columns, path)
    needed = max(column.index for column in chosen.values()) + 1
    for line, cells in rows:
        if len(cells) < needed:
            raise InputError(f"{path}, line {line}: {len(cells)} cells under {width} headings.")
    for name, wanted in (settings.select or {}).items():
        rows = _selected(rows, header, name, wanted, path)

    cells_by_role = [
        [(line, cells[column.index]) for line, cells in rows] for column in chosen.values()
    ]
    parsed = dict(
        zip(
            chosen,
            parse_columns(cells_by_role, settings.decimal, table.separator, path),
            strict=True,
        )
    )
    return Points(
        np.column_stack([parsed.get(role, np.zeros(len(rows))) for role in ROLES]),
        {role: column.heading for role, column in chosen.items()},
        lambda index: f"{path}, line {rows[index][0]}",
        in_degrees=_is_longitude(chosen["x"]),
        selection=tuple(f"{name} = {wanted}" for name, wanted in (settings.select or {}).items()),
    )


def _is_longitude(column: Column) -> bool:
    first = "".join(column.words[:1])
    in_any_language = first.startswith("l") and not first.startswith(("loc", "len", "left"))
    return in_any_language or not set(LONGITUDES).isdisjoint(column.words)


def _without_comment_sign(header: list[str], rows: list[Row]) -> list[str]:
    """The headings of `# x y value`. A lone `#` over a column of its own heads row numbers."""
    first = header[0].lstrip("#/% ") if header[0].startswith(("#", "//")) else header[0]
    if not first and header[0] and rows and len(rows[0][1]) == len(header) - 1:
        return header[1:]
    return [first, *header[1:]]


def _are_units(cells: list[str], x: int, y: int) -> bool:
    """Whether a row gives units.

    It has no position, and its only numbers are such as the `1` of a salinity.
    """
    numbers = [cell for cell in cells if is_number(cell)]
    if not numbers:
        return True
    has_position = any(is_number(cells[index]) for index in (x, y) if index < len(cells))
    has_words = any(
        words(cell) and not is_missing(cell) and not is_number(cell) and cell[0] != "#"
        for cell in cells
    )
    return has_words and not has_position and all(map(_RATIO_UNIT.fullmatch, numbers))


def _with_station_data(rows: list[Row], header: list[str], last: int) -> list[Row]:
    """Ocean Data View gives a station's name and position on its first row only, and lets rows stop
    early.
    """
    filled: list[Row] = []
    for line, cells in rows:
        cells = cells + [""] * (len(header) - len(cells))
        if filled and not any(cells[: last + 1]):
            cells[: last + 1] = filled[-1][1][: last + 1]
        filled.append((line, cells))
    return filled


def _selected(
    rows: list[Row], header: list[str], name: str, wanted: float | str, path: Path
) -> list[Row]:
    found = [index for index, cell in enumerate(header) if cell.casefold() == name.casefold()]
    if len(found) != 1:
        hint = "" if found else suggestion(name, header)
        raise InputError(
            f"{path} has {len(found) or 'no'} columns called {name!r}, which data.select "
            f"names.{hint}"
        )
    cells = ["".join(cells[found[0] : found[0] + 1]) for _, cells in rows]
    held = list(dict.fromkeys(cells))
    matches = {cell for cell in held if _is_wanted(cell, wanted)}
    if not matches:
        examples = ", ".join(map(repr, held[:5]))
        raise InputError(
            f"{path} has no row whose {name!r} is {wanted!r}, as data.select asks. It has "
            f"{examples}."
        )
    return [row for row, cell in zip(rows, cells, strict=True) if cell in matches]


def _is_wanted(cell: str, wanted: float | str) -> bool:
    if not isinstance(wanted, str):
        try:
            return float(cell.replace(",", ".")) == wanted
        except ValueError:
            return False
    if re.match(r"\d{4}-\d\d", wanted):  # a month or a day takes in all of its times
        return cell.replace(" ", "T").startswith(wanted.replace(" ", "T"))
    return cell == wanted
