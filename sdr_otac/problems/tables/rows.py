"""Lines of delimited text as rows of cells."""

import csv
import re
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Any, NamedTuple

from sdr_otac.support.errors import InputError

_SPREADSHEET_ERROR = re.compile(r"#(N/A|NV|[A-Z/0]+[!?])(?=$|[,;\t|])")
#: Ends the data of a WHP-exchange or an NCCSV file. Anything may follow it.
_END = re.compile(r'^[ "*,;\t|]*END_DATA\b', re.MULTILINE)


class Row(NamedTuple):
    """The trimmed cells of a row, and the number of the line where it starts, from 1."""

    line: int
    cells: list[str]

    @property
    def width(self) -> int:
        """The number of cells up to the last that is not empty."""
        width = len(self.cells)
        while width and not self.cells[width - 1]:
            width -= 1
        return width

    def cell(self, index: int) -> str:
        """The cell in a column, which is empty if the row stops before it."""
        return self.cells[index] if index < len(self.cells) else ""


def data_lines(text: str) -> list[str]:
    """The lines of `text`, up to any mark of the end of its data."""
    end = _END.search(text) if "END_DATA" in text else None
    if end:
        text = text[: end.start()]
    return text.split("\n")


def is_comment(text: str) -> bool:
    """Whether a line starts with `#` or `//`, and not with an error such as `#N/A`."""
    start = text.lstrip(' "')
    return start.startswith(("#", "//")) and not _SPREADSHEET_ERROR.match(start)


def split_line(line: str, separator: str) -> list[str]:
    """The trimmed cells of one line; none if it cannot be split."""
    try:
        return _trimmed(next(_reader([line], separator), []))
    except csv.Error:
        return []


def read_rows(lines: list[str], first_line: int, separator: str, path: Path) -> Iterator[Row]:
    """The rows that are neither empty nor comments. `lines[0]` has the number `first_line`."""
    # A comment may hold a stray quotation mark, which would swallow the lines after it.
    safe_lines = ("" if is_comment(line) and line.count('"') % 2 else line for line in lines)
    reader = _reader(safe_lines, separator)
    start = first_line
    try:
        for untrimmed in reader:
            if untrimmed and untrimmed[-1].endswith("\n") and reader.line_num >= len(lines):
                raise csv.Error("a quotation mark is never closed")
            cells = _trimmed(untrimmed)
            if any(cells) and not is_comment(cells[0]):
                yield Row(start, cells)
            start = first_line + reader.line_num
    except csv.Error as error:
        raise InputError(f"{path}, line {start}: {error}. Check its quotation marks.") from None


def _reader(lines: Iterable[str], separator: str) -> Any:
    if separator == " ":
        lines = (line.strip().replace("\t", " ") for line in lines)
    return csv.reader((line + "\n" for line in lines), delimiter=separator, skipinitialspace=True)


def _trimmed(cells: list[str]) -> list[str]:
    return [cell.strip().strip("\ufeff\u200b") for cell in cells]
