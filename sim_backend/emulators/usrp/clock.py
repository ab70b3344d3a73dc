"""A USRP's time: whole ticks of its master clock, set at once or by a pulse per second."""

import math
from time import monotonic

from sim_backend.air.port import Port
from sim_backend.emulators.timekeeping import Timekeeper

_SECOND_NS = 1_000_000_000
_NAP_S = 0.1


class Clock:
    """The port's clock, in nanoseconds.

    It counts from the last setting, so that any epoch keeps its precision.

    In virtual time a program that only watches the clock would wait for ever. Watching therefore
    moves it.
    """

    def __init__(self, keeper: Timekeeper, port: Port, master_hz: int) -> None:
        self._keeper = keeper
        self._port = port
        self._master_hz = master_hz
        self._epoch_ns = 0
        self._pulse_phase_s: float | None = None
        self._seen_s = keeper.air.time_s
        self._latched_ns = 0
        # The time to take, and the host's time of that pulse.
        self._pending: tuple[int, float] | None = None
        # What was read, by which command, and when.
        self._last_look: tuple[str, int, float] | None = None

    def set_pulses(self, phase_s: float | None) -> None:
        """Pulses come at this offset from the air's whole seconds. None: they do not come."""
        self._follow()
        self._pulse_phase_s = phase_s

    def nanoseconds(self, time_s: float) -> int:
        """The reading at the air's time `time_s`."""
        self._follow()
        return self._reading_ns(time_s)

    def time_s(self, nanoseconds: int) -> float:
        """The air's time at which it reads `nanoseconds`."""
        self._follow()
        return self._port.time_of(
            (nanoseconds - self._epoch_ns) / _SECOND_NS * self._port.controls.rate_hz
        )

    def read(self, what: str) -> int:
        """The time now, or with "PPS" at the last pulse."""
        keeper = self._keeper
        latched_ns = self._latched_ns
        keeper.catch_up()
        self._follow()
        if not keeper.wall_clock:
            self._watch(what, latched_ns)
        return self._latched_ns if what == "PPS" else self._reading_ns(keeper.air.time_s)

    def _watch(self, what: str, latched_ns: int) -> None:
        """Move virtual time to what a program that looks again and again is waiting for."""
        keeper = self._keeper
        last = self._last_look
        again = last is not None and last[0] == what
        if self._pending is not None:
            if again or monotonic() > self._pending[1]:
                self._await_pulse(_NAP_S)
        elif again and what == "PPS":
            if latched_ns == self._latched_ns:
                self._await_pulse(_NAP_S)
        elif last is not None and again and last[1] == keeper.commands - 1:
            keeper.move_to(keeper.air.time_s + monotonic() - last[2])
        self._last_look = what, keeper.commands, monotonic()
        self._follow()

    def set(self, nanoseconds: int, what: str) -> None:
        """Take a time now, at the next pulse ("PPS"), or at the one after it ("UNKNOWN_PPS")."""
        self._follow()
        self._last_look = None
        if what not in ("PPS", "UNKNOWN_PPS"):
            self._take(nanoseconds, self._keeper.air.time_s)
            return
        if what == "UNKNOWN_PPS" and not self._await_pulse(1.1):
            raise ValueError("no PPS was seen. Check the time source and its cable")
        self._pending = nanoseconds, monotonic() + self._next_pulse_s() - self._keeper.air.time_s
        if what == "UNKNOWN_PPS":
            self._await_pulse(1.1)

    def _reading_ns(self, time_s: float) -> int:
        ticks = round(self._port.reading_s(time_s) * self._master_hz)
        return self._epoch_ns + (2 * ticks * _SECOND_NS + self._master_hz) // (2 * self._master_hz)

    def _take(self, nanoseconds: int, time_s: float) -> None:
        self._epoch_ns = nanoseconds
        self._port.set_clock(0.0, time_s)

    def _next_pulse_s(self) -> float:
        if self._pulse_phase_s is None:
            return math.inf
        return math.floor(self._seen_s - self._pulse_phase_s + 1e-9) + 1 + self._pulse_phase_s

    def _await_pulse(self, patience_s: float) -> bool:
        pulse_s = self._next_pulse_s()
        came = pulse_s < math.inf and self._keeper.wait_until(pulse_s, patience_s)
        self._follow()
        return came

    def _follow(self) -> None:
        """Act on the pulses that came since the last look."""
        now_s = self._keeper.air.time_s
        pulse_s = self._next_pulse_s()
        if pulse_s <= now_s:
            if self._pending is not None:
                self._take(self._pending[0], pulse_s)
                self._pending = None
            self._latched_ns = self._reading_ns(pulse_s + math.floor(now_s - pulse_s))
        self._seen_s = now_s
