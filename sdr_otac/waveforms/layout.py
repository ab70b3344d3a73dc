"""Where the slots of a round lie: in which of its frames, and in which cells.

A round is `parts` frames of one length, so the tolerated CFO and clock drift do not depend on the
number of slots. A frame is a table of cells with `copies` rows. The slots are dealt into `parts`
groups, and each row holds one group. The copies of a group go into different rows of different
frames, so that a notch, an interferer or a lost frame takes only one copy of any slot.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from sdr_otac.support.arrays import Floats, Ints
from sdr_otac.support.errors import InputError

#: A frame's tag, and the number of its part, are sent modulo this.
TAGS = 256
_PART_BITS = 8
#: TAGS over the golden ratio, made odd: its multiples visit every remainder, and are evenly spread
#: from the start.
_GOLDEN_STEP = 157
_HASH_FACTORS = np.array([0x9E3779B97F4A7C15, 0xBF58476D1CE4E5B9, 0x94D049BB133111EB], np.uint64)


@dataclass(frozen=True)
class Layout:
    """The place of every slot in every round.

    Args:
        slots: The slots of a round.
        parts: The frames of a round. See `parts_needed`.
        copies: The cells of a slot.
        hopping: Whether the slots move to other cells in each round. All then meet the same channel
            on average, so a tilt or a sender that is cut off changes a link's gain and biases no
            slot against another.

    >>> layout = Layout(slots=5, parts=2, copies=2, hopping=False)
    >>> layout.cells(np.array([0.1, 0.2, 0.3, 0.4, 0.5]), round_index=0, part=1).tolist()
    [[0.4, 0.5, 0.0, 1.0], [0.1, 0.2, 0.3, 1.0]]
    """

    slots: int
    parts: int = 1
    copies: int = 1
    hopping: bool = True

    def __post_init__(self) -> None:
        if self.slots < 1:
            raise InputError(f"A frame needs at least one slot, not {self.slots}.")

    @cached_property
    def width(self) -> int:
        """The slots of a group. The last group is filled up with silent ones."""
        return -(-self.slots // self.parts)

    @cached_property
    def columns(self) -> int:
        """The cells of a row: a group, and then the bits of the part's number, lowest first."""
        return self.width + _bits(self.parts)

    def tag(self, round_index: int, part: int = 0) -> int:
        """The tag in a frame's marker.

        Frames that differ in only their round, or only their part, differ in it.
        """
        return (round_index * (self.parts | 1) + part) % TAGS

    def round_of(self, tag: int, part: int) -> int:
        """The round, modulo 256, in which `part` has this tag."""
        return (tag - part) * pow(self.parts | 1, -1, TAGS) % TAGS

    def groups(self, part: int) -> Ints:
        """(copies,) the group that each row of a frame holds."""
        return (part - np.arange(self.copies) * max(1, self.parts // self.copies)) % self.parts

    def slots_in(self, round_index: int, part: int) -> Ints:
        """(copies, width) the slot in each cell. Numbers from `slots` on are filling."""
        places = self.groups(part)[:, None] * self.width + np.arange(self.width)
        return (places - self._hop(round_index)) % (self.parts * self.width)

    def cells(self, powers: Floats, round_index: int, part: int) -> Floats:
        """(copies, columns) the powers of a frame's cells, from its round's (slots,) powers."""
        slots = self.slots_in(round_index, part)
        cells = np.empty((self.copies, self.columns))
        cells[:, : self.width] = np.where(slots < self.slots, powers.take(slots, mode="clip"), 0)
        bit_numbers = np.arange(self.columns - self.width)
        cells[:, self.width :] = (part >> bit_numbers) & 1
        return cells

    def in_slot_order(self, by_group: Floats, round_index: int) -> Floats:
        """(slots,) from (parts, width) values of the groups."""
        flat = by_group.ravel()
        hop = self._hop(round_index)
        return np.concatenate([flat[hop:], flat[:hop]])[: self.slots]

    def read_part(self, cells: Floats, floor: float, peak: float) -> int:
        """The part, modulo 256, from a frame's (copies, columns) energies.

        No single cell can set a bit of three.
        """
        if self.parts == 1:
            return 0
        lit = np.minimum(cells[:, self.width :] - floor, peak).mean(axis=0) > 0.45 * peak
        return int(lit @ (1 << np.arange(len(lit))))

    def _hop(self, round_index: int) -> int:
        """By how many places the slots are rotated.

        It depends on the round modulo 256, which a frame tells.
        """
        if not self.hopping:
            return 0
        reversed_bits = int(f"{round_index % TAGS:08b}"[::-1], 2)
        groups = round_index * _GOLDEN_STEP % TAGS * self.parts // TAGS
        return groups * self.width + reversed_bits * self.width // TAGS


def parts_needed(slots: int, columns: int) -> int | None:
    """The fewest frames that hold the slots, if a row has room for `columns` cells.

    None if no number does.
    """
    for bits in range(min(_PART_BITS + 1, columns)):
        parts = max(1, -(-slots // (columns - bits)))
        if _bits(parts) <= bits:
            return parts
    return None


def shuffled_places(rows: int, columns: int, tag: int) -> Ints:
    """(rows, columns) the numbers of a table's cells, with each row in an order that the tag gives.

    The order is a part of the frame's format, so it comes from SplitMix64's hash and not from
    NumPy's generators.

    >>> shuffled_places(2, 4, tag=7).tolist()
    [[1, 3, 2, 0], [6, 5, 4, 7]]
    """
    seeds = np.arange(rows * columns, dtype=np.uint64) * np.uint64(TAGS) + np.uint64(tag + 1)
    keys = seeds * _HASH_FACTORS[0]
    for shift, factor in zip((30, 27), _HASH_FACTORS[1:], strict=True):
        keys = (keys ^ (keys >> np.uint64(shift))) * factor
    return keys.reshape(rows, columns).argsort(axis=1) + columns * np.arange(rows)[:, None]


def _bits(parts: int) -> int:
    return min((parts - 1).bit_length(), _PART_BITS)
