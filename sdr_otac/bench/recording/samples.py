"""Complex samples in a file: their types, where they lie, and reading them a piece at a time."""

import re
from bisect import bisect_right
from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from sdr_otac.bench.recording.unpacking import Stored
from sdr_otac.support.arrays import Samples
from sdr_otac.support.errors import InputError

#: SigMF's complex types, and the packed 24-bit integers of WAV files.
DATATYPE = re.compile(r"c(?P<part>f32|f64|[iu]32|i24|[iu]16|[iu]8)(?:_(?P<order>le|be))?")

_PIECE_BYTES = 2**24


class Segment(NamedTuple):
    """Samples without a gap. The recording of a run says more of each.

    Attributes:
        round_index: Its round.
        frame: Which frame of that round it holds, if the round had several exchanges.
        slots: The width of its exchange, if that is not the recording's `otac:slots`.
    """

    start: int
    count: int  # type: ignore[assignment]
    round_index: int | None = None
    frame: int | None = None
    slots: int | None = None


@dataclass(frozen=True)
class Recording:
    """One channel of complex samples in a file.

    Attributes:
        metadata: SigMF's `global` object; empty for any other file.
        channel: Which of the file's `channels` interleaved channels is read, from 0.
        bits: How many bits of an integer reach full scale, if not all.
        chunks: The first sample of each stretch between headers, and the bytes of header before
            that sample.
        notes: What a user should know about how the file was read.
    """

    stored: Stored
    datatype: str
    segments: list[Segment]
    rate_hz: float | None = None
    frequency_hz: float | None = None
    metadata: Mapping[str, Any] = field(default_factory=dict)
    channels: int = 1
    channel: int = 0
    bits: int | None = None
    chunks: tuple[tuple[int, int], ...] = ((0, 0),)
    notes: tuple[str, ...] = ()

    @property
    def path(self) -> Path:
        """The file that holds the samples."""
        return self.stored.path

    def __len__(self) -> int:
        return self.segments[-1].start + self.segments[-1].count

    def read(self, start: int, count: int) -> Samples:
        """Up to `count` samples from `start` on.

        Returns:
            (samples,) I + jQ. An integer n of b bits gives n/2^(b−1), and an unsigned one n/2^(b−1)
            − 1.
        """
        stop = min(start + count, len(self))
        size = sample_bytes(self.datatype)
        stride = size * self.channels
        pieces = [np.zeros((0, size), np.uint8)]
        while start < stop:
            # A piece ends before the next header.
            following = bisect_right(self.chunks, start, key=lambda chunk: chunk[0])
            _, header_bytes = self.chunks[following - 1]
            end = min(stop, start + _PIECE_BYTES // stride + 1)
            if following < len(self.chunks):
                next_start, _ = self.chunks[following]
                end = min(end, next_start)
            wanted_bytes = (end - start) * stride
            raw = self.stored.read(header_bytes + start * stride, wanted_bytes)
            if len(raw) < wanted_bytes:
                raise InputError(f"{self.path} has become shorter while it was being read.")
            all_channels = np.frombuffer(raw, np.uint8).reshape(-1, self.channels, size)
            pieces.append(all_channels[:, self.channel].copy())
            start = end
        return _decode(np.concatenate(pieces).ravel(), self.datatype, self.bits)


def sample_bytes(datatype: str) -> int:
    """The size of an I and a Q."""
    _, _, bits = _parts(datatype)
    return 2 * bits // 8


def sample_count(path: Path, datatype: str, size_bytes: int, channels: int = 1) -> int:
    """The samples of each channel.

    A recorder that was stopped may leave part of one at the end, which is ignored.
    """
    count = size_bytes // (sample_bytes(datatype) * channels)
    if count < 1:
        raise InputError(f"{path} holds no samples.")
    return count


def _parts(datatype: str) -> tuple[str, str, int]:
    """NumPy's letters for the byte order and the kind of an I or a Q, and its bits."""
    match = DATATYPE.fullmatch(datatype)
    assert match is not None
    order = ">" if match["order"] == "be" else "<"
    return order, match["part"][0], int(match["part"][1:])


def _decode(raw: np.ndarray[Any, Any], datatype: str, bits: int | None) -> Samples:
    order, kind, width = _parts(datatype)
    if width == 24:  # NumPy has no such type: a low byte of zero makes it 32 bits wide
        low_byte = (1, 0) if order == "<" else (0, 1)
        raw = np.pad(raw.reshape(-1, 3), ((0, 0), low_byte)).ravel()
        width = 32
    with np.errstate(over="ignore", invalid="ignore"):
        values = raw.view(f"{order}{kind}{width // 8}").astype(np.float32)
    if kind != "f":
        values = values / np.float32(2 ** ((bits or width) - 1))
    if kind == "u":
        values -= np.float32(1)
    return values.view(np.complex64)
