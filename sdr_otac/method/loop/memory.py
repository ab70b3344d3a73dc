"""Python values as arrays and plain data, so that a checkpoint holds them without pickle."""

from collections import deque
from collections.abc import Callable
from typing import Any

import numpy as np

from sdr_otac.support.errors import InputError

SEQUENCES = {"list": list, "tuple": tuple, "set": set, "frozenset": frozenset}
_PLAIN_KINDS: tuple[Any, ...] = (dict, list, tuple, int, float)
_BIT_GENERATORS = {
    each.__name__: each
    for each in (np.random.SFC64, np.random.PCG64, np.random.MT19937, np.random.Philox)
}


def pack(value: Any, pack_item: Callable[[Any], Any] | None = None) -> Any:
    """What `save_state` can write, and `unpack` turns back into `value`.

    >>> unpack(pack({3: (1j, {4})}))
    {3: (1j, {4})}

    Args:
        pack_item: Packs the items of a container, in place of `pack`.

    Raises:
        TypeError: It is no array, number, text or NumPy generator, nor a container of those.
    """
    pack_item = pack_item or pack
    kind = type(value)
    if value is None or kind in (bool, int, float, str):
        return value
    if kind is np.ndarray and not value.dtype.hasobject:
        return value
    if kind is complex:
        return {"complex": [value.real, value.imag]}
    if isinstance(value, np.generic):
        return {"scalar": np.asarray(value)}
    if kind is np.random.Generator and type(value.bit_generator) in _BIT_GENERATORS.values():
        return {"generator": value.bit_generator.state}
    if kind is dict:
        return {"dict": [[pack_item(key), pack_item(item)] for key, item in value.items()]}
    if kind is deque:
        return {"deque": [[pack_item(item) for item in value], value.maxlen]}
    if kind in SEQUENCES.values():
        return {kind.__name__: [pack_item(item) for item in value]}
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
        items, maxlen = content
        return deque(map(unpack, items), maxlen)
    return SEQUENCES[kind](map(unpack, content))


def pack_state(state: Any, owner: object) -> Any:
    """`pack`, for what the `state()` of `owner` returned.

    A `Counter` is kept as a dict, a named tuple as a tuple, and whatever is like an array as one.
    """

    def pack_plainly(value: Any) -> Any:
        if isinstance(value, str | bool):
            return value
        for base in _PLAIN_KINDS:
            if isinstance(value, base) and not isinstance(value, np.generic):
                return pack(base(value), pack_plainly)
        if isinstance(value, np.ndarray) and hasattr(value, "mask"):
            raise TypeError("masked array")
        if isinstance(value, range | bytes) or hasattr(value, "__array__"):
            return pack(value if isinstance(value, np.generic) else np.asarray(value))
        return pack(value, pack_plainly)

    try:
        return pack_plainly(state)
    except TypeError as error:
        raise InputError(
            f"{type(owner).__name__}.state() holds a {error}, which a checkpoint cannot. Return "
            "arrays of numbers, numbers, text, NumPy generators, and containers of those."
        ) from None
