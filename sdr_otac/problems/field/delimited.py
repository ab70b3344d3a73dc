"""Fields in text: plain tables, ERDDAP, Ocean Data View, WHP-exchange and World Ocean Atlas."""

import re
from functools import partial
from pathlib import Path

import numpy as np

from sdr_otac.problems.field.columns import LONGITUDES, Column, choose, matching
from sdr_otac.problems.field.points import ROLES, ColumnNames, DataSettings, Points
from sdr_otac.problems.field.selection import selected_rows
from sdr_otac.problems.tables.headings import words
from sdr_otac.problems.tables.layout import Clues, Table, find_table
from sdr_otac.problems.tables.numbers import is_missing, is_number, parse_columns
from sdr_otac.problems.tables.rows import Row, data_lines
from sdr_otac.problems.unused import unused_key
from sdr_otac.support.errors import InputError

_ATLAS_DEPTHS = re.compile(r"DEPTHS[^:]*:\s*(.+)", re.IGNORECASE)
_WHP_STAMP = re.compile(r'\s*"?(BOTTLE|CTD)"?\s*([,;\t]|$)')
_WHP_FILL_VALUE = -999.0
#: CF's units for a ratio, such as a salinity.
_RATIO_UNIT = re.compile(r"1([.,]0*)?(e[-+]?\d+)?|0[.,]0*1", re.IGNORECASE)


def read_delimited(text: str, settings: DataSettings, path: Path) -> Points:
    """The points of the file `path`, which holds `text`."""
    lines = data_lines(text)
    if table := find_table(lines, path, Clues(_is_atlas_header, ragged=True)):
        return _atlas_points(table, settings, path)
    is_whp = bool(_WHP_STAMP.match(lines[0]))
    for loosely in (False, True):
        is_header = partial(_is_header, names=settings.columns, loosely=loosely)
        if table := find_table(lines, path, Clues(is_header)):
            points = _table_points(table, settings, path)
            return points._replace(fill_values=(_WHP_FILL_VALUE,)) if is_whp else points
    if is_whp and lines[0].startswith("CTD"):
        raise InputError(
            f"{path} is the profile of one station. A field needs several, as in the cruise's "
            "bottle file."
        )
    named = [repr(name) for name in (settings.columns.x, settings.columns.y) if name is not None]
    if named:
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
    return all(matching(cells, role, names, loosely=loosely) for role in ("x", "y"))


def _is_atlas_header(cells: list[str]) -> bool:
    if not (cells and cells[0].startswith("#")):
        return False
    depths = _atlas_depths(cells)
    return bool(depths) and all(map(is_number, depths))


def _atlas_depths(cells: list[str]) -> list[str]:
    """The depths that end an atlas's header. The first shares its cell with the words before it."""
    for place, cell in enumerate(cells):
        if match := _ATLAS_DEPTHS.search(cell):
            return [match.group(1), *filter(None, cells[place + 1 :])]
    return []


def _atlas_points(table: Table, settings: DataSettings, path: Path) -> Points:
    """Each row is latitude, longitude and a value for each depth, and may stop early."""
    if settings.select:
        raise InputError(
            f"{path} is an atlas, which has no columns for data.select. Cut it with data.region."
        )
    assert table.header is not None
    depths = [(table.header.line, depth) for depth in _atlas_depths(table.headings)]
    for line, cells in table.rows:
        if len(cells) < 2 or any(cells[2 + len(depths) :]):
            raise InputError(
                f"{path}, line {line}: expected latitude, longitude and up to {len(depths)} values."
            )
    longitudes = [(line, cells[1]) for line, cells in table.rows]
    latitudes = [(line, cells[0]) for line, cells in table.rows]
    values = [(line, cell) for line, cells in table.rows for cell in cells[2 : 2 + len(depths)]]
    columns = [longitudes, latitudes, depths, values]
    parsed = parse_columns(columns, settings.decimal, table.separator, path)
    lon, lat, depth, value = map(np.array, parsed)

    counts = np.array([min(len(row.cells) - 2, len(depths)) for row in table.rows], int)
    row_starts = np.cumsum(counts) - counts
    levels = np.arange(len(value)) - np.repeat(row_starts, counts)
    coordinates = [np.repeat(lon, counts), np.repeat(lat, counts), depth[levels]]
    names = {"x": "longitude", "y": "latitude", "z": "depth_m", "value": "value"}
    notices = [
        unused_key(f"data.columns.{role}", "an atlas always has longitude, latitude and depth")
        for role, name in settings.columns.to_table().items()
        if name != names[role]
    ]
    return Points(
        numbers=np.column_stack([*coordinates, value]),
        names=names,
        where=lambda index: f"{path}, line {values[index][0]}",
        in_degrees=True,
        notices=tuple(notices),
    )


def _table_points(table: Table, settings: DataSettings, path: Path) -> Points:
    rows = table.rows
    header = _without_comment_sign(table.headings, rows)
    if not _is_header(header, settings.columns, loosely=True):
        header = table.headings  # data.columns gave a heading together with its comment sign.
    x = matching(header, "x", settings.columns, loosely=True)[0]
    y = matching(header, "y", settings.columns, loosely=True)[0]
    units = Row(0, [])
    if rows and _are_units(rows[0], x, y):
        units = rows[0]
        rows = rows[1:]
    if {"cruise", "station"} <= {cell.casefold() for cell in header}:
        rows = _with_station_data(rows, len(header), max(x, y))

    width = Row(0, header).width
    for row in rows:
        if row.width > len(header):
            raise table.wrong_length(row, width, path)
    columns = [
        Column(index, heading, units.cell(index), rows) for index, heading in enumerate(header)
    ]
    chosen = choose(columns, settings.columns, path)
    needed = max(column.index for column in chosen.values()) + 1
    for row in rows:
        if len(row.cells) < needed:
            raise table.wrong_length(row, width, path)

    table = table._replace(header=Row(0, header), rows=rows)
    rows = selected_rows(table, settings, [column.index for column in chosen.values()], path)

    cells = [[(row.line, row.cells[column.index]) for row in rows] for column in chosen.values()]
    parsed = parse_columns(cells, settings.decimal, table.separator, path)
    by_role = dict(zip(chosen, parsed, strict=True))
    return Points(
        numbers=np.column_stack([by_role.get(role, np.zeros(len(rows))) for role in ROLES]),
        names={role: column.heading for role, column in chosen.items()},
        where=lambda index: f"{path}, line {rows[index].line}",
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
    if not first and header[0] and rows and len(rows[0].cells) == len(header) - 1:
        return header[1:]
    return [first, *header[1:]]


def _are_units(row: Row, x: int, y: int) -> bool:
    """Whether a row gives units.

    It has no position, and its only numbers are such as the `1` of a salinity.
    """
    numbers = [cell for cell in row.cells if is_number(cell)]
    if not numbers:
        return True
    has_position = is_number(row.cell(x)) or is_number(row.cell(y))
    has_words = any(
        words(cell) and not is_missing(cell) and not is_number(cell) and cell[0] != "#"
        for cell in row.cells
    )
    return has_words and not has_position and all(map(_RATIO_UNIT.fullmatch, numbers))


def _with_station_data(rows: list[Row], width: int, last: int) -> list[Row]:
    """The rows of Ocean Data View, each with `width` cells and with its station's position.

    The file gives the cells up to the index `last` only in a station's first row.
    """
    filled: list[Row] = []
    for row in rows:
        cells = row.cells + [""] * (width - len(row.cells))
        if filled and not any(cells[: last + 1]):
            cells[: last + 1] = filled[-1].cells[: last + 1]
        filled.append(Row(row.line, cells))
    return filled
