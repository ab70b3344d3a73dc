"""Numbers that are written with a unit, such as `915 MHz`, for keys whose names end in theirs."""

import re
from decimal import Decimal

_WRITTEN = re.compile(
    r"\s*([+\-−]?(?:\d+\.?\d*|\.\d+)(?:[eE][+-]?\d{1,3})?)\s*([^\W\d_][^\s\d]*)\s*"
)
_MULTIPLES = {"": 0, "k": 3, "m": 6, "g": 9}  # in any case, so "mhz" is MHz

#: By the last word of a key: how its unit is written, and the power of ten of each unit that it
#: takes.
_UNITS = {
    "hz": (
        "Hz",
        {
            prefix + unit: power
            for prefix, power in _MULTIPLES.items()
            for unit in ("hz", "s/s", "sa/s", "sps")
        }
        | {"k": 3, "m": 6, "g": 9},
    ),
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
    """`text` as a number of TOML in the unit of `key`; None unless the key has a unit and `text` is
    written with one.

    >>> plain_number("frequency_hz", "915 MHz"), plain_number("timeout_s", "20 ms"), plain_number("seed", "1 MHz")
    ('915e6', '20e-3', None)

    Raises:
        ValueError: The unit is of another kind than the key's.
    """
    stem, _, ending = key.rpartition("_")
    match = _WRITTEN.fullmatch(text)
    if not stem or stem.endswith("_per") or ending not in _UNITS or match is None:
        return None
    name, powers = _UNITS[ending]
    if match[2] == "mHz":
        raise ValueError(f"is a number in {name}, and {text.strip()!r} may mean millihertz or MHz")
    if (power := powers.get(match[2].casefold())) is None:
        raise ValueError(f"is a number in {name}, which {text.strip()!r} is not")
    return f"{Decimal(match[1].replace('−', '-')):f}" + (f"e{power}" if power else "")
