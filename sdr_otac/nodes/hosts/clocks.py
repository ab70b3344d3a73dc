"""How far the computers' clocks are apart, measured from the client as NTP does it."""

import logging
import math
import time
from collections.abc import Iterable
from dataclasses import dataclass
from itertools import permutations
from statistics import median

from sdr_otac.nodes.hosts import supervisor
from sdr_otac.nodes.hosts.cluster import Host
from sdr_otac.support.errors import RunError
from sdr_otac.support.notices import Notice, Severity

_READINGS = 12
SET_THE_CLOCKS = "Let both follow one NTP server; `chronyc tracking` tells how well they do."

_log = logging.getLogger(__name__)


@dataclass(frozen=True)
class ClockOffset:
    """A host's clock reads `ahead_s` more than the client's, give or take `within_s`."""

    host: Host
    ahead_s: float
    within_s: float


@dataclass(frozen=True)
class ClockSpread:
    """Two hosts whose clocks are as far apart as any.

    Attributes:
        least_s: They differ by at least so much.
        most_s: No two differ by more.
    """

    ahead: Host
    behind: Host
    least_s: float
    most_s: float

    def __str__(self) -> str:
        return (
            f"The clock of {self.ahead} is at least {1e3 * self.least_s:.0f} ms ahead of that of "
            f"{self.behind}."
        )


def measure_offset(host: Host) -> ClockOffset:
    """How far a host's clock is ahead of the client's.

    A reading taken between the client's t₁ and t₂ puts the offset between reading − t₂ and
    reading − t₁. Several such brackets are intersected, so no path need be as long as its way back.
    """
    if host.name is None:
        return ClockOffset(host, 0.0, 0.0)
    low_s = -math.inf
    high_s = math.inf
    for _ in range(_READINGS):
        before_s = time.time()
        reading_s = host.ask(supervisor.read_clock)
        after_s = time.time()
        low_s = max(low_s, reading_s - after_s)
        high_s = min(high_s, reading_s - before_s)
    return ClockOffset(host, (low_s + high_s) / 2, abs(high_s - low_s) / 2)


def spread_of(offsets: Iterable[ClockOffset]) -> ClockSpread | None:
    """How far apart these clocks are. None if there is only one."""
    pairs = []
    for first, second in permutations(offsets, 2):
        apart_s = first.ahead_s - second.ahead_s
        within_s = first.within_s + second.within_s
        pairs.append(ClockSpread(first.host, second.host, apart_s - within_s, apart_s + within_s))
    if not pairs:
        return None
    surest = max(pairs, key=lambda pair: pair.least_s)
    most_s = max(pair.most_s for pair in pairs)
    return ClockSpread(surest.ahead, surest.behind, max(surest.least_s, 0.0), most_s)


def require_agreement(
    hosts: Iterable[Host], tolerance_s: float, notices: list[Notice] | None = None
) -> float:
    """Refuse clocks that are too far apart for the nodes to meet.

    A lesser doubt is logged, and added to `notices`.

    Returns:
        How far the middle clock is ahead of ours, in seconds.
    """
    offsets = [measure_offset(host) for host in hosts]
    spread = spread_of(offsets)
    doubt = None if spread is None else _judge(spread, tolerance_s)
    if doubt is not None:
        _log.warning("%s", doubt)
        if notices is not None:
            notices.append(doubt)
    return median(offset.ahead_s for offset in offsets)


def _judge(spread: ClockSpread, tolerance_s: float) -> Notice | None:
    borne = f"The nodes bear {1e3 * tolerance_s:.0f} ms, less their radios' latency."
    too_far = f"{spread} {borne} {SET_THE_CLOCKS}"
    if spread.least_s > tolerance_s:
        raise RunError(too_far)
    if spread.least_s > tolerance_s / 2:
        return Notice(too_far, "hosts' clocks", size=spread.least_s)
    if spread.most_s > tolerance_s:
        text = f"From here the clocks can be compared only to {1e3 * spread.most_s:.0f} ms. {borne}"
        return Notice(text, "hosts' clocks", Severity.NOTE, size=spread.most_s)
    return None
