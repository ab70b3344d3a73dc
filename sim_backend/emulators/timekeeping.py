"""When the air's virtual time moves.

It moves when a command takes its latency and when a program waits for a radio. It does not move
while a program computes, and a running stream holds it back until the program has served that
stream. So a busy host is slow, but loses nothing. Only a stream that is left alone for `PATIENCE_S`
of real time runs dry or overflows.

`wall_clock` holds the other way to keep time, which waits for nobody.
"""

import math
import threading
from abc import ABC, abstractmethod
from time import monotonic

from sim_backend.air.air import Air

PATIENCE_S = 0.5
#: How far a stream that is paced to real time may catch up after a delay.
STREAM_CREDIT_S = 0.05
_NAP_S = 0.02


class Queue(ABC):
    """Samples on their way between a program and the air.

    Attributes:
        overdue_at: The host's time after which the program is taken to have left it alone.
        sends: It leads to the antenna.
    """

    overdue_at = math.inf
    sends = False

    @abstractmethod
    def breaks_at_s(self) -> float:
        """The air's time just after it runs dry or over, unless it is served."""

    @abstractmethod
    def holds_until_s(self) -> float:
        """The air's time that must not be passed before it is served."""

    @abstractmethod
    def check(self) -> None:
        """Run dry or over, if the air's time has come that far."""

    def real_time_s(self) -> float:
        """Where the air's time would be, had it run in real time since the queue was served.

        It is 0 where a program could not tell the difference.
        """
        return 0.0

    @property
    def paces(self) -> bool:
        """Whether time should run no faster than real time while this queue does."""
        return False


class Timekeeper:
    """Moves the time of `air`.

    Callers hold `changed`, which a wait lets go of, and notify it of what others wait for.

    Args:
        real_time: Let no wait be shorter than on hardware.

    Attributes:
        wall_clock: Time passes by itself, so a device need not move it for a program that only
            waits.
    """

    wall_clock = False

    def __init__(self, air: Air, real_time: bool) -> None:
        self.air = air
        self.changed = threading.Condition(air.lock)
        self.queues: list[Queue] = []
        self.commands = 0
        self._real_time = real_time
        self._paced_until = 0.0
        self._owed_s = 0.0

    def command(self, ends_s: float) -> None:
        """Account for a command that cannot end before `ends_s`."""
        self.commands += 1
        self.move_to(ends_s)

    def move_to(self, time_s: float, mover: Queue | None = None) -> None:
        """Move towards `time_s` as far as the queues allow, without waiting.

        Those left alone break.
        """
        time_s = max(time_s, self._owed_s)
        if not self.queues:
            self.air.advance_to(time_s)
            return
        now = monotonic()
        limit_s = math.inf
        for queue in self.queues:
            if queue is mover:
                continue
            if now > queue.overdue_at:
                time_s = max(time_s, queue.breaks_at_s())
            else:
                limit_s = min(limit_s, queue.holds_until_s())
        self.air.advance_to(min(time_s, limit_s))
        for queue in self.queues[:]:
            if queue is not mover and now > queue.overdue_at:
                queue.check()

    def owe(self, time_s: float) -> None:
        """Move to `time_s` as soon as the queues allow, though nobody waits for it."""
        self._owed_s = max(self._owed_s, time_s)
        self.move_to(time_s)

    def catch_up(self) -> None:
        """Before the air changes, fill running receivers with what they would have heard by now."""
        if self.queues:
            self.move_to(max(queue.real_time_s() for queue in self.queues))

    def force(self, seconds: float) -> None:
        """Let time pass whatever becomes of the queues."""
        self.air.advance(seconds)
        for queue in self.queues[:]:
            queue.check()
        self.changed.notify_all()

    def wait_until(
        self,
        time_s: float,
        patience_s: float,
        *,
        mover: Queue | None = None,
        credit_s: float = 0.0,
        pace: bool = False,
    ) -> bool:
        """Move to `time_s`, and tell whether it was reached.

        Other queues are waited for up to `patience_s` of real time.

        A wait is paced to real time on request, and while a receiver streams. It may then start
        `credit_s` ahead.
        """
        air = self.air
        entered = monotonic()
        while air.time_s < time_s:
            now = monotonic()
            before_s = air.time_s
            if pace or self._real_time or any(queue.paces for queue in self.queues):
                self._paced_until = max(self._paced_until, entered - credit_s)
                self.move_to(min(time_s, before_s + max(0.0, now - self._paced_until)), mover)
                self._paced_until = min(now, self._paced_until + air.time_s - before_s)
            else:
                self.move_to(time_s, mover)
            if air.time_s >= time_s:
                self.changed.notify_all()
            elif now >= entered + patience_s:
                return False
            else:
                self.changed.wait(
                    min(_NAP_S, entered + patience_s - now, max(time_s - air.time_s, 1e-3))
                )
        return True
