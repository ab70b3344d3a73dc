"""A USRP's transmit stream, with UHD's habits: short writes, and errors that show late."""

import math
from collections import deque
from time import monotonic

import numpy as np

from sdr_otac.support.arrays import Samples
from sim_backend.emulators.device import Radiation
from sim_backend.emulators.queues import Outflow
from sim_backend.emulators.usrp.front_end import Board
from sim_backend.emulators.usrp.models import PACKET_SAMPLES, TX
from sim_backend.emulators.usrp.streams import (
    END_BURST,
    HAS_TIME,
    NOT_SUPPORTED,
    PIECE_SAMPLES,
    TIME_ERROR,
    TIMEOUT,
    UNDERFLOW,
    StreamResult,
)

#: The transmitter comes up to power over this time at the start of a burst.
RAMP_S = 30e-6

_MAX_REPORTS = 1000
_NAP_S = 0.02


class Sender:
    """The transmit stream. A write succeeds whatever becomes of it: only the reports tell."""

    def __init__(self, usrp: Board) -> None:
        self._usrp = usrp
        self.outflow = Outflow(usrp.keeper, usrp.port, usrp.model.queue_samples, self._ran_dry)
        self._reports: deque[tuple[float, StreamResult]] = deque(maxlen=_MAX_REPORTS)
        self._sent = 0  # of the burst under way
        # The time of the next sample, in a burst that was given one.
        self._next_ns: int | None = None
        self._timed = False
        self._dropping = False
        self._closed = False

    def write(
        self, samples: Samples, flags: int, nanoseconds: int, timeout_s: float
    ) -> StreamResult:
        usrp = self._usrp
        outflow = self.outflow
        if outflow.running and usrp.suffers("underflow"):
            outflow.starve()
        outflow.check()
        # A real one takes a packet whenever one fits. Room for a whole piece comes only as its
        # queue runs dry.
        most = PIECE_SAMPLES // 4 if usrp.keeper.wall_clock else PIECE_SAMPLES
        count = min(len(samples), most if outflow.running else PACKET_SAMPLES)
        count = outflow.room(count, timeout_s)
        if (len(samples) and not count) or self._closed:
            return StreamResult(TIMEOUT)
        if not outflow.running:
            usrp.keeper.catch_up()
        if flags & HAS_TIME and usrp.model.timed:
            self._schedule(nanoseconds)
        elif count and not (outflow.running or self._dropping):
            outflow.begin()
            self._sent = 0
            self._next_ns = None
            self._timed = False
        if count and not self._dropping:
            self._put(samples[:count])
        if flags & END_BURST and count == len(samples):
            if not self._dropping:
                self._report(0, outflow.breaks_at_s(), END_BURST)
            outflow.end()
            self._dropping = False
        return StreamResult(count or TIMEOUT)  # SoapyUHD takes a write of nothing for a timeout

    def status(self, timeout_s: float) -> StreamResult:
        keeper = self._usrp.keeper
        deadline = monotonic() + timeout_s
        if not self._usrp.model.timed:
            return StreamResult(NOT_SUPPORTED)
        while not self._reports and (left_s := deadline - monotonic()) > 0:
            keeper.changed.wait(min(left_s, _NAP_S))
            keeper.move_to(0.0)
        if self._reports:
            due_s = min(self._reports[0][0], keeper.air.time_s + timeout_s)
            # A stream's tail was paced when it was written, so only a timed burst is waited out in
            # real time.
            keeper.wait_until(
                due_s, deadline - monotonic(), credit_s=0.0 if self._timed else math.inf
            )
        if self._reports and self._reports[0][0] <= keeper.air.time_s:
            return self._reports.popleft()[1]
        return StreamResult(TIMEOUT)

    def close(self) -> None:
        self._closed = True
        self.stop()

    def stop(self) -> None:
        """The radio still sends what it holds."""
        self.outflow.end()
        self._usrp.keeper.owe(self.outflow.breaks_at_s())

    @property
    def sending(self) -> bool:
        return self.outflow.end_s > self._usrp.keeper.air.time_s

    def _schedule(self, nanoseconds: int) -> None:
        usrp = self._usrp
        outflow = self.outflow
        if (
            outflow.running
            and self._next_ns is not None
            and abs(nanoseconds - self._next_ns) < 1e9 / usrp.rate_hz
        ):
            return
        start_s = usrp.clock.time_s(nanoseconds)
        self._dropping = usrp.suffers("late") or start_s < max(
            usrp.keeper.air.time_s, self._free_s()
        )
        if self._dropping:
            outflow.end()
            self._report(TIME_ERROR, max(usrp.keeper.air.time_s, outflow.end_s))
        else:
            outflow.begin(start_s - usrp.port.hidden.timing_offset_s + usrp.port.start_error_s())
            self._sent = 0
            self._next_ns = nanoseconds
            self._timed = True

    def _free_s(self) -> float:
        """When the burst before will be over, by the radio's own reckoning."""
        if self._next_ns is None or not self.sending:
            return self.outflow.end_s
        return self._usrp.clock.time_s(self._next_ns) - 0.5 / self._usrp.rate_hz

    def _put(self, samples: Samples) -> None:
        usrp = self._usrp
        parts = samples.view(np.float32).clip(-1, 1)
        parts[np.isnan(parts)] = 0
        samples = parts.view(np.complex64)
        ramp = np.arange(self._sent, RAMP_S * usrp.rate_hz, dtype=np.float32)[: len(samples)]
        samples[: len(ramp)] *= ramp / np.float32(RAMP_S * usrp.rate_hz)
        self.outflow.put(samples)
        if not self._sent:
            usrp.radiated.append(Radiation("stream", usrp.carrier_hz(TX)))
        self._sent += len(samples)
        if self._next_ns is not None:
            self._next_ns += round(len(samples) * 1e9 / usrp.rate_hz)
        usrp.note_sending()

    def _ran_dry(self) -> None:
        self._report(UNDERFLOW, self.outflow.end_s)

    def _report(self, code: int, time_s: float, flags: int = 0) -> None:
        self._reports.append(
            (time_s, StreamResult(code, flags | HAS_TIME, self._usrp.clock.nanoseconds(time_s)))
        )
        self._usrp.keeper.changed.notify_all()
