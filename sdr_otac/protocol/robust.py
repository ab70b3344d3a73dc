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
        reference_slots: Slots of each frame in which everybody sends at `reference_power`.
        pilot_slots: More such slots, which set this round's γ and serve nothing else.
        reference_power: A fraction of the peak.
        companding: How much small values are amplified, while the ends of the range stay put. 1 is none.
        sign_split: Send the positive and negative part of a value in a slot each.
        sign_flips: Negate each coordinate, or not, by a draw that all agents share in each round.
        shuffle: Order the slots by such a draw.
        learn_gain: Each agent learns its γ from past rounds. Otherwise it is the paper's global one.
        gain_memory: The number of heard rounds over which it is learnt.
        weigh_by_snr: Scale a learnt γ by the share of the signal in what the agent has heard.
        step_scale: Multiplies the step size β.
    """

    silent_slots: int = Field(1, ge=0, le=1000)
    reference_slots: int = Field(1, ge=1, le=1000)
    pilot_slots: int = Field(0, ge=0, le=1000)
    reference_power: float = Field(1.0, ge=0.01, le=1)
    companding: float = Field(1.0, ge=1, le=100)
    sign_split: bool = True
    sign_flips: bool = True
    shuffle: bool = True
    learn_gain: bool = True
    gain_memory: float = Field(10.0, ge=1)
    weigh_by_snr: bool = False
    step_scale: float = Field(1.0, gt=0)

    @property
    def extra_slots(self) -> int:
        return self.reference_slots + self.pilot_slots + self.silent_slots


class RobustCode:
    """Data, reference, pilot and silent slots, in an order and with signs that `streams` gives for each round.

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
        self.slots = dimension * (1 + settings.sign_split) + settings.extra_slots
        self.needs_noise_power = settings.silent_slots == 0
        share = settings.reference_slots / (settings.reference_slots + settings.silent_slots)
        self.gauge_power = 0.0 if self.needs_noise_power else share * settings.reference_power
        low, high = value_range
        self._centre = 0.0 if settings.sign_split and low <= 0 <= high else (low + high) / 2
        self._reach = max(high - self._centre, self._centre - low)
        self._block: tuple[int, Ints, Floats] | None = None

    def as_sent(self, values: Floats) -> Floats:
        slope = self.settings.companding
        return values if slope == 1 else _compand(plain(values), self._centre, self._reach, slope)

    def encode(self, values: Floats, round_index: int) -> Floats:
        if values.shape[1:] != (self._dimension,):
            raise InputError(f"This code carries rows of {self._dimension} values, not shape {values.shape}.")
        order, signs = self._layout(round_index)
        sent, settings = plain(self.as_sent(values)), self.settings
        lit, power = settings.reference_slots + settings.pilot_slots, settings.reference_power
        return _encode(sent, order, signs, self._centre, self._reach, settings.sign_split, lit, power)

    def decode(self, energies: Floats, round_index: int, noise_power: Floats | None = None) -> Estimate:
        if energies.shape[1:] != (self.slots,):
            raise InputError(f"This code reads rows of {self.slots} slot energies, not shape {energies.shape}.")
        if self.needs_noise_power and (noise_power is None or len(noise_power) != len(energies)):
            raise InputError("Without silent slots, the robust code needs a noise power for each listener.")
        order, signs = self._layout(round_index)
        heard, settings = plain(energies, np.float32), self.settings
        extra = order[-settings.extra_slots :]
        reference, pilot, floor = _means(heard, extra, settings.reference_slots, settings.pilot_slots)
        if self.needs_noise_power:
            floor = plain(noise_power)
        weight = (reference - floor) / settings.reference_power
        sums = _decode(heard, order, signs, self._centre, self._reach, settings.sign_split, weight, floor)
        scaled_pilot = pilot / settings.reference_power if settings.pilot_slots else None
        return Estimate(sums, weight[:, None], floor, scaled_pilot)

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


@kernel("f4[:,::1](f8[:,::1], u4[::1], f8[::1], f8, f8, b1, i8, f8)")
def _encode(
    values: Floats, order: Ints, signs: Floats, centre: float, reach: float, split: bool, lit: int, power: float
) -> Floats:
    senders, dimension = values.shape
    data = 2 * dimension if split else dimension
    powers = np.empty((senders, len(order)), np.float32)
    in_order = np.zeros(len(order), np.float32)
    in_order[data : data + lit] = power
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


@kernel("f8[:,::1](f8[:,::1], f8, f8, f8)")
def _compand(values: Floats, centre: float, reach: float, slope: float) -> Floats:
    """u becomes slope·u/√(1 + (slope² − 1)·u²), where u runs from −1 to 1 over the range. It is odd and rising."""
    flat = values.ravel()
    sent = np.empty_like(flat)
    bend = np.float32((slope**2 - 1) / reach**2)
    for index in range(len(flat)):
        offset = np.float32(flat[index] - centre)
        sent[index] = centre + slope * (offset / np.sqrt(np.float32(1) + bend * offset * offset))
    return sent.reshape(values.shape)


@kernel("UniTuple(f8[::1], 3)(f4[:,::1], u4[::1], i8, i8)")
def _means(energies: Floats, slots: Ints, references: int, pilots: int) -> tuple[Floats, Floats, Floats]:
    """Each listener's mean energy in the reference, pilot and silent slots, which `slots` lists in that order."""
    means = np.zeros((3, len(energies)))
    edges = (0, references, references + pilots, len(slots))
    for kind in range(3):
        group = slots[edges[kind] : edges[kind + 1]]
        for r in range(len(energies)):
            total = 0.0
            for slot in group:
                total += energies[r, slot]
            means[kind, r] = total / max(len(group), 1)
    return means[0], means[1], means[2]


@kernel("f8[:,::1](f4[:,::1], u4[::1], f8[::1], f8, f8, b1, f8[::1], f8[::1])")
def _decode(
    energies: Floats, order: Ints, signs: Floats, centre: float, reach: float, split: bool, weight: Floats, n: Floats
) -> Floats:
    """v, given v′ and the noise floor n."""
    dimension, scale = len(signs), signs * reach
    negative, sums = order[dimension:], np.empty((len(energies), dimension))
    for r in range(len(energies)):
        floor, reference = n[r], weight[r]
        if split:
            for m in range(dimension):
                sums[r, m] = scale[m] * (energies[r, order[m]] - energies[r, negative[m]]) + centre * reference
        else:
            for m in range(dimension):
                sums[r, m] = scale[m] * (2 * (energies[r, order[m]] - floor) - reference) + centre * reference
    return sums
