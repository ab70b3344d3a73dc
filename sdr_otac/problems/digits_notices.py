"""The reasons not to trust a run of `digits`. Each function returns one notice, or none."""

import unicodedata
from collections.abc import Sequence

from sdr_otac.support.arrays import Floats
from sdr_otac.support.notices import Notice

#: By Chebyshev's inequality, a column's own mean and deviation cut off at most 1/9 of its values.
_MOST_CUT_OFF = 0.25


def labels_spelt_alike(classes: Sequence[str]) -> list[Notice]:
    """Two labels may differ only as `Cod` and `cod.` do."""
    spellings: dict[str, str] = {}
    for name in classes:
        plain = unicodedata.normalize("NFKC", name).casefold().rstrip(".")
        first = spellings.setdefault(plain, name)
        if first != name:
            text = (
                f"The labels {first!r:.60} and {name!r:.60} were learnt as two classes. If they "
                "are one, spell them alike; if not, list the classes in digits.classes."
            )
            return [Notice(text, subject="labels spelt alike")]
    return []


def untested_classes(names: Sequence[str]) -> list[Notice]:
    """The classes `names` have training rows and no test rows."""
    if not names:
        return []
    listed = ", ".join(f"{name!r:.40}" for name in names[:5])
    if len(names) > 5:
        listed += f" and {len(names) - 5:,} more"
    text = (
        f"`accuracy` says nothing of the classes with too few rows to hold one out: {listed}. "
        "Raise digits.held_out, or give more rows."
    )
    return [Notice(text, subject="classes without test rows", size=len(names))]


def values_cut_off(columns: Sequence[str], shares: Floats) -> list[Notice]:
    """The stated centre and spread may put a large share of a column beyond the cut-off."""
    worst = int(shares.argmax())
    if shares[worst] <= _MOST_CUT_OFF:
        return []
    text = (
        f"{shares[worst]:.0%} of the values of {columns[worst]!r:.60} lie over 3 spreads from the "
        "centre, and are cut off there. Check digits.centre and digits.spread."
    )
    return [Notice(text, subject="values cut off", size=shares[worst])]
