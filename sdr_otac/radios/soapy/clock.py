"""Reference clocks, lock sensors, and one time for several USRPs from a shared pulse per second."""

import time
from collections.abc import Callable, Mapping
from typing import Any

from sdr_otac.support.errors import InputError, RadioError

_SECOND_NS = 1_000_000_000
_LOCK_S = 3.0
_EDGE_S = 1.5
_ATTEMPTS = 3


def select_sources(
    name: str, device: Any, clock_source: str | None, time_source: str | None
) -> None:
    """Choose the reference and the PPS input.

    Setters that a driver lacks succeed, so each is read back.
    """
    if clock_source == time_source == "external" and "mini" in device.getHardwareKey().lower():
        raise InputError(
            f"Radio {name!r} has one socket for 10 MHz or PPS, and cannot take both. Use sync = "
            '"beacon", with options.clock_source = "external" if the 10 MHz is cabled.'
        )
    for key, wanted, known, write, read in (
        (
            "clock_source",
            clock_source,
            device.listClockSources(),
            device.setClockSource,
            device.getClockSource,
        ),
        (
            "time_source",
            time_source,
            device.listTimeSources(),
            device.setTimeSource,
            device.getTimeSource,
        ),
    ):
        if wanted is None:
            if "internal" in known:
                write("internal")
        else:
            choose(name, key, wanted, known, write, read)
    needs_lock = clock_source not in (None, "internal") and "ref_locked" in device.listSensors()
    if needs_lock and not locked(lambda: device.readSensor("ref_locked")):
        raise RadioError(
            f"Radio {name!r} does not lock to its {clock_source} reference. Check the 10 MHz "
            "cable and its level, "
            'or use sync = "beacon" with the internal clock.'
        )


def choose(
    name: str,
    key: str,
    wanted: str,
    known: tuple[str, ...],
    write: Callable[[str], None],
    read: Callable[[], str],
) -> None:
    """Set an option that has a list of choices, and check that it took."""
    if wanted not in known:
        raise InputError(
            f"Radio {name!r} has no {key} {wanted!r}. Set options.{key} to one of: {list(known)}."
        )
    write(wanted)
    if read() != wanted:
        raise RadioError(
            f"Radio {name!r} was asked for the {key} {wanted!r} and kept {read()!r}. Choose "
            "another."
        )


def locked(read_sensor: Callable[[], str]) -> bool:
    """Wait for a lock sensor.

    It gives the text "true" or "false", both of which Python takes as true.
    """
    return _wait(lambda: read_sensor().strip().lower() == "true", _LOCK_S)


def share_time(clocks: Mapping[str, Callable[..., Any]]) -> None:
    """Make all clocks take the same time at the same PPS edge.

    Args:
        clocks: By radio, a function that calls a method of its device, given the method's name and
            arguments.
    """
    leader = next(iter(clocks))
    for _ in range(_ATTEMPTS):
        # Past every clock's present time, so that one that misses the edge shows it.
        latest_ns = max(call("getHardwareTime") for call in clocks.values())
        start_ns = (latest_ns // _SECOND_NS + 10) * _SECOND_NS
        _await_edge(leader, clocks[leader])
        edge = time.monotonic()
        for call in clocks.values():
            # "UNKNOWN_PPS" would let each radio wait for an edge of its own.
            call("setHardwareTime", start_ns, "PPS")
        in_one_second = time.monotonic() - edge < 0.8
        for name, call in clocks.items():
            _await_time(name, call, start_ns)
        if in_one_second and all(_agree(clocks[leader], call) for call in clocks.values()):
            return
    raise RadioError(
        "The radios took their time from different PPS edges. Feed them all from one PPS source."
    )


def _await_edge(name: str, call: Callable[..., Any]) -> None:
    last = call("getHardwareTime", "PPS")
    if not _wait(lambda: call("getHardwareTime", "PPS") != last, _EDGE_S):
        raise _no_pps(name)


def _await_time(name: str, call: Callable[..., Any], time_ns: int) -> None:
    if not _wait(lambda: call("getHardwareTime") >= time_ns, _EDGE_S):
        raise _no_pps(name)


def _agree(leader: Callable[..., Any], other: Callable[..., Any]) -> bool:
    before = leader("getHardwareTime")
    between = other("getHardwareTime")
    after = leader("getHardwareTime")
    return bool(before - _SECOND_NS // 1000 <= between <= after + _SECOND_NS // 1000)


def _no_pps(name: str) -> RadioError:
    return RadioError(
        f'Radio {name!r} sees no PPS. Check its PPS cable and level, or use sync = "beacon".'
    )


def _wait(condition: Callable[[], bool], seconds: float) -> bool:
    deadline = time.monotonic() + seconds
    while True:
        overdue = time.monotonic() > deadline
        if condition():
            return True
        if overdue:
            return False
        time.sleep(0.01)
