"""Values to frames."""

from collections import deque
from collections.abc import Iterator
from typing import Any

import numpy as np

from sdr_otac.grc.blocks.base import Block
from sdr_otac.grc.blocks.link import Link, checked_link
from sdr_otac.grc.blocks.packets import Packet, PacketWriter
from sdr_otac.grc.blocks.parameters import count, numbers
from sdr_otac.grc.blocks.pdus import Metadata, metadata, read_pdu, round_of
from sdr_otac.radios.device import MAX_SAMPLES
from sdr_otac.support.arrays import Floats
from sdr_otac.support.errors import InputError
from sdr_otac.support.streams import Streams
from sdr_otac.waveforms.layout import TAGS
from sdr_otac.waveforms.modem import Modem

MAX_WAITING = 100_000


class Encoder(Block):
    """Sends a packet of a tagged stream for each PDU on `values` or `powers`.

    An empty PDU gives a silent packet.

    A packet is a `tones` frame repeated `periods` times, or a `burst` frame with its margin before
    and after it. A round of several frames gives a packet for each, tagged with its `part`; only
    the first keeps a `tx_time`.

    Args:
        values: If given, they are sent over and over, whenever no PDU waits.
        round_index: The round of frames whose PDU names none. With -1 they count from 0 to 255, and
            start again.
        seed: Of the symbols' phases, which must differ between senders; -1 for a random one.
    """

    def __init__(
        self,
        link: Link,
        values: Any = None,
        *,
        round_index: int = -1,
        periods: int = 3,
        seed: int = -1,
    ) -> None:
        super().__init__("encoder", outputs=[np.complex64])
        self._link = checked_link(link)
        self._code = link.make_code()
        self._waveform = link.waveform
        self._round = count("round_index", round_index, -1)
        most = MAX_SAMPLES // link.waveform.frame_samples
        self._periods = count("periods", periods, 2, most) if link.waveform.cyclic else 1
        self._values = self._checked(values)
        phases = None
        if (seed := count("seed", seed, -1)) >= 0:
            link.claim_seed(seed)
            phases = Streams(seed).generator("phases")
        self._modem = Modem(link.waveform, phases)
        self._rounds = 0
        self._requests: deque[tuple[Metadata, Floats, bool]] = deque()
        self._writer = PacketWriter(self)
        self._unsent: Iterator[Packet] = iter(())
        self.accept("values", lambda message: self._receive(message, coded=False))
        self.accept("powers", lambda message: self._receive(message, coded=True))

    def set_values(self, values: Any) -> None:
        """The values of the frames after this one."""
        with self.guarded():
            self._values = self._checked(values)

    def _checked(self, values: Any) -> Floats | None:
        is_empty = isinstance(values, list | tuple | np.ndarray) and np.shape(values) == (0,)
        if values is None or is_empty:
            return None
        low, high = self._link.value_range
        # The ends of the range may have been rounded to 32 bits.
        slack = 1e-6 * max(abs(low), abs(high))
        return numbers("The values", values, (self._link.dimension,), low - slack, high + slack)

    def _receive(self, message: Any, *, coded: bool) -> None:
        facts, values = read_pdu(message)
        if len(values) and coded:
            self._link.check_slots("powers", values, 1)
        elif len(values) not in (0, self._link.dimension):
            raise InputError(
                f"A PDU holds {len(values)} values, and the link's frames carry "
                f"{self._link.dimension}."
            )
        elif len(values):
            self._checked(values)
        if len(self._requests) >= MAX_WAITING:
            raise InputError(
                f"{MAX_WAITING:,} PDUs wait to be sent. Send them no faster than their frames go "
                "out."
            )
        self._requests.append((facts, values, coded))

    def begin(self) -> None:
        self._writer.clear()
        self._unsent = iter(())

    def process(self, inputs: list[Any], outputs: list[Any]) -> int:
        if not self._writer.waiting and (packet := next(self._unsent, None) or self._begin_round()):
            self._writer.waiting.append(packet)
        return self._writer.write(outputs[0])

    def _begin_round(self) -> Packet | None:
        if self._requests:
            self._unsent = self._packets(*self._requests.popleft())
        elif (values := self._values) is not None:
            self._unsent = self._packets({}, values, coded=False)
        return next(self._unsent, None)

    def _packets(self, facts: Metadata, values: Floats, coded: bool) -> Iterator[Packet]:
        waveform = self._waveform
        round_index = round_of(facts, self._rounds % TAGS if self._round < 0 else self._round)
        self._rounds += 1
        facts = facts | metadata(round=round_index)
        powers = values
        if len(values) and not coded:
            powers = self._code.encode(values[None], round_index)[0]
        for part in range(waveform.parts):
            if len(powers):
                frame = self._modem.frame(powers, round_index, part)
            else:
                frame = np.zeros(waveform.frame_samples, np.complex64)
            if waveform.cyclic:
                samples = np.tile(frame, self._periods)
            else:
                samples = np.pad(frame, waveform.margin_samples)
            yield Packet(facts | metadata(part=part) if waveform.parts > 1 else facts, samples)
            facts = {key: value for key, value in facts.items() if key != "tx_time"}
