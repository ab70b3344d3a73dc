"""How long a wall-clock emulator keeps programs waiting, which must not pass for their fault.

An answer is late by the time from when hardware would have given it until it leaves. The kernel
stamps a command's arrival, so time in which the emulator's process did not run counts too.
"""

import logging
import threading
import time
from collections import deque
from dataclasses import dataclass

from sdr_otac.support.notices import Notice

#: Commands that follow one another within this time are one step of a program, and their delays add
#: up.
_STEP_GAP_S = 0.005
_LEAST_S = 0.002
#: The pause after the first warning. It doubles with each, so that a long run gets few.
_FIRST_PAUSE_S = 10.0
#: On a bench without `round_period_s`, delays from this length on draw a warning. A USRP's stream
#: then runs dry.
TOLERATED_S = 0.02

_log = logging.getLogger("sim_backend.emulators")


@dataclass(frozen=True)
class Delay:
    """The emulator held a radio's program up for `seconds`, until the Unix time `at`."""

    radio: str
    at: float
    seconds: float


_NO_DELAY = Delay("", 0.0, 0.0)


@dataclass
class _Step:
    answered: float = 0.0
    behind_s: float = 0.0
    noted: Delay | None = None


@dataclass
class _LongDelays:
    """How many delays were too long, and the longest."""

    count: int = 0
    worst: Delay = _NO_DELAY

    def warnings(self, tolerated_s: float) -> list[str]:
        if not self.count:
            return []
        worst = self.worst
        often = "once" if self.count == 1 else f"{self.count:,} times"
        warning = (
            f"The emulator fell behind the clock by over {1e3 * tolerated_s:.0f} ms {often}, at "
            f"worst by {1e3 * worst.seconds:.0f} ms for radio {worst.radio!r} at "
            f"{time.strftime('%H:%M:%S', time.localtime(worst.at))}. Rounds that were missed then "
            "may be its fault, and not the program's. Lighten the host's load, or lengthen "
            "round_period_s."
        )
        return [Notice(warning, "the emulator fell behind", size=worst.seconds)]


class DelayLog:
    """Keeps the latest 4096 delays of 2 ms or more, and warns of those over `tolerated_s`."""

    def __init__(self, tolerated_s: float) -> None:
        self._tolerated_s = tolerated_s
        self._lock = threading.Lock()
        self._steps: dict[str, _Step] = {}
        self._delays: deque[Delay] = deque(maxlen=4096)
        self._untold = _LongDelays()
        self._total = _LongDelays()
        self._quiet_until = 0.0
        self._pause_s = _FIRST_PAUSE_S

    def note(
        self, radio: str, arrived: float, due: float, answered: float, *, waited: bool
    ) -> None:
        """Take one answer's times, on the host's monotonic clock.

        One that `waited` for the air has caught up.
        """
        with self._lock:
            step = self._steps.get(radio)
            if step is None or waited or arrived - step.answered > _STEP_GAP_S:
                step = self._steps[radio] = _Step()
            before_s = step.behind_s
            # Two connections can wait at once.
            step.behind_s += max(answered - max(due, step.answered), 0.0)
            step.answered = max(step.answered, answered)
            if step.behind_s > before_s and step.behind_s >= _LEAST_S:
                answered_at = time.time() - (time.monotonic() - answered)
                delay = Delay(radio, answered_at, step.behind_s)
                self._keep(step, delay)
                for tally in (self._untold, self._total):
                    if before_s <= self._tolerated_s < step.behind_s:
                        tally.count += 1
                    tally.worst = max(tally.worst, delay, key=lambda each: each.seconds)
            warn = self._untold.count and answered >= self._quiet_until
        if warn:
            self.warn()

    def take(self) -> list[Delay]:
        """The delays since the last call, in order."""
        with self._lock:
            delays = list(self._delays)
            self._delays.clear()
            self._steps.clear()
        return delays

    def warn(self) -> None:
        """Log the long delays that have not been logged yet."""
        with self._lock:
            untold = self._untold
            self._untold = _LongDelays()
            self._quiet_until = time.monotonic() + self._pause_s
            self._pause_s = 2 * self._pause_s
        for warning in untold.warnings(self._tolerated_s):
            _log.warning(warning)

    def sum_up(self) -> list[str]:
        """One warning of all long delays since the last call, or none. `warn` then omits them."""
        with self._lock:
            total = self._total
            self._total = _LongDelays()
            self._untold = _LongDelays()
        return total.warnings(self._tolerated_s)

    def _keep(self, step: _Step, delay: Delay) -> None:
        for back, earlier in zip(
            range(1, len(self._steps) + 1), reversed(self._delays), strict=False
        ):
            if earlier is step.noted:  # the step has grown
                del self._delays[-back]
                break
        self._delays.append(delay)
        step.noted = delay
