"""The robust code, which needs no stored noise floor and bears slots that differ in gain."""

import numpy as np
from pydantic import Field

from sdr_otac.method.protocol import kernels
from sdr_otac.method.protocol.code import Estimate
from sdr_otac.support.arrays import Floats, Ints
from sdr_otac.support.compiled import accelerated_by, plain
from sdr_otac.support.errors import InputError
from sdr_otac.support.files.settings import Settings
from sdr_otac.support.streams import Streams

#: Orders and signs are drawn for about this many slots at a time. Another number gives other draws.
_LAYOUT_BLOCK_SLOTS = 2**15


class RobustSettings(Settings):
    """The `[robust]` table. Each part can be switched off.

    Attributes:
        silent_slots: Slots of each frame in which nobody sends. With 0 the stored noise floor is
            used.
        reference_slots: Slots of each frame in which everybody sends at `reference_power`.
        pilot_slots: More such slots, which set this round's γ and serve nothing else.
        focus_slots: Slots that one sender has to itself, so that agents can measure their links and
            even them out for a listener in focus. They need pilot slots and replies.
        reference_power: A fraction of the peak.
        companding: How much small values are amplified, while the ends of the range stay put. 1 is
            none.
        sign_split: Send the positive and negative part of a value in a slot each.
        sign_flips: Negate each coordinate, or not, by a draw that all agents share in each round.
        shuffle: Order the slots by such a draw.
        learn_gain: Each agent learns its γ from past rounds. Otherwise it is the paper's global
            one.
        gain_memory: The number of heard rounds over which it is learnt.
        warm_up: Until then, γ counts this round too, so that a quiet first round does not allow a
            huge step.
        learn_links: Each agent learns its link from every sender, and so has a γ for each round.
            Pilot slots take its place.
        equalise: Make agents count equally on a `Gradient`, however loudly they hear.
        reply: Equalise by answering each round in the next. Otherwise gradients are scaled.
        reply_snr_db: The most that L₀, at which replies arrive, lies over the noise. Louder replies
            are less noisy, but an agent that hears less than L₀ mixes more slowly.
        look_ahead: κ. On a `Gradient`, agents send and compare λ + κ·(λ − h)/β in place of λ.
        settle: On a `Gradient`, the share of the run's last rounds in which agents only mix.
        weigh_by_snr: Scale a learnt γ by the share of the signal in what the agent has heard.
        step_scale: Multiplies the step size β.
    """

    silent_slots: int = Field(1, ge=0, le=1000)
    reference_slots: int = Field(1, ge=1, le=1000)
    pilot_slots: int = Field(0, ge=0, le=1000)
    focus_slots: int = Field(0, ge=0, le=1000)
    reference_power: float = Field(1.0, ge=0.01, le=1)
    companding: float = Field(1.0, ge=1, le=100)
    sign_split: bool = True
    sign_flips: bool = True
    shuffle: bool = True
    learn_gain: bool = True
    gain_memory: float = Field(10.0, ge=1)
    warm_up: bool = True
    learn_links: bool = True
    equalise: bool = True
    reply: bool = True
    reply_snr_db: float = Field(12.0, ge=0, le=60)
    look_ahead: float = Field(1.0, ge=0, le=4)
    settle: float = Field(0.0, ge=0, lt=1)
    weigh_by_snr: bool = False
    step_scale: float = Field(1.0, gt=0)

    @property
    def extra_slots(self) -> int:
        """The slots of a frame that carry no value."""
        return self.reference_slots + self.pilot_slots + self.focus_slots + self.silent_slots


class RobustCode:
    """A frame of data, reference, pilot, focus and silent slots, shuffled in each round.

    A value λ becomes u = ±(λ − centre)/reach in [−1, 1], and is sent as the two powers max(u, 0)
    and max(−u, 0). The difference of their energies estimates Σνu, and the noise floor cancels in
    it. The reference slots less the silent slots give v′, and v = ±reach·Σνu + centre·v′. The signs
    and the order of the slots come from `streams`, which all agents share.

    >>> code = RobustCode(dimension=2, value_range=(-1, 1), streams=Streams(7))
    >>> powers = code.encode(np.array([[0.5, -1.0], [0.0, 0.5]]), round_index=0)
    >>> heard = powers.sum(axis=0, keepdims=True) + 3  # the listener is not told the noise power
    >>> code.decode(heard, 0).weighted_sum.tolist()
    [[0.5, -0.5]]

    Attributes:
        centre: The value that costs no power: 0 if the range holds it, and else its middle.
        reach: From there to the farther end of the range.
    """

    def __init__(
        self,
        dimension: int,
        value_range: tuple[float, float],
        streams: Streams,
        settings: RobustSettings | None = None,
    ) -> None:
        if settings is None:
            settings = RobustSettings()
        self.settings = settings
        self.dimension = dimension
        self._streams = streams
        self._data_slots = 2 * dimension if settings.sign_split else dimension
        self.slots = self._data_slots + settings.extra_slots
        first_silent = self.slots - settings.silent_slots
        self._focus = slice(first_silent - settings.focus_slots, first_silent)
        self.compands = settings.companding != 1

        self.needs_noise_power = settings.silent_slots == 0
        self.mean_reference_power = 0.0
        if not self.needs_noise_power:
            share = settings.reference_slots / (settings.reference_slots + settings.silent_slots)
            self.mean_reference_power = share * settings.reference_power

        low, high = value_range
        self.centre = (low + high) / 2
        if settings.sign_split and low <= 0 <= high:
            self.centre = 0.0
        self.reach = max(high - self.centre, self.centre - low)

        self._rounds_per_block = max(1, _LAYOUT_BLOCK_SLOTS // self.slots)
        self._block: int | None = None

    def as_sent(self, values: Floats) -> Floats:
        if not self.compands:
            return values
        return _compand(plain(values), self.centre, self.reach, self.settings.companding)

    def encode(self, values: Floats, round_index: int) -> Floats:
        if values.shape[1:] != (self.dimension,):
            raise InputError(
                f"This code carries rows of {self.dimension} values, not shape {values.shape}."
            )
        order, signs = self._layout(round_index)
        return self._powers(plain(self.as_sent(values)), order, signs)

    def decode(
        self, energies: Floats, round_index: int, noise_power: Floats | None = None
    ) -> Estimate:
        if energies.shape[1:] != (self.slots,):
            raise InputError(
                f"This code reads rows of {self.slots} slot energies, not shape {energies.shape}."
            )
        if self.needs_noise_power and (noise_power is None or len(noise_power) != len(energies)):
            raise InputError(
                "Without silent slots, the robust code needs a noise power for each listener."
            )
        order, signs = self._layout(round_index)
        heard = plain(energies, np.float32)
        settings = self.settings
        extra = order[self._data_slots :]
        if settings.focus_slots:
            extra = np.concatenate(
                [order[self._data_slots : self._focus.start], order[self._focus.stop :]]
            )
        reference, pilot, floor = _means(
            heard, extra, settings.reference_slots, settings.pilot_slots
        )
        if self.needs_noise_power:
            floor = plain(noise_power)
        weight = (reference - floor) / settings.reference_power
        sums = self._sums(heard, order, signs, weight, floor)
        scaled_pilot = pilot / settings.reference_power if settings.pilot_slots else None
        return Estimate(sums, weight[:, None], floor, scaled_pilot)

    def focus_places(self, round_index: int) -> Ints:
        """Where this round's focus slots are. `encode` fills them like pilot slots."""
        order, _ = self._layout(round_index)
        return order[self._focus]

    @accelerated_by(kernels.robust_powers)
    def _powers(self, values: Floats, order: Ints, signs: Floats) -> Floats:
        """(senders, slots) powers. Unshuffled: data, reference, pilot, focus, silent slots."""
        settings = self.settings
        u = (signs * (values - self.centre) / self.reach).clip(-1, 1)
        if settings.sign_split:
            data = np.maximum(np.concatenate([u, -u], axis=1), 0)
        else:
            data = (1 + u) / 2
        first_silent = self.slots - settings.silent_slots
        powers = np.zeros((len(values), self.slots), np.float32)
        powers[:, order[: self._data_slots]] = data
        powers[:, order[self._data_slots : first_silent]] = settings.reference_power
        return powers

    @accelerated_by(kernels.robust_sums)
    def _sums(
        self, energies: Floats, order: Ints, signs: Floats, weight: Floats, floor: Floats
    ) -> Floats:
        """v = reach·Σνu + centre·v′, from the `weight` v′ and the noise `floor` n.

        Σνu is E⁺ − E⁻ with the sign split, and 2·(E − n) − v′ without it.
        """
        data = energies[:, order]
        size = self.dimension
        if self.settings.sign_split:
            sum_of_u = data[:, :size] - data[:, size : 2 * size]
        else:
            sum_of_u = 2 * (data[:, :size] - floor[:, None]) - weight[:, None]
        return self.reach * signs * sum_of_u + self.centre * weight[:, None]

    def _layout(self, round_index: int) -> tuple[Ints, Floats]:
        """(slots,) the place of each slot in this round, and (M,) the sign of each value."""
        block, row = divmod(round_index, self._rounds_per_block)
        if block != self._block:
            self._draw_layouts(block)
        return self._orders[row], self._signs[row]

    def _draw_layouts(self, block: int) -> None:
        """Draw the layouts of many rounds at once, which is faster than one by one."""
        orders = np.tile(np.arange(self.slots), (self._rounds_per_block, 1))
        if self.settings.shuffle:
            self._streams.generator("order", block).permuted(orders, axis=1, out=orders)
        signs = np.ones((self._rounds_per_block, self.dimension))
        if self.settings.sign_flips:
            signs -= 2 * self._streams.generator("signs", block).integers(2, size=signs.shape)
        self._orders = orders.astype(np.uint32)
        self._signs = signs
        self._block = block


@accelerated_by(kernels.compand)
def _compand(values: Floats, centre: float, reach: float, slope: float) -> Floats:
    """u becomes slope·u/√(1 + (slope² − 1)·u²): an odd, rising map that keeps u = ±1 in place."""
    u = (values - centre) / reach
    return centre + reach * slope * u / np.sqrt(1 + (slope**2 - 1) * u**2)


@accelerated_by(kernels.robust_means)
def _means(energies: Floats, slots: Ints, references: int, pilots: int) -> tuple[Floats, ...]:
    """Each listener's mean energy in the reference, the pilot and the silent slots.

    `slots` lists their places in that order. A kind that has no slots gets 0.
    """
    heard = energies[:, slots].astype(float)
    groups = (
        heard[:, :references],
        heard[:, references : references + pilots],
        heard[:, references + pilots :],
    )
    return tuple(group.sum(axis=1) / max(group.shape[1], 1) for group in groups)
