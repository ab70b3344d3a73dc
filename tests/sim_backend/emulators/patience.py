"""Fixtures that take the host's speed out of tests on emulated radios.

Drivers give up on a device after a second or two, and the emulator gives up on a stream after half
a second. A loaded machine can hold a thread up for as long. A test that is about one of those
limits sets it back with `limits`.
"""

import sys
import threading
import time
from contextlib import contextmanager

import pytest

from sdr_otac.radios import pluto
from sdr_otac.radios.soapy import stream
from sim_backend.emulators import queues, wall_clock
from sim_backend.emulators.usrp import clock

PATIENCE_S = 60.0
#: The same for the drivers of a program in a process of its own, as its first line.
PATIENT_DRIVERS = (
    "from sdr_otac.radios import pluto as _pluto; from sdr_otac.radios.soapy import stream as _s; "
    f"_pluto._TIMEOUT_S = _s.PATIENCE_S = {PATIENCE_S}"
)
#: `sdr-otac` with those drivers.
PATIENT_COMMAND = [
    sys.executable,
    "-c",
    f"{PATIENT_DRIVERS}; import runpy; runpy.run_module('sdr_otac', run_name='__main__')",
]
#: The most that a USRP's clock moves between two readings. Tests plan at least 10 ms ahead.
LONGEST_STEP_S = 0.005

_LIMITS = {
    "pluto": (pluto, "_TIMEOUT_S"),
    "soapy": (stream, "PATIENCE_S"),
    "neglect": (queues, "PATIENCE_S"),
}
_SHIPPED_S = {name: getattr(*place) for name, place in _LIMITS.items()}


class SteadyHost:
    """The host's monotonic clock, with every pause cut down to `LONGEST_STEP_S`."""

    def __init__(self):
        self._lock = threading.Lock()
        self._read_at = time.monotonic()
        self._time_s = self._read_at

    def __call__(self):
        with self._lock:
            now = time.monotonic()
            self._time_s += min(now - self._read_at, LONGEST_STEP_S)
            self._read_at = now
            return self._time_s


@pytest.fixture(autouse=True)
def patient(monkeypatch):
    """No limit in real time is under a minute, and no pause of the host makes a burst late."""
    for place in _LIMITS.values():
        monkeypatch.setattr(*place, PATIENCE_S)
    monkeypatch.setattr(clock, "monotonic", SteadyHost())


@contextmanager
def limits(*names):
    """The shipped limits of these names: "pluto", "soapy" or "neglect"."""
    with pytest.MonkeyPatch.context() as patch:
        for name in names:
            patch.setattr(*_LIMITS[name], _SHIPPED_S[name])
        yield


@contextmanager
def instant_host():
    """A wall-clock emulator sees a host that takes no time: only its own waits move the clock."""
    now = time.monotonic()

    def pause(condition, timeout):
        nonlocal now
        now += timeout + 1e-9
        condition._tick()
        return False

    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(wall_clock, "monotonic", lambda: now)
        patch.setattr(wall_clock._Ticking, "pause", pause)
        yield
