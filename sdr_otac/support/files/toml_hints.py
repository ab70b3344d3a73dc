"""What to write in place of a line that is not TOML."""

import re
import tomllib

from sdr_otac.support.files.quantities import has_unit, plain_number

_ASSIGNMENT = re.compile(r"\s*(?P<key>[\w.-]+)\s*(?P<sign>[=:])\s*(?P<value>[^#]*?)\s*(#.*)?")
_ITEM_WITH_UNIT = re.compile(r"(?<![\w.\"'])[+-]?\d[\d.]*\s*[^\W\d_eE][\w/]*")


def typing_hint(text: str, error: str) -> str:
    """A sentence, with a leading space, on the line of `text` at which tomllib's `error` arose;
    empty if in doubt.
    """
    place = re.search(r"at line (\d+)", error)
    lines = text.rstrip("\n").split("\n")
    line = lines[min(int(place[1]), len(lines)) - 1 if place else -1][:500]
    if error.startswith(("Cannot overwrite", "Cannot declare", "Cannot redefine", "Duplicate")):
        return " A key or a table may be given only once."
    if any(quote in line.partition("#")[0] for quote in "“”‘’„"):
        return " The line holds curly quotes: use straight ones."
    for character, name in (
        ("\xa0", "a no-break space"),
        ("−", "a typographic minus"),
        ("–", "a dash"),
    ):
        if character in line.partition("#")[0]:
            return f" The line holds {name}: type an ordinary {'space' if character.isspace() else 'hyphen'}."
    if re.search(r'"[^"]*\\', line):
        return " Text with backslashes goes in single quotes."
    if line.lstrip().startswith((";", "//", "%")):
        return " A comment starts with #."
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
    if (number := plain_number(key, pointed)) is not None:
        return number
    for guess in (
        pointed,
        pointed.lower(),
        re.sub(r"(?<!\d)\.", "0.", pointed),
        re.sub(r"\.(?!\d)", ".0", pointed),
    ):
        if _is_toml(guess):
            return guess
    return None if has_unit(value) or re.search(r"[\"'{\\]", value) else f'"{value}"'


def _is_toml(value: str) -> bool:
    try:
        tomllib.loads(f"value = {value}")
    except (ValueError, RecursionError):
        return False
    return True
