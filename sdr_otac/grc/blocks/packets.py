"""Tagged streams, read and written as whole packets however the scheduler cuts them."""

from collections import deque
from typing import Any, NamedTuple

import numpy as np
import pmt

from sdr_otac.grc.blocks.pdus import Metadata, whole_number
from sdr_otac.radios.device import MAX_SAMPLES
from sdr_otac.support.arrays import Samples
from sdr_otac.support.errors import InputError

LENGTH_TAG = "packet_len"
#: Output buffers hold this many samples. Each call of a Python block has a price, so fewer and
#: longer ones are faster.
BUFFER_SAMPLES = 2**18
_ORIGIN = (
    "Frames come from an OTAC Encoder, or from a Frame Synchroniser set to search a continuous "
    "stream."
)


class Packet(NamedTuple):
    """Samples, and the tags on the first of them other than the length."""

    tags: Metadata
    samples: Samples


class PacketReader:
    """Gathers the packets of one input of a block. `origin` tells a user how to get them."""

    def __init__(self, block: Any, port: int = 0, origin: str = _ORIGIN) -> None:
        self._block = block
        self._port = port
        self._origin = origin
        self._packet: Packet | None = None
        self._filled = 0

    def read(self, samples: Samples) -> Packet | None:
        """Consume `samples` up to the end of one packet, and return that if it is now whole."""
        if not len(samples):
            return None
        if self._packet is None:
            self._packet = self._open()
            self._filled = 0
        packet = self._packet
        count = min(len(samples), len(packet.samples) - self._filled)
        packet.samples[self._filled : self._filled + count] = samples[:count]
        self._block.consume(self._port, count)
        self._filled += count
        if self._filled < len(packet.samples):
            return None
        self._packet = None
        return packet

    def _open(self) -> Packet:
        first = self._block.nitems_read(self._port)
        tags = {
            str(tag.key): tag.value
            for tag in self._block.get_tags_in_range(self._port, first, first + 1)
        }
        if LENGTH_TAG not in tags:
            raise InputError(
                f"Sample {first} of input {self._port} has no {LENGTH_TAG} tag, and this block "
                f"reads a tagged stream. {self._origin}"
            )
        length = whole_number(LENGTH_TAG, tags.pop(LENGTH_TAG))
        if not 1 <= length <= MAX_SAMPLES:
            raise InputError(
                f"A packet may have 1 to {MAX_SAMPLES:,} samples, and {LENGTH_TAG} says {length:,}."
            )
        return Packet(tags, np.empty(length, np.complex64))


class PacketWriter:
    """Holds packets until a block's output has room for them."""

    def __init__(self, block: Any) -> None:
        self._block = block
        self.waiting: deque[Packet] = deque()
        self._written = 0

    def clear(self) -> None:
        self.waiting.clear()
        self._written = 0

    def write(self, output: Samples) -> int:
        """Fill `output` as far as the packets reach, and return how far that is."""
        block = self._block
        filled = 0
        while self.waiting and filled < len(output):
            tags, samples = self.waiting[0]
            if self._written == 0:
                for key, value in {**tags, LENGTH_TAG: pmt.from_long(len(samples))}.items():
                    block.add_item_tag(0, block.nitems_written(0) + filled, pmt.intern(key), value)
            count = min(len(output) - filled, len(samples) - self._written)
            output[filled : filled + count] = samples[self._written : self._written + count]
            filled += count
            self._written += count
            if self._written == len(samples):
                self.waiting.popleft()
                self._written = 0
        return filled
