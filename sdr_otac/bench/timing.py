"""One time for radios that send and capture on given ticks, and that of a shared clock."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping, Sequence
from operator import methodcaller
from typing import Any

from sdr_otac.bench.pool import RadioPool
from sdr_otac.method.protocol.medium import Loss
from sdr_otac.radios.base import Capture, Radio
from sdr_otac.support.arrays import Samples
from sdr_otac.support.errors import RadioError

_MOST_LEAD_S = 1.0
#: The lead grows by the first after a late round and shrinks by the second after any other, so on a
#: host that cannot keep the configured lead about one round in 50 is late.
_LEAD_GROWTH = 1.5
_LEAD_DECAY = 0.992


class Lead:
    """How far ahead things are scheduled: as little as the host has lately kept up with."""

    def __init__(self, least_s: float, rate_hz: float) -> None:
        self._least_s = least_s
        self._seconds = least_s
        self._rate_hz = rate_hz

    @property
    def ticks(self) -> int:
        return round(self._seconds * self._rate_hz)

    def learn(self, *, late: bool) -> None:
        factor = _LEAD_GROWTH if late else _LEAD_DECAY
        self._seconds = min(max(self._seconds * factor, self._least_s), _MOST_LEAD_S)


class Timebase(ABC):
    """Knows what each radio's clock reads at one and the same moment."""

    #: The ticks from sending a sample to receiving it, as far as they are known.
    latency = 0

    def __init__(self, pool: RadioPool, lead: Lead, margin_samples: int) -> None:
        self._pool = pool
        self.lead = lead
        self._margin = margin_samples

    @abstractmethod
    def schedule(self) -> dict[int, int]:
        """A moment one lead ahead, as the tick of each radio that is online and has the time."""

    def _now(self, indices: Sequence[int]) -> dict[int, int]:
        return self._pool.run(dict.fromkeys(indices, methodcaller("now")))


class SharedClock(Timebase):
    """Radios on one reference and PPS, which were given the same time when they were opened.

    Args:
        offsets: By radio, how many samples its clock was found to read ahead of the others'.
        latency: What a burst was found to take between radios.
    """

    def __init__(
        self,
        pool: RadioPool,
        lead: Lead,
        margin_samples: int,
        offsets: Sequence[float],
        latency: float,
    ) -> None:
        super().__init__(pool, lead, margin_samples)
        self.latency = round(latency)
        self._offsets = [round(offset) for offset in offsets]
        self._reopenings = [worker.reopenings for worker in pool.workers]  # when they took the time
        self._agreed = True

    def schedule(self) -> dict[int, int]:
        pool = self._pool
        returned = [
            index
            for index in pool.online
            if pool.workers[index].reopenings != self._reopenings[index]
        ]
        if returned:
            self._share_again(returned)
        if not self._agreed:
            self._share_again([])
        if not self._agreed:
            return {}
        for reference in pool.online:  # the first that answers
            if now := self._now([reference]):
                start = now[reference] + self.lead.ticks + self._margin
                return {index: start + self._offsets[index] for index in pool.online}
        return {}

    def _share_again(self, returned: list[int]) -> None:
        """A radio that was reopened has lost the time, and all take a new one together."""
        pool = self._pool
        self._agreed = False
        indices = list(self._now(pool.online))  # which drops any that has died unnoticed
        if not indices:
            return
        peers = [pool.workers[index].radio for index in indices[1:]]

        def share(radio: Radio) -> str | None:
            try:
                radio.share_time(peers)
            except RadioError as error:  # it need not be this radio's fault
                return str(error)
            return None

        failure = pool.run({indices[0]: share}).get(indices[0], "Sharing the time took too long.")
        if failure is None:
            self._agreed = True
            for index in indices:
                self._reopenings[index] = pool.workers[index].reopenings
        else:
            for index in returned or indices[-1:]:
                pool.drop(index, failure)


def timed_exchange(
    pool: RadioPool,
    lead: Lead,
    sends: Mapping[int, tuple[Samples, int]],
    windows: Mapping[int, tuple[int, int]],
) -> tuple[Loss | None, dict[int, Capture]]:
    """Send (samples, tick) and capture (count, tick), by radio.

    Gives a fault of any sender, and the captures.
    """
    start: dict[int, Callable[[Radio], Any]] = {}
    finish: dict[int, Callable[[Radio], Any]] = {}
    for index, (samples, tick) in sends.items():
        start[index] = methodcaller("send_at", samples, tick)
    for index, (count, tick) in windows.items():
        start[index] = methodcaller("arm_capture", count, tick)
        finish[index] = methodcaller("finish_capture")
    for index in sends:
        finish[index] = methodcaller("finish_send")
    pool.run(start)
    results = pool.run(finish)

    send_faults = [results.get(index, Loss.OFFLINE) for index in sends]
    captures = {index: results[index] for index in windows if index in results}
    capture_faults = [capture.fault for capture in captures.values()]
    lead.learn(late=Loss.LATE in send_faults + capture_faults)
    first_fault = next((fault for fault in send_faults if fault), None)
    return first_fault, captures
