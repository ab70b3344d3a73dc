"""Numbers as people and spreadsheets write them."""

import math
import re
from collections.abc import Sequence
from pathlib import Path

from sdr_otac.support.errors import InputError

#: A cell, with the number of its line.
Cell = tuple[int, str]

_MISSING = {"", "na", "n/a", "#n/a", "nan", "nd", "null", "none", "-", "--", "—", "?"}
_PLAIN = re.compile(r"[+-]?(\d+\.?\d*|\.\d+)([eE][+-]?\d+)?")
_GROUPED = {mark: re.compile(rf"[+-]?[1-9]\d{{0,2}}([{mark}]\d{{3}})+(?!\d)") for mark in ".,"}
_SPACED = re.compile(r"(?<=\d)[ \xa0\u202f\u2009'’](?=\d{3}(?!\d))")
_OTHER = {".": ",", ",": "."}


def is_number(text: str) -> bool:
    """Whether `text` is a number under either decimal mark."""
    return bool(_PLAIN.fullmatch(_tidy(text).replace(",", "").replace(".", "")))


def is_missing(text: str) -> bool:
    """Whether `text` is one of the usual ways to write that there is no value."""
    return text.lower() in _MISSING


def may_be_grouped(text: str) -> bool:
    """Whether the mark in a number may be a thousands separator, as in `1,500` and `1.500`."""
    return any(pattern.fullmatch(text) for pattern in _GROUPED.values())


def parse_columns(
    columns: Sequence[Sequence[Cell]],
    decimal: str | None,
    separator: str,
    path: Path,
    key: str | None = "data.decimal",
) -> list[list[float]]:
    """Columns of cells as numbers, with NaN where a value is missing.

    Args:
        decimal: The decimal mark. If it is None, one mark must suit all the cells.
        key: The setting by which the user gives `decimal`, if there is one.
    """
    tidied = [[(line, _tidy(text)) for line, text in column] for column in columns]
    if decimal is None:
        cells = [cell for column in tidied for cell in column]
        decimal = decimal_mark(cells, separator, path, key)
    return [_parse(column, decimal, path) for column in tidied]


def _tidy(text: str) -> str:
    """A number without a spreadsheet's quoting, typographic signs and spaces between thousands."""
    if _PLAIN.fullmatch(text):
        return text
    text = text.strip().lstrip("'").replace("−", "-").replace("–", "-")
    if text.startswith('="') and text.endswith('"'):
        text = text[2:-1]
    return _SPACED.sub("", text)


def decimal_mark(cells: list[Cell], separator: str, path: Path, key: str | None) -> str:
    """The decimal mark that the cells show. If they leave it in doubt, the user is asked."""
    # By mark, the first cell in which it must be the decimal one, and the first in which it may be.
    proof: dict[str, Cell] = {}
    doubt: dict[str, Cell] = {}
    for line, text in cells:
        place = max(text.rfind("."), text.rfind(","))
        if place < 0 or text[place] in proof or not is_number(text):
            continue
        mark = text[place]
        if _GROUPED[mark].fullmatch(text):
            doubt.setdefault(mark, (line, text))
        else:
            proof[mark] = (line, text)
    if len(proof) == 2:
        found = " but ".join(f"line {line} has {text!r}" for line, text in proof.values())
        raise InputError(
            f"{path} mixes decimal points and decimal commas: {found}. Use one of them throughout."
        )
    if proof:
        return next(iter(proof))
    if "," in doubt or (doubt and separator == ";"):
        line, text = doubt.get(",") or doubt["."]
        if key:
            remedy = f'Set {key} to "." or ",".'
        else:
            remedy = "Save it with commas between cells and plain numbers in them."
        raise InputError(
            f"{path}, line {line}: {text!r} may have a decimal mark or a thousands separator. "
            f"{remedy}"
        )
    return "."


def _parse(column: list[Cell], decimal: str, path: Path) -> list[float]:
    thousands = _OTHER[decimal]
    has_fractions = any(decimal in text for _, text in column)
    numbers = []
    for line, written in column:
        text = written
        groups = _GROUPED[thousands].match(text) if thousands in text else None
        if groups:
            if has_fractions and decimal not in text:
                raise InputError(
                    f"{path}, line {line}: {written!r} may have a thousands separator or another "
                    "decimal mark than the rest of its column. Write it like the others."
                )
            text = groups.group().replace(thousands, "") + text[groups.end() :]
        plain = text.replace(decimal, ".")
        if thousands not in text and _PLAIN.fullmatch(plain) and math.isfinite(float(plain)):
            numbers.append(float(plain))
        elif is_missing(written):
            numbers.append(math.nan)
        else:
            raise InputError(f"{path}, line {line}: {written[:40]!r} is not a number.")
    return numbers
