"""The robust code, which needs no stored noise floor and is not biased by slots that differ from one another."""

import numpy as np
from pydantic import Field

from sdr_otac.arrays import Floats, Ints
from sdr_otac.compiled import kernel, plain
from sdr_otac.errors import InputError
from sdr_otac.files.settings import Settings
from sdr_otac.protocol.code import Estimate
from sdr_otac.streams import Streams

_LAYOUT_BLOCK_SLOTS = 2**15


class RobustSettings(Settings):
    """The `[robust]` table. Each part can be switched off.

    Attributes:
        silent_slots: Slots of each frame in which nobody sends. With 0 the stored noise floor is used.
        reference_slots: Slots of each frame in which everybody sends at full power.
        sign_split: Send the positive and negative part of a value in a slot each.
        sign_flips: Negate each coordinate, or not, by a draw that all agents share in each round.
        shuffle: Order the slots by such a draw.
        learn_gain: Each agent learns its γ from past rounds. Otherwise it is the paper's global one.
        gain_memory: The number of heard rounds over which it is learnt.
        step_scale: Multiplies the step size β.
    """

    silent_slots: int = Field(1, ge=0, le=1000)
    reference_slots: int = Field(1, ge=1, le=1000)
    sign_split: bool = True
    sign_flips: bool = True
    shuffle: bool = True
    learn_gain: bool = True
    gain_memory: float = Field(10.0, ge=1)
    step_scale: float = Field(1.0, gt=0)


class RobustCode:
    """Data, reference and silent slots, in an order and with signs that `streams` gives for each round.

    >>> code = RobustCode(dimension=2, value_range=(-1, 1), streams=Streams(7))
    >>> powers = code.encode(np.array([[0.5, -1.0], [0.0, 0.5]]), round_index=0)
    >>> heard = powers.sum(axis=0, keepdims=True) + 3  # the listener is not told the noise power
    >>> code.decode(heard, 0).weighted_sum.tolist()
    [[0.5, -0.5]]
    """

    def __init__(
        self, dimension: int, value_range: tuple[float, float], streams: Streams, settings: RobustSettings | None = None
    ) -> None:
        self.settings = settings = settings or RobustSettings()
        self._dimension, self._streams = dimension, streams
        self.slots = dimension * (1 + settings.sign_split) + settings.reference_slots + settings.silent_slots
        self.needs_noise_power = settings.silent_slots == 0
        low, high = value_range
        self._centre = 0.0 if settings.sign_split and low <= 0 <= high else (low + high) / 2
        self._reach = max(high - self._centre, self._centre - low)
        self._block: tuple[int, Ints, Floats] | None = None

    def as_sent(self, values: Floats) -> Floats:
        return values

    def encode(self, values: Floats, round_index: int) -> Floats:
        if values.shape[1:] != (self._dimension,):
            raise InputError(f"This code carries rows of {self._dimension} values, not shape {values.shape}.")
        order, signs = self._layout(round_index)
        split, references = self.settings.sign_split, self.settings.reference_slots
        return _encode(plain(self.as_sent(values)), order, signs, self._centre, self._reach, split, references)

    def decode(self, energies: Floats, round_index: int, noise_power: Floats | None = None) -> Estimate:
        if energies.shape[1:] != (self.slots,):
            raise InputError(f"This code reads rows of {self.slots} slot energies, not shape {energies.shape}.")
        if not self.needs_noise_power:
            noise_power = np.empty(len(energies))
        elif noise_power is None or len(noise_power) != len(energies):
            raise InputError("Without silent slots, the robust code needs a noise power for each listener.")
        order, signs = self._layout(round_index)
        split, references, noise = self.settings.sign_split, self.settings.reference_slots, plain(noise_power)
        heard = plain(energies, np.float32)
        return Estimate(*_decode(heard, order, signs, self._centre, self._reach, split, references, noise), noise)

    def _layout(self, round_index: int) -> tuple[Ints, Floats]:
        """Where each slot goes, and each coordinate's sign. They are drawn for many rounds at a time."""
        rounds = max(1, _LAYOUT_BLOCK_SLOTS // self.slots)
        block, row = divmod(round_index, rounds)
        if self._block is None or self._block[0] != block:
            order, signs = np.tile(np.arange(self.slots), (rounds, 1)), np.ones((rounds, self._dimension))
            if self.settings.shuffle:
                self._streams.generator("order", block).permuted(order, axis=1, out=order)
            if self.settings.sign_flips:
                signs -= 2 * self._streams.generator("signs", block).integers(2, size=signs.shape)
            self._block = block, order.astype(np.uint32), signs
        return self._block[1][row], self._block[2][row]


@kernel("f4[:,::1](f8[:,::1], u4[::1], f8[::1], f8, f8, b1, i8)")
def _encode(
    values: Floats, order: Ints, signs: Floats, centre: float, reach: float, split: bool, references: int
) -> Floats:
    senders, dimension = values.shape
    data = 2 * dimension if split else dimension
    powers = np.empty((senders, len(order)), np.float32)
    in_order = np.zeros(len(order), np.float32)
    in_order[data : data + references] = 1
    scale = signs / reach
    for k in range(senders):
        for m in range(dimension):
            value = min(max((values[k, m] - centre) * scale[m], -1.0), 1.0)
            in_order[m] = max(value, 0.0) if split else (value + 1) / 2
        if split:
            negative = in_order[dimension:]
            for m in range(dimension):
                negative[m] = min(max((centre - values[k, m]) * scale[m], 0.0), 1.0)
        for slot in range(len(order)):
            powers[k, order[slot]] = in_order[slot]
    return powers


@kernel("UniTuple(f8[:,::1], 2)(f4[:,::1], u4[::1], f8[::1], f8, f8, b1, i8, f8[::1])")
def _decode(
    energies: Floats, order: Ints, signs: Floats, centre: float, reach: float, split: bool, refs: int, noise: Floats
) -> tuple[Floats, Floats]:
    """Returns v and v′. If there are silent slots, `noise` is filled from them."""
    listeners, dimension = len(energies), len(signs)
    data = 2 * dimension if split else dimension
    negative, reference_slots, silent_slots = order[dimension:], order[data : data + refs], order[data + refs :]
    sums, weight = np.empty((listeners, dimension)), np.empty((listeners, 1))
    scale = signs * reach
    for r in range(listeners):
        if len(silent_slots):
            noise[r] = 0
            for slot in silent_slots:
                noise[r] += energies[r, slot] / len(silent_slots)
        floor = noise[r]
        reference = -floor
        for slot in reference_slots:
            reference += energies[r, slot] / refs
        weight[r, 0] = reference
        if split:
            for m in range(dimension):
                sums[r, m] = scale[m] * (energies[r, order[m]] - energies[r, negative[m]]) + centre * reference
        else:
            for m in range(dimension):
                sums[r, m] = scale[m] * (2 * (energies[r, order[m]] - floor) - reference) + centre * reference
    return sums, weight
