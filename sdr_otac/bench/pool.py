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

from sdr_otac.bench.trust import Incidents
from sdr_otac.bench.worker import RadioWorker
from sdr_otac.radios import guardian
from sdr_otac.radios.base import Radio
from sdr_otac.support.arrays import Samples
from sdr_otac.support.errors import InputError, RadioError
from sdr_otac.support.plugins.members import has_member

Value = TypeVar("Value")

#: The first and the longest pause between tries at a dropped radio: in seconds, or in rounds if
#: time is virtual.
_RETRY_S = (0.25, 8.0)
_RETRY_ROUNDS = (2, 32)
#: A radio that fails within so many rounds of its return has not recovered, and its pauses go on
#: growing.
_RECOVERY_ROUNDS = 20
_POLL_S = 0.02
#: How long senders may wait on the air for a slow radio, beyond the time that the samples
#: themselves take.
_ON_AIR_S = 3.0
#: The samples a second that a host is taken to move, to and from all its radios together.
_HOST_RATE_HZ = 2e6

_log = logging.getLogger(__name__)


@dataclass
class Transmission:
    """Senders that repeat their frames.

    Attributes:
        deadline: When they are silenced, on the host's clock, even if some radio is still at work.
        whole: Every sender stayed on the air from start to end. If not, some captures lack a part
            of them.
    """

    senders: list[int]
    deadline: float
    whole: bool = True


class RadioPool:
    """Open radios, by index, each of which is dropped if it fails and then tried again.

    On leaving, their threads end. Whoever opened the radios silences and closes them.

    Args:
        prepare: Gives a reopened radio its settings again.

    Attributes:
        incidents: The radios that were dropped and the frames that were cut, for a summary.
    """

    def __init__(
        self, radios: Sequence[Radio], timeout_s: float, prepare: Callable[[Radio], None]
    ) -> None:
        self.workers = [RadioWorker(radio) for radio in radios]
        self.incidents = Incidents()
        self._timeout_s = timeout_s
        self._prepare = prepare
        self._rounds = 0
        self._leaving = False
        self._rate_hz = min(radio.tuning.rate_hz for radio in radios)
        self._transmission: Transmission | None = None
        self._overruns = 0  # of transmissions in a row
        self._interruptions = guardian.interruptions()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        # Each thread falls silent after the call it is in, which an interrupted round may have left
        # running.
        self._leaving = True
        silencing = []
        for worker in self.workers:
            future = worker.submit(methodcaller("silence"))
            if worker.online:
                silencing.append(future)
            worker.dismiss()
        wait(silencing, self._timeout_s)

    @property
    def online(self) -> list[int]:
        return [index for index, worker in enumerate(self.workers) if worker.online]

    def run(self, jobs: Mapping[int, Callable[[Radio], Value]]) -> dict[int, Value]:
        """Do each radio's job at the same time.

        A radio that is offline, fails or takes too long gives no result.
        """
        futures = {
            index: self.workers[index].submit(job)
            for index, job in jobs.items()
            if self.workers[index].online
        }
        deadline = time.monotonic() + self._timeout_s
        results = {}
        for index, future in futures.items():
            self._cut_short_unless(future, deadline)
            try:
                results[index] = future.result(max(0.0, deadline - time.monotonic()))
            except (RadioError, OSError) as error:  # a timeout is an OSError
                self.drop(index, str(error) or f"It gave no answer in {self._timeout_s:g} s.")
        return results

    @contextmanager
    def repeating(
        self, frames: Mapping[int, Samples], capture_samples: int
    ) -> Iterator[Transmission]:
        """Keep each radio's frame on the air while the body captures, and then silence them all.

        A radio that stalls keeps the senders on for about 3 s, not for `timeout_s`. That time
        doubles on a bench that overruns it again and again though no radio fails. Afterwards, see
        `Transmission.whole`.
        """
        online = self.online
        interruptions = guardian.interruptions()
        began = time.monotonic()
        samples = capture_samples + max(map(len, frames.values()), default=0)
        usual_s = _ON_AIR_S + samples * (1 / self._rate_hz + len(online) / _HOST_RATE_HZ)
        allowed_s = usual_s * 2 ** max(self._overruns - 1, 0)
        senders = [index for index in frames if index in online]
        transmission = Transmission(senders, began + allowed_s)
        self._transmission = transmission
        try:
            self.run({index: methodcaller("start_cyclic", frames[index]) for index in senders})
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
            _log.warning(
                "A frame was taken off the air after %.1f s, because a radio was slow.", allowed_s
            )
        silenced = self.run(dict.fromkeys(senders, methodcaller("silence")))
        if not transmission.whole or guardian.interruptions() != interruptions:
            transmission.whole = False
            if senders:
                self.incidents.frames_cut += 1
        if len(silenced) < len(senders):  # a sender was dropped
            transmission.whole = False

    def _cut_short_unless(self, future: Future[Value], deadline: float) -> None:
        """Wait for `future` for as long as the senders may stay on the air."""
        transmission = self._transmission
        if transmission is None or not transmission.senders or not transmission.whole:
            return
        if transmission.deadline < deadline:
            try:
                future.exception(max(0.0, transmission.deadline - time.monotonic()))
            except TimeoutError:
                self._cut_short(transmission)

    def _cut_short(self, transmission: Transmission) -> None:
        transmission.whole = False
        for index in transmission.senders:
            if self.workers[index].online:
                self.workers[index].submit(methodcaller("silence"))

    def drop(self, index: int, reason: str) -> None:
        """Go on without a radio.

        It is closed as soon as its last call returns, which silences it if anything can.
        """
        worker = self.workers[index]
        if worker.online:
            _log.warning(
                "Radio %r is dropped, and will be tried again. %s", worker.radio.name, reason
            )
            self.incidents.add_drop(worker.radio.name, reason)
            worker.online = False
            worker.failure = reason
            if self._rounds - worker.returned_in > _RECOVERY_ROUNDS:
                worker.pause = 0.0
            worker.submit(worker.retire)
            self._pause(worker)

    def reconnect(self) -> None:
        """Before a round: take back radios that have returned.

        Waits only while too few are left for any round.
        """
        self._drop_reset_radios()
        deadline = time.monotonic() + self._timeout_s
        while True:
            self._rounds += 1
            for worker in self.workers:
                if not worker.online:
                    self._retry(worker)
            online = [worker for worker in self.workers if worker.online]
            can_send = len(self.workers) == 1 or any(each.capabilities.transmit for each in online)
            if len(online) >= min(2, len(self.workers)) and can_send:
                return
            if time.monotonic() > deadline:
                gone = next(worker for worker in self.workers if not worker.online)
                raise RadioError(
                    f"Too few radios are left to go on, and none came back in {self._timeout_s:g} "
                    f"s. Radio {gone.radio.name!r}: {gone.failure} Run `sdr-otac doctor` on the "
                    "bench."
                )
            time.sleep(_POLL_S)

    def _drop_reset_radios(self) -> None:
        """Drop the radios whose profile the guardian has undone.

        It mutes a radio whose driver has no `mute` of its own by opening it.
        """
        interruptions = guardian.interruptions()
        if interruptions == self._interruptions:
            return
        self._interruptions = interruptions
        for index, worker in enumerate(self.workers):
            was_muted = worker.capabilities.blocking and not worker.radio.host_fed
            if was_muted and not has_member(worker.radio, "mute", Radio):
                self.drop(index, "It was muted while the program was stopped.")

    def _clock(self, worker: RadioWorker) -> float:
        return time.monotonic() if worker.capabilities.blocking else self._rounds

    def _pause(self, worker: RadioWorker) -> None:
        first, longest = _RETRY_S if worker.capabilities.blocking else _RETRY_ROUNDS
        worker.pause = min(max(2 * worker.pause, first), longest)
        worker.retry_at = self._clock(worker) + worker.pause

    def _retry(self, worker: RadioWorker) -> None:
        if worker.revival is None and self._clock(worker) >= worker.retry_at:
            worker.revival = worker.submit(partial(self._reopen, worker))
        if worker.revival is None or not worker.revival.done():
            return
        revival = worker.revival
        worker.revival = None
        try:
            revival.result()
        # A radio that is starting up may refuse good settings.
        except (RadioError, InputError, OSError) as error:
            worker.failure = str(error)
            self._pause(worker)
        else:
            worker.online = True
            worker.reopenings += 1
            worker.returned_in = self._rounds
            _log.warning("Radio %r is back.", worker.radio.name)

    def _reopen(self, worker: RadioWorker, radio: Radio) -> None:
        ready = False
        try:
            if not self._leaving:
                worker.reopen(radio)
                self._prepare(radio)
                ready = True
        finally:
            if self._leaving or not ready:
                with suppress(RadioError, OSError):
                    radio.close()
