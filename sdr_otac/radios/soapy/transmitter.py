"""Sending on a SoapySDR stream: timed bursts, and a buffer repeated by a thread."""

import math
import threading
import time
from collections.abc import Callable

import numpy as np

from sdr_otac.method.protocol.medium import Loss
from sdr_otac.radios.soapy import stream as s
from sdr_otac.support.arrays import Samples
from sdr_otac.support.errors import InputError

_LOSSES = {
    s.TIME_ERROR: Loss.LATE,
    s.UNDERFLOW: Loss.SHORT,
    s.CORRUPTION: Loss.SHORT,
    s.STREAM_ERROR: Loss.SHORT,
}
#: How far the feeding thread runs ahead of the air, at first and at most. All that it has queued
#: must be sent before the radio is silent, and some USRPs would take seconds of samples. The lead
#: doubles after an underflow, and shrinks again with each frame that has none.
_FIRST_LEAD_S = 0.02
_LONGEST_LEAD_S = 0.32
_SHRINK = 0.95
#: Underflows bear on a result from this number and this share of the frames. The lead needs four to
#: grow to its longest.
_MANY_UNDERFLOWS = 10
_MANY_UNDERFLOWS_SHARE = 0.1
_MAX_REPORTS = 1000  # read in one go: a late USRP sends one for every packet
# Flushes the interpolation filters, so that the DAC rests at zero.
TAIL = np.zeros(32, np.complex64)


class TransmitStream(s.Stream):
    """The transmit stream. It is active only while something is being sent.

    Attributes:
        underflows: The number of repeated buffers that had a gap because the host fell behind.
    """

    def __init__(self, session: s.Session) -> None:
        super().__init__(session, s.TX)
        self.underflows = 0
        self._repeated_buffers = 0
        self._lead_s = _FIRST_LEAD_S
        self._thread: threading.Thread | None = None
        self._stop = threading.Event()
        self._error: Exception | None = None
        self._active = False
        self._unended = False  # samples were written, and no END_BURST after them
        self._acknowledged = False
        self._reports = True  # whether the driver has readStreamStatus
        self._burst_tick: int | None = None
        self._queued_tick = 0
        self._fault: Loss | None = None
        self._starts = self._ends = 0.0  # on the host's clock

    @property
    def lead_s(self) -> float:
        """How far a repeated buffer is fed ahead of the air."""
        return self._lead_s

    @property
    def often_runs_dry(self) -> bool:
        """Whether so many repeated buffers had a gap that the user should know."""
        many = max(_MANY_UNDERFLOWS, _MANY_UNDERFLOWS_SHARE * self._repeated_buffers)
        return self.underflows >= many

    @property
    def waiting(self) -> bool:
        """Whether a burst is queued that has not begun."""
        return self._burst_tick is not None and time.monotonic() < self._starts

    @property
    def writing(self) -> bool:
        """Whether a thread may be inside the library."""
        return self._thread is not None and self._thread.is_alive()

    def send_at(self, samples: Samples, tick: int) -> None:
        session = self._session
        first = tick - session.guard
        now = session.now()
        starts = session.due(first, now)
        burst = np.concatenate([np.zeros(session.guard, np.complex64), samples, TAIL])
        self._begin(starts, len(burst))
        self._burst_tick = first
        self._queued_tick = now
        if first < 0:  # it would reach the FPGA as a time in the far future
            self._fault = Loss.LATE
            return
        sent = self._write(burst, 0, last=True, patient=False)
        self._ends = max(self._ends, time.monotonic() + len(burst) / session.rate_hz)
        # The radio's queue is full until the burst begins.
        if sent < len(burst) and self._fault is None:
            self._spawn(lambda: self._write(burst, sent, last=True))

    def finish_send(self) -> Loss | None:
        if self._burst_tick is None:
            raise InputError("No burst is queued. Call send_at before finish_send.")
        return self._end()

    def start_cyclic(self, samples: Samples, most_lead_s: float = math.inf) -> None:
        """Repeat `samples` from a thread, at most `most_lead_s` ahead of the air.

        The lead is built up in short pieces, so that a long one delays neither the start nor the
        stop.
        """
        rate_hz = self._session.rate_hz
        self._begin(time.monotonic(), 0)
        piece = math.ceil(_FIRST_LEAD_S * rate_hz / 2)
        lead_s = max(min(self._lead_s, most_lead_s), _FIRST_LEAD_S)
        ring = np.tile(samples, math.ceil(2 * piece / len(samples)) + 1)
        # Counted from before the write. A queue shorter than the lead makes that wait, and has then
        # nearly run out.
        self._ends = time.monotonic() + 2 * piece / rate_hz
        self._write(ring[: 2 * piece], 0)

        def feed() -> None:
            position = 2 * piece % len(samples)
            while True:
                rest_s = self._ends + piece / rate_hz - lead_s - time.monotonic()
                if self._stop.wait(max(rest_s, 0)):
                    return
                self._ends = max(self._ends, time.monotonic()) + piece / rate_hz
                self._write(ring[position : position + piece], 0)
                position = (position + piece) % len(samples)
                self._drain_reports()

        self._spawn(feed)
        time.sleep(self._session.settle_s)

    def silence(self) -> None:
        """Stop writing, and wait until the radio has sent what it holds."""
        if not self._active:
            return
        self._stop.set()
        cyclic = self._burst_tick is None
        ran_dry = self._end() is Loss.SHORT
        if cyclic:
            self._repeated_buffers += 1
            if ran_dry:
                self.underflows += 1
                self._lead_s = min(2 * self._lead_s, _LONGEST_LEAD_S)
            else:
                self._lead_s = max(_SHRINK * self._lead_s, _FIRST_LEAD_S)

    def halt(self) -> None:
        """Stop writing without waiting for the air."""
        self._stop.set()
        if self._thread is not None:
            self._thread.join(2 * s.PATIENCE_S)
            if self._thread.is_alive():
                raise s.StreamError("a write does not return")
            self._thread = None

    def close(self) -> None:
        self.halt()  # a stream that is closed under a writing thread crashes the process
        try:
            if self._unended:
                self._device.writeStream(
                    self._handle, [TAIL], len(TAIL), s.END_BURST, 0, s.SLICE_US
                )
        finally:
            self._unended = False
            super().close()

    def _begin(self, starts: float, count: int) -> None:
        self._set_up()
        self._drain_reports()
        self._stop.clear()
        self._fault = None
        self._error = None
        self._acknowledged = False
        self._starts = starts
        self._ends = starts + count / self._session.rate_hz
        self._active = True
        self._activate()

    def _spawn(self, work: Callable[[], object]) -> None:
        def run() -> None:
            try:
                work()
            except Exception as error:
                self._error = error

        self._thread = threading.Thread(target=run, name="soapy-transmitter", daemon=True)
        self._thread.start()

    def _write(
        self, samples: Samples, sent: int, *, last: bool = False, patient: bool = True
    ) -> int:
        """Write from `sent` on, in as many pieces as the driver likes. Returns how far it came."""
        deadline = max(self._ends, time.monotonic()) + s.PATIENCE_S
        while sent < len(samples):
            piece = samples[sent : sent + self._session.slice_samples]
            flags = s.END_BURST if last and sent + len(piece) == len(samples) else 0
            nanoseconds = 0
            # A time on a later piece would be late.
            if self._burst_tick is not None and not self._unended:
                flags |= s.HAS_TIME
                nanoseconds = self._session.nanoseconds(self._burst_tick)
            overdue = time.monotonic() > deadline
            wait_us = s.SLICE_US if patient else 1000
            code = self._device.writeStream(
                self._handle, [piece], len(piece), flags, nanoseconds, wait_us
            ).ret
            if code > 0:
                sent += code
                self._unended = not (last and sent == len(samples))
                deadline = max(deadline, time.monotonic() + s.PATIENCE_S)
            elif code == s.TIME_ERROR:
                self._fault = Loss.LATE
                break
            elif code not in (0, s.TIMEOUT, s.UNDERFLOW) or overdue:
                raise s.StreamError(f"it takes no samples ({self._session.api.errToStr(code)})")
            elif code == s.UNDERFLOW:
                self._fault = self._fault or Loss.SHORT
            elif not patient:
                break
            if self._stop.is_set() and threading.current_thread() is self._thread:
                break
        return sent

    def _end(self) -> Loss | None:
        if self._thread is not None:
            self._thread.join(max(self._ends - time.monotonic(), 0) + 2 * s.PATIENCE_S)
            self.halt()
        if self._error is not None:
            raise self._error
        if self._unended:
            self._drain_reports()
            self._acknowledged = False  # any so far was for an earlier burst
            self._write(TAIL, 0, last=True)
        self._await_acknowledgement()
        self._deactivate()
        self._active = False
        self._burst_tick = None
        return self._fault

    def _await_acknowledgement(self) -> None:
        """A write succeeds even for a late burst: only the reports tell what became of it."""
        if not self._session.timed:  # such drivers may report underflows, but need not acknowledge
            time.sleep(max(self._ends - time.monotonic(), 0) + self._session.settle_s)
            self._drain_reports()
            return
        deadline = max(self._ends, time.monotonic()) + s.PATIENCE_S
        while self._reports and not self._acknowledged and self._fault is not Loss.LATE:
            # A burst that ran dry may never be acknowledged.
            due = self._ends + s.SLICE_US / 1e6 if self._fault else deadline
            overdue = time.monotonic() > due
            reported = self._read_report(s.SLICE_US)
            if (overdue and not reported) or time.monotonic() > deadline + s.PATIENCE_S:
                if self._fault is None:
                    raise s.StreamError("it did not acknowledge a burst")
                return
        # A late USRP drops packet by packet, so later pieces of the burst, which bear no time, may
        # still go out.
        if not self._reports or self._fault is Loss.LATE:
            time.sleep(max(self._ends - time.monotonic(), 0))

    def _drain_reports(self) -> None:
        for _ in range(_MAX_REPORTS):
            if not (self._reports and self._read_report(0)):
                return

    def _read_report(self, wait_us: int) -> bool:
        """Take note of one report. False if none came."""
        report = self._device.readStreamStatus(self._handle, wait_us)
        self._reports = report.ret != s.NOT_SUPPORTED
        if report.ret in (s.TIMEOUT, s.NOT_SUPPORTED):
            return False
        if self._burst_tick is not None and report.flags & s.HAS_TIME:
            earliest = self._queued_tick if report.ret else self._burst_tick
            if self._session.ticks(report.timeNs) < earliest - 1:
                return True  # about an earlier burst
        if report.ret == 0:
            self._acknowledged |= bool(report.flags & s.END_BURST)
        elif report.ret != s.TIME_ERROR or self._burst_tick is not None:
            self._fault = self._fault or _LOSSES.get(report.ret, Loss.SHORT)
        return True
