"""The medium keeps the books: whatever it carries is charged to the run's tally."""

from typing import Any, cast

import numpy as np

from sdr_otac.method.loop import checks
from sdr_otac.method.loop.tally import Tally, total_power
from sdr_otac.method.protocol.medium import Frame, Heard, Medium
from sdr_otac.method.protocol.symbols import FadedFrame, SymbolChannel
from sdr_otac.support.arrays import Bools, Floats, Ints, Samples
from sdr_otac.support.errors import InputError, RunError

#: A digital message holds its scale in this many bits, and each value as one of so many levels.
SCALE_BITS = 64
LEVELS = 40
#: Radios measure their noise floor to a few parts in a thousand. This share lies well beyond that.
_MEASURED_FLOOR_ERROR = 0.01


def message_bits(dimension: int) -> float:
    """The length of the paper's digital message of M values: 64 + M·log₂40 bits."""
    return float(SCALE_BITS + dimension * np.log2(LEVELS))


class Meter:
    """Passes frames and broadcasts to a medium, and charges them to a tally.

    A frame of S slots takes the U channel uses that the medium names for it, S·B by default, and
    the energy Σpowers·U/S. A broadcast of b bits at the rate R takes b/R uses at peak power. A
    complex symbol s takes one use and the energy |s|². Its pilots take one use at peak power for
    each sender and each fade.

    Attributes:
        is_users: Whether the medium is a user's, whose answers are checked.
        is_on_radios: Whether it is a bench, or a node of one.
        is_simulated: Whether it is the simulated channel, whose noise has power 1.
        carries_symbols: Whether it also carries complex symbols.
    """

    def __init__(self, medium: Medium, tally: Tally, agents: int, dimension: int) -> None:
        self.medium = medium
        self.agents = agents
        self.tally = tally
        self._dimension = dimension
        self.is_users = not (checks.is_ours(type(medium)) and checks.is_ours(medium.exchange))
        self.is_on_radios = not self.is_users and not getattr(medium, "is_simulated", False)
        self.is_simulated = getattr(medium, "is_simulated", False) is True
        # Symbols would bypass an `exchange` that a user has put in front of the channel's.
        self.carries_symbols = hasattr(medium, "symbol_channel") and checks.is_ours(medium.exchange)
        if self.is_on_radios:
            tally.floor_error = _MEASURED_FLOOR_ERROR
            if medium.radio_of is not None:
                tally.agents_per_radio = float(np.bincount(medium.radio_of)[medium.radio_of].mean())

    def checked_powers(self, powers: Any, senders: Ints, round_index: int) -> Floats:
        """The powers of a scheme's own frame. Only a model can carry more than the peak."""
        checked = checks.checked_powers(powers, senders, round_index, has_peak=self.is_on_radios)
        self.tally.most_power = max(self.tally.most_power, float(checked.max(initial=0)))
        return checked

    def exchange(self, frame: Frame, direct: bool = False) -> Heard:
        """Carry a frame that is known to be sound. `direct` is that of `Tally.charge`."""
        # All that is charged for is read first, since a medium may change the frame.
        powers = frame.powers
        listeners = frame.listeners
        slots = powers.shape[1]
        symbols = frame.symbols_per_slot
        is_float32 = powers.itemsize == 4
        power = total_power(powers) if is_float32 else float(powers.sum())
        anyone_sends = frame.anyone_sends or len(frame.senders) > 0

        heard = self.medium.exchange(frame)
        if self.is_users:
            heard = checks.checked_heard(heard, listeners, slots, frame.round_index)

        # This is asked last, since a bench answers by changing to the waveform for these slots.
        uses = self.medium.channel_uses(slots, symbols)
        self.tally.charge(uses, power * (uses / slots), direct)
        usable = len(listeners) - len(heard.lost) - len(heard.silent)
        self.tally.add_receptions(len(listeners), usable if anyone_sends else 0, heard.lost, direct)
        return heard

    def broadcast(self, sender: int, listeners: Ints, rate: float, bits: float | None) -> Bools:
        """Carry a digital message. One whose `bits` are not given is taken to be the paper's."""
        if bits is None:
            bits = message_bits(self._dimension)
            self.tally.unsized_broadcasts += 1
        if not (rate > 0 and bits >= 0):
            raise RunError(f"Cannot broadcast {bits} bits at {rate} bits per channel use.")
        decoded = self.medium.broadcast(sender, listeners, rate)
        uses = bits / rate
        self.tally.charge(uses, energy=uses, direct=True)
        return checks.checked_mask(decoded, len(listeners), "The medium's broadcast")

    @property
    def symbol_channel(self) -> SymbolChannel:
        """The medium's, for what it knows. What is sent on it directly is not charged."""
        if not self.carries_symbols:
            raise InputError(
                "This aggregator needs CSI, complex symbols or capacities, and a bench or a medium "
                "of your own carries only energies. Use the simulated channel, or aggregator = "
                '"energy".'
            )
        return cast(Any, self.medium).symbol_channel

    def pilots(
        self, round_index: int, senders: Ints, listener: int, symbols: int, slots: int
    ) -> FadedFrame:
        """Measure the fades of the next frame of complex symbols."""
        frame = self.symbol_channel.frame(round_index, senders, listener, symbols, slots)
        uses = frame.csi[0].size
        self.tally.charge(uses, energy=uses, direct=False)
        self.tally.pilot_uses += uses
        return frame

    def superpose(self, frame: FadedFrame, sent: Samples, random_phases: bool) -> Samples:
        """Carry (senders, symbols or 1, slots or 1) symbols through the fades of `frame`."""
        uses = frame.symbols * frame.slots
        energy = float(np.mean(np.abs(sent) ** 2, dtype=float)) * len(sent) * uses
        self.tally.charge(uses, energy, direct=False)
        return self.symbol_channel.superpose(frame, sent, random_phases)

    def moved_to(self, medium: Medium) -> "Meter":
        """A meter on a medium that may wrap this one, whose own charges no longer count."""
        meter = Meter(medium, self.tally, self.agents, self._dimension)
        self.tally = Tally()
        return meter


def meter_of(medium: Any) -> Meter:
    """The meter of a scheme's `medium`."""
    meter: Meter = medium._sdr_otac_meter
    return meter


class MeteredMedium:
    """What a scheme has as `self.medium`: the medium itself, with a meter on what it carries.

    Every other attribute is the medium's, to read and to set, and so is the class.
    """

    __slots__ = ("_sdr_otac_meter",)
    _sdr_otac_meter: Meter

    def __init__(self, meter: Meter) -> None:
        object.__setattr__(self, "_sdr_otac_meter", meter)

    def exchange(self, frame: Frame) -> Heard:
        """`Medium.exchange`, charged."""
        meter = self._sdr_otac_meter
        checked = checks.checked_frame(frame, meter.agents)
        checked.powers = meter.checked_powers(frame.powers, checked.senders, frame.round_index)
        return meter.exchange(checked, direct=True)

    def broadcast(
        self, sender: int, listeners: Ints, rate: float, bits: float | None = None
    ) -> Bools:
        """`Medium.broadcast`, charged for a message of that many `bits`."""
        return self._sdr_otac_meter.broadcast(sender, listeners, rate, bits)

    def __getattr__(self, name: str) -> Any:
        return getattr(self._sdr_otac_meter.medium, name)

    def __setattr__(self, name: str, value: Any) -> None:
        setattr(self._sdr_otac_meter.medium, name, value)

    @property  # type: ignore[misc]
    def __class__(self) -> type:
        """For `isinstance`."""
        return type(self._sdr_otac_meter.medium)
