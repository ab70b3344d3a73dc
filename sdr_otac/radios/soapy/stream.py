"""A SoapySDR stream of one channel, and the stream API's numbers, which are part of its ABI."""

import math
import time
from dataclasses import dataclass
from typing import Any

from sdr_otac.radios.soapy.makes import Make
from sdr_otac.support.errors import InputError

TX = 0
RX = 1
END_BURST = 2
HAS_TIME = 4
TIMEOUT = -1
STREAM_ERROR = -2
CORRUPTION = -3
OVERFLOW = -4
NOT_SUPPORTED = -5
TIME_ERROR = -6
UNDERFLOW = -7

#: The longest wait inside the library, so that signals and requests to stop are seen.
SLICE_US = 50_000
#: How long after it was due a stream may stay quiet.
PATIENCE_S = 1.0
#: A timed command cannot be withdrawn, and blocks those behind it.
MAX_AHEAD_S = 10.0
#: A front end needs this long to switch on.
GUARD_S = 100e-6


class StreamError(Exception):
    """A stream is dead. The radio adds its name and the remedy."""


@dataclass
class Session:
    """An open device, and its clock in ticks of the sample rate.

    The binding takes only Python's own numbers.
    """

    api: Any
    device: Any
    channel: int
    rate_hz: float
    make: Make
    settle_s: float

    @property
    def timed(self) -> bool:
        return self.make.timed

    @property
    def slice_samples(self) -> int:
        """The most to move in one call.

        UHD's timeout holds for each packet, so it returns only when all have moved.
        """
        return math.ceil(SLICE_US * 1e-6 * self.rate_hz)

    @property
    def guard(self) -> int:
        return math.ceil(GUARD_S * self.rate_hz)

    def nanoseconds(self, tick: int) -> int:
        return int(self.api.ticksToTimeNs(int(tick), self.rate_hz))

    def ticks(self, nanoseconds: int) -> int:
        return int(self.api.timeNsToTicks(nanoseconds, self.rate_hz))

    def now(self) -> int:
        return self.ticks(self.device.getHardwareTime())

    def due(self, tick: int, now: int) -> float:
        """The host's monotonic time when the radio's clock, just read as `now`, reaches `tick`."""
        ahead_s = (tick - now) / self.rate_hz
        if ahead_s > MAX_AHEAD_S:
            raise InputError(
                f"Tick {tick} is {ahead_s:.3g} s ahead of the radio. The limit is {MAX_AHEAD_S:g} "
                "s."
            )
        return time.monotonic() + max(ahead_s, 0)


class Stream:
    """One direction of a session.

    Unless its make keeps streams, the device has it only while it is in use.
    """

    def __init__(self, session: Session, direction: int) -> None:
        self._session = session
        self._device = session.device
        self._direction = direction
        self._handle: Any = None
        if session.make.keeps_streams:
            self._set_up()

    def _set_up(self) -> None:
        if self._handle is None:
            self._handle = self._device.setupStream(
                self._direction, "CF32", [self._session.channel]
            )

    def _activate(self, flags: int = 0, nanoseconds: int = 0, count: int = 0) -> int:
        """0, or `TIME_ERROR` from a driver that reports lateness at once."""
        self._set_up()
        code = int(self._device.activateStream(self._handle, flags, nanoseconds, count))
        if code not in (0, TIME_ERROR):
            raise StreamError(f"its stream did not start ({self._session.api.errToStr(code)})")
        return code

    def _deactivate(self) -> None:
        if self._session.make.keeps_streams:
            self._device.deactivateStream(self._handle)
        else:
            self._release()

    def close(self) -> None:
        self._release()

    def _release(self) -> None:
        handle = self._handle
        self._handle = None
        if handle is not None:
            try:
                self._device.deactivateStream(handle)
            finally:
                self._device.closeStream(handle)
