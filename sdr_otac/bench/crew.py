"""Working the radios of a bench side by side, dropping one that fails, and bringing it back."""

import logging
import queue
import threading
import time
from collections.abc import Callable, Mapping, Sequence
from concurrent.futures import Future, wait
from contextlib import suppress
from typing import Self, TypeVar

from sdr_otac.errors import InputError, RadioError
from sdr_otac.radios.base import Radio

Value = TypeVar("Value")

#: The first and the longest pause between tries at a dropped radio: in seconds, or in rounds if time is virtual.
_RETRY_S = (0.25, 8.0)
_RETRY_ROUNDS = (2, 32)
#: A radio that fails within so many rounds of its return has not recovered, and its pauses go on growing.
_RECOVERY_ROUNDS = 20
_POLL_S = 0.02

_log = logging.getLogger(__name__)


class Station:
    """A radio and, if its calls block, the one thread that makes them, so that no two ever overlap.

    Attributes:
        life: How often it has been reopened. Its clock means nothing from one life to the next.
    """

    def __init__(self, radio: Radio) -> None:
        self.radio, self.capabilities = radio, radio.capabilities
        self.online, self.life, self.returned_in = True, 0, 0
        self.failure = ""
        self.revival: Future[None] | None = None
        self.pause = self.retry_at = 0.0
        self._jobs: queue.SimpleQueue[Callable[[], None] | None] = queue.SimpleQueue()
        if self.capabilities.blocking:
            threading.Thread(target=self._serve, name=f"radio-{radio.name}", daemon=True).start()

    def submit(self, job: Callable[[Radio], Value]) -> Future[Value]:
        future: Future[Value] = Future()

        def run() -> None:
            try:
                future.set_result(job(self.radio))
            except Exception as error:
                future.set_exception(error)

        if self.capabilities.blocking:
            self._jobs.put(run)
        else:
            run()
        return future

    def dismiss(self) -> None:
        self._jobs.put(None)

    def _serve(self) -> None:
        while (job := self._jobs.get()) is not None:
            job()


class Crew:
    """Open radios, by agent number. On leaving, their threads end; silencing and closing is for who opened them.

    Args:
        prepare: Gives a reopened radio its settings again.
    """

    def __init__(self, radios: Sequence[Radio], timeout_s: float, prepare: Callable[[Radio], None]) -> None:
        self.stations = [Station(radio) for radio in radios]
        self._timeout_s, self._prepare = timeout_s, prepare
        self._rounds, self._leaving = 0, False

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
            try:
                results[agent] = future.result(max(0.0, deadline - time.monotonic()))
            except (RadioError, OSError) as error:  # a timeout is an OSError
                self.drop(agent, str(error) or f"It gave no answer in {self._timeout_s:g} s.")
        return results

    def drop(self, agent: int, reason: str) -> None:
        """Go on without a radio. It is closed as soon as its last call returns, which silences it if anything can."""
        station = self.stations[agent]
        if station.online:
            _log.warning("Radio %r is dropped, and will be tried again. %s", station.radio.name, reason)
            station.online, station.failure = False, reason
            if self._rounds - station.returned_in > _RECOVERY_ROUNDS:
                station.pause = 0.0
            station.submit(lambda radio: radio.close())
            self._pause(station)

    def tend(self) -> None:
        """Before a round: take back radios that have returned. Waits only while too few are left for any round."""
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

    def _clock(self, station: Station) -> float:
        return time.monotonic() if station.capabilities.blocking else self._rounds

    def _pause(self, station: Station) -> None:
        first, longest = _RETRY_S if station.capabilities.blocking else _RETRY_ROUNDS
        station.pause = min(max(2 * station.pause, first), longest)
        station.retry_at = self._clock(station) + station.pause

    def _retry(self, station: Station) -> None:
        if station.revival is None and self._clock(station) >= station.retry_at:
            station.revival = station.submit(self._reopen)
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

    def _reopen(self, radio: Radio) -> None:
        ready = False
        try:
            if not self._leaving:
                radio.open()
                self._prepare(radio)
                ready = True
        finally:
            if self._leaving or not ready:
                with suppress(RadioError, OSError):
                    radio.close()
