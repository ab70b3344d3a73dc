"""One time for radios that send and capture on given ticks, and the timebase of radios that share a clock."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping, Sequence
from operator import methodcaller
from typing import Any

from sdr_otac.arrays import Samples
from sdr_otac.bench.crew import Crew
from sdr_otac.errors import RadioError
from sdr_otac.protocol.medium import Loss
from sdr_otac.radios.base import Capture, Radio

_MOST_LEAD_S = 1.0
#: The lead grows by the first after a late round and shrinks by the second after any other, so on a host that cannot
#: keep the configured lead about one round in 50 is late.
_LEAD_GROWTH, _LEAD_DECAY = 1.5, 0.992


class Lead:
    """How far ahead things are scheduled: as little as the host has lately kept up with."""

    def __init__(self, least_s: float, rate_hz: float) -> None:
        self._least_s = self._seconds = least_s
        self._rate_hz = rate_hz

    @property
    def ticks(self) -> int:
        return round(self._seconds * self._rate_hz)

    def learn(self, *, late: bool) -> None:
        self._seconds = min(max(self._seconds * (_LEAD_GROWTH if late else _LEAD_DECAY), self._least_s), _MOST_LEAD_S)


class Timebase(ABC):
    """Knows what each radio's clock reads at one and the same moment."""

    #: The ticks from sending a sample to receiving it, as far as they are known.
    latency = 0

    def __init__(self, crew: Crew, lead: Lead, margin_samples: int) -> None:
        self._crew, self.lead, self._margin = crew, lead, margin_samples

    @abstractmethod
    def schedule(self) -> dict[int, int]:
        """A moment that is one lead ahead, as the tick of each radio that is online and knows the time."""

    def _now(self, agents: Sequence[int]) -> dict[int, int]:
        return self._crew.run(dict.fromkeys(agents, methodcaller("now")))


class SharedClock(Timebase):
    """Radios on one reference and PPS, which were given the same time when they were opened.

    Args:
        offsets: By agent, how many samples its clock was found to read ahead of the others'.
        latency: What a burst was found to take between radios.
    """

    def __init__(self, crew: Crew, lead: Lead, margin_samples: int, offsets: Sequence[float], latency: float) -> None:
        super().__init__(crew, lead, margin_samples)
        self.latency = round(latency)
        self._offsets = [round(offset) for offset in offsets]
        self._lives = {agent: station.life for agent, station in enumerate(crew.stations)}
        self._agreed = True

    def schedule(self) -> dict[int, int]:
        crew = self._crew
        returned = [agent for agent in crew.online if crew.stations[agent].life != self._lives[agent]]
        if returned:
            self._share_again(returned)
        if not self._agreed:
            self._share_again([])
        for reference in crew.online if self._agreed else ():
            if now := self._now([reference]):
                start = now[reference] + self.lead.ticks + self._margin
                return {agent: start + self._offsets[agent] for agent in crew.online}
        return {}

    def _share_again(self, returned: list[int]) -> None:
        """A radio that was reopened has lost the time, and all take a new one together."""
        crew, self._agreed = self._crew, False
        agents = list(self._now(crew.online))  # which drops any that has died unnoticed
        if not agents:
            return
        peers = [crew.stations[agent].radio for agent in agents[1:]]

        def share(radio: Radio) -> str | None:
            try:
                radio.share_time(peers)
            except RadioError as error:  # it need not be this radio's fault
                return str(error)
            return None

        failure = crew.run({agents[0]: share}).get(agents[0], "Sharing the time took too long.")
        if failure is None:
            self._agreed = True
            self._lives |= {agent: crew.stations[agent].life for agent in agents}
        else:
            for agent in returned or agents[-1:]:
                crew.drop(agent, failure)


def timed_exchange(
    crew: Crew, lead: Lead, sends: Mapping[int, tuple[Samples, int]], windows: Mapping[int, tuple[int, int]]
) -> tuple[Loss | None, dict[int, Capture]]:
    """Send (samples, tick) and capture (count, tick), by agent. Gives a fault of any sender, and the captures."""
    start: dict[int, Callable[[Radio], Any]] = {agent: methodcaller("send_at", *send) for agent, send in sends.items()}
    start |= {agent: methodcaller("arm_capture", *window) for agent, window in windows.items()}
    crew.run(start)
    finish: dict[int, Callable[[Radio], Any]] = dict.fromkeys(windows, methodcaller("finish_capture"))
    results = crew.run(finish | dict.fromkeys(sends, methodcaller("finish_send")))
    faults = [results.get(agent, Loss.OFFLINE) for agent in sends]
    captures = {agent: results[agent] for agent in windows if agent in results}
    lead.learn(late=Loss.LATE in (*faults, *(capture.fault for capture in captures.values())))
    return next(filter(None, faults), None), captures
