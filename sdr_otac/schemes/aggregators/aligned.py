"""What `inversion` and `optimal` share: senders cancel their links' phases, so amplitudes add."""

from abc import abstractmethod

import numpy as np

from sdr_otac.method.aggregation.base import Aggregator
from sdr_otac.method.aggregation.link import AirLink
from sdr_otac.support.arrays import Floats, Samples
from sdr_otac.support.notices import Notice

#: A sender is named if it counted less than this, over so many rounds that fades cannot explain it.
_LEAST_COUNT = 0.1
_FEWEST_ROUNDS = 30


class Aligned(Aggregator):
    """Sender k sends s = √pₖ·xₖ·e^{−j∠hₖ}, and the estimate is the mean of c·Re y over the symbols.

    A value has a slot of as many symbols as the budget allows. With less than one channel use a
    value, two values share a symbol, as (x₁ + j·x₂)/√2.

    Attributes:
        symbols: Those of a slot.
        noise: The variance that the channel's noise adds to a value in one symbol, before c.
    """

    coherent = True
    given = ("the values' power",)

    def start(self) -> None:
        self._pairs_values = self.channel_uses < self.dimension
        self.slots = (self.dimension + 1) // 2 if self._pairs_values else self.dimension
        self.symbols = max(self.channel_uses // self.slots, 1)
        self.noise = 1.0 if self._pairs_values else 0.5
        self._rounds = np.zeros(len(self.link.parties.senders))
        self._counts = np.zeros(len(self._rounds))

    @abstractmethod
    def control(self, gains: Floats, value_powers: Floats) -> tuple[Floats, Floats]:
        """The powers p for (senders, symbols, slots) faded gains, and (symbols, slots) factors c.

        Args:
            value_powers: (senders,) the mean square of each one's values.
        """

    def mean(self, values: Floats, link: AirLink) -> Floats | None:
        csi = link.pilots(self.slots, self.symbols)
        value_powers = np.einsum("km,km->k", values, values, dtype=float) / self.dimension
        gains = np.abs(csi).astype(float) ** 2
        powers, factors = self.control(gains, value_powers)
        if value_powers.any():
            weights = np.mean(factors * np.sqrt(powers * gains), axis=(1, 2))
            self._counts[link.places] += link.senders * weights
            self._rounds[link.places] += 1
        precoders = (np.sqrt(powers) * np.exp(-1j * np.angle(csi))).astype(np.complex64)

        sent: Floats | Samples = values.astype(np.float32)
        if self._pairs_values:
            even = np.pad(sent, ((0, 0), (0, self.dimension % 2)))
            sent = np.ascontiguousarray(even).view(np.complex64) * np.float32(np.sqrt(0.5))
        estimate = np.mean(factors * link.superpose(precoders * sent[:, None]), axis=0)
        if self._pairs_values:
            return np.sqrt(2) * estimate.view(float)[: self.dimension]
        return estimate.real

    def warnings(self) -> list[str]:
        is_left_out = (self._rounds >= _FEWEST_ROUNDS) & (
            self._counts < _LEAST_COUNT * self._rounds
        )
        if not is_left_out.any():
            return []
        first = self.link.parties.sender_names[is_left_out.argmax()]
        text = (
            f"The mean all but left out {is_left_out.sum()} of {len(is_left_out)} senders, such as "
            f"radio {first}, whose links are too weak. Raise channel.snr_db or channel.antennas, "
            "or lower a stated threshold."
        )
        return [Notice(text, "senders left out", size=int(is_left_out.sum()))]
