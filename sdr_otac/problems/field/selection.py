"""The rows of a table that `data.select` keeps."""

import re
from pathlib import Path

from sdr_otac.problems.field.points import DataSettings
from sdr_otac.problems.tables.layout import Table
from sdr_otac.problems.tables.numbers import decimal_mark, may_be_grouped
from sdr_otac.problems.tables.rows import Row
from sdr_otac.support.errors import InputError
from sdr_otac.support.files.suggest import suggestion


def selected_rows(table: Table, settings: DataSettings, used: list[int], path: Path) -> list[Row]:
    """The rows that have the wanted value in each column that `data.select` names.

    Args:
        used: The columns of the field, whose numbers show the decimal mark.
    """
    rows = table.rows
    for name, wanted in (settings.select or {}).items():
        index = _column(table.headings, name, path)
        held = list(dict.fromkeys(row.cell(index) for row in rows))
        decimal: str | None = settings.decimal
        in_doubt = any(
            _is_wanted(cell, wanted, ".") != _is_wanted(cell, wanted, ",") for cell in held
        )
        if in_doubt and decimal is None:
            cells = [(row.line, row.cell(each)) for row in rows for each in (index, *used)]
            decimal = decimal_mark(cells, table.separator, path, "data.decimal")
        matches = {cell for cell in held if _is_wanted(cell, wanted, decimal or ".")}
        if not matches:
            examples = ", ".join(map(repr, held[:5]))
            raise InputError(
                f"{path} has no row whose {name!r} is {wanted!r}, as data.select asks. It has "
                f"{examples}."
            )
        rows = [row for row in rows if row.cell(index) in matches]
    return rows


def _column(headings: list[str], name: str, path: Path) -> int:
    found = [index for index, cell in enumerate(headings) if cell.casefold() == name.casefold()]
    if len(found) != 1:
        hint = "" if found else suggestion(name, headings)
        raise InputError(
            f"{path} has {len(found) or 'no'} columns called {name!r}, which data.select "
            f"names.{hint}"
        )
    return found[0]


def _is_wanted(cell: str, wanted: float | str, decimal: str) -> bool:
    if isinstance(wanted, str):
        if re.match(r"\d{4}-\d\d", wanted):  # A month or a day takes in all of its times.
            return cell.replace(" ", "T").startswith(wanted.replace(" ", "T"))
        return cell == wanted
    if may_be_grouped(cell) and decimal not in cell:
        cell = cell.replace(",", "").replace(".", "")
    try:
        return float(cell.replace(",", ".")) == wanted
    except ValueError:
        return False
