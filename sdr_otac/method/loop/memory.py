"""A scheme's attributes as arrays and plain data, so that a checkpoint holds them without pickle."""

from collections import deque
from typing import Any

import numpy as np

_SEQUENCES = {"list": list, "tuple": tuple, "set": set}
_BIT_GENERATORS = {
    each.__name__: each
    for each in (np.random.SFC64, np.random.PCG64, np.random.MT19937, np.random.Philox)
}


def pack(value: Any) -> Any:
    """What `files.store` can write, and `unpack` turns back into `value`.

    Raises TypeError for any other kind.
    """
    kind = type(value)
    if (
        value is None
        or kind in (bool, int, float, str)
        or (kind is np.ndarray and not value.dtype.hasobject)
    ):
        return value
    if kind is complex:
        return {"complex": [value.real, value.imag]}
    if isinstance(value, np.generic):
        return {"scalar": np.asarray(value)}
    if kind is np.random.Generator and type(value.bit_generator) in _BIT_GENERATORS.values():
        return {"generator": value.bit_generator.state}
    if kind is dict:
        return {"dict": [[pack(key), pack(item)] for key, item in value.items()]}
    if kind is deque:
        return {"deque": [[pack(item) for item in value], value.maxlen]}
    if kind in _SEQUENCES.values():
        return {kind.__name__: [pack(item) for item in value]}
    raise TypeError(kind.__name__)


def unpack(packed: Any) -> Any:
    """The value that `pack` was given."""
    if not isinstance(packed, dict):
        return packed
    ((kind, content),) = packed.items()
    if kind == "complex":
        return complex(*content)
    if kind == "scalar":
        return content[()]
    if kind == "generator":
        bits = _BIT_GENERATORS[content["bit_generator"]](0)
        bits.state = content
        return np.random.Generator(bits)
    if kind == "dict":
        return {unpack(key): unpack(item) for key, item in content}
    if kind == "deque":
        return deque(map(unpack, content[0]), content[1])
    return _SEQUENCES[kind](map(unpack, content))
