"""The cells of a table by column, for a reader that needs every row to be whole."""

from dataclasses import dataclass
from pathlib import Path

from sdr_otac.problems.tables.layout import Clues, Table, find_table, header_in_comment
from sdr_otac.problems.tables.numbers import Cell, is_number
from sdr_otac.problems.tables.rows import Row, data_lines, is_comment
from sdr_otac.problems.tables.shapes import starts_with_units
from sdr_otac.support.errors import InputError
from sdr_otac.support.notices import Notice


@dataclass(frozen=True)
class TableCells:
    """The columns of a table that are not empty.

    Attributes:
        headings: One for each column, or none if the table has no header.
        places: The index of each column in the file, where empty ones count too.
        lines: The line of each row.
    """

    headings: list[str]
    columns: list[list[str]]
    places: list[int]
    lines: list[int]
    separator: str
    notices: list[Notice]

    @property
    def names(self) -> list[str]:
        """The headings, with "column 0" and so on for the columns that have none."""
        headings = self.headings or [""] * len(self.columns)
        return [heading or f"column {index}" for index, heading in enumerate(headings)]

    def numbered(self, index: int) -> list[Cell]:
        """The cells of a column, each with its line."""
        return list(zip(self.lines, self.columns[index], strict=True))


def read_cells(text: str, path: Path, clues: Clues) -> TableCells:
    """The table in `text`, without its row of units. A row that is too short or long is refused."""
    lines = data_lines(text)
    table = find_table(lines, path, clues)
    if table is None:
        raise InputError(f"{path} holds no rows of numbers.")
    if not table.rows:
        raise InputError(f"{path} holds no rows under its header.")
    rows = table.rows
    header = table.header
    if header is not None and not is_comment(lines[header.line - 1]):
        if len(rows) > 1 and starts_with_units(rows):
            rows = rows[1:]
        if header.cells[0] and len(header.cells) == table.width - 1 and _have_row_names(rows):
            header = Row(header.line, ["", *header.cells])  # R gives its row names no heading.

    # The last columns may be empty in most rows.
    width = max(table.width, *(row.width for row in rows if len(row.cells) == len(rows[0].cells)))
    expected = width
    if header is not None:
        width = max(width, header.width)
        expected = min(width, len(header.cells))
    for row in rows:
        if len(row.cells) < expected or row.width > expected:
            raise table.wrong_length(row, expected, path)

    columns = [[row.cells[index] for row in rows] for index in range(width)]
    headings = [] if header is None else header.cells
    places = [
        index for index in range(width) if any(columns[index]) or any(headings[index : index + 1])
    ]
    return TableCells(
        headings=[headings[index] for index in places] if headings else [],
        columns=[columns[index] for index in places],
        places=places,
        lines=[row.line for row in rows],
        separator=table.separator,
        notices=_data_taken_for_header(table, lines, path, clues),
    )


def _have_row_names(rows: list[Row]) -> bool:
    """Whether the first cells count 1, 2, 3, ..., as R's row names do."""
    numbered = all(row.cells[0] == str(number) for number, row in enumerate(rows, 1))
    return numbered and len(rows) > 2


def _data_taken_for_header(
    table: Table, lines: list[str], path: Path, clues: Clues
) -> list[Notice]:
    """A user who says that there is a header may mean one that is a comment, and so lose a row."""
    header = table.header
    if not clues.has_header or header is None:
        return []
    comment = header_in_comment(lines, header, table.separator, table.width)
    if comment is None or not any(map(is_number, header.cells)):
        return []
    key = f"{clues.key_prefix or ''}header"
    text = (
        f"With {key} = true, line {header.line} of {path} is the header, and its numbers are not "
        f"read. If the comment in line {comment.line} is the header, leave {key} out."
    )
    return [Notice(text, subject="a row of numbers taken for the header")]
