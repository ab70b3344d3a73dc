"""The host's barrier for one frame: the senders' frames go in, and the captures come out.

It only sees to it that the radios act at the same time. Each listener gets its capture whatever
became of the senders.
"""

from collections.abc import Callable, Mapping
from operator import methodcaller
from typing import NamedTuple

import numpy as np

from sdr_otac.bench.pool import RadioPool
from sdr_otac.bench.timing import Timebase, timed_exchange
from sdr_otac.method.protocol.medium import Loss
from sdr_otac.radios.base import Capture
from sdr_otac.support.arrays import Samples
from sdr_otac.waveforms.base import Waveform


class Carried(NamedTuple):
    """What became of one frame.

    Attributes:
        captures: For each listening radio its capture, or its own fault.
        sender_fault: What the host knows to have gone wrong with the senders. It is for reports,
            and no listener's.
    """

    captures: dict[int, Capture]
    sender_fault: Loss | None = None


#: Takes the waveform, the samples by sending radio, and the listening radios.
Barrier = Callable[[Waveform, Mapping[int, Samples], list[int]], Carried]


def cyclic_round(
    pool: RadioPool, waveform: Waveform, frames: Mapping[int, Samples], listeners: list[int]
) -> Carried:
    """Start all senders, then capture, then silence them.

    The host's waiting between the steps is all the timing.
    """
    capture = methodcaller("capture", waveform.capture_samples)
    with pool.repeating(frames, waveform.capture_samples) as transmission:
        answers = pool.run(dict.fromkeys(listeners, capture))
    captures = {radio: answers.get(radio) or lost_capture(Loss.OFFLINE) for radio in listeners}
    all_senders_offline = bool(frames) and not transmission.senders
    if all_senders_offline or not transmission.whole:
        return Carried(captures, Loss.OFFLINE)
    return Carried(captures)


def timed_round(
    pool: RadioPool,
    timebase: Timebase,
    waveform: Waveform,
    frames: Mapping[int, Samples],
    listeners: list[int],
) -> Carried:
    """Agree on a time a little ahead. Every radio sends or captures at its own tick for it."""
    ticks = timebase.schedule()

    def absence(radio: int) -> Loss:
        return Loss.NO_SYNC if pool.workers[radio].online else Loss.OFFLINE

    sends = {radio: (samples, ticks[radio]) for radio, samples in frames.items() if radio in ticks}
    windows = {
        radio: (waveform.capture_samples, ticks[radio] + timebase.latency - waveform.margin_samples)
        for radio in listeners
        if radio in ticks
    }
    fault, answers = timed_exchange(pool, timebase.lead, sends, windows)
    if frames and not sends:
        fault = absence(next(iter(frames)))
    captures = {radio: answers.get(radio) or lost_capture(absence(radio)) for radio in listeners}
    return Carried(captures, fault)


def lost_capture(reason: Loss) -> Capture:
    """A capture without samples."""
    return Capture(np.zeros(0, np.complex64), reason)
