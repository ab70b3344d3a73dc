"""Working the radios of a bench side by side, dropping one that fails, and bringing it back."""

import logging
import time
from collections.abc import Callable, Iterator, Mapping, Sequence
from concurrent.futures import Future, wait
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from functools import partial
from operator import methodcaller
from typing import Self, TypeVar

from sdr_otac.arrays import Samples
from sdr_otac.bench.station import Station
from sdr_otac.errors import InputError, RadioError
from sdr_otac.radios import guardian
from sdr_otac.radios.base import Radio

Value = TypeVar("Value")

#: The first and the longest pause between tries at a dropped radio: in seconds, or in rounds if time is virtual.
_RETRY_S = (0.25, 8.0)
_RETRY_ROUNDS = (2, 32)
#: A radio that fails within so many rounds of its return has not recovered, and its pauses go on growing.
_RECOVERY_ROUNDS = 20
_POLL_S = 0.02
#: How long senders may wait on the air for a slow radio, beyond the time that the samples themselves take.
_ON_AIR_S = 3.0
#: The samples a second that a host is taken to move, to and from all its radios together.
_HOST_RATE_HZ = 2e6

_log = logging.getLogger(__name__)


@dataclass
class Transmission:
    """Senders that repeat their frames.

    Attributes:
        deadline: When they are silenced, on the host's clock, even if some radio is still at work.
        whole: Every sender stayed on the air from start to end. If not, the captures would pass for other values.
    """

    senders: list[int]
    deadline: float
    whole: bool = True


class Crew:
    """Open radios, by agent number. On leaving, their threads end; silencing and closing is for who opened them.

    Args:
        prepare: Gives a reopened radio its settings again.
    """

    def __init__(self, radios: Sequence[Radio], timeout_s: float, prepare: Callable[[Radio], None]) -> None:
        self.stations = [Station(radio) for radio in radios]
        self._timeout_s, self._prepare = timeout_s, prepare
        self._rounds, self._leaving = 0, False
        self._rate_hz = min(radio.tuning.rate_hz for radio in radios)
        self._transmission: Transmission | None = None
        self._overruns = 0  # of transmissions in a row
        self._interruptions = guardian.interruptions()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        # Each thread falls silent after the call it is in, which an interrupted round may have left running.
        self._leaving = True
        last = [(station, station.submit(lambda radio: radio.silence())) for station in self.stations]
        for station in self.stations:
            station.dismiss()
        wait([future for station, future in last if station.online], self._timeout_s)

    @property
    def online(self) -> list[int]:
        return [agent for agent, station in enumerate(self.stations) if station.online]

    def run(self, jobs: Mapping[int, Callable[[Radio], Value]]) -> dict[int, Value]:
        """Do each agent's job at the same time. A radio that is offline, fails or takes too long gives no result."""
        futures = {
            agent: self.stations[agent].submit(job) for agent, job in jobs.items() if self.stations[agent].online
        }
        deadline, results = time.monotonic() + self._timeout_s, {}
        for agent, future in futures.items():
            self._cut_short_unless(future, deadline)
            try:
                results[agent] = future.result(max(0.0, deadline - time.monotonic()))
            except (RadioError, OSError) as error:  # a timeout is an OSError
                self.drop(agent, str(error) or f"It gave no answer in {self._timeout_s:g} s.")
        return results

    @contextmanager
    def repeating(self, frames: Mapping[int, Samples], capture_samples: int) -> Iterator[Transmission]:
        """Keep each agent's frame on the air while the body captures `capture_samples`, and then silence them all.

        A radio that stalls keeps the senders on for about 3 s, not for `timeout_s`. That time doubles on a bench that
        overruns it again and again though no radio fails. Afterwards, see `Transmission.whole`.
        """
        online, interruptions, began = self.online, guardian.interruptions(), time.monotonic()
        samples = capture_samples + max(map(len, frames.values()), default=0)
        usual_s = _ON_AIR_S + samples * (1 / self._rate_hz + len(online) / _HOST_RATE_HZ)
        allowed_s = usual_s * 2 ** max(self._overruns - 1, 0)
        senders = [agent for agent in frames if agent in online]
        transmission = self._transmission = Transmission(senders, began + allowed_s)
        try:
            self.run({agent: methodcaller("start_cyclic", frames[agent]) for agent in senders})
            yield transmission
        except BaseException:
            self._cut_short(transmission)
            raise
        finally:
            self._transmission = None
        if self.online != online or time.monotonic() - began < usual_s:
            self._overruns = 0
        elif not transmission.whole:
            self._overruns += 1
            _log.warning("A frame was taken off the air after %.1f s, for a radio was slow.", allowed_s)
        silenced = self.run(dict.fromkeys(senders, methodcaller("silence")))
        transmission.whole &= len(silenced) == len(senders) and guardian.interruptions() == interruptions

    def _cut_short_unless(self, future: Future[Value], deadline: float) -> None:
        """Wait for `future` for as long as the senders may stay on the air."""
        transmission = self._transmission
        if transmission and transmission.senders and transmission.whole and transmission.deadline < deadline:
            try:
                future.exception(max(0.0, transmission.deadline - time.monotonic()))
            except TimeoutError:
                self._cut_short(transmission)

    def _cut_short(self, transmission: Transmission) -> None:
        transmission.whole = False
        for agent in transmission.senders:
            if self.stations[agent].online:
                self.stations[agent].submit(methodcaller("silence"))

    def drop(self, agent: int, reason: str) -> None:
        """Go on without a radio. It is closed as soon as its last call returns, which silences it if anything can."""
        station = self.stations[agent]
        if station.online:
            _log.warning("Radio %r is dropped, and will be tried again. %s", station.radio.name, reason)
            station.online, station.failure = False, reason
            if self._rounds - station.returned_in > _RECOVERY_ROUNDS:
                station.pause = 0.0
            station.submit(station.retire)
            self._pause(station)

    def tend(self) -> None:
        """Before a round: take back radios that have returned. Waits only while too few are left for any round."""
        self._drop_reset_radios()
        deadline = time.monotonic() + self._timeout_s
        while True:
            self._rounds += 1
            for station in self.stations:
                if not station.online:
                    self._retry(station)
            online = [station for station in self.stations if station.online]
            if len(online) >= min(2, len(self.stations)) and any(each.capabilities.transmit for each in online):
                return
            if time.monotonic() > deadline:
                gone = next(station for station in self.stations if not station.online)
                raise RadioError(
                    f"Too few radios are left to go on, and none came back in {self._timeout_s:g} s. "
                    f"Radio {gone.radio.name!r}: {gone.failure} Run `sdr-otac doctor` on the bench."
                )
            time.sleep(_POLL_S)

    def _drop_reset_radios(self) -> None:
        """The guardian mutes a radio whose driver has no `mute` of its own by opening it, which undoes its profile."""
        if (interruptions := guardian.interruptions()) != self._interruptions:
            self._interruptions = interruptions
            for agent, station in enumerate(self.stations):
                radio = station.radio
                if station.capabilities.blocking and not radio.host_fed and type(radio).mute is Radio.mute:
                    self.drop(agent, "It was muted while the program was stopped.")

    def _clock(self, station: Station) -> float:
        return time.monotonic() if station.capabilities.blocking else self._rounds

    def _pause(self, station: Station) -> None:
        first, longest = _RETRY_S if station.capabilities.blocking else _RETRY_ROUNDS
        station.pause = min(max(2 * station.pause, first), longest)
        station.retry_at = self._clock(station) + station.pause

    def _retry(self, station: Station) -> None:
        if station.revival is None and self._clock(station) >= station.retry_at:
            station.revival = station.submit(partial(self._reopen, station))
        if station.revival is None or not station.revival.done():
            return
        revival, station.revival = station.revival, None
        try:
            revival.result()
        except (RadioError, InputError, OSError) as error:  # a radio that is starting up may refuse good settings
            station.failure = str(error)
            self._pause(station)
        else:
            station.online, station.life, station.returned_in = True, station.life + 1, self._rounds
            _log.warning("Radio %r is back.", station.radio.name)

    def _reopen(self, station: Station, radio: Radio) -> None:
        ready = False
        try:
            if not self._leaving:
                station.reopen(radio)
                self._prepare(radio)
                ready = True
        finally:
            if self._leaving or not ready:
                with suppress(RadioError, OSError):
                    radio.close()
