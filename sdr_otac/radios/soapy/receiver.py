"""Captures from a SoapySDR stream, whose reads may be short, stale, late or lost."""

import math
import time
from dataclasses import dataclass

import numpy as np

from sdr_otac.errors import InputError
from sdr_otac.protocol.medium import Loss
from sdr_otac.radios.base import Capture
from sdr_otac.radios.soapy import stream as s

_LOSSES = {s.STREAM_ERROR: Loss.LATE, s.TIME_ERROR: Loss.LATE, s.OVERFLOW: Loss.OVERFLOW, s.CORRUPTION: Loss.OVERFLOW}
_BACKLOG_PIECE = 2**16
_BACKLOG_US = 1  # some drivers take 0 for no limit
_MAX_TIMEOUTS = 2  # in a row, each on a new stream


@dataclass(frozen=True)
class _Request:
    count: int
    guard: int  # samples before those wanted
    first_tick: int | None
    due: float
    refused: bool = False


class Receiver(s.Stream):
    """The receive stream. It runs only for a capture, so that no old samples queue up in it."""

    def __init__(self, link: s.Link) -> None:
        super().__init__(link, s.RX)
        self._request: _Request | None = None
        self._timeouts = 0

    def capture(self, count: int) -> Capture:
        link = self._link
        while True:
            self._withdraw()
            if link.timed:
                self._activate(s.END_BURST, 0, link.guard + count)
                guard = link.guard
            else:  # most other drivers refuse a count, and hand over what their buffers held when they last stopped
                self._activate()
                self._drop_backlog()
                guard = math.ceil(link.settle_s * link.rate_hz)
            self._request = _Request(count, guard, None, time.monotonic())
            capture = self.finish()
            if not self._timeouts:
                return capture

    def arm(self, count: int, tick: int) -> None:
        link = self._link
        first = tick - link.guard
        due = link.due(first, link.now())
        self._withdraw()
        # A negative time would reach the FPGA as one in the far future.
        refused = first < 0 or self._activate(s.HAS_TIME | s.END_BURST, link.nanoseconds(first), link.guard + count)
        self._request = _Request(count, link.guard, first, due, bool(refused))

    def finish(self) -> Capture:
        request = self._request
        if request is None:
            raise InputError("No capture is armed. Call arm_capture before finish_capture.")
        capture = Capture(np.zeros(0, np.complex64), Loss.LATE) if request.refused else self._read(request)
        self._request = None
        if self._timeouts >= _MAX_TIMEOUTS:
            raise s.StreamError("no samples came, even after its stream was restarted")
        if capture.fault not in (None, Loss.LATE):  # a late command never ran, and leaves nothing behind
            self._restart()
        elif not self._link.timed:
            self._device.deactivateStream(self._handle)
        return capture

    def _read(self, request: _Request) -> Capture:
        link = self._link
        buffer = np.empty(request.guard + request.count, np.complex64)
        deadline = request.due + len(buffer) / link.rate_hz + s.PATIENCE_S
        first_tick, filled, fault, timed_out = request.first_tick, 0, None, False
        while filled < len(buffer) and fault is None:
            overdue = time.monotonic() > deadline  # judged first, so that a host that slept still reads what waits
            result = self._device.readStream(self._handle, [buffer[filled:]], len(buffer) - filled, 0, s.SLICE_US)
            if result.ret in (0, s.TIMEOUT):
                timed_out = overdue
                fault = Loss.SHORT if overdue else None
            elif result.ret in _LOSSES:
                fault = _LOSSES[result.ret]
                if fault is Loss.LATE and (filled or request.first_tick is None):
                    fault = Loss.SHORT
            elif result.ret < 0:
                raise s.StreamError(f"its stream gave {link.api.errToStr(result.ret)}")
            else:
                if link.timed and result.flags & s.HAS_TIME:
                    implied = link.ticks(result.timeNs) - filled
                    first_tick = implied if first_tick is None else first_tick
                    if abs(implied - first_tick) > 1:  # stamps count a faster clock, and may round either way
                        fault = Loss.STALE if implied < first_tick else Loss.OVERFLOW
                filled += result.ret
                if link.timed and result.flags & s.END_BURST and filled < len(buffer):
                    fault = fault or Loss.SHORT
        self._timeouts = self._timeouts + 1 if timed_out else 0
        return Capture(buffer[request.guard : max(filled, request.guard)], fault)

    def _drop_backlog(self) -> None:
        """Read until twice in a row no whole packet waits. What is then still on its way falls in the guard."""
        packet = np.empty(min(self._device.getStreamMTU(self._handle), _BACKLOG_PIECE), np.complex64)
        deadline, short_reads = time.monotonic() + s.PATIENCE_S, 0
        while short_reads < 2 and time.monotonic() < deadline:
            code = self._device.readStream(self._handle, [packet], len(packet), 0, _BACKLOG_US).ret
            short_reads = 0 if code == len(packet) else short_reads + 1

    def _withdraw(self) -> None:
        """Be rid of a capture that was armed and never collected."""
        if self._request is not None:
            self.finish()

    def _restart(self) -> None:
        """After an overflow a B210's stream can time out for ever, or hold the rest of the broken capture."""
        self.close()
        self._handle = self._set_up()
