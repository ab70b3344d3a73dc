"""How far the computers' clocks are apart, measured from the client as NTP does it."""

import logging
import time
from collections.abc import Iterable
from dataclasses import dataclass
from itertools import permutations
from statistics import median

from sdr_otac.nodes.hosts import supervisor
from sdr_otac.nodes.hosts.cluster import Host
from sdr_otac.support.errors import RunError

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
        return f"The clock of {self.ahead} is at least {1e3 * self.least_s:.0f} ms ahead of that of {self.behind}."


def measure_offset(host: Host) -> ClockOffset:
    """A reading taken between the client's t₁ and t₂ puts the offset between reading − t₂ and
    reading − t₁.

    Several such brackets are intersected, so no path need be as long as its way back.
    """
    if host.name is None:
        return ClockOffset(host, 0.0, 0.0)
    lows = []
    highs = []
    for _ in range(_READINGS):
        before = time.time()
        reading = host.ask(supervisor.read_clock)
        after = time.time()
        lows.append(reading - after)
        highs.append(reading - before)
    return ClockOffset(host, (max(lows) + min(highs)) / 2, abs(min(highs) - max(lows)) / 2)


def spread_of(offsets: Iterable[ClockOffset]) -> ClockSpread | None:
    """None if there is only one clock."""
    pairs = [
        (a.ahead_s - b.ahead_s, a.within_s + b.within_s, a.host, b.host)
        for a, b in permutations(offsets, 2)
    ]
    if not pairs:
        return None
    apart_s, within_s, ahead, behind = max(pairs, key=lambda pair: pair[0] - pair[1])
    return ClockSpread(
        ahead, behind, max(apart_s - within_s, 0.0), max(pair[0] + pair[1] for pair in pairs)
    )


def require_agreement(hosts: Iterable[Host], tolerance_s: float) -> float:
    """Refuse clocks that are too far apart for the nodes to meet.

    Returns how far the middle one is ahead of ours.
    """
    offsets = [measure_offset(host) for host in hosts]
    spread = spread_of(offsets)
    borne = f"The nodes bear {1e3 * tolerance_s:.0f} ms, less their radios' latency."
    if spread is not None and spread.least_s > tolerance_s:
        raise RunError(f"{spread} {borne} {SET_THE_CLOCKS}")
    if spread is not None and spread.least_s > tolerance_s / 2:
        _log.warning("%s %s %s", spread, borne, SET_THE_CLOCKS)
    elif spread is not None and spread.most_s > tolerance_s:
        _log.warning(
            "From here the clocks can be compared only to %.0f ms. %s", 1e3 * spread.most_s, borne
        )
    return median(offset.ahead_s for offset in offsets)
