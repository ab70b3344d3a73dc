"""Which columns of a table are a field's x, y, z and value.

What is in doubt is asked, and never guessed.
"""

import re
from functools import cached_property
from pathlib import Path

from sdr_otac.problems.field.points import FEWEST_POINTS, NO_COLUMN, ColumnNames
from sdr_otac.problems.tables import headings
from sdr_otac.problems.tables.headings import name_words, word_set, words
from sdr_otac.problems.tables.numbers import is_missing, is_number
from sdr_otac.problems.tables.rows import Row
from sdr_otac.support.errors import InputError
from sdr_otac.support.files.suggest import suggestion

LONGITUDES = ("lon", "long", "lng", "longitude")
LATITUDES = ("lat", "latitude")
#: The first word of a usual heading.
USUAL_NAMES = {
    "x": (*LONGITUDES, "x", "easting"),
    "y": (*LATITUDES, "y", "northing"),
    "z": ("depth", "z", "height", "altitude", "elevation", "level"),
    "value": ("temperature", "temp", "value", "sst"),
}
_SEA_TEMPERATURE = re.compile(r"sea (water|surface) temperature|ctdtmp")
_OTHER_VERTICAL = re.compile(
    r"(ctdprs|ctddepth|deph|alt|elev|sea water pressure|"
    r"(sample|sensor|ctd|instrument|measurement|obs) depth|"
    r"(pos|position|coord|location) z)\b"
)
_PRESSURES = {"pres", "press", "pressure", "prs"}
_DECIBARS = {"dbar", "decibar", "decibars"}
_SEA_FLOOR = {"bot", "bottom", "floor", "seafloor", "bathymetry"}
#: A column with such a word is a measurement, even if its numbers happen to count up.
_MEASURED = word_set(
    "temperature temp value values salinity pressure humidity oxygen rssi rss rsrp snr sinr "
    "power gain loss signal reading measurement concentration speed"
)
_FRACTION = re.compile(r"[.,]\d*[1-9]")
_WITH_UNIT = re.compile(r"[<>~]?\s*[-+−]?\d+([.,]\d+)?\s*[^\d\s:/-]{0,6}")


class Column:
    """A column of a table, with the unit that a row under the header gives it."""

    def __init__(self, index: int, heading: str, unit: str, rows: list[Row]) -> None:
        self.index = index
        self.heading = heading
        self.unit = unit
        self._rows = rows
        self.words = words(heading)

    @cached_property
    def cells(self) -> list[str]:
        return [row.cell(self.index) for row in self._rows]

    @cached_property
    def bookkeeping(self) -> str | None:
        """What the column holds, if its heading says that it is no measurement."""
        if headings.is_flag(self.heading):
            return "flags"
        if headings.is_time(self.heading):
            return "times"
        if not any(map(str.isalpha, self.heading)) or headings.is_id(self.heading):
            return "ids"
        if headings.may_be_id(self.heading) and not any(map(_FRACTION.search, self.cells)):
            return "ids or codes"
        return None

    @cached_property
    def unfit(self) -> str | None:
        """What the column holds, if its heading or its cells say that it is no measurement."""
        if self.bookkeeping or not self.cells:
            return self.bookkeeping
        distinct = dict.fromkeys(self.cells)
        if not any(is_number(cell) or _WITH_UNIT.fullmatch(cell) for cell in distinct):
            return "nothing" if all(map(is_missing, distinct)) else "text"
        has_unit = self.unit or headings.has_bracketed_unit(self.heading)
        if has_unit or _MEASURED.intersection(self.words):
            return None
        return "row numbers" if self._counts_rows() else None

    def _counts_rows(self) -> bool:
        """Whether the cells are consecutive whole numbers, in any order."""
        if len(self.cells) < FEWEST_POINTS:
            return False
        if not all(cell.isdecimal() and len(cell) < 19 for cell in self.cells):
            return False
        numbers = set(map(int, self.cells))
        return len(numbers) == len(self.cells) == max(numbers) - min(numbers) + 1


def usual_for(role: str, heading: str) -> bool:
    """Whether `heading` is a usual name for the role."""
    found = words(heading)
    if not found or headings.is_flag(heading):
        return False
    if role == "z" and {"db", "dbm", "score"}.intersection(found):
        return False  # A level in dB and a z-score are measurements.
    if role == "value" and _SEA_TEMPERATURE.match(" ".join(found)):
        return True
    return found[0] in USUAL_NAMES[role]


def matching(
    header: list[str], role: str, names: ColumnNames, *, loosely: bool = False
) -> list[int]:
    """The columns that the user names for a role, or else those with a usual name.

    Args:
        loosely: Whether to fall back on names that end in a usual one, such as `decimalLongitude`
            and `pos_x`.
    """
    given = getattr(names, role)
    if given is not None:
        wanted = given.strip().casefold()
        return [index for index, cell in enumerate(header) if cell.casefold() == wanted]
    taken = {name.strip().casefold() for name in names.to_table().values()}
    free = [(index, cell) for index, cell in enumerate(header) if cell.casefold() not in taken]
    found = [index for index, cell in free if usual_for(role, cell)]
    if loosely and not found:
        found = [index for index, cell in free if _ends_in_usual_name(role, cell)]
    return found


def _ends_in_usual_name(role: str, heading: str) -> bool:
    found = name_words(heading)
    return len(found) in (2, 3) and found[-1] in USUAL_NAMES[role] and not headings.is_flag(heading)


def choose(columns: list[Column], names: ColumnNames, path: Path) -> dict[str, Column]:
    """By role, the column that plays it. A flat field has no z."""
    header = [column.heading for column in columns]

    def candidates(role: str) -> list[Column]:
        indices = matching(header, role, names, loosely=role in ("x", "y"))
        found = [columns[index] for index in indices]
        given = getattr(names, role)
        if given is None:
            return _without_companions(found, columns)
        if not found and not (role == "z" and given == NO_COLUMN):
            raise InputError(
                f"{path} has no column {given!r}.{suggestion(given, header) or _listed(header)}"
            )
        return found

    chosen = {role: _only(candidates(role), role, path) for role in ("x", "y")}
    vertical = candidates("z")
    values = candidates("value")
    others = [column for column in columns if column not in chosen.values()]
    if names.z is None:
        spare = [column for column in others if names.value is None or column not in values]
        vertical = _vertical(vertical, spare, chosen, path, value_named=names.value is not None)
    if vertical:
        chosen["z"] = _only(vertical, "z", path)
        if names.z is None and _may_be_a_signal_level(chosen["z"]):
            heading = chosen["z"].heading
            raise InputError(
                f"{path}: {heading!r} may be a signal level in dB. If it is the field, set "
                "data.columns.value = "
                f'"{heading}". Otherwise set data.columns.z to "{heading}" or "{NO_COLUMN}".'
            )
    others = [column for column in others if column not in vertical]
    if names.value is None:
        rest = _measurements(others, columns)
        values = [column for column in values if not column.bookkeeping] or rest
        if not values:
            raise InputError(_no_values(others, chosen.get("z") if names.z is None else None, path))
        if not vertical and names.z is None and len(rest) > 1:
            raise InputError(
                f"{path} has no depth column, and {[column.heading for column in rest]} beside x "
                "and y. Name the depth in data.columns.z or, for a flat field, the values in "
                "data.columns.value."
            )
    chosen["value"] = _only(values, "value", path)
    if len(set(chosen.values())) < len(chosen):
        raise InputError(
            f"{path}: data.columns gives one column two roles. Name a different one for each."
        )
    return chosen


def _only(found: list[Column], role: str, path: Path) -> Column:
    if len(found) != 1:
        if len({column.heading.casefold() for column in found}) == 1:
            raise InputError(
                f"{path} has {len(found)} columns called {found[0].heading!r}. Give each its own "
                "heading."
            )
        choices = " or ".join(repr(column.heading) for column in found[:20]) or "any"
        raise InputError(
            f"{path}: the {role} column could be {choices}. Name it in data.columns.{role}."
        )
    return found[0]


def _listed(header: list[str]) -> str:
    return f" It has {', '.join(repr(heading) for heading in header[:40] if heading)}."


def _without_companions(found: list[Column], columns: list[Column]) -> list[Column]:
    """`found`, without columns that describe another, as `temp_std` does `temperature`."""
    plain = [
        other
        for other in columns
        if not headings.qualifies(other.heading) and not other.bookkeeping
    ]

    def describes_another(column: Column) -> bool:
        return any(
            word == own or (len(own) > 2 and word.startswith(own))
            for own in headings.qualifies(column.heading)
            for other in plain
            for word in name_words(other.heading)
        )

    return [column for column in found if not describes_another(column)]


def _may_be_a_signal_level(column: Column) -> bool:
    """Drive tests head a received power `Level`, with no unit. It lies between −199 and −20 dBm."""
    filled = [cell for cell in column.cells if not is_missing(cell)]
    in_range = (re.fullmatch(r"[-−]([2-9]\d|1\d\d)([.,]\d*)?", cell) for cell in filled)
    return column.words == ["level"] and not column.unit and bool(filled) and all(in_range)


def _is_sea_floor(column: Column) -> bool:
    return "depth" in column.words and not _SEA_FLOOR.isdisjoint(column.words)


def _is_pressure(column: Column) -> bool:
    return not _PRESSURES.isdisjoint(column.words[:1])


def _is_unusual_vertical(column: Column) -> bool:
    """Whether it has a rarer name for z, such as `CTDPRS`, or is a pressure in decibars."""
    if _OTHER_VERTICAL.match(" ".join(column.words)):
        return True
    return _is_pressure(column) and not _DECIBARS.isdisjoint(column.words + words(column.unit))


def _measurements(others: list[Column], columns: list[Column]) -> list[Column]:
    """Those of `others` that could be the field."""
    rest = _without_companions([column for column in others if not column.unfit], columns)
    return [column for column in rest if not _is_sea_floor(column)] or rest


def _vertical(
    usual: list[Column],
    others: list[Column],
    chosen: dict[str, Column],
    path: Path,
    *,
    value_named: bool,
) -> list[Column]:
    """The candidates for z.

    In a file of profiles, `depth` may be the sea floor's, and the samples' is a pressure.
    """
    stations = list(zip(chosen["x"].cells, chosen["y"].cells, strict=True))

    def varies_at_a_station(column: Column) -> bool:
        return len(set(zip(stations, column.cells, strict=True))) > len(set(stations))

    plain = _without_companions(others, others)
    rest = [column for column in plain if column not in usual and not column.unfit]
    pressures = [column for column in rest if _is_pressure(column)]
    unusual = [column for column in rest if _is_unusual_vertical(column)]
    if not usual:
        # Alone beside x and y, such a column is the field. Where the user names the field, it is
        # flat unless layered.
        if value_named:
            return [
                column
                for column in unusual
                if varies_at_a_station(column) or column.words == ["ctdprs"]
            ]
        return unusual if len(rest) > len(unusual) else []
    usual = [column for column in usual if not _is_sea_floor(column)] or usual
    only_depth = len(usual) == 1 and usual[0].words[0] == "depth"
    rivals = unusual or pressures
    if not only_depth or not rivals or varies_at_a_station(usual[0]):
        return usual
    if bottle_pressure := [column for column in unusual if column.words[0] == "ctdprs"]:
        return bottle_pressure  # WHP-exchange defines DEPTH as the sea floor's
    layered = [column for column in rivals if varies_at_a_station(column)]
    # A rival can be z only if another column is left to be the field.
    leaves_a_field = value_named or len(rest) > 1
    if layered and leaves_a_field:
        raise InputError(
            f"{path}: {usual[0].heading!r} never changes at a station, so it may be the sea "
            f"floor's, and z may be {layered[0].heading!r}. Name one of them in data.columns.z."
        )
    return usual


def _no_values(others: list[Column], z: Column | None, path: Path) -> str:
    passed = [
        f"{column.heading!r} holds {column.unfit}"
        for column in others
        if column.heading and column.unfit
    ]
    message = f"{path} has no column of values beside its coordinates"
    if passed:
        message += f": {', '.join(passed[:10])}"
    if z is not None:
        return (
            f"{message}. If {z.heading!r} is the value of a flat field, set "
            f'data.columns.value = "{z.heading}".'
        )
    if any(column.heading and column.unfit not in ("text", "nothing") for column in others):
        return (
            f"{message}. Add a column of measurements or, to learn one of these, name it in "
            "data.columns.value."
        )
    return f"{message}."
