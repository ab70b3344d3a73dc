"""What to write in place of a line that is not TOML."""

import re
import tomllib

from sdr_otac.support.files.quantities import has_unit, plain_number

_ASSIGNMENT = re.compile(r"\s*(?P<key>[\w.-]+)\s*(?P<sign>[=:])\s*(?P<value>[^#]*?)\s*(#.*)?")
_ITEM_WITH_UNIT = re.compile(r"(?<![\w.\"'])[+-]?\d[\d.]*\s*[^\W\d_eE][\w/]*")
#: Characters that word processors put in, with their names and what to type in their place.
_TYPOGRAPHY = {
    "\xa0": ("a no-break space", "space"),
    "−": ("a typographic minus", "hyphen"),
    "–": ("a dash", "hyphen"),
}


def typing_hint(text: str, error: str) -> str:
    """Advice on the line of `text` at which tomllib's `error` arose.

    It is a sentence with a leading space, or empty if in doubt.

    >>> typing_hint("rate_hz: 2 MHz", "Expected '=' after a key (at line 1, column 8)")
    ' Write rate_hz = 2e6'
    """
    if error.startswith(("Cannot overwrite", "Cannot declare", "Cannot redefine", "Duplicate")):
        return " A key or a table may be given only once."
    lines = text.rstrip("\n").split("\n")
    place = re.search(r"at line (\d+)", error)
    number = min(int(place[1]), len(lines)) if place else len(lines)
    line = lines[number - 1][:500]
    return _character_hint(line) or _assignment_hint(line)


def _character_hint(line: str) -> str:
    code = line.partition("#")[0]
    if any(quote in code for quote in "“”‘’„"):
        return " The line holds curly quotes: use straight ones."
    for character, (name, ordinary) in _TYPOGRAPHY.items():
        if character in code:
            return f" The line holds {name}: type an ordinary {ordinary}."
    if re.search(r'"[^"]*\\', line):
        return " Text with backslashes goes in single quotes."
    if line.lstrip().startswith((";", "//", "%")):
        return " A comment starts with #."
    return ""


def _assignment_hint(line: str) -> str:
    match = _ASSIGNMENT.fullmatch(line)
    if match is None or not match["value"]:
        return ""
    key = match["key"]
    value = match["value"]
    try:
        right = _as_toml(key.rpartition(".")[2], value)
    except ValueError as wrong_unit:
        return f" {key} {wrong_unit}."
    if right is None or (right == value and match["sign"] == "="):
        return ""
    return f" Write {key} = {right}"  # no full stop, which would be copied with it


def _as_toml(key: str, value: str) -> str | None:
    """What `value` most likely means, as TOML."""
    if _is_toml(value):
        return value
    if value.startswith("["):
        listed = _ITEM_WITH_UNIT.sub(lambda item: plain_number(key, item[0]) or item[0], value)
        return listed if _is_toml(listed) else None
    # Either a thousands separator or a decimal comma.
    if re.fullmatch(r"[+-]?[1-9]\d{0,2}(,\d{3})", value):
        return f"{value.replace(',', '')} or {value.replace(',', '.')}"
    if re.fullmatch(r"[+-]?\d{1,3}([, ']\d{3})+", value) and not value.lstrip("+-").startswith("0"):
        return re.sub("[, ']", "", value)
    pointed = re.sub(r"(?<=\d),(?=\d)", ".", value.rstrip(",;"))
    number = plain_number(key, pointed)
    if number is not None:
        return number
    zero_before_point = re.sub(r"(?<!\d)\.", "0.", pointed)
    zero_after_point = re.sub(r"\.(?!\d)", ".0", pointed)
    for guess in (pointed, pointed.lower(), zero_before_point, zero_after_point):
        if _is_toml(guess):
            return guess
    if has_unit(value) or re.search(r"[\"'{\\]", value):
        return None
    return f'"{value}"'


def _is_toml(value: str) -> bool:
    try:
        tomllib.loads(f"value = {value}")
    except (ValueError, RecursionError):
        return False
    return True
