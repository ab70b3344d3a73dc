"""Which character separates the cells of a table, judged by its rows."""

from itertools import islice
from typing import NamedTuple

from sdr_otac.problems.tables.numbers import is_number
from sdr_otac.problems.tables.rows import is_comment, split_line

SEPARATORS = (",", ";", "\t", "|", " ")
_SAMPLED_LINES = 50
_SAMPLED_LETTERS = 100_000


class _Fit(NamedTuple):
    """How well a separator splits lines. Of two with one share, the one that splits a header wins.

    Attributes:
        share_of_numbers: Among the cells of the lines that hold any.
        lines_split: The lines that it cuts into two cells or more.
    """

    share_of_numbers: float
    lines_split: int


def separator_of_rows(lines: list[str], decimal: str | None) -> str:
    """The separator that splits the last lines into numbers.

    One that no number holds wins over the comma and the space.

    >>> separator_of_rows(["1,5;2,5", "3,5;4,5"], decimal=None)
    ';'
    """
    filled = (line for line in reversed(lines) if line.strip(' ,;\t|"') and not is_comment(line))
    sample = list(islice(filled, _SAMPLED_LINES))
    tried = {separator: _fit(sample, separator) for separator in SEPARATORS}
    fits = {separator: fit for separator, fit in tried.items() if fit is not None}

    spaces_give_only_numbers = " " in fits and fits[" "].share_of_numbers == 1
    if spaces_give_only_numbers and "\t" in fits and fits["\t"].share_of_numbers < 1:
        return " "  # The columns are lined up with both.
    for separator in "\t;|":
        if separator in fits:
            return separator
    if decimal == "," and not any('"' in line for line in sample):
        fits.pop(",", None)
    if fits:
        return max(fits, key=lambda separator: fits[separator])
    # It is a single column, which may be followed by empty ones.
    for separator in "\t;|,":
        if sample and sample[0].rstrip().endswith(separator):
            return separator
    return "\t"


def separator_under_comment(first_row: str, of_header: str) -> str:
    """The separator of the rows under a header that is a comment.

    A program that saves the rows with another separator leaves the comment's as it was.
    """
    for separator in ("\t", ";", of_header, " "):
        if separator in first_row.strip(" "):
            return separator
    return of_header


def _fit(sample: list[str], separator: str) -> _Fit | None:
    """None unless it finds numbers in at least half of the lines that have digits."""
    split = []
    for line in sample:
        cells = [cell for cell in split_line(line[:_SAMPLED_LETTERS], separator) if cell]
        if len(cells) > 1:
            split.append(cells)
    numeric = [cells for cells in split if any(map(is_number, cells))]
    lines_with_digits = sum(any(map(str.isdigit, line)) for line in sample)
    if not numeric or 2 * len(numeric) < lines_with_digits:
        return None
    numbers = sum(is_number(cell) for cells in numeric for cell in cells)
    return _Fit(numbers / sum(map(len, numeric)), len(split))
