"""A way through a flowgraph for a thread that is not the scheduler's.

The thread puts a packet in, and waits for its return.
"""

import threading
from collections.abc import Callable
from typing import Any

import pmt

from sdr_otac.grc.blocks.base import WORK_DONE, Block
from sdr_otac.grc.blocks.packets import BUFFER_SAMPLES, Packet, PacketReader, PacketWriter
from sdr_otac.grc.blocks.pdus import Metadata, metadata, whole_number
from sdr_otac.support.arrays import Samples
from sdr_otac.support.errors import InputError

_POLL_S = 0.005


class Detour:
    """Carries one packet at a time through a flowgraph.

    One that returns after its time is dropped, and never taken for the next.

    Attributes:
        wake: Calls the block at which packets enter the flowgraph.
    """

    def __init__(self, what: str) -> None:
        self.what = what
        self.closed = False
        self.wake: Callable[[], None] | None = None
        self.waiting: Packet | None = None
        self._changed = threading.Condition()
        self._serial = 0
        self._length = 0
        self._returned: Samples | None = None

    def carry(
        self, samples: Samples, facts: Metadata, overdue: Callable[[], bool]
    ) -> Samples | None:
        """The samples as they return, or None if they do not before `overdue` is true."""
        with self._changed:
            self._serial += 1
            self._length = len(samples)
            self._returned = None
            self.waiting = Packet(facts | metadata(serial=self._serial), samples)
        if self.wake is not None:
            self.wake()
        with self._changed:
            while self._returned is None and not (self.closed or overdue()):
                self._changed.wait(_POLL_S)
            self.waiting = None
            return self._returned

    def take(self) -> Packet | None:
        with self._changed:
            packet = self.waiting
            self.waiting = None
            return packet

    def give_back(self, packet: Packet) -> None:
        with self._changed:
            if "serial" not in packet.tags or len(packet.samples) != self._length:
                raise InputError(
                    f"A {self.what} of {self._length:,} samples came back as "
                    f"{len(packet.samples):,}, or without its tags. The blocks between a node and "
                    "its radio must keep both."
                )
            if whole_number("serial", packet.tags["serial"]) == self._serial:
                self._returned = packet.samples
                self._changed.notify_all()

    def close(self) -> None:
        self.closed = True
        if self.wake is not None:
            self.wake()


class DetourBlock(Block):
    """A block where one detour enters the flowgraph, or one leaves it, or both."""

    def __init__(
        self, name: str, leaving: Detour | None = None, entering: Detour | None = None
    ) -> None:
        inputs = [] if leaving is None else ["complex64"]
        outputs = [] if entering is None else ["complex64"]
        super().__init__(name, inputs, outputs)
        self._leaving = leaving
        self._entering = entering
        self._writer = PacketWriter(self)
        if entering is not None:
            if entering.wake is not None:
                raise InputError(
                    "An OTAC Node Radio serves one OTAC Node, one source and one sink."
                )
            # Nothing but a message ends the scheduler's wait for input.
            self.accept("wake", lambda message: None)
            entering.wake = lambda: self.post(pmt.intern("wake"), pmt.PMT_T)
            self.set_min_output_buffer(0, BUFFER_SAMPLES // 4)

    def begin(self) -> None:
        self._reader = PacketReader(
            self, origin="The blocks between a node and its radio must keep the rate and tags."
        )
        self._writer.clear()

    def forecast(self, noutput_items: int, ninputs: int) -> list[int]:
        entering = self._entering
        has_work = entering and (self._writer.waiting or entering.waiting or entering.closed)
        return [0 if has_work else 1] * ninputs

    def process(self, inputs: list[Any], outputs: list[Any]) -> int:
        if self._leaving is not None and (packet := self._reader.read(inputs[0])) is not None:
            self._leaving.give_back(packet)
        if self._entering is None:
            return 0
        if self._entering.closed:
            return WORK_DONE
        if not self._writer.waiting and (packet := self._entering.take()) is not None:
            self._writer.waiting.append(packet)
        return self._writer.write(outputs[0])
