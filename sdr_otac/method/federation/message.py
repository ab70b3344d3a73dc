"""The server's frame to its clients: the change of its model, and the scale for their updates."""

import struct
from binascii import crc_hqx
from typing import NamedTuple

import numpy as np

from sdr_otac.method.federation.rotation import Rotation
from sdr_otac.method.protocol.robust import RobustCode, RobustSettings
from sdr_otac.support.arrays import Floats
from sdr_otac.support.streams import Streams

#: The header is two scales, as 32-bit floats, and their CRC-16.
_SCALES = struct.Struct(">ff")
_HEADER_BITS = 8 * _SCALES.size + 16
_COPIES_OF_A_BIT = 8
_CRC_START = 0xFFFF  # with 0, a header of zeros would pass
#: The peak power stands for this many times the RMS of the rotated values.
_HEADROOM = 3.5
_REFERENCE_SLOTS = 256
#: No scale is more than so many widths of the states' range.
MOST_SCALE = 100.0


class Message(NamedTuple):
    """What the server tells its clients.

    Attributes:
        change: (M,) in the units of the states. Its values are analog, and arrive with noise.
        scale: That of the next updates. It is sent as bits.
    """

    change: Floats
    scale: float


class MessageCode:
    """A `Message` in one frame of the robust code. A client that finds a wrong CRC uses none of it.

    >>> code = MessageCode(dimension=2, width=4.0, streams=Streams(0))
    >>> powers = code.encode(Message(np.array([0.5, -2.0]), scale=0.25), round_index=0)
    >>> heard = code.decode(7 * powers + 3, round_index=0)  # a gain of 7, and noise of power 3
    >>> heard.change.round(4).tolist(), heard.scale
    ([0.5, -2.0], 0.25)

    Args:
        width: That of the states' range.

    Attributes:
        slots: Those of the frame.
    """

    def __init__(self, dimension: int, width: float, streams: Streams) -> None:
        self._most_scale = float(np.float32(MOST_SCALE * width))  # as a header rounds it
        self._rotation = Rotation(dimension, streams)
        values = self._rotation.length + _HEADER_BITS * _COPIES_OF_A_BIT
        settings = RobustSettings(reference_slots=_REFERENCE_SLOTS, silent_slots=_REFERENCE_SLOTS)
        self._code = RobustCode(values, (-1, 1), streams.child("code"), settings)
        self.slots = self._code.slots

    def encode(self, message: Message, round_index: int) -> Floats:
        """(slots,) powers, as fractions of the peak."""
        rotated = self._rotation.apply(message.change, round_index)
        peak = float(min(_HEADROOM * np.sqrt(np.mean(rotated**2)), abs(rotated).max()))
        if peak > 0:
            rotated /= peak
        header = _with_crc(_SCALES.pack(peak, message.scale))
        bits = np.unpackbits(np.frombuffer(header, np.uint8))
        values = np.concatenate([rotated, np.tile(2.0 * bits - 1, _COPIES_OF_A_BIT)])
        return self._code.encode(values[None], round_index)[0]

    def decode(self, energies: Floats, round_index: int) -> Message | None:
        """The message in one client's (slots,) energies, or None if it did not get through."""
        estimate = self._code.decode(energies[None], round_index)
        gain = estimate.weight.item()
        rotated, copies = np.split(estimate.weighted_sum[0], [self._rotation.length])
        bits = copies.reshape(_COPIES_OF_A_BIT, _HEADER_BITS).sum(axis=0) > 0
        header = np.packbits(bits).tobytes()
        scales = header[: _SCALES.size]
        if header != _with_crc(scales) or not gain > 0:
            return None
        peak, scale = _SCALES.unpack(scales)
        # One in 65,536 wrong headers has the right CRC, and random bits may be NaN or 10³⁸.
        if not (0 <= peak <= self._most_scale and 0 < scale <= self._most_scale):
            return None
        return Message(self._rotation.undo(rotated * (peak / gain), round_index), scale)


def _with_crc(data: bytes) -> bytes:
    return data + crc_hqx(data, _CRC_START).to_bytes(2, "big")
