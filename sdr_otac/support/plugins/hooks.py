"""The earlier names of what `members` and `sorting` hold, for programs that import them."""

from sdr_otac.support.notices import Notice
from sdr_otac.support.plugins.members import (
    Extensible,
    add_notice,
    has_member,
    members_of,
    set_aside,
)
from sdr_otac.support.plugins.sorting import Form, function_of, place_of

__all__ = [
    "Extensible",
    "Form",
    "function_of",
    "has_hook",
    "hooks",
    "note_slip",
    "place_of",
    "slips_of",
]

hooks = members_of
has_hook = has_member
slips_of = set_aside


def note_slip(kind: type, text: str) -> None:
    """`add_notice`, for a sentence."""
    add_notice(kind, Notice.of(text))
