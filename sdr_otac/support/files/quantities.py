"""Numbers that are written with a unit, such as `915 MHz`, for keys whose names end in theirs."""

import re
from decimal import Decimal

_WRITTEN = re.compile(
    r"\s*([+\-−]?(?:\d+\.?\d*|\.\d+)(?:[eE][+-]?\d{1,3})?)\s*([^\W\d_][^\s\d]*)\s*"
)
#: Units are compared in lower case, so "m" is mega here.
_MULTIPLES = {"k": 3, "m": 6, "g": 9}
_HERTZ = {
    prefix + unit: power
    for prefix, power in {"": 0, **_MULTIPLES}.items()
    for unit in ("hz", "s/s", "sa/s", "sps")
}

#: By the last word of a key: how its unit is written, and the power of ten of each unit that it
#: takes.
_UNITS = {
    "hz": ("Hz", _HERTZ | _MULTIPLES),
    "s": ("seconds", {"s": 0, "sec": 0, "ms": -3, "us": -6, "μs": -6, "ns": -9}),
    "m": ("metres", {"m": 0, "km": 3, "cm": -2, "mm": -3}),
    "db": ("dB", {"db": 0}),
    "dbm": ("dBm", {"dbm": 0}),
    "dbc": ("dBc", {"dbc": 0, "db": 0}),
    "dbfs": ("dBFS", {"dbfs": 0, "db": 0}),
    "ppm": ("ppm", {"ppm": 0, "ppb": -3}),
    "deg": ("degrees", {"deg": 0}),
    "samples": ("samples", {"samples": 0}),
}


def has_unit(text: str) -> bool:
    """Whether `text` is a number followed by a word."""
    return bool(_WRITTEN.fullmatch(text))


def plain_number(key: str, text: str) -> str | None:
    """`text` as a TOML number in the unit of `key`, or None unless both have a unit.

    >>> plain_number("frequency_hz", "915 MHz"), plain_number("timeout_s", "20 ms")
    ('915e6', '20e-3')
    >>> plain_number("seed", "1 MHz") is None
    True

    Raises:
        ValueError: The unit is of another kind than the key's.
    """
    stem, _, ending = key.rpartition("_")
    match = _WRITTEN.fullmatch(text)
    if not stem or stem.endswith("_per") or ending not in _UNITS or match is None:
        return None
    name, powers = _UNITS[ending]
    digits, unit = match.groups()
    if unit == "mHz":
        raise ValueError(f"is a number in {name}, and {text.strip()!r} may mean millihertz or MHz")
    power = powers.get(unit.casefold())
    if power is None:
        raise ValueError(f"is a number in {name}, which {text.strip()!r} is not")
    number = f"{Decimal(digits.replace('−', '-')):f}"
    return f"{number}e{power}" if power else number
