"""The layout of a table whose headings are not known beforehand: its separator, its titles and its
header.
"""

import re
from collections import Counter
from collections.abc import Sequence
from itertools import islice
from pathlib import Path
from typing import NamedTuple

from sdr_otac.problems.tables.headings import word_set
from sdr_otac.problems.tables.numbers import is_missing, is_number
from sdr_otac.problems.tables.rows import (
    SEPARATORS,
    Row,
    data_lines,
    is_comment,
    read_rows,
    refuse_totals,
    split_line,
)
from sdr_otac.support.errors import InputError

MOST_CELLS = 5_000_000
LABEL_HEADINGS = word_set(
    "label labels class classes target category species digit outcome class_id class_label "
    "class_name label_id"
)
_SAMPLED_ROWS = 50
_NUMBER_LIKE = re.compile(r"[+-]?inf(inity)?|#[A-Z/0]+[!?]", re.IGNORECASE)


class TableCells(NamedTuple):
    """The cells of a table by column, and the line of each of its rows."""

    header: list[str] | None
    lines: list[int]
    columns: list[list[str]]
    separator: str


def is_text(cells: Sequence[str]) -> bool:
    """Whether most of a column's cells are words.

    A few among numbers are mistakes, which parsing will name.
    """
    filled = list(islice((cell for cell in cells if not is_missing(cell)), 4 * _SAMPLED_ROWS))
    return 2 * sum(map(_is_word, filled)) > len(filled)


def _is_word(cell: str) -> bool:
    return not (is_number(cell) or is_missing(cell) or _NUMBER_LIKE.fullmatch(cell))


def find_layout(
    text: str, path: Path, has_header: bool | None, decimal: str | None, key_prefix: str | None
) -> TableCells:
    """The table in `text`. The last three arguments are those of `read_matrix`."""
    lines = data_lines(text)
    separator = _separator(lines, decimal)
    rows = []
    cells = 0
    for row in read_rows(lines, 1, separator, path):
        if (cells := cells + len(row[1])) > MOST_CELLS:
            raise InputError(
                f"{path} has over {MOST_CELLS:,} cells, the limit for a table in text."
            )
        rows.append(row)
    numeric = [cells for _, cells in rows[: 10 * _SAMPLED_ROWS] if any(map(is_number, cells))]
    if not numeric:
        raise InputError(f"{path} holds no rows of numbers.")
    # Among widths that are as common as each other, the last is the table's, and earlier ones may
    # be titles.
    width = Counter(map(_width, reversed(numeric))).most_common(1)[0][0]
    while len(rows) > 1 and _is_title(rows[0][1], rows[1][1], width, separator):
        del rows[0]

    if has_header is None:
        has_header = _starts_with_header(rows, width, path, key_prefix)
    header = (
        _commented_header(lines[: rows[0][0] - 1], separator, width) if not has_header else None
    )
    if has_header:
        header = rows[0][1]
        rows = [row for row in rows[1:] if row[1] != rows[0][1] or not any(map(_is_word, row[1]))]
        if len(rows) > 1 and _are_units(rows):
            del rows[0]
        if not rows:
            raise InputError(f"{path} holds no rows under its header.")
        if (
            header[0]
            and len(header) == width - 1
            and _are_row_names([cells[0] for _, cells in rows])
        ):
            header = ["", *header]  # R gives its row names no heading
    refuse_totals(rows, path)
    width = max(
        width,
        *(_width(cells) for _, cells in rows if len(cells) == len(rows[0][1])),
        _width(header or []),
    )
    for line, cells_of_row in rows:
        expected = width if header is None else min(width, len(header))
        if len(cells_of_row) < expected or _width(cells_of_row) > expected:
            others = (
                f"where other rows have {width}" if header is None else f"under {expected} headings"
            )
            commas = len(cells_of_row) > expected and separator == ","
            hint = " Decimal commas need another separator, or quotes." * commas
            raise InputError(f"{path}, line {line}: {len(cells_of_row)} cells {others}.{hint}")
    columns = [[cells[index] for _, cells in rows] for index in range(width)]
    kept = [index for index in range(width) if any(columns[index]) or (header and header[index])]
    return TableCells(
        header and [header[index] for index in kept],
        [line for line, _ in rows],
        [columns[i] for i in kept],
        separator,
    )


def _are_units(rows: list[Row]) -> bool:
    """Whether the first row gives units: it has no number, and a word that is more than a row's
    name or class.
    """
    first = rows[0][1]
    below = [cells for _, cells in rows[1 : 1 + _SAMPLED_ROWS]]
    return not any(map(is_number, first)) and any(
        _is_word(cell) and not is_text([cells[index] for cells in below if index < len(cells)])
        for index, cell in enumerate(first)
    )


def _width(cells: Sequence[str]) -> int:
    """The number of cells up to the last that is not empty."""
    return next((len(cells) - back for back, cell in enumerate(reversed(cells)) if cell), 0)


def _separator(lines: list[str], decimal: str | None) -> str:
    """The separator that splits the last rows.

    One that no number holds wins over the comma and the space.
    """
    filled = (line for line in reversed(lines) if line.strip(' ,;\t|"') and not is_comment(line))
    sample = list(islice(filled, _SAMPLED_ROWS))
    shares = {}
    rows_split = {}
    for separator in SEPARATORS:
        rows = [[cell for cell in split_line(line[:100_000], separator) if cell] for line in sample]
        split = [cells for cells in rows if len(cells) > 1]
        numeric = [cells for cells in split if any(map(is_number, cells))]
        if numeric and 2 * len(numeric) >= sum(any(map(str.isdigit, line)) for line in sample):
            shares[separator] = sum(is_number(cell) for cells in numeric for cell in cells) / sum(
                map(len, numeric)
            )
            rows_split[separator] = len(split)
    if "\t" in shares and shares.get(" ", 0) > shares["\t"] and shares[" "] == 1:
        return " "  # columns lined up with both
    for separator in "\t;|":
        if separator in shares:
            return separator
    if decimal == ",":
        quoted = any('"' in line for line in sample)
        shares = {
            separator: share for separator, share in shares.items() if separator != "," or quoted
        }
    if shares:
        # A header settles a tie.
        return max(shares, key=lambda each: (shares[each], rows_split[each]))
    # A single column, which may be followed by empty ones.
    trailing = (each for each in "\t;|," if sample and sample[0].rstrip().endswith(each))
    return next(trailing, "\t")


def _is_title(cells: list[str], below: list[str], width: int, separator: str) -> bool:
    """Whether a row at the top is neither data nor its header."""
    if not any(map(_is_word, cells)):
        return False
    headings_below = all(_is_word(cell) or not cell for cell in below) and _width(below) >= width
    if _width(cells) >= width:
        return headings_below and (
            width == 1 or _width(cells) > _width(below) or any(map(is_number, cells))
        )
    if (
        separator == ","
        and width <= 2 * len(cells)
        and all(cell.lstrip("+-").isdecimal() for cell in below)
    ):
        return False  # a header over numbers whose decimal commas split them
    numbers = sum(map(is_number, cells))
    return (
        headings_below
        or (_width(cells) < width - 1 and numbers < 2)
        or (_width(cells) == 1 and len(cells) < width)
    )


def _starts_with_header(rows: list[Row], width: int, path: Path, key_prefix: str | None) -> bool:
    (line, first) = rows[0]
    below = [cells for _, cells in rows[1 : 1 + _SAMPLED_ROWS]]
    if not any(map(is_number, first)):
        return any(map(_is_word, first))
    columns = [
        [cells[index] for cells in below if index < len(cells)] for index in range(len(first))
    ]
    over_numbers = [
        cell
        for cell, column in zip(first, columns, strict=True)
        if any(column) and not is_text(column)
    ]
    numbers = [cell for cell in first if is_number(cell)]
    # As pandas heads the columns of an array.
    counting = numbers == [str(index) for index in range(len(numbers))]
    if any(
        cell.casefold() in LABEL_HEADINGS and cell not in column
        for cell, column in zip(first, columns, strict=True)
    ):
        return True
    if over_numbers and not any(map(is_number, over_numbers)):
        return any(map(_is_word, over_numbers))
    if counting and not first[0] and any(columns[0]):
        return True
    if words := list(filter(_is_word, over_numbers)):
        if counting and len(numbers) > 1:
            return True
        doubt = f"holds both {words[0][:40]!r} and numbers. If it is data, correct that cell. If it is a header,"
    elif counting and below and _unlike_counting(below, len(numbers)):
        doubt = "counts from 0, as the header that pandas writes does. If it is data, write 0.0 for its 0. If not,"
    else:
        return False
    remedy = "remove it" if key_prefix is None else f"remove it, or set {key_prefix}header = true"
    raise InputError(f"{path}, line {line} {doubt} {remedy}.")


def _unlike_counting(below: list[list[str]], count: int) -> bool:
    """Whether a first row of 0, 1, 2, ... stands out from the rows below it."""
    numbers = [cell for cells in below for cell in cells if is_number(cell)]
    written_as_floats = sum(not cell.lstrip("+-").isdecimal() for cell in numbers) >= 0.75 * len(
        numbers
    )
    return written_as_floats or (count >= 8 and below[0][0] != str(count))


def _commented_header(above: list[str], separator: str, width: int) -> list[str] | None:
    """The header that `numpy.savetxt` writes as a comment.

    A remark with as many words only names the columns oddly.
    """
    last = next((line.strip() for line in reversed(above) if line.strip()), "")
    cells = split_line(last.lstrip("#/ "), separator) if is_comment(last) else []
    is_sentence = separator == " " and LABEL_HEADINGS.isdisjoint(cell.casefold() for cell in cells)
    return (
        cells if len(cells) == width > 1 and all(map(_is_word, cells)) and not is_sentence else None
    )


def _are_row_names(cells: list[str]) -> bool:
    return cells == [str(number) for number in range(1, len(cells) + 1)] and len(cells) > 2
