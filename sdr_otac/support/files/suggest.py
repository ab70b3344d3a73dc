"""Guesses at what a mistyped name meant."""

from collections.abc import Iterable
from difflib import SequenceMatcher, get_close_matches

from sdr_otac.support.files.vocabulary import our_keys


def suggestion(name: str, known: Iterable[str]) -> str:
    """A sentence, with a leading space, that offers the closest known name, if one is close.

    >>> suggestion("agnets", ["agents", "seed"])
    " Did you mean 'agents'?"
    """
    close = _closest(name, known)
    return f" Did you mean {close!r}?" if close is not None else ""


def key_suggestion(key: str, known: Iterable[str]) -> str:
    """`suggestion` for a dotted key, which may be another tool's word for one of ours.

    >>> key_suggestion("radios.uri", ["rate_hz", "radios.driver", "radios.address"])
    " Did you mean 'address'?"
    """
    keys = list(known)
    table, dot, word = key.rpartition(".")
    meant = our_keys(word)
    prefix = table + dot
    here = [each for each in meant if prefix + each.partition(".")[0] in keys]
    if not here:
        # A radio's `options` are checked later, by its driver, and then as a table of their own.
        options = [each.removeprefix("options.") for each in meant]
        here = [each for each in options if prefix + each in keys]
    if here:
        return f" Did you mean {' or '.join(map(repr, here))}?"

    elsewhere = [other for each in meant for other in keys if _last(other) == each]
    is_our_word = word in map(_last, keys)
    close = elsewhere[0] if elsewhere and not is_our_word else _closest(key, keys)
    if close is None:
        return ""
    is_table = any(other.startswith(f"{close}.") for other in keys)
    if table and "." not in close and not is_table:
        return f" Did you mean {close!r}? In a file it goes above the first table."
    return f" Did you mean {close!r}?"


def _last(name: str) -> str:
    return name.rpartition(".")[2]


def _closest(name: str, known: Iterable[str]) -> str | None:
    spelling: dict[str, str] = {}
    for other in known:
        spelling.setdefault(other.lower(), other)
    name = name.lower()
    last = _last(name)
    misspelt = get_close_matches(name, spelling, n=1, cutoff=0.85)
    misplaced = [other for other in spelling if _last(other) == last]
    cut_short = [other for other in spelling if len(last) > 2 and _last(other).startswith(last)]
    # Keys of one table all look alike, so their last words must be close too.
    alike = [
        other for other in spelling if SequenceMatcher(None, last, _last(other)).ratio() >= 0.6
    ]
    close = misspelt or misplaced or cut_short or get_close_matches(name, alike, n=1)
    return spelling[close[0]] if close else None
