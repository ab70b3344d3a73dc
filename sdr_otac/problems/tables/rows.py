"""Delimited text: finding the table in a user's file."""

import csv
import re
from collections.abc import Callable, Iterable, Iterator
from pathlib import Path
from typing import Any, NamedTuple

from sdr_otac.support.errors import InputError

#: The cells of a line, with the number of that line.
Row = tuple[int, list[str]]

SEPARATORS = (",", ";", "\t", "|", " ")
_HEADER_WITHIN_LINES = 200
_MOST_COMMENTS_SEARCHED = 2000
_SPREADSHEET_ERROR = re.compile(r"#(N/A|NV|[A-Z/0]+[!?])(?=$|[,;\t|])")
#: Ends the data of a WHP-exchange or an NCCSV file. Anything may follow it.
_END = re.compile(r'^[ "*,;\t|]*END_DATA\b', re.MULTILINE)
_TOTAL = re.compile(r"(grand )?totals?:?|sum:?|mean:?|average:?", re.IGNORECASE)


class Table(NamedTuple):
    """A header and the rows below it, without empty rows and comments. Cells are trimmed."""

    header: Row
    rows: list[Row]
    separator: str


def data_lines(text: str) -> list[str]:
    """The lines of `text`, up to any mark of the end of its data."""
    end = _END.search(text) if "END_DATA" in text else None
    return text[: end.start() if end else None].split("\n")


def find_table(
    lines: list[str], is_header: Callable[[list[str]], bool], path: Path, *, ragged: bool = False
) -> Table | None:
    """The table under the first row that `is_header` accepts with any usual separator.

    Titles are passed over. A comment is the header only if no other line is, since comments often
    speak of the columns. Among comments, one that is as wide as the rows wins, unless those are
    `ragged`.
    """
    plain: list[int] = []
    comments: list[int] = []
    for number, line in enumerate(lines, 1):
        (comments if is_comment(line) else plain).append(number)
        if len(plain) == _HEADER_WITHIN_LINES:
            break
    misfit = None
    for numbers in (plain, comments[:_MOST_COMMENTS_SEARCHED]):
        for separator in SEPARATORS:
            for number in numbers:
                header = split_line(lines[number - 1], separator)
                if not is_header(header) or (
                    separator == " " and any(cell.endswith(",") for cell in header)
                ):
                    continue
                first = next(
                    (line for line in lines[number:] if line.strip() and not is_comment(line)), ""
                )
                used = _own_separator(first, separator) if numbers is not plain else separator
                sign_apart = numbers is not plain and header[0] in ("#", "//")
                fits = not first or len(header) - len(split_line(first, used)) in (
                    0,
                    int(sign_apart),
                )
                # Else a sentence, not a header.
                if fits or ((ragged or numbers is plain) and separator != " "):
                    return _table(lines, (number, header), used, path)
                if misfit is None and separator != " ":
                    misfit = (number, header), used
    return _table(lines, *misfit, path) if misfit else None


def _table(lines: list[str], header: Row, separator: str, path: Path) -> Table:
    rows = read_rows(lines[header[0] :], header[0] + 1, separator, path)
    return Table(header, [row for row in rows if row[1] != header[1]], separator)


def refuse_totals(rows: list[Row], path: Path) -> None:
    """A spreadsheet's last row may sum up the others, and would pass for data."""
    for line, cells in rows[1:][-1:]:
        for index, cell in enumerate(cells):
            if (
                _TOTAL.fullmatch(cell)
                and sum(other[index : index + 1] == [cell] for _, other in rows) == 1
            ):
                raise InputError(
                    f"{path}, line {line}: {cell!r} looks like a summary of the rows above. "
                    "Remove it."
                )


def _own_separator(row: str, default: str) -> str:
    """A header that is a comment may keep its commas when the rows below it are given another
    separator.
    """
    return next(
        (separator for separator in ("\t", ";", default, " ") if separator in row.strip(" ")),
        default,
    )


def is_comment(text: str) -> bool:
    return text.lstrip(' "').startswith(("#", "//")) and not _SPREADSHEET_ERROR.match(
        text.lstrip(' "')
    )


def split_line(line: str, separator: str) -> list[str]:
    """The trimmed cells of one line; none if it cannot be split."""
    try:
        return _trimmed(next(_reader([line], separator), []))
    except csv.Error:
        return []


def read_rows(lines: list[str], first: int, separator: str, path: Path) -> Iterator[Row]:
    """The rows that are neither empty nor comments.

    `first` is the number of the first of `lines`.
    """
    # A comment may hold a stray quotation mark, which would swallow the lines after it.
    reader = _reader(
        ("" if is_comment(line) and line.count('"') % 2 else line for line in lines), separator
    )
    start = first
    try:
        for cells in reader:
            if cells and cells[-1].endswith("\n") and reader.line_num >= len(lines):
                raise csv.Error("a quotation mark is never closed")
            if any(cells := _trimmed(cells)) and not is_comment(cells[0]):
                yield start, cells
            start = first + reader.line_num
    except csv.Error as error:
        raise InputError(f"{path}, line {start}: {error}. Check its quotation marks.") from None


def _reader(lines: Iterable[str], separator: str) -> Any:
    source = (line.strip().replace("\t", " ") if separator == " " else line for line in lines)
    return csv.reader((line + "\n" for line in source), delimiter=separator, skipinitialspace=True)


def _trimmed(cells: list[str]) -> list[str]:
    return [cell.strip().strip("\ufeff\u200b") for cell in cells]
