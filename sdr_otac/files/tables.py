"""Delimited text: finding the table in a user's file, and writing ours."""

import csv
import io
import re
from collections.abc import Callable, Iterable, Iterator, Sequence
from itertools import islice
from pathlib import Path
from typing import NamedTuple

from sdr_otac.errors import InputError

#: The cells of a line, with the number of that line.
Row = tuple[int, list[str]]

_SEPARATORS = (",", ";", "\t", "|", " ")
_HEADER_WITHIN_LINES = 200
_SPREADSHEET_ERROR = re.compile(r"#(N/A|NV|[A-Z/0]+[!?])(?=$|[,;\t|])")


class Table(NamedTuple):
    """A header and the rows below it, without empty rows and `#` comments. Cells are trimmed."""

    header: Row
    rows: list[Row]
    separator: str


def find_table(text: str, is_header: Callable[[list[str]], bool], path: Path) -> Table | None:
    """The table under the first row that `is_header` accepts with any usual separator. Titles are passed over."""
    lines = text.split("\n")
    for separator in _SEPARATORS:
        for number, line in enumerate(islice(lines, _HEADER_WITHIN_LINES), 1):
            header = next(_rows([line], number, separator, path, strict=False), None)
            if header is not None and is_header(header[1]):
                below = lines[number:]
                used = _own_separator(below, separator) if line.startswith("#") else separator
                body = [row for row in _rows(below, number + 1, used, path, strict=True) if not _is_comment(row[1][0])]
                if separator != " " or not body or len(body[0][1]) == len(header[1]):  # else a sentence, not a header
                    return Table(header, [row for row in body if row[1] != header[1]], used)
    return None


def _own_separator(lines: list[str], default: str) -> str:
    """A header that is a comment may keep its commas when the rows below it are given another separator."""
    first = next((line for line in lines if line.strip() and not _is_comment(line)), "")
    return next((separator for separator in "\t;" if separator in first), default)


def _is_comment(text: str) -> bool:
    return text.startswith("#") and not _SPREADSHEET_ERROR.match(text)


def _rows(lines: list[str], first: int, separator: str, path: Path, *, strict: bool) -> Iterator[Row]:
    source = (line.strip() if separator == " " else line for line in lines)
    reader = csv.reader((line + "\n" for line in source), delimiter=separator, skipinitialspace=True)
    start = first
    try:
        for cells in reader:
            if strict and cells and cells[-1].endswith("\n") and first + reader.line_num > first + len(lines) - 1:
                raise csv.Error("a quotation mark is never closed")
            cells = [cell.strip().strip("\ufeff\u200b") for cell in cells]
            if any(cells):
                yield start, cells
            start = first + reader.line_num
    except csv.Error as error:
        if strict:
            raise InputError(f"{path}, line {start}: {error}. Check its quotation marks.") from None


def csv_text(header: Sequence[str], rows: Iterable[Sequence[object]]) -> str:
    """A CSV file's text. A text cell that a spreadsheet would take for a formula gets a leading apostrophe."""
    out = io.StringIO()
    writer = csv.writer(out, lineterminator="\n")
    writer.writerow(map(_inert, header))
    writer.writerows(map(_inert, row) for row in rows)
    return out.getvalue()


def _inert(cell: object) -> object:
    if isinstance(cell, str) and cell.lstrip().startswith(("=", "+", "-", "@")):
        return "'" + cell
    return "" if cell != cell else cell  # NaN is an empty cell
