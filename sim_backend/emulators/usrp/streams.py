"""A USRP's two streams, with UHD's habits: short reads and writes, and errors that show late or elsewhere."""

from __future__ import annotations

import math
from collections import deque
from dataclasses import dataclass
from time import monotonic
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from sdr_otac.arrays import Samples
from sim_backend.emulators.queues import Inflow, Outflow

if TYPE_CHECKING:
    from sim_backend.emulators.usrp.device import Usrp

# SoapySDR's numbers. They are stated here again so that a mistake in the driver's copy shows.
END_BURST, HAS_TIME, ONE_PACKET = 1 << 1, 1 << 2, 1 << 4
TIMEOUT, STREAM_ERROR, OVERFLOW, NOT_SUPPORTED, TIME_ERROR, UNDERFLOW = -1, -2, -4, -5, -6, -7

#: The first read or write of a burst moves one packet at most, and later ones `_PACKETS`.
PACKET_SAMPLES = 2040
QUEUE_SAMPLES = 2**17
#: The transmitter comes up to power over this time at the start of a burst.
RAMP_S = 30e-6

_PACKETS = 16
_MAX_REPORTS = 1000
_NAP_S = 0.02


class Result(NamedTuple):
    """What a stream call gives: a count or an error code, flags, a time, and what was read."""

    code: int
    flags: int = 0
    nanoseconds: int = 0
    samples: Samples | None = None


class Sender:
    """The transmit stream. A write succeeds whatever becomes of it: only the reports tell."""

    def __init__(self, usrp: Usrp) -> None:
        self._usrp = usrp
        self.outflow = Outflow(usrp.keeper, usrp.port, QUEUE_SAMPLES, self._ran_dry)
        self._reports: deque[tuple[float, Result]] = deque(maxlen=_MAX_REPORTS)
        self._sent = 0  # of the burst under way
        self._next_ns: int | None = None  # the time of the next sample, in a burst that was given one
        self._timed = False
        self._dropping = False

    def write(self, samples: Samples, flags: int, nanoseconds: int, timeout_s: float) -> Result:
        usrp, outflow = self._usrp, self.outflow
        if outflow.running and usrp.suffers("underflow"):
            outflow.starve()
        outflow.check()
        count = min(len(samples), PACKET_SAMPLES * (_PACKETS if outflow.running else 1))
        count = outflow.room(count, timeout_s)
        if (len(samples) and not count) or usrp.sender is not self:
            return Result(TIMEOUT)
        if not outflow.running:
            usrp.keeper.catch_up()
        if flags & HAS_TIME and usrp.model.timed:
            self._schedule(nanoseconds)
        elif count and not (outflow.running or self._dropping):
            outflow.begin()
            self._sent, self._next_ns, self._timed = 0, None, False
        if count and not self._dropping:
            self._put(samples[:count])
        if flags & END_BURST and count == len(samples):
            if not self._dropping:
                self._report(0, outflow.breaks_at_s(), END_BURST)
            outflow.end()
            self._dropping = False
        return Result(count or TIMEOUT)  # SoapyUHD takes a write of nothing for a timeout

    def status(self, timeout_s: float) -> Result:
        keeper, deadline = self._usrp.keeper, monotonic() + timeout_s
        if not self._usrp.model.timed:
            return Result(NOT_SUPPORTED)
        while not self._reports and (left_s := deadline - monotonic()) > 0:
            keeper.changed.wait(min(left_s, _NAP_S))
            keeper.move_to(0.0)
        if self._reports:
            due_s = min(self._reports[0][0], keeper.air.time_s + timeout_s)
            # A stream's tail was paced when it was written, so only a timed burst is waited out in real time.
            keeper.wait_until(due_s, deadline - monotonic(), credit_s=0.0 if self._timed else math.inf)
        if self._reports and self._reports[0][0] <= keeper.air.time_s:
            return self._reports.popleft()[1]
        return Result(TIMEOUT)

    def close(self) -> None:
        """The radio still sends what it holds."""
        self.outflow.end()
        self._usrp.keeper.owe(self.outflow.breaks_at_s())

    @property
    def sending(self) -> bool:
        return self.outflow.end_s > self._usrp.keeper.air.time_s

    def _schedule(self, nanoseconds: int) -> None:
        usrp, outflow = self._usrp, self.outflow
        if outflow.running and self._next_ns is not None and abs(nanoseconds - self._next_ns) < 1e9 / usrp.rate_hz:
            return
        start_s = usrp.clock.time_s(nanoseconds)
        self._dropping = usrp.suffers("late") or start_s < max(usrp.keeper.air.time_s, self._free_s())
        if self._dropping:
            outflow.end()
            self._report(TIME_ERROR, max(usrp.keeper.air.time_s, outflow.end_s))
        else:
            outflow.begin(start_s - usrp.port.hidden.timing_offset_s + usrp.port.start_error_s())
            self._sent, self._next_ns, self._timed = 0, nanoseconds, True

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
        self._sent += len(samples)
        if self._next_ns is not None:
            self._next_ns += round(len(samples) * 1e9 / usrp.rate_hz)
        usrp.note_sending()

    def _ran_dry(self) -> None:
        self._report(UNDERFLOW, self.outflow.end_s)

    def _report(self, code: int, time_s: float, flags: int = 0) -> None:
        self._reports.append((time_s, Result(code, flags | HAS_TIME, self._usrp.clock.nanoseconds(time_s))))
        self._usrp.keeper.changed.notify_all()


@dataclass
class _Command:
    """A request for samples. It has no `inflow` if it came late, and no number `left` if it runs until stopped."""

    inflow: Inflow | None
    left: int | None
    ends_burst: bool
    reads: int = 0
    stopped: bool = False


class Listener:
    """The receive stream. Commands are served in order, and what a stopped one had received is still there."""

    def __init__(self, usrp: Usrp) -> None:
        self._usrp = usrp
        self._commands: deque[_Command] = deque()
        self._wedged = False

    def activate(self, flags: int, nanoseconds: int, count: int) -> int:
        usrp, port = self._usrp, self._usrp.port
        if not usrp.model.timed and (flags or count):
            return NOT_SUPPORTED
        start_s = usrp.keeper.air.time_s
        for command in self._commands:
            if command.inflow is not None and not command.stopped:
                if command.left is None:
                    return 0
                start_s = max(start_s, command.inflow.next_s + (command.left - command.inflow.held) / port.true_rate_hz)
        if flags & HAS_TIME:
            earliest_s, start_s = start_s, usrp.clock.time_s(nanoseconds)
            if usrp.suffers("late") or start_s < earliest_s:
                self._commands.append(_Command(None, count, True))
                return 0
            start_s -= port.hidden.timing_offset_s
        inflow = Inflow(usrp.keeper, port, usrp.hear, start_s, None if count else QUEUE_SAMPLES)
        self._commands.append(_Command(inflow, count or None, bool(flags & END_BURST)))
        usrp.keeper.changed.notify_all()
        return 0

    def deactivate(self) -> None:
        keeper = self._usrp.keeper
        for command in self._commands:
            if command.inflow is not None and command.left is None and not command.stopped:
                keeper.catch_up()
                keeper.move_to(keeper.air.time_s + PACKET_SAMPLES / self._usrp.rate_hz, command.inflow)  # in flight
                command.inflow.take_due()
                command.inflow.stop()
                command.stopped = True

    def close(self) -> None:
        while self._commands:
            if (inflow := self._commands.pop().inflow) is not None:
                inflow.stop()

    def take_due(self) -> None:
        for command in self._commands:
            if (inflow := command.inflow) is not None:
                inflow.take_due(None if command.left is None else min(command.left, QUEUE_SAMPLES) - inflow.held)

    def read(self, count: int, flags: int, timeout_s: float) -> Result:
        usrp, commands, deadline = self._usrp, self._commands, monotonic() + timeout_s
        while commands and commands[0].stopped and not (commands[0].inflow and commands[0].inflow.held):
            commands.popleft()
        while self._wedged or not commands:
            if (left_s := deadline - monotonic()) <= 0:
                return Result(TIMEOUT)
            usrp.keeper.changed.wait(left_s)
        command = commands[0]
        if (inflow := command.inflow) is None:
            commands.popleft()
            return Result(STREAM_ERROR)
        inflow.attend()
        if not inflow.running and not inflow.held:
            inflow.start(usrp.keeper.air.time_s)
            return Result(OVERFLOW)
        most = PACKET_SAMPLES * (_PACKETS if command.reads and not flags & ONE_PACKET else 1)
        piece = inflow.read(min(count, most, command.left or most), timeout_s) if count else None
        if piece is None or not commands:
            return Result(TIMEOUT)
        command.reads += 1
        start_s, samples = piece
        if command.left is not None:
            command.left -= len(samples)
        # A capture of a given length has one chance to overflow, with its last packets; a stream has one at every read.
        if not command.left and not command.stopped and usrp.suffers("overflow"):
            self._wedged = command.left is not None
            return Result(OVERFLOW)
        if command.left == 0:
            commands.popleft()
        if not usrp.model.timed:
            return Result(len(samples), samples=samples)
        flags = HAS_TIME | (END_BURST if command.left == 0 and command.ends_burst else 0)
        return Result(len(samples), flags, usrp.clock.nanoseconds(start_s + usrp.port.hidden.timing_offset_s), samples)
