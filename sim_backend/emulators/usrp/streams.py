"""What the calls of both streams give, in SoapySDR's numbers."""

from typing import NamedTuple

from sdr_otac.support.arrays import Samples
from sim_backend.emulators.usrp.models import PACKET_SAMPLES

# They are stated here again so that a mistake in the driver's copy shows.
END_BURST = 1 << 1
HAS_TIME = 1 << 2
ONE_PACKET = 1 << 4
TIMEOUT = -1
STREAM_ERROR = -2
OVERFLOW = -4
NOT_SUPPORTED = -5
TIME_ERROR = -6
UNDERFLOW = -7

#: The first read or write of a burst moves one packet at most, and later ones this many samples.
PIECE_SAMPLES = 16 * PACKET_SAMPLES


class StreamResult(NamedTuple):
    """What a stream call gives: a count or an error code, flags, a time, and what was read."""

    code: int
    flags: int = 0
    nanoseconds: int = 0
    samples: Samples | None = None
