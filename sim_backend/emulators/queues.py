"""An emulated radio's sample queues: the outflow can run dry, and the inflow can fill."""

import math
from collections import deque
from collections.abc import Callable
from time import monotonic

from sdr_otac.support.arrays import Samples
from sim_backend.air.port import Port
from sim_backend.emulators.timekeeping import PATIENCE_S, STREAM_CREDIT_S, Queue, Timekeeper

#: The air's filters spread a sample by less than this, so receivers stay so far behind the last one
#: written.
_MARGIN_SAMPLES = 64


class Outflow(Queue):
    """A transmit queue of `capacity` samples.

    Pieces follow one another without a gap from `begin` until `end`.

    Attributes:
        end_s: The air's time at which the last sample will have left.
    """

    sends = True

    def __init__(
        self, keeper: Timekeeper, port: Port, capacity: int, ran_dry: Callable[[], None]
    ) -> None:
        self._keeper = keeper
        self._port = port
        self._capacity = capacity
        self._ran_dry = ran_dry
        self._queued: deque[tuple[float, float]] = deque()  # when each piece starts and ends
        self.end_s = 0.0
        self.running = False

    def begin(self, start_s: float | None = None) -> None:
        """Start at `start_s`, or as soon as can be."""
        soon_s = self._keeper.air.time_s + _MARGIN_SAMPLES / self._port.true_rate_hz
        self.end_s = max(self.end_s, soon_s) if start_s is None else start_s
        self._served()
        if not self.running:
            self.running = True
            self._keeper.queues.append(self)

    def end(self) -> None:
        """No more will follow. What is queued is still sent."""
        if self.running:
            self.running = False
            self._keeper.queues.remove(self)
            self._keeper.changed.notify_all()

    def room(self, wanted: int, timeout_s: float) -> int:
        """How many of `wanted` samples fit, after waiting up to `timeout_s` for all of them to."""
        rate_hz = self._port.true_rate_hz
        if (excess := self._count() + wanted - self._capacity) > 0:
            left_s = min(excess, self._count()) / rate_hz
            for start_s, end_s in self._queued:
                free_s = max(start_s, self._keeper.air.time_s) + left_s
                if free_s <= end_s:
                    break
                left_s = free_s - end_s
            self.overdue_at = math.inf
            free_s = min(free_s, self.holds_until_s())
            self._keeper.wait_until(
                free_s, timeout_s, mover=self, credit_s=STREAM_CREDIT_S, pace=True
            )
            self._served()
        return max(0, min(wanted, self._capacity - self._count()))

    def put(self, samples: Samples) -> None:
        start_s = self.end_s
        self.end_s = self.end_s + len(samples) / self._port.true_rate_hz
        self._port.send_from(samples, start_s)
        self._queued.append((start_s, self.end_s))
        self._served()
        self._keeper.changed.notify_all()

    def starve(self) -> None:
        """Let time pass until it has run dry."""
        self._keeper.force(self.breaks_at_s() - self._keeper.air.time_s)

    def breaks_at_s(self) -> float:
        return self.end_s + _MARGIN_SAMPLES / self._port.true_rate_hz

    def holds_until_s(self) -> float:
        return self.end_s - _MARGIN_SAMPLES / self._port.true_rate_hz

    def check(self) -> None:
        if self.running and self._keeper.air.time_s > self.end_s:
            self.end()
            self._ran_dry()

    def _count(self) -> int:
        now_s = self._keeper.air.time_s
        queued = self._queued
        while queued and queued[0][1] <= now_s:
            queued.popleft()
        return round(
            sum(end_s - max(start_s, now_s) for start_s, end_s in queued) * self._port.true_rate_hz
        )

    def _served(self) -> None:
        self.overdue_at = monotonic() + self.end_s - self._keeper.air.time_s + PATIENCE_S


class Inflow(Queue):
    """A receive queue of the samples from the air's time `start_s` on.

    They are worked out only when they are read, or the radio is retuned.

    Args:
        hear: Gives a number of samples from a time on.
        capacity: It stops when it holds so many. None for a capture of a given length, which is
            never left alone.

    Attributes:
        overflowed: It stopped because it was full. The owner clears this.
    """

    def __init__(
        self,
        keeper: Timekeeper,
        port: Port,
        hear: Callable[[int, float], Samples],
        start_s: float,
        capacity: int | None,
    ) -> None:
        self._keeper = keeper
        self._port = port
        self._hear = hear
        self._capacity = capacity
        self._held: deque[tuple[float, Samples]] = deque()
        self._reads = 0
        self.held = 0
        self.running = False
        self.overflowed = False
        self.start(start_s)

    def start(self, start_s: float) -> None:
        """Run again, after what is held."""
        self.next_s = start_s
        self.running = True
        self._served()
        if self._capacity is not None:
            self._keeper.queues.append(self)

    def stop(self) -> None:
        """Take no more. What is held can still be read."""
        if self.running and self._capacity is not None:
            self._keeper.queues.remove(self)
            self._keeper.changed.notify_all()
        self.running = False

    def attend(self) -> None:
        """A program asks for samples.

        From the second time on this is a stream, which holds time back and can fill.

        Until then it is spared, since a lone capture should not overflow because other radios were
        served first.
        """
        self._reads += 1
        self._keeper.move_to(self.real_time_s())
        if self.paces:
            self.check()

    def read(self, count: int, timeout_s: float) -> tuple[float, Samples] | None:
        """The air's time of the next sample, and up to `count` samples without a gap.

        None if none come in time.
        """
        keeper = self._keeper
        if self.running and not self._held:
            self.overdue_at = math.inf
            end_s = min(
                self.next_s + count / self._port.true_rate_hz, keeper.air.time_s + timeout_s
            )
            keeper.wait_until(
                end_s, timeout_s, mover=self, credit_s=STREAM_CREDIT_S if self.paces else 0.0
            )
            self.take_due(count)
        self._served()
        if not self._held:
            return None
        start_s, samples = self._held.popleft()
        if len(samples) > count:
            self._held.appendleft((start_s + count / self._port.true_rate_hz, samples[count:]))
        self.held -= min(count, len(samples))
        keeper.changed.notify_all()
        return start_s, samples[:count]

    def take_due(self, most: int | None = None) -> None:
        """Work out the samples whose time has passed, with the radio's settings as they are now."""
        rate_hz = self._port.true_rate_hz
        count = math.floor((self._keeper.air.time_s - self.next_s) * rate_hz + 1e-3)
        count = min(count, (self._capacity or 0) - self.held if most is None else most)
        if self.running and count > 0:
            start_s = self.next_s
            self.next_s = self.next_s + count / rate_hz
            self._held.append((start_s, self._hear(count, start_s)))
            self.held += count

    @property
    def paces(self) -> bool:
        return self._reads > 1 and self._capacity is not None

    def breaks_at_s(self) -> float:
        return self._full_s() + 1 / self._port.true_rate_hz

    def holds_until_s(self) -> float:
        return self._full_s() if self.paces else math.inf

    def real_time_s(self) -> float:
        if not self.running or self._capacity is None or self.overdue_at == math.inf:
            return 0.0
        return min(self._full_s(), self._served_s + monotonic() - self._served_at)

    def check(self) -> None:
        if (
            self.running
            and self._keeper.air.time_s > self._full_s() + 0.5 / self._port.true_rate_hz
        ):
            self.take_due()
            self.stop()
            self.overflowed = True

    def _full_s(self) -> float:
        if self._capacity is None:
            return math.inf
        return self.next_s + (self._capacity - self.held) / self._port.true_rate_hz

    def _served(self) -> None:
        self._served_at = monotonic()
        self._served_s = self._keeper.air.time_s
        self.overdue_at = self._served_at + max(0.0, self._full_s() - self._served_s) + PATIENCE_S
