"""Captures from a SoapySDR stream, whose reads may be short, stale, late or lost."""

import math
import time
from dataclasses import dataclass

import numpy as np

from sdr_otac.method.protocol.medium import Loss
from sdr_otac.radios.base import Capture
from sdr_otac.radios.soapy import stream as s
from sdr_otac.support.errors import InputError

_LOSSES = {
    s.STREAM_ERROR: Loss.LATE,
    s.TIME_ERROR: Loss.LATE,
    s.OVERFLOW: Loss.OVERFLOW,
    s.CORRUPTION: Loss.OVERFLOW,
}
#: A B2xx's first sample comes 1 to 7 samples after the commanded time, and up to 42 in its first
#: capture.
_START_SAMPLES = 64
_PROBE_SAMPLES = 16
_MAX_TIMEOUTS = 2  # in a row, each on a new stream


@dataclass(frozen=True)
class _ArmedCapture:
    count: int
    guard: int  # samples before those wanted
    first_tick: int | None
    due: float
    refused: bool = False


class _Stamps:
    """Aligns a capture on its first time stamp, and checks that the later ones follow from it.

    Stamps count a faster clock than the samples, and may round either way, so they can be one
    sample off.

    Attributes:
        late: How many samples after the commanded tick the capture began.
    """

    def __init__(self, request: _ArmedCapture) -> None:
        self._request = request
        self._began: int | None = None
        self.late = 0

    def judge(self, began: int) -> Loss | None:
        """What is wrong with a read whose stamp implies that the capture `began` at this tick."""
        if self._began is not None:
            ahead = began - self._began
            most = 1
        else:
            self._began = began
            commanded = self._request.first_tick
            ahead = 0 if commanded is None else began - commanded
            most = self._request.guard
            self.late = min(max(ahead, 0), most)
        if ahead < -1:
            return Loss.STALE
        return Loss.OVERFLOW if ahead > most else None


class ReceiveStream(s.Stream):
    """The receive stream. It runs only for a capture, so that no old samples queue up in it."""

    def __init__(self, session: s.Session) -> None:
        super().__init__(session, s.RX)
        self._request: _ArmedCapture | None = None
        self._timeouts = 0

    def capture(self, count: int) -> Capture:
        session = self._session
        while True:
            self._withdraw()
            if session.timed:
                self._activate(s.END_BURST, 0, session.guard + count)
                guard = session.guard
            else:  # most other drivers refuse a count
                self._activate()
                guard = math.ceil(session.settle_s * session.rate_hz)
            self._request = _ArmedCapture(count, guard, None, time.monotonic())
            capture = self.finish()
            if not self._timeouts:
                return capture

    def arm(self, count: int, tick: int) -> None:
        session = self._session
        guard = session.guard + _START_SAMPLES
        first = tick - guard
        due = session.due(first, session.now())
        self._withdraw()
        # A negative time would reach the FPGA as one in the far future.
        refused = first < 0 or self._activate(
            s.HAS_TIME | s.END_BURST, session.nanoseconds(first), guard + count
        )
        self._request = _ArmedCapture(count, guard, first, due, bool(refused))

    def finish(self) -> Capture:
        request = self._request
        if request is None:
            raise InputError("No capture is armed. Call arm_capture before finish_capture.")
        if request.refused:
            capture = Capture(np.zeros(0, np.complex64), Loss.LATE)
        else:
            capture = self._read(request)
        self._request = None
        if self._timeouts >= _MAX_TIMEOUTS:
            raise s.StreamError("no samples came, even after its stream was restarted")
        if not self._session.timed:
            self._deactivate()
        # A late command never ran, and leaves nothing behind.
        broke = self._session.timed and capture.fault not in (None, Loss.LATE)
        if self._timeouts or (broke and not self._is_clear()):
            self._release()
            self._set_up()
        return capture

    def _read(self, request: _ArmedCapture) -> Capture:
        session = self._session
        buffer = np.empty(request.guard + request.count, np.complex64)
        deadline = request.due + len(buffer) / session.rate_hz + s.PATIENCE_S
        stamps = _Stamps(request)
        filled = 0
        fault = None
        timed_out = False
        while filled < len(buffer) and fault is None:
            # Judged first, so that a host that slept still reads what waits.
            overdue = time.monotonic() > deadline
            piece = buffer[filled:][: self._piece_length(len(buffer) - filled)]
            result = self._device.readStream(self._handle, [piece], len(piece), 0, s.SLICE_US)
            if result.ret in (0, s.TIMEOUT):
                timed_out = overdue
                fault = Loss.SHORT if overdue else None
            elif result.ret in _LOSSES:
                fault = _LOSSES[result.ret]
                if fault is Loss.LATE and (filled or request.first_tick is None):
                    fault = Loss.SHORT
            elif result.ret < 0:
                raise s.StreamError(f"its stream gave {session.api.errToStr(result.ret)}")
            else:
                if session.timed and result.flags & s.HAS_TIME:
                    fault = stamps.judge(session.ticks(result.timeNs) - filled)
                filled += result.ret
                if session.timed and result.flags & s.END_BURST and filled < len(buffer):
                    fault = fault or Loss.SHORT
        self._timeouts = self._timeouts + 1 if timed_out else 0
        first = request.guard - stamps.late
        return Capture(buffer[:filled][first : first + request.count], fault)

    def _piece_length(self, left: int) -> int:
        """How many samples to ask for in one read: a slice, or all that are `left`.

        UHD marks a read that ends inside the last packet as the burst's end.
        """
        most = self._session.slice_samples
        if left <= most or left <= most + self._device.getStreamMTU(self._handle):
            return left
        return most

    def _withdraw(self) -> None:
        """Be rid of a capture that was armed and never collected."""
        if self._request is not None:
            self.finish()

    def _is_clear(self) -> bool:
        """Whether a short capture comes whole and new after a broken one.

        A B210's stream can then time out for ever, or hold the rest of the broken capture. Only a
        new stream mends that, but each makes a B2xx calibrate its transmitter again, so a stream
        that still works is kept.
        """
        session = self._session
        probe = np.empty(_PROBE_SAMPLES, np.complex64)
        asked = session.now()
        self._activate(s.END_BURST, 0, len(probe))
        wait_us = s.SLICE_US + round(1e6 * len(probe) / session.rate_hz)
        result = self._device.readStream(self._handle, [probe], len(probe), 0, wait_us)
        return bool(
            result.ret == len(probe)
            and result.flags & s.END_BURST
            and session.ticks(result.timeNs) >= asked - 1
        )
