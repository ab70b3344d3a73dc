"""The radios of an open bench, worked together: some send, the others listen, and a lost capture is taken again."""

import time
from collections import Counter
from collections.abc import Callable, Iterator, Mapping, Sequence
from concurrent.futures import Executor
from contextlib import ExitStack, contextmanager
from typing import TypeVar

import numpy as np

from calibration.comb import CAPTURE
from sdr_otac.arrays import Floats, Samples
from sdr_otac.errors import InputError, RadioError
from sdr_otac.protocol.medium import Loss
from sdr_otac.radios.base import Capture, Radio

Value = TypeVar("Value")

ATTEMPTS = 6
#: I or Q from here on is taken to have met the converter's limit.
CLIP_LEVEL = 0.98
_MOST_LEAD_S = 0.5


def peak(samples: Samples) -> float:
    """The largest |I| or |Q|."""
    return float(max(np.abs(samples.real).max(), np.abs(samples.imag).max()))


class Rig:
    """Radios by number. Those whose calls block are worked from `threads`, all at once.

    Attributes:
        senders: The radios that have a transmitter.
        taken: How many captures each radio was asked for.
        lost: How many of them were lost, by reason.
    """

    def __init__(self, radios: Sequence[Radio], threads: Executor) -> None:
        self.radios = radios
        self.everyone = range(len(radios))
        self.senders = [k for k in self.everyone if radios[k].capabilities.transmit]
        self.taken = [0] * len(radios)
        self.lost: list[Counter[Loss]] = [Counter() for _ in radios]
        self._threads = threads
        self._blocking = [radio.capabilities.blocking for radio in radios]
        self._rate_hz = radios[0].tuning.rate_hz
        self._lead_s = 0.02 if any(self._blocking) else 0.002
        for radio in (radios[k] for k in self.senders):
            if not (radio.capabilities.cyclic or radio.capabilities.timed):
                raise InputError(
                    f"Radio {radio.name!r} can neither repeat a buffer nor send at a given time. "
                    "Give it receive_only = true."
                )

    @property
    def tx_gains_db(self) -> Floats:
        return np.array([radio.tuning.tx_gain_db for radio in self.radios])

    @property
    def rx_gains_db(self) -> Floats:
        return np.array([radio.tuning.rx_gain_db for radio in self.radios])

    def others(self, radio: int) -> list[int]:
        return [k for k in self.everyone if k != radio]

    def hear(self, probes: Mapping[int, Samples], listeners: Sequence[int]) -> dict[int, Samples]:
        """What each listener receives while each sender repeats its probe. One that lost every attempt is absent."""

        def attempt(waiting: list[int]) -> dict[int, Capture]:
            with self._sending(probes, len(waiting)) as faults:
                captures = self._each(waiting, lambda radio: radio.capture(CAPTURE))
            return _spoilt(captures, faults)

        return self._insist(attempt, listeners, CAPTURE)

    def hear_timed(self, sender: int, burst: Samples, listeners: Sequence[int], margin: int) -> dict[int, Samples]:
        """A burst sent at some tick, in captures that begin `margin` before that tick of each listener's clock."""
        radio, count = self.radios[sender], len(burst) + 2 * margin

        def attempt(waiting: list[int]) -> dict[int, Capture]:
            tick = radio.now() + self._lead + margin
            try:
                radio.send_at(burst, tick)
                self._each(waiting, lambda listener: listener.arm_capture(count, tick - margin))
                captures = self._each(waiting, lambda listener: listener.finish_capture())
                return _spoilt(captures, [radio.finish_send()])
            finally:
                radio.silence()

        return self._insist(attempt, listeners, count)

    @property
    def _lead(self) -> int:
        return round(self._lead_s * self._rate_hz)

    def _insist(
        self, attempt: Callable[[list[int]], dict[int, Capture]], listeners: Sequence[int], count: int
    ) -> dict[int, Samples]:
        heard: dict[int, Samples] = {}
        for _ in range(ATTEMPTS):
            if not (waiting := [k for k in listeners if k not in heard]):
                break
            captures = attempt(waiting)
            for k, capture in captures.items():
                self.taken[k] += 1
                if fault := capture.fault or (Loss.SHORT if len(capture.samples) < count else None):
                    self.lost[k][fault] += 1
                elif np.isfinite(capture.samples).all():
                    heard[k] = capture.samples
                else:
                    raise RadioError(f"Radio {self.radios[k].name!r} gives samples that are not numbers. Replug it.")
            if any(capture.fault is Loss.LATE for capture in captures.values()):
                self._lead_s = min(2 * self._lead_s, _MOST_LEAD_S)
        return heard

    def _each(self, chosen: Sequence[int], step: Callable[[Radio], Value]) -> dict[int, Value]:
        started = {k: self._threads.submit(step, self.radios[k]) for k in chosen if self._blocking[k]}
        done = {k: step(self.radios[k]) for k in chosen if k not in started}
        return done | {k: future.result() for k, future in started.items()}

    @contextmanager
    def _sending(self, probes: Mapping[int, Samples], listeners: int) -> Iterator[list[Loss | None]]:
        """Keep the probes on the air. Afterwards the list tells what went wrong with them.

        A radio that cannot repeat a buffer sends one burst, long enough for the listeners to capture in turn.
        """
        faults: list[Loss | None] = []
        bursts: list[tuple[Radio, int, int]] = []
        with ExitStack() as stack:
            for k in sorted(probes, key=lambda k: not self.radios[k].capabilities.cyclic):
                radio, probe = self.radios[k], probes[k]
                stack.callback(radio.silence)
                if radio.capabilities.cyclic:
                    radio.start_cyclic(probe)
                else:
                    burst = np.tile(probe, (listeners * (CAPTURE + self._lead) + self._lead) // len(probe) + 1)
                    tick = radio.now() + self._lead
                    radio.send_at(burst, tick)
                    bursts.append((radio, tick, tick + len(burst)))
            for radio, tick, _ in bursts:
                self._wait_for(radio, tick + self._lead // 8)
            yield faults
            faults += [Loss.LATE for radio, _, end in bursts if radio.now() > end]
            faults += [radio.finish_send() for radio, _, _ in bursts]

    def _wait_for(self, radio: Radio, tick: int) -> None:
        deadline = time.monotonic() + 5 + 2 * self._lead_s
        while (left := tick - radio.now()) > 0:
            if radio.capabilities.blocking:
                if time.monotonic() > deadline:
                    raise RadioError(f"The clock of radio {radio.name!r} stands still. Check its reference.")
                time.sleep(min(left / self._rate_hz, self._lead_s))


def _spoilt(captures: dict[int, Capture], faults: Sequence[Loss | None]) -> dict[int, Capture]:
    """The captures, marked as lost if a sender had a fault."""
    fault = next(filter(None, faults), None)
    return captures if fault is None else {k: Capture(capture.samples, fault) for k, capture in captures.items()}
