"""What one radio sends, has sent and will send."""

import math
from bisect import insort
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from sdr_otac.support.arrays import Samples

#: Finished emissions are kept, for windows that are read after their time, up to this many and this
#: many samples.
HISTORY_EMISSIONS = 256
HISTORY_SAMPLES = 2**21


class Carrier(NamedTuple):
    """A local oscillator.

    Attributes:
        frequency_hz: Its true frequency at the air's time 0.
        drift_share: Its share of the carrier drift, from −1 to 1.
    """

    frequency_hz: float
    drift_share: float = 0.0


@dataclass(frozen=True)
class Emission:
    """A buffer on the air from `begin_s` to `end_s`, with its first sample at `origin_s`.

    `samples` are what the radio was given and `signal` what leaves its antenna, at the true rate
    `rate_hz`.
    """

    samples: Samples
    signal: Samples
    cyclic: bool
    carrier: Carrier
    rate_hz: float
    origin_s: float
    begin_s: float
    end_s: float = math.inf

    @cached_property
    def power(self) -> float:
        return float(np.vdot(self.signal, self.signal).real) / max(1, len(self.signal))

    def span(self) -> tuple[float, float]:
        """The samples k that are sent, counted from the origin, are those with begin ≤ k < end."""
        begin = (self.begin_s - self.origin_s) * self.rate_hz - 1e-4
        end = (self.end_s - self.origin_s) * self.rate_hz - 1e-4
        if self.cyclic:
            return begin, end
        return max(begin, 0), min(end, len(self.signal))

    def segment(self, first: int, count: int) -> Samples:
        """(count,) samples of the signal from number `first` on, with 0 where none is sent."""
        begin, end = (math.ceil(min(max(edge, first), first + count)) for edge in self.span())
        if end - begin == count:
            return looped(self.signal, first, count)
        segment = np.zeros(count, np.complex64)
        if begin < end:
            segment[begin - first : end - first] = looped(self.signal, begin, end - begin)
        return segment


def looped(samples: Samples, position: int, count: int) -> Samples:
    """(count,) samples from `position` on of a buffer that repeats for ever."""
    head = samples[position % len(samples) :][:count]
    if len(head) == count:
        return head
    periods, rest = divmod(count - len(head), len(samples))
    return np.concatenate([head, samples[None].repeat(periods, axis=0).ravel(), samples[:rest]])


class Timeline:
    """One radio's emissions, in the order of their ends."""

    def __init__(self) -> None:
        self._emissions: list[Emission] = []
        self._samples = 0

    def add(self, emission: Emission, now_s: float) -> None:
        emissions = self._emissions
        insort(emissions, emission, key=lambda each: each.end_s)
        self._samples += len(emission.samples)
        while len(emissions) > HISTORY_EMISSIONS or self._samples > HISTORY_SAMPLES:
            if len(emissions) <= 2 or emissions[0].end_s >= now_s:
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

    def between(self, begin_s: float, end_s: float) -> list[Emission]:
        """The emissions that are on the air at some time between these two."""
        return [emission for emission in self.ending_after(begin_s) if emission.begin_s < end_s]

    def power_after(self, time_s: float) -> float:
        """The sum of the mean powers of what is on the air or queued at `time_s`."""
        return sum(emission.power for emission in self.ending_after(time_s))
