"""Guesses at what a mistyped name meant."""

from collections.abc import Iterable
from difflib import SequenceMatcher, get_close_matches

from sdr_otac.support.files.vocabulary import our_keys


def suggestion(name: str, known: Iterable[str]) -> str:
    """A sentence, with a leading space, that offers the closest known name; empty if none is close."""
    close = _closest(name, known)
    return f" Did you mean {close!r}?" if close is not None else ""


def key_suggestion(key: str, known: Iterable[str]) -> str:
    """`suggestion` for a dotted key of a settings file, which may be another tool's word for one of
    ours.

    >>> key_suggestion("radios.uri", ["rate_hz", "radios.driver", "radios.address"])
    " Did you mean 'address'?"
    """
    keys = list(known)
    table, dot, word = key.rpartition(".")
    meant = our_keys(word)
    # A radio's `options` are checked later, by its driver, and then as a table of their own.
    here = [each for each in meant if table + dot + each.partition(".")[0] in keys]
    here = here or [
        each
        for each in (each.removeprefix("options.") for each in meant)
        if table + dot + each in keys
    ]
    if here:
        return f" Did you mean {' or '.join(map(repr, here))}?"
    elsewhere = (other for each in meant for other in keys if _last(other) == each)
    close = next(elsewhere, None) if word not in map(_last, keys) else None
    close = close or _closest(key, keys)
    if close is None:
        return ""
    above = " In a file it goes above the first table." if table and "." not in close else ""
    is_table = any(other.startswith(f"{close}.") for other in keys)
    return f" Did you mean {close!r}?{'' if is_table else above}"


def _last(name: str) -> str:
    return name.rpartition(".")[2]


def _closest(name: str, known: Iterable[str]) -> str | None:
    names = {other.lower(): other for other in reversed(list(known))}
    name = name.lower()
    last = _last(name)
    in_order = list(reversed(names))
    misplaced = [other for other in in_order if _last(other) == last]
    cut_short = [other for other in in_order if len(last) > 2 and _last(other).startswith(last)]
    # Keys of one table all look alike, so their last words must be close too.
    alike = [
        other for other in in_order if SequenceMatcher(None, last, _last(other)).ratio() >= 0.6
    ]
    close = (
        get_close_matches(name, in_order, 1, 0.85)
        or misplaced
        or cut_short
        or get_close_matches(name, alike, 1)
    )
    return names[close[0]] if close else None
