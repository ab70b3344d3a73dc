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


def parse_columns(
    columns: Sequence[Sequence[Cell]],
    decimal: str | None,
    separator: str,
    path: Path,
    key: str | None = "data.decimal",
) -> list[list[float]]:
    """Columns of cells as numbers, with NaN where a value is missing. One decimal mark must suit
    the whole file.

    Args:
        key: The setting by which the user gives `decimal`, if there is one.
    """
    tidied = [[(line, _tidy(text)) for line, text in column] for column in columns]
    decimal = decimal or _decimal_mark(
        [cell for column in tidied for cell in column], separator, path, key
    )
    return [_parse(column, decimal, path) for column in tidied]


def _tidy(text: str) -> str:
    if _PLAIN.fullmatch(text):
        return text
    text = text.strip().lstrip("'").replace("−", "-").replace("–", "-")
    return _SPACED.sub("", text[2:-1] if text.startswith('="') and text.endswith('"') else text)


def _decimal_mark(cells: list[Cell], separator: str, path: Path, key: str | None) -> str:
    proof: dict[str, Cell] = {}
    doubt: dict[str, Cell] = {}
    for cell in cells:
        text = cell[1]
        place = max(text.rfind("."), text.rfind(","))
        if place >= 0 and text[place] not in proof and is_number(text):
            mark = text[place]
            (doubt if _GROUPED[mark].fullmatch(text) else proof).setdefault(mark, cell)
    if len(proof) == 2:
        found = " but ".join(f"line {line} has {text!r}" for line, text in proof.values())
        raise InputError(
            f"{path} mixes decimal points and decimal commas: {found}. Use one of them throughout."
        )
    if proof:
        return next(iter(proof))
    if "," in doubt or (doubt and separator == ";"):
        line, text = doubt.get(",") or doubt["."]
        remedy = (
            f'Set {key} to "." or ",".'
            if key
            else "Save it with commas between cells and plain numbers in them."
        )
        raise InputError(
            f"{path}, line {line}: {text!r} may have a decimal mark or a thousands separator. "
            f"{remedy}"
        )
    return "."


def _parse(column: list[Cell], decimal: str, path: Path) -> list[float]:
    grouping = _OTHER[decimal]
    has_fractions = any(decimal in text for _, text in column)
    numbers = []
    for line, written in column:
        text = written
        if grouping in text and (groups := _GROUPED[grouping].match(text)):
            if has_fractions and decimal not in text:
                raise InputError(
                    f"{path}, line {line}: {written!r} may have a thousands separator or another "
                    "decimal mark than the rest of its column. Write it like the others."
                )
            text = groups.group().replace(grouping, "") + text[groups.end() :]
        if (
            grouping not in text
            and _PLAIN.fullmatch(text := text.replace(decimal, "."))
            and math.isfinite(float(text))
        ):
            numbers.append(float(text))
        elif is_missing(written):
            numbers.append(math.nan)
        else:
            raise InputError(f"{path}, line {line}: {written[:40]!r} is not a number.")
    return numbers
