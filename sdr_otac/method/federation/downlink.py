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


class Message(NamedTuple):
    """What the server tells its clients.

    Attributes:
        change: (M,) in the units of the states. Its values are analog, and arrive with noise.
        scale: That of the next updates. It is sent as bits.
    """

    change: Floats
    scale: float


class DownlinkCode:
    """A `Message` in one frame of the robust code. A client that finds a wrong CRC uses none of it.

    >>> code = DownlinkCode(dimension=2, streams=Streams(0))
    >>> powers = code.encode(Message(np.array([0.5, -2.0]), scale=0.25), round_index=0)
    >>> heard = code.decode(7 * powers + 3, round_index=0)  # a gain of 7, and noise of power 3
    >>> heard.change.round(4).tolist(), heard.scale
    ([0.5, -2.0], 0.25)

    Attributes:
        slots: Those of the frame.
    """

    def __init__(self, dimension: int, streams: Streams) -> None:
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
        return Message(self._rotation.undo(rotated * (peak / gain), round_index), scale)


def _with_crc(data: bytes) -> bytes:
    return data + crc_hqx(data, _CRC_START).to_bytes(2, "big")
