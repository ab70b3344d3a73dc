"""What one radio sends, has sent and will send."""

import math
from bisect import insort
from collections.abc import Iterator
from dataclasses import dataclass, replace

from sdr_otac.arrays import Samples
from sim_backend.air.propagation import Signal

#: Finished emissions are kept, for windows that are read after their time, up to this many and this many samples.
HISTORY_EMISSIONS = 256
HISTORY_SAMPLES = 2**21


@dataclass(frozen=True)
class Emission:
    """A buffer on the air from `begin_s` to `end_s`, with its first sample at `origin_s`.

    `samples` are what the radio was given and `signal` what leaves its antenna. The carrier and rate are the true ones.
    """

    samples: Samples
    signal: Signal
    power: float
    frequency_hz: float
    rate_hz: float
    origin_s: float
    begin_s: float
    end_s: float = math.inf


class Timeline:
    """One radio's emissions, in the order of their ends."""

    def __init__(self) -> None:
        self._emissions: list[Emission] = []
        self._samples = 0

    def add(self, emission: Emission, now_s: float) -> None:
        emissions = self._emissions
        insort(emissions, emission, key=lambda each: each.end_s)
        self._samples += len(emission.samples)
        while (len(emissions) > HISTORY_EMISSIONS or self._samples > HISTORY_SAMPLES) and len(emissions) > 2:
            if emissions[0].end_s >= now_s:
                break
            self._samples -= len(emissions.pop(0).samples)

    def cut(self, now_s: float) -> list[Emission]:
        """End everything at `now_s`, and return the emissions that were not over, as they were."""
        unfinished = list(self.ending_after(now_s))
        for _ in unfinished:
            self._samples -= len(self._emissions.pop().samples)
        for emission in unfinished:
            if emission.begin_s < now_s:
                self.add(replace(emission, end_s=now_s), now_s)
        return unfinished

    def ending_after(self, time_s: float) -> Iterator[Emission]:
        for emission in reversed(self._emissions):
            if emission.end_s <= time_s:
                return
            yield emission
