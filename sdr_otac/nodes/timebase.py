"""A node's time: its host's clock, or its radio's on a shared pulse per second (PPS)."""

import logging
import math
from datetime import UTC, datetime
from operator import methodcaller
from typing import Protocol

from sdr_otac.bench.pool import RadioPool
from sdr_otac.support.errors import InputError
from sdr_otac.support.notices import Notice

#: A clock is read again after this long, in case it has been set.
_NAP_S = 0.5
#: The last moment that ISO 8601 writes with four digits. Unix milliseconds lie beyond it.
_LAST_S = 253_402_300_799
#: A PPS edge this far from the host's whole second could be given another number by another host.
_AMBIGUOUS_S = 0.4

_log = logging.getLogger(__name__)


class HostClock(Protocol):
    """What a node takes from the module `time`."""

    def time(self) -> float:
        """Unix seconds."""

    def sleep(self, seconds: float, /) -> None: ...


def unix_seconds(moment: float | str | datetime) -> float:
    """A time that is given as Unix seconds or in ISO 8601. One without a zone is in this host's.

    >>> unix_seconds("2030-01-01T01:00:00+01:00"), unix_seconds("1893456000.5")
    (1893456000.0, 1893456000.5)
    """
    try:
        seconds = _parsed_s(moment)
    except (ValueError, TypeError, OverflowError, OSError):
        seconds = math.nan
    if not 0 <= seconds <= _LAST_S:
        raise InputError(
            "The start must be Unix seconds, as from `date +%s`, or an ISO 8601 time such as "
            f"2030-01-31T14:00:00Z, not {moment!r:.60}."
        )
    return seconds


def _parsed_s(moment: float | str | datetime) -> float:
    if isinstance(moment, datetime):
        return moment.timestamp()
    try:
        return float(moment)
    except ValueError:
        return datetime.fromisoformat(str(moment).strip()).timestamp()


def reopenings(pool: RadioPool) -> int:
    """How often the pool's one radio has been opened again after a failure."""
    return pool.workers[0].reopenings


def iso_time(unix_s: float) -> str:
    return datetime.fromtimestamp(unix_s, UTC).isoformat(timespec="seconds")


class HostTime:
    """The host's clock, which NTP keeps close enough to the other hosts' for repeated frames."""

    def __init__(self, clock: HostClock) -> None:
        self._clock = clock

    def now_s(self) -> float:
        return self._clock.time()

    def sleep(self, seconds: float) -> None:
        self._clock.sleep(max(seconds, 0.0))

    def sleep_until(self, time_s: float) -> None:
        while (left_s := time_s - self.now_s()) > 0:
            self.sleep(min(left_s, _NAP_S))

    def refresh(self) -> None:
        """Before each round."""

    def tick(self, start_s: float, later_s: float) -> int:
        """What the radio's clock reads at `start_s` + `later_s`."""
        raise NotImplementedError

    def warnings(self) -> list[str]:
        """Reasons to doubt that the other nodes had the same time."""
        return []


class PpsTime(HostTime):
    """The clock of the pool's one radio, which reads whole seconds at the edges of its PPS.

    The host only says which second an edge is, for which it must be right to half a second. From
    then on the rounds follow the radio, so the PPS need not keep to UTC.
    """

    def __init__(self, clock: HostClock, pool: RadioPool) -> None:
        super().__init__(clock)
        self._pool = pool
        self._name = pool.workers[0].radio.name
        self._rate_hz = pool.workers[0].radio.tuning.rate_hz
        self._reopenings = reopenings(pool)
        self._epoch_s = 0  # the second at which the radio read 0
        self._host_ahead_s = 0.0
        self._notices: list[str] = []
        self._number_the_edges()

    def now_s(self) -> float:
        return self._clock.time() - self._host_ahead_s

    def refresh(self) -> None:
        if reopenings(self._pool) == self._reopenings:
            self._compare()
            return
        # A radio that was reopened has lost the time.
        if self._pool.run({0: methodcaller("share_time", [])}):
            self._reopenings = reopenings(self._pool)
            self._number_the_edges()

    def tick(self, start_s: float, later_s: float) -> int:
        return round((start_s - self._epoch_s + later_s) * self._rate_hz)

    def warnings(self) -> list[str]:
        return self._notices

    def _number_the_edges(self) -> None:
        """After a reopening, the edges get the numbers that they had before."""
        before_s = self._host_ahead_s
        if not all(self._compare() for _ in range(3)):
            self._host_ahead_s = before_s
            return
        whole_s = round(self._host_ahead_s - before_s)
        self._epoch_s += whole_s
        self._host_ahead_s -= whole_s
        off_s = abs(self._host_ahead_s)
        if off_s > _AMBIGUOUS_S:
            text = (
                f"The PPS of radio {self._name!r} comes {off_s:.2f} s off its host's whole "
                "seconds, so other hosts may take it for another second. They find one another "
                "again only if a second is a whole number of rounds: check NTP and round_period_s."
            )
            _log.warning("%s", text)
            self._notices.append(Notice(text, f"ambiguous PPS: {self._name}", size=off_s))

    def _compare(self) -> bool:
        """Read the radio's clock between two readings of the host's. False if the radio failed.

        Those bound the host's lead, which is changed only as far as it lies outside the bounds.
        """
        before_s = self._clock.time()
        ticks = self._pool.run({0: methodcaller("now")})
        after_s = self._clock.time()
        if not ticks:
            return False
        radio_s = self._epoch_s + ticks[0] / self._rate_hz
        self._host_ahead_s = min(max(self._host_ahead_s, before_s - radio_s), after_s - radio_s)
        return True
