"""Checks of a bench's computers: their clocks, and how those lie to a shared PPS."""

import time
from collections.abc import Iterable

from sdr_otac.cli.checks.findings import Finding
from sdr_otac.nodes.hosts.clocks import SET_THE_CLOCKS, measure_offset, spread_of
from sdr_otac.nodes.hosts.cluster import Host
from sdr_otac.radios.base import Radio
from sdr_otac.support.errors import OtacError
from sdr_otac.support.version import __version__

CLOCKS = "Clocks"

#: Clocks that follow NTP differ by less than this.
_UNSET_S = 0.05
_NEAR_HALF_S = 0.4


def check_clocks(hosts: Iterable[Host]) -> tuple[list[Finding], float]:
    """A finding for each host, and the most by which two clocks may differ, in seconds."""
    findings = []
    offsets = []
    for host in hosts:
        try:
            offset = measure_offset(host)
        except OtacError as error:
            findings.append(Finding("problem", CLOCKS, str(error)))
            continue
        offsets.append(offset)
        if host.name is not None:
            text = (
                f"{host.name} has sdr-otac {__version__}. Its clock is "
                f"{1e3 * offset.ahead_s:+z.1f} ± {1e3 * offset.within_s:.1f} ms from this "
                "computer's."
            )
            findings.append(Finding("ok", "Host", text))
    spread = spread_of(offsets)
    if spread is not None and spread.least_s > _UNSET_S:
        findings.append(Finding("note", CLOCKS, f"{spread} {SET_THE_CLOCKS}"))
    return findings, 0.0 if spread is None else spread.most_s


def check_pps_phase(radio: Radio) -> list[Finding]:
    """Whether a PPS edge lies half-way between two of its host's seconds.

    A node numbers each edge by the nearest second, which is then unclear.
    """
    before = time.time()
    reading_s = radio.now() / radio.tuning.rate_hz
    after = time.time()
    difference_s = (before + after) / 2 - reading_s
    apart_s = abs(difference_s - round(difference_s))
    if apart_s - (after - before) / 2 < _NEAR_HALF_S:
        return []
    text = (
        f"Its PPS edges lie {apart_s:.2f} s from its host's whole seconds, so nodes may number "
        "them differently. Take the PPS from a GPS receiver, or restart its source."
    )
    return [Finding("note", radio.name, text)]
