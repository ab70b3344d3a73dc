"""What a row is, judged by its shape: a title, a header, a row of units or a total."""

import re
from collections.abc import Sequence
from itertools import islice
from pathlib import Path

from sdr_otac.problems.tables.headings import is_label
from sdr_otac.problems.tables.numbers import is_missing, is_number
from sdr_otac.problems.tables.rows import Row
from sdr_otac.support.errors import InputError

_SAMPLED_ROWS = 50
_SAMPLED_CELLS = 200
_NUMBER_LIKE = re.compile(r"[+-]?inf(inity)?|#[A-Z/0]+[!?]", re.IGNORECASE)
_TOTAL = re.compile(r"(grand )?totals?:?|sum:?|mean:?|average:?", re.IGNORECASE)


def is_word(cell: str) -> bool:
    """Whether a cell is neither a number nor something that stands in a number's place."""
    return not (is_number(cell) or is_missing(cell) or _NUMBER_LIKE.fullmatch(cell))


def is_text(cells: Sequence[str]) -> bool:
    """Whether most of a column's cells are words.

    A few among numbers are mistakes, which parsing will name.
    """
    filled = list(islice((cell for cell in cells if not is_missing(cell)), _SAMPLED_CELLS))
    return 2 * sum(map(is_word, filled)) > len(filled)


def is_title(row: Row, below: Row, width: int, separator: str) -> bool:
    """Whether a row at the top of a table of `width` columns is neither data nor its header."""
    if not any(map(is_word, row.cells)):
        return False
    numbers = sum(map(is_number, row.cells))
    header_below = below.width >= width and all(is_word(cell) for cell in below.cells if cell)
    if row.width >= width:
        return header_below and (width == 1 or row.width > below.width or numbers > 0)
    if separator == "," and width <= 2 * len(row.cells) and all(map(_is_whole, below.cells)):
        return False  # It is a header over numbers whose decimal commas split them.
    far_too_narrow = row.width < width - 1 and numbers < 2
    lone_cell = row.width == 1 and len(row.cells) < width
    return header_below or far_too_narrow or lone_cell


def starts_with_header(rows: list[Row], path: Path, key_prefix: str | None) -> bool:
    """Whether the first row holds headings. If that is in doubt, the user is asked."""
    first = rows[0].cells
    if not any(map(is_number, first)):
        return any(map(is_word, first))
    columns = _columns_below_first(rows)
    over_numbers = []
    for cell, column in zip(first, columns, strict=True):
        if is_label(cell) and cell not in column:
            return True
        if any(column) and not is_text(column):
            over_numbers.append(cell)
    words = [cell for cell in over_numbers if is_word(cell)]
    if over_numbers and not any(map(is_number, over_numbers)):
        return bool(words)

    # pandas heads the columns of an array 0, 1, 2, ..., and gives its index no heading.
    numbers = [cell for cell in first if is_number(cell)]
    counting = numbers == [str(index) for index in range(len(numbers))]
    if counting and not first[0] and any(columns[0]):
        return True
    if counting and words and len(numbers) > 1:
        return True
    if words:
        doubt = (
            f"holds both {words[0][:40]!r} and numbers. If it is data, correct that cell. "
            "If it is a header,"
        )
    elif counting and _count_stands_out(rows[1 : 1 + _SAMPLED_ROWS], len(numbers)):
        doubt = (
            "counts from 0, as the header that pandas writes does. If it is data, write 0.0 for "
            "its 0. If not,"
        )
    else:
        return False
    remedy = "remove it" if key_prefix is None else f"remove it, or set {key_prefix}header = true"
    raise InputError(f"{path}, line {rows[0].line} {doubt} {remedy}.")


def starts_with_units(rows: list[Row]) -> bool:
    """Whether the first row has no number, and has a word above a column of numbers."""
    first = rows[0].cells
    if any(map(is_number, first)):
        return False
    columns = _columns_below_first(rows)
    return any(
        is_word(cell) and not is_text(column) for cell, column in zip(first, columns, strict=True)
    )


def refuse_totals(rows: list[Row], path: Path) -> None:
    """Refuse a last row that sums up the others, as in a spreadsheet: it would pass for data."""
    if len(rows) < 2:
        return
    last = rows[-1]
    for index, cell in enumerate(last.cells):
        if _TOTAL.fullmatch(cell) and all(row.cell(index) != cell for row in rows[:-1]):
            raise InputError(
                f"{path}, line {last.line}: {cell!r} looks like a summary of the rows above. "
                "Remove it."
            )


def _columns_below_first(rows: list[Row]) -> list[list[str]]:
    """For each cell of the first row, some of the cells under it."""
    below = rows[1 : 1 + _SAMPLED_ROWS]
    return [[row.cell(index) for row in below] for index in range(len(rows[0].cells))]


def _count_stands_out(below: list[Row], count: int) -> bool:
    """Whether a row of 0, 1, ..., `count` − 1 is unlike the rows `below` it."""
    if not below:
        return False
    numbers = [cell for row in below for cell in row.cells if is_number(cell)]
    floats = [cell for cell in numbers if not _is_whole(cell)]
    goes_on_counting = below[0].cells[0] == str(count)
    return len(floats) >= 0.75 * len(numbers) or (count >= 8 and not goes_on_counting)


def _is_whole(cell: str) -> bool:
    return cell.lstrip("+-").isdecimal()
