"""One frame on the air, repeated or timed: the senders' frames go in, and each listener's capture comes out."""

from collections.abc import Callable, Iterable, Mapping
from operator import methodcaller

import numpy as np

from sdr_otac.arrays import Samples
from sdr_otac.bench.crew import Crew
from sdr_otac.bench.timing import Timebase, timed_exchange
from sdr_otac.protocol.medium import Loss
from sdr_otac.radios.base import Capture
from sdr_otac.waveforms.base import Waveform

#: Takes the waveform, the samples by sender, and the listeners. Gives a capture or a fault for every listener.
Round = Callable[[Waveform, Mapping[int, Samples], list[int]], dict[int, Capture]]


def cyclic_round(
    crew: Crew, waveform: Waveform, frames: Mapping[int, Samples], listeners: list[int]
) -> dict[int, Capture]:
    """Start all senders, then capture, then silence them. The host's waiting between the steps is all the timing."""
    if frames and not any(crew.stations[agent].online for agent in frames):
        return _all_lost(listeners, Loss.OFFLINE)
    with crew.repeating(frames, waveform.capture_samples) as transmission:
        captures = crew.run(dict.fromkeys(listeners, methodcaller("capture", waveform.capture_samples)))
    if not transmission.whole:  # a sender may have been on the air for a part of the captures
        return _all_lost(listeners, Loss.OFFLINE)
    return _all_lost(listeners, Loss.OFFLINE) | captures


def timed_round(
    crew: Crew, timebase: Timebase, waveform: Waveform, frames: Mapping[int, Samples], listeners: list[int]
) -> dict[int, Capture]:
    """Agree on a time a little ahead, and let every radio send or capture at its own tick for it."""
    ticks = timebase.schedule()

    def absence(agent: int) -> Loss:
        return Loss.NO_SYNC if crew.stations[agent].online else Loss.OFFLINE

    sends = {agent: (samples, ticks[agent]) for agent, samples in frames.items() if agent in ticks}
    if frames and not sends:
        return _all_lost(listeners, absence(next(iter(frames))))
    windows = {
        agent: (waveform.capture_samples, ticks[agent] + timebase.latency - waveform.margin_samples)
        for agent in listeners
        if agent in ticks
    }
    fault, captures = timed_exchange(crew, timebase.lead, sends, windows)
    if fault is not None:  # a part of a frame would pass for other values
        return _all_lost(listeners, fault)
    return {agent: captures.get(agent) or _lost(absence(agent)) for agent in listeners}


def _lost(reason: Loss) -> Capture:
    return Capture(np.zeros(0, np.complex64), reason)


def _all_lost(listeners: Iterable[int], reason: Loss) -> dict[int, Capture]:
    return dict.fromkeys(listeners, _lost(reason))
