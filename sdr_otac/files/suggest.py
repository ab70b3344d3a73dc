"""Guesses at what a mistyped name meant."""

from collections.abc import Iterable
from difflib import get_close_matches


def suggestion(name: str, known: Iterable[str]) -> str:
    """A sentence, with a leading space, that offers the closest known name; empty if none is close."""
    names, name = list(known), name.lower()
    last = name.rpartition(".")[2]
    misplaced = [other for other in names if other.rpartition(".")[2] == last]
    cut_short = [other for other in names if len(last) > 2 and other.rpartition(".")[2].startswith(last)]
    close = get_close_matches(name, names, 1, 0.85) or misplaced or cut_short or get_close_matches(name, names, 1)
    return f" Did you mean {close[0]!r}?" if close else ""
