"""What the calls of both streams give, in SoapySDR's numbers."""

from typing import NamedTuple

from sdr_otac.support.arrays import Samples
from sim_backend.emulators.usrp.models import PACKET_SAMPLES

# They are stated here again so that a mistake in the driver's copy shows.
END_BURST, HAS_TIME, ONE_PACKET = 1 << 1, 1 << 2, 1 << 4
TIMEOUT, STREAM_ERROR, OVERFLOW, NOT_SUPPORTED, TIME_ERROR, UNDERFLOW = -1, -2, -4, -5, -6, -7

#: The first read or write of a burst moves one packet at most, and later ones this many samples.
PIECE_SAMPLES = 16 * PACKET_SAMPLES


class StreamResult(NamedTuple):
    """What a stream call gives: a count or an error code, flags, a time, and what was read."""

    code: int
    flags: int = 0
    nanoseconds: int = 0
    samples: Samples | None = None
