"""What a medium offers beside energies, if it can carry complex symbols. Only a simulator can."""

from dataclasses import dataclass
from typing import Protocol

from sdr_otac.support.arrays import Floats, Ints, Samples


@dataclass(frozen=True)
class FadedFrame:
    """A frame of symbols × slots channel uses to one listener, whose fades have been measured.

    Attributes:
        coherent_slots: How many neighbouring slots make a group that shares its fades.
        csi: (antennas, senders, symbols, groups) the measured coefficients. If they hold through
            the frame, the axis of the symbols has the length 1.
    """

    round_index: int
    senders: Ints
    symbols: int
    slots: int
    coherent_slots: int
    csi: Samples

    def per_slot(self, by_group: Samples) -> Samples:
        """(..., groups) as (..., slots). A single group stays one, and so broadcasts."""
        if by_group.shape[-1] == 1:
            return by_group
        return by_group.repeat(self.coherent_slots, axis=-1)[..., : self.slots]


class SymbolChannel(Protocol):
    """The noise has power 1 at each antenna, and a symbol at peak power has the size 1."""

    def frame(
        self, round_index: int, senders: Ints, listener: int, symbols: int, slots: int
    ) -> FadedFrame:
        """Draw the fades of the next frame."""

    def superpose(self, frame: FadedFrame, sent: Samples, random_phases: bool) -> Samples:
        """(antennas, symbols, slots) what arrives of the last `frame`'s (senders, ...) symbols."""

    def typical_fades(self, senders: Ints, listener: int, count: int) -> Samples:
        """(antennas, senders, count) CSI by the links' law of fading, and of no frame."""

    def independent_fades(self, symbols: int, rounds: int) -> int:
        """How many fades a slot of so many symbols meets in so many rounds."""

    def capacities(self, round_index: int, senders: Ints, listener: int, slots: int) -> Floats:
        """(senders,) bits per channel use of each link alone, at peak power and with all antennas.

        It is the ergodic capacity if the fades are new in each symbol, and else that of the round.
        """
