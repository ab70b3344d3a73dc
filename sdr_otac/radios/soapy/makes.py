"""What the driver must know of each make of radio, because its SoapySDR module does not tell."""

from dataclasses import dataclass
from typing import Any


@dataclass(frozen=True)
class Make:
    """The habits of one make that decide how it is worked.

    Attributes:
        timed: It has a clock, obeys timed commands, and is silent between bursts. Any other make's
            transmitter is turned down between frames, for its LO may stay on.
        keeps_streams: Its streams last while it is open. Otherwise each capture and each frame gets
            a new one, which holds nothing of the last: most modules keep old samples, and a bladeRF
            its transmitter, until a stream is closed.
        offsets_lo: It can tune its LO off the carrier, and shift the samples back.
        cannot_send: Why it may only listen, if that is so.
    """

    timed: bool = False
    keeps_streams: bool = False
    offsets_lo: bool = False
    cannot_send: str | None = None


USRP = Make(timed=True, keeps_streams=True, offsets_lo=True)
#: A new stream makes it calibrate itself, and one that is started again is empty. Its module drops
#: a tuning's offset.
LIMESDR = Make(keeps_streams=True)
HACKRF = Make(
    cannot_send="is a HackRF, which cannot send here: it sends only whole blocks of 131,072 "
    "samples, so frames spill into later rounds, and its receive gain can switch on 14 dB more "
    "than its transmit ceiling"
)


def identify(device: Any, direction: int, channel: int) -> Make:
    """The make of an open SoapySDR device.

    One that is not known is worked in the way that assumes least.
    """
    # Several makes count samples and call it a clock. Those that can latch a PPS also obey timed
    # commands.
    if device.hasHardwareTime("PPS"):
        return USRP
    if device.getDriverKey().lower() == "hackrf":
        return HACKRF
    if "lime" in device.getHardwareKey().lower():
        return LIMESDR
    # Without a digital shift SoapySDR leaves the radio off its carrier, or gives an RTL-SDR the
    # offset as ppm.
    return Make(offsets_lo="BB" in device.listFrequencies(direction, channel))
