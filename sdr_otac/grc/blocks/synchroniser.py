"""Received samples to aligned frames."""

from typing import Any

import numpy as np

from sdr_otac.grc.blocks.base import Block
from sdr_otac.grc.blocks.link import Link, checked_link
from sdr_otac.grc.blocks.packets import BUFFER_SAMPLES, Packet, PacketReader, PacketWriter
from sdr_otac.grc.blocks.parameters import count, number
from sdr_otac.grc.blocks.pdus import COUNTED_FROM, Metadata, metadata, part_of, round_of
from sdr_otac.grc.rounds import RoundCount
from sdr_otac.support.arrays import Samples
from sdr_otac.waveforms.layout import TAGS
from sdr_otac.waveforms.search import Found, FrameSearch

#: How far a tag lies before a gap in the stream: a radio's source puts `rx_time` on the first
#: sample after one.
_GAPS = {"rx_time": 0, "rx_eob": 1}


class Synchroniser(Block):
    """Finds frames, and passes each on as one packet of the length that the decoder takes.

    Args:
        packets: Whether the input is a tagged stream of one packet a frame. Exactly one packet then
            goes out for each that comes in, frame or no frame, which keeps a closed loop going.
            Otherwise the stream is searched.
        max_offset_hz: For `tones`, the largest carrier offset to find and remove. It must be common
            to all senders.
        first_round: A frame carries the low 8 bits of its round. With -1 they are the round, as an
            encoder counts. Otherwise rounds rise from this one, as on a bench. A stale frame does
            not move the count, and the decoder corrects it after a restart or a long silence.
    """

    def __init__(
        self,
        link: Link,
        *,
        packets: bool = False,
        rate_hz: float = 1e6,
        max_offset_hz: float = 0.0,
        first_round: int = -1,
    ) -> None:
        super().__init__("synchroniser", [np.complex64], [np.complex64])
        self._waveform = checked_link(link).waveform
        self._packets = bool(packets)
        self._rate_hz = number("rate_hz", rate_hz, 1, 1e9)
        max_offset_hz = number("max_offset_hz", max_offset_hz, 0, self._rate_hz / 2)
        self._max_offset = max_offset_hz / self._rate_hz
        self._count = RoundCount(count("first_round", first_round, -1))
        self._counted = metadata(**{COUNTED_FROM: self._count.first})
        self._writer = PacketWriter(self)
        self.set_min_output_buffer(0, BUFFER_SAMPLES)

    def begin(self) -> None:
        self._reader = PacketReader(self)
        if not self._packets:
            self._search = FrameSearch(self._waveform, self._max_offset)
        self._writer.clear()

    def forecast(self, noutput_items: int, ninputs: int) -> list[int]:
        return [0 if self._writer.waiting else 1]

    def process(self, inputs: list[Any], outputs: list[Any]) -> int:
        if not self._writer.waiting:
            if not self._packets:
                self._writer.waiting.extend(
                    self._packet(found, {}) for found in self._find(inputs[0])
                )
            elif (packet := self._reader.read(inputs[0])) is not None:
                self._writer.waiting.append(self._align(packet))
        return self._writer.write(outputs[0])

    def _find(self, samples: Samples) -> list[Found]:
        first = self.nitems_read(0)
        found = []
        done = 0
        tags = self.get_tags_in_range(0, first, first + len(samples))
        gaps = {tag.offset - first + _GAPS[str(tag.key)] for tag in tags if str(tag.key) in _GAPS}
        for gap in sorted(gaps):
            found += self._search.push(samples[done:gap]) + self._search.flush()
            done = gap
        found += self._search.push(samples[done:])
        self.consume(0, len(samples))
        return found

    def _align(self, packet: Packet) -> Packet:
        """The frame where a bench would look for it, or else wherever it is in the packet."""
        waveform = self._waveform
        tags, samples = packet
        length = waveform.capture_samples
        wanted = round_of(tags, -1)
        # Late senders have begun by the end.
        expected = samples[-length:] if waveform.cyclic else samples[:length]
        tag = None if wanted < 0 else wanted % TAGS
        off_carrier = waveform.cyclic and self._max_offset > 0
        must_search = False
        if waveform.hop_samples > 0:  # or it defines no search
            must_search = off_carrier
            if not off_carrier and len(samples) > length:
                must_search = not self._holds(expected, tag, part_of(tags))
        if must_search:
            search = FrameSearch(waveform, self._max_offset)
            all_frames = search.push(samples) + search.flush()
            frames = [found for found in all_frames if tag in (None, found.tag)]
            if frames:
                return self._packet(max(frames, key=lambda found: found.score), tags)
        return Packet(tags if "round" in tags else self._counted | tags, expected)

    def _holds(self, capture: Samples, tag: int | None, part: int | None) -> bool:
        waveform = self._waveform
        if part is None and waveform.parts > 1:
            tag = None
        if not waveform.cyclic:
            return waveform.decode(capture, tag, part=part or 0).loss is None
        # It is stricter than `decode` with a frame that ends in the capture.
        seen = waveform.candidates(capture, 0.0)
        if not seen.scores[0]:
            return False
        return tag is None or bool(seen.tags[0] == waveform.layout.tag(tag, part or 0))

    def _packet(self, found: Found, tags: Metadata) -> Packet:
        facts = metadata(frame_start=int(found.start))
        if "round" not in tags:
            facts |= metadata(round=self._count.guess(found.tag)) | self._counted
        if self._waveform.parts > 1:
            facts |= metadata(part=found.part)
        if self._max_offset and self._waveform.cyclic:
            facts |= metadata(offset_hz=found.offset * self._rate_hz)
        return Packet(facts | tags, found.samples)
