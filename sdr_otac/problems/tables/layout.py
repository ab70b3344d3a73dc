"""Finding the table in delimited text: its separator, its header and its rows."""

from collections import Counter
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

from sdr_otac.problems.tables import shapes
from sdr_otac.problems.tables.headings import is_label
from sdr_otac.problems.tables.numbers import is_number
from sdr_otac.problems.tables.rows import Row, is_comment, read_rows, split_line
from sdr_otac.problems.tables.separators import (
    SEPARATORS,
    separator_of_rows,
    separator_under_comment,
)
from sdr_otac.support.errors import InputError

#: The limit for a table whose headings are not known.
MOST_CELLS = 5_000_000
_HEADER_WITHIN_LINES = 200
_HEADER_WITHIN_COMMENTS = 2000
_ROWS_THAT_TELL_THE_WIDTH = 500


@dataclass(frozen=True)
class Clues:
    """What a reader knows of a table beforehand.

    Attributes:
        is_header: Recognises the header by its cells. Without it, the header is told by its shape.
        ragged: Whether the rows may be shorter than such a header.
        has_header: Whether the first row holds headings, if the user has said so.
        decimal: The decimal mark, likewise.
        key_prefix: What stands before `header` in the name of the user's setting, if there is one.
    """

    is_header: Callable[[list[str]], bool] | None = None
    ragged: bool = False
    has_header: bool | None = None
    decimal: str | None = None
    key_prefix: str | None = None


class Table(NamedTuple):
    """A header, if there is one, and the rows below it, without empty rows and comments.

    Attributes:
        width: The number of cells that a row is expected to have.
    """

    header: Row | None
    rows: list[Row]
    separator: str
    width: int

    @property
    def headings(self) -> list[str]:
        return [] if self.header is None else self.header.cells

    def wrong_length(self, row: Row, expected: int, path: Path) -> InputError:
        """The error for a row that has more or fewer cells than the `expected` number."""
        if self.header is None:
            others = f"where other rows have {expected}"
        else:
            others = f"under {expected} headings"
        message = f"{path}, line {row.line}: {len(row.cells)} cells {others}."
        if row.width > expected and self.separator == ",":
            message += " Decimal commas need another separator, or quotes."
        return InputError(message)


def find_table(lines: list[str], path: Path, clues: Clues) -> Table | None:
    """The table in the `lines` of the file `path`, or None if they hold none.

    Titles above it and repeats of its header are passed over, and a row of totals is refused.

    >>> table = find_table(["Fish", "kind;mass", "cod;1,5", "eel;0,7"], Path("fish.csv"), Clues())
    >>> table.headings, table.rows[0]
    (['kind', 'mass'], Row(line=3, cells=['cod', '1,5']))
    """
    if clues.is_header is None:
        table = _by_shape(lines, path, clues)
    else:
        table = _by_header(lines, path, clues.is_header, ragged=clues.ragged)
    if table is None:
        return None
    # A row that equals a header of numbers may well be data.
    if any(map(shapes.is_word, table.headings)):
        table = table._replace(rows=[row for row in table.rows if row.cells != table.headings])
    shapes.refuse_totals(table.rows, path)
    return table


def header_in_comment(lines: list[str], first: Row, separator: str, width: int) -> Row | None:
    """The header that `numpy.savetxt` writes as a comment above the `first` row, if there is one.

    If it is only a remark with as many words, it does no more harm than to name the columns oddly.
    """
    number = first.line - 1
    while number > 0 and not lines[number - 1].strip():
        number -= 1
    text = lines[number - 1].strip() if number else ""
    if not is_comment(text):
        return None
    cells = split_line(text.lstrip("#/ "), separator)
    is_sentence = separator == " " and not any(map(is_label, cells))
    if is_sentence or width < 2 or len(cells) != width or not all(map(shapes.is_word, cells)):
        return None
    return Row(number, cells)


def _by_header(
    lines: list[str], path: Path, is_header: Callable[[list[str]], bool], *, ragged: bool
) -> Table | None:
    """The table under the first header that fits its rows, or else under the first header."""

    def table_under(header: Row, separator: str) -> Table:
        rows = read_rows(lines[header.line :], header.line + 1, separator, path)
        return Table(header, list(rows), separator, header.width)

    last_resort = None
    for header, separator in _split_lines(lines):
        if not is_header(header.cells):
            continue
        if separator == " " and any(cell.endswith(",") for cell in header.cells):
            continue  # It is a sentence.
        commented = is_comment(lines[header.line - 1])
        below = (line for line in lines[header.line :] if line.strip() and not is_comment(line))
        first_row = next(below, "")
        of_rows = separator_under_comment(first_row, separator) if commented else separator

        spare_cells = len(header.cells) - len(split_line(first_row, of_rows))
        sign_stands_apart = commented and header.cells[0] in ("#", "//")
        if not first_row or spare_cells == 0 or (spare_cells == 1 and sign_stands_apart):
            return table_under(header, of_rows)
        if separator == " ":
            continue  # Words that do not fit the rows are a sentence too.
        if ragged or not commented:
            return table_under(header, of_rows)
        if last_resort is None:
            last_resort = (header, of_rows)
    return None if last_resort is None else table_under(*last_resort)


def _split_lines(lines: list[str]) -> Iterator[tuple[Row, str]]:
    """The first lines, split by each separator in turn.

    Comments come last, since they often speak of the columns without being the header.
    """
    plain: list[int] = []
    comments: list[int] = []
    for number, line in enumerate(lines, 1):
        if is_comment(line):
            comments.append(number)
        else:
            plain.append(number)
        if len(plain) == _HEADER_WITHIN_LINES:
            break
    for numbers in (plain, comments[:_HEADER_WITHIN_COMMENTS]):
        for separator in SEPARATORS:
            for number in numbers:
                yield Row(number, split_line(lines[number - 1], separator)), separator


def _by_shape(lines: list[str], path: Path, clues: Clues) -> Table | None:
    """The table that the rows of numbers form, with the row of words above them as its header."""
    separator = separator_of_rows(lines, clues.decimal)
    rows = _rows_within_limit(lines, separator, path)
    numeric = [row for row in rows[:_ROWS_THAT_TELL_THE_WIDTH] if any(map(is_number, row.cells))]
    if not numeric:
        return None
    # Of widths that are equally common the last is the table's, since earlier ones may be titles.
    width = Counter(row.width for row in reversed(numeric)).most_common(1)[0][0]
    while len(rows) > 1 and shapes.is_title(rows[0], rows[1], width, separator):
        del rows[0]

    has_header = clues.has_header
    if has_header is None:
        has_header = shapes.starts_with_header(rows, path, clues.key_prefix)
    if has_header:
        return Table(rows[0], rows[1:], separator, width)
    return Table(header_in_comment(lines, rows[0], separator, width), rows, separator, width)


def _rows_within_limit(lines: list[str], separator: str, path: Path) -> list[Row]:
    rows = []
    cells = 0
    for row in read_rows(lines, 1, separator, path):
        cells += len(row.cells)
        if cells > MOST_CELLS:
            raise InputError(
                f"{path} has over {MOST_CELLS:,} cells, the limit for a table in text."
            )
        rows.append(row)
    return rows
