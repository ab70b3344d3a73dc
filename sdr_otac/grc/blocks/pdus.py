"""PDUs, and the metadata that travels in them and in stream tags."""

from typing import Any

import numpy as np
import pmt

from sdr_otac.support.arrays import Floats
from sdr_otac.support.errors import InputError

#: Values by key. They stay PMTs, so that what is only passed on keeps its exact type.
Metadata = dict[str, Any]
#: The tag of a packet whose `round` was read off the air, not given. It holds the round that the
#: count began with.
COUNTED_FROM = "counted_from"

_MAKERS = {int: pmt.from_long, float: pmt.from_double, str: pmt.intern}


def metadata(**values: int | float | str) -> Metadata:
    return {key: _MAKERS.get(type(value), pmt.to_pmt)(value) for key, value in values.items()}


def make_pdu(facts: Metadata, values: Floats) -> Any:
    """A PDU of 32-bit floats, the kind that GNU Radio's own blocks take."""
    table = pmt.make_dict()
    for key, value in facts.items():
        table = pmt.dict_add(table, pmt.intern(key), value)
    return pmt.cons(table, pmt.init_f32vector(len(values), values.tolist()))


def read_pdu(message: Any) -> tuple[Metadata, Floats]:
    """The metadata and the values of a PDU of floats."""
    if pmt.is_pair(message) and (pmt.is_null(table := pmt.car(message)) or pmt.is_dict(table)):
        vector = pmt.cdr(message)
        if pmt.is_f32vector(vector) or pmt.is_f64vector(vector):
            if pmt.is_f32vector(vector):
                values = pmt.f32vector_elements(vector)
            else:
                values = pmt.f64vector_elements(vector)
            pairs = (pmt.nth(index, table) for index in range(pmt.length(table)))
            facts = {str(pmt.car(pair)): pmt.cdr(pair) for pair in pairs}
            return facts, np.array(values, float)
    raise InputError(
        f"The message {message!s:.60} is not a PDU of floats. "
        "Make one with pmt.cons(pmt.make_dict(), pmt.init_f32vector(len(values), values))."
    )


def whole_number(key: str, value: Any) -> int:
    """The value of a tag that counts something."""
    if pmt.is_uint64(value):
        return int(pmt.to_uint64(value))
    if not pmt.is_integer(value) or pmt.to_long(value) < 0:
        raise InputError(f"{key} must be a whole number from 0, not {value!s:.60}.")
    return int(pmt.to_long(value))


def part_of(facts: Metadata) -> int | None:
    """Which frame of its round a packet is, if it says so."""
    return whole_number("part", facts["part"]) if "part" in facts else None


def round_of(facts: Metadata, otherwise: int) -> int:
    """The round that a frame belongs to."""
    return whole_number("round", facts["round"]) if "round" in facts else otherwise
