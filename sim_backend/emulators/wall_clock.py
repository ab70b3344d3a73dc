"""An air whose time is the host's, so that a slow program misses its moment as on hardware.

Nothing runs between commands: the air is brought up to date whenever a thread takes its lock.
"""

import threading
import time
from collections.abc import Callable
from time import monotonic

from sim_backend.air.air import Air
from sim_backend.emulators.timekeeping import Queue, Timekeeper

#: A command may take this long without being late, and a shorter latency is not worth a sleep.
_COMMAND_S = 500e-6


class _Answer(threading.local):
    """When hardware would have answered the command that this thread serves.

    Attributes:
        latency_s: How long the command takes by itself.
        waited_until: The host's time until which it had to wait for samples, for room or for a
            report.
    """

    latency_s = _COMMAND_S
    waited_until = 0.0


class _Ticking(threading.Condition):
    """A condition that calls `tick` whenever its lock has been taken.

    It also notes how long waits were meant to last.
    """

    def __init__(self, lock: threading.RLock, tick: Callable[[], None], answer: _Answer) -> None:
        super().__init__(lock)
        self._tick = tick
        self._answer = answer

    def __enter__(self) -> bool:
        taken = super().__enter__()
        self._tick()
        return taken

    def wait(self, timeout: float | None = None) -> bool:
        began = monotonic()
        notified = self.pause(timeout)
        self._answer.waited_until = (
            monotonic() if timeout is None else min(monotonic(), began + timeout)
        )
        return notified

    def pause(self, timeout: float | None) -> bool:
        """A wait that is part of a command's latency, and so does not make up for a late start."""
        notified = super().wait(timeout)
        self._tick()
        return notified


class WallClock(Timekeeper):
    """Keeps the air at the host's time.

    Its whole seconds, and so the edges of a cabled PPS, are those of Unix time.
    """

    wall_clock = True
    changed: _Ticking

    def __init__(self, air: Air) -> None:
        super().__init__(air, real_time=True)
        self._origin = monotonic() - time.time() % 1
        self._answer = _Answer()
        self.changed = _Ticking(air.lock, self.catch_up, self._answer)

    def catch_up(self) -> None:
        now = monotonic()
        self.air.advance_to(now - self._origin)
        for queue in self.queues[:]:
            # A receive queue shows that it is full when it is read. Until then its samples need not
            # be worked out.
            if queue.sends or now > queue.overdue_at:
                queue.check()

    def move_to(self, time_s: float, mover: Queue | None = None) -> None:
        self.catch_up()

    def command(self, ends_s: float) -> None:
        self.commands += 1
        if (latency_s := ends_s - self.air.time_s) > _COMMAND_S:
            self._answer.latency_s += latency_s
            while self.air.time_s < ends_s:
                self.changed.pause(ends_s - self.air.time_s)

    def force(self, seconds: float) -> None:
        self.wait_until(self.air.time_s + seconds, seconds)

    def wait_until(
        self,
        time_s: float,
        patience_s: float,
        *,
        mover: Queue | None = None,
        credit_s: float = 0.0,
        pace: bool = False,
    ) -> bool:
        self.catch_up()
        until_s = min(time_s, self.air.time_s + patience_s)
        while self.air.time_s < until_s:
            self.changed.wait(until_s - self.air.time_s)
        return self.air.time_s >= time_s

    def due(self, arrived: float) -> tuple[float, bool]:
        """When hardware would have answered this thread's command, which `arrived` at that time.

        Returns:
            The host's monotonic time, and whether the command had to wait for the air.
        """
        answer = self._answer
        due = max(arrived, answer.waited_until) + answer.latency_s
        waited = answer.waited_until > arrived
        answer.latency_s = _COMMAND_S
        return due, waited
