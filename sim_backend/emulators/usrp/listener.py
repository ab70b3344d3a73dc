"""The receive streams: a USRP's, with short reads and late stamps, and one of whole blocks."""

from collections import deque
from dataclasses import dataclass
from time import monotonic

import numpy as np

from sdr_otac.support.arrays import Samples
from sim_backend.emulators.queues import Inflow
from sim_backend.emulators.usrp.front_end import Board
from sim_backend.emulators.usrp.models import PACKET_SAMPLES
from sim_backend.emulators.usrp.streams import (
    END_BURST,
    HAS_TIME,
    NOT_SUPPORTED,
    ONE_PACKET,
    OVERFLOW,
    PIECE_SAMPLES,
    STREAM_ERROR,
    TIMEOUT,
    StreamResult,
)

#: A B210's stream can time out for ever after an overflow. Here one in so many does.
_LOCKUP_EVERY = 4


@dataclass
class _Command:
    """A request for samples.

    It has no `inflow` if it came late, and no number `left` if it runs until stopped.
    """

    inflow: Inflow | None
    left: int | None
    ends_burst: bool
    reads: int = 0
    stopped: bool = False


class Listener:
    """The receive stream.

    Commands are served in order, and what a stopped one had received is still there.
    """

    def __init__(self, usrp: Board) -> None:
        self._usrp = usrp
        self._commands: deque[_Command] = deque()
        self._wedged = False

    def activate(self, flags: int, nanoseconds: int, count: int) -> int:
        usrp = self._usrp
        port = self._usrp.port
        if not usrp.model.timed and (flags or count):
            return NOT_SUPPORTED
        if usrp.model.restart == "empties":
            self.close()
        start_s = usrp.keeper.air.time_s
        for command in self._commands:
            if command.inflow is not None and not command.stopped:
                if command.left is None:
                    return 0
                start_s = max(
                    start_s,
                    command.inflow.next_s
                    + (command.left - command.inflow.held) / port.true_rate_hz,
                )
        if flags & HAS_TIME:
            earliest_s = start_s
            start_s = usrp.clock.time_s(nanoseconds)
            if usrp.suffers("late") or start_s < earliest_s:
                self._commands.append(_Command(None, count, True))
                return 0
            start_s -= port.hidden.timing_offset_s
        start_s += usrp.start_down_converter()
        inflow = Inflow(
            usrp.keeper, port, usrp.hear, start_s, None if count else usrp.model.queue_samples
        )
        self._commands.append(_Command(inflow, count or None, bool(flags & END_BURST)))
        usrp.keeper.changed.notify_all()
        return 0

    def deactivate(self) -> None:
        keeper = self._usrp.keeper
        for command in self._commands:
            if command.inflow is not None and command.left is None and not command.stopped:
                keeper.catch_up()
                # In flight.
                keeper.move_to(
                    keeper.air.time_s + PACKET_SAMPLES / self._usrp.rate_hz, command.inflow
                )
                command.inflow.take_due()
                command.inflow.stop()
                command.stopped = True

    def close(self) -> None:
        while self._commands:
            if (inflow := self._commands.pop().inflow) is not None:
                inflow.stop()

    def take_due(self) -> None:
        room = self._usrp.model.queue_samples
        for command in self._commands:
            if (inflow := command.inflow) is not None:
                inflow.take_due(
                    None if command.left is None else min(command.left, room) - inflow.held
                )

    def read(self, count: int, flags: int, timeout_s: float) -> StreamResult:
        usrp = self._usrp
        commands = self._commands
        deadline = monotonic() + timeout_s
        while (
            commands
            and commands[0].stopped
            and not (commands[0].inflow and commands[0].inflow.held)
        ):
            commands.popleft()
        while self._wedged or not commands:
            if (left_s := deadline - monotonic()) <= 0:
                return StreamResult(TIMEOUT)
            usrp.keeper.changed.wait(left_s)
        command = commands[0]
        if (inflow := command.inflow) is None:
            commands.popleft()
            return StreamResult(STREAM_ERROR)
        inflow.attend()
        if not inflow.running and not inflow.held:
            inflow.start(usrp.keeper.air.time_s)
            return StreamResult(OVERFLOW)
        if command.reads and not inflow.held and usrp.suffers("gap"):
            inflow.next_s += PACKET_SAMPLES / usrp.port.true_rate_hz
            if usrp.COUNTS_PACKETS:
                return StreamResult(OVERFLOW)
        most = PIECE_SAMPLES if command.reads and not flags & ONE_PACKET else PACKET_SAMPLES
        piece = inflow.read(min(count, most, command.left or most), timeout_s) if count else None
        if piece is None or not commands:
            return StreamResult(TIMEOUT)
        command.reads += 1
        start_s, samples = piece
        if command.left is not None:
            command.left -= len(samples)
        if command.left == 0:
            commands.popleft()
        if self._overflows(command):
            return StreamResult(OVERFLOW)
        if not usrp.model.timed:
            return StreamResult(len(samples), samples=samples)
        flags = HAS_TIME | (END_BURST if command.left == 0 and command.ends_burst else 0)
        return StreamResult(
            len(samples),
            flags,
            usrp.clock.nanoseconds(start_s + usrp.port.hidden.timing_offset_s),
            samples,
        )

    def _overflows(self, command: _Command) -> bool:
        """Whether this read overflows.

        A capture of a given length has one chance to, with its last packets. A stream has one at
        every read.
        """
        usrp = self._usrp
        if command.left or command.stopped:
            return False
        if command.left is None:
            return usrp.suffers("overflow")
        if usrp.suffers("lockup"):
            self._wedged = True
        elif usrp.suffers("overflow"):
            usrp.overflows += 1
            self._wedged = usrp.overflows % _LOCKUP_EVERY == 0
        else:
            return False
        return True


class BlockListener(Listener):
    """The stream of a make whose module takes whole blocks, and hands them out in pieces."""

    def __init__(self, usrp: Board) -> None:
        super().__init__(usrp)
        self._block = self._unread = np.zeros(0, np.complex64)
        self._coming: list[Samples] = []
        self._replaying = False

    def activate(self, flags: int, nanoseconds: int, count: int) -> int:
        restart = self._usrp.model.restart
        if restart != "keeps":
            self.close()
            self._coming.clear()
        if restart == "empties":
            self._unread = self._block[:0]
        self._replaying |= restart == "replays" and len(self._unread) > 0
        return super().activate(flags, nanoseconds, count)

    def read(self, count: int, flags: int, timeout_s: float) -> StreamResult:
        if not len(self._unread):
            if not self._replaying and (code := self._await_block(timeout_s)):
                return StreamResult(code)
            self._unread = self._block
        samples = self._unread[:count]
        self._unread = self._unread[count:]
        return StreamResult(len(samples), samples=samples)

    def _await_block(self, timeout_s: float) -> int:
        """0 once the next block is whole, or else an error code."""
        usrp = self._usrp
        length = self._usrp.model.block_samples
        if usrp.model.waits_for_blocks:
            timeout_s = max(timeout_s, 2 * length / usrp.rate_hz)
        deadline_s = usrp.keeper.air.time_s + timeout_s
        while missing := length - sum(map(len, self._coming)):
            result = super().read(missing, 0, max(deadline_s - usrp.keeper.air.time_s, 0.0))
            if result.code == OVERFLOW:
                self._coming.clear()
            if result.samples is None:
                return result.code
            self._coming.append(result.samples)
            if result.code < min(missing, PACKET_SAMPLES) and usrp.keeper.air.time_s >= deadline_s:
                return TIMEOUT
        self._block = np.concatenate(self._coming)
        self._coming = []
        return 0
