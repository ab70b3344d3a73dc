"""The timetable of a round for radios that keep to a clock, and not to a barrier."""

from sdr_otac.support.errors import InputError
from sdr_otac.waveforms.base import Waveform

#: Without `round_period_s` a frame gets this long, or three times its capture if that is longer.
_DEFAULT_INTERVAL_S = 0.1
#: Shares of an interval's spare time, for frames that are repeated.
_SEND_BY = 0.35
_CAPTURE_AT = 0.45
_CAPTURE_BY = 0.75
_STOP_AT = 0.9
#: No more of an interval is used, so that a long period does not keep a transmitter on for long.
_MOST_SPARE_S = 2.0


class RoundSchedule:
    """When a radio acts within a round.

    The period is cut into one interval for each frame, and times count from an interval's start.
    With c the length of a capture, an interval has the spare time s = interval − c. A repeated
    frame is on the air from 0 to 0.9·s + c and is captured from 0.45·s, which leaves 0.45·s on each
    side for latency and clock error. A timed frame is queued at 0 and begins at s/2.

    Attributes:
        send_by_s, capture_by_s: A radio that is not ready by then leaves the frame out.
        capture_at_s: When a capture begins, and with it a timed frame.
        stop_at_s: When a repeated frame is silenced.

    >>> from sdr_otac.waveforms.tones import Tones, TonesSettings
    >>> schedule = RoundSchedule(Tones(TonesSettings(), slots=18), rate_hz=1e6, period_s=0.108192)
    >>> round(schedule.capture_at_s, 4), round(schedule.stop_at_s, 4)
    (0.045, 0.0982)
    """

    def __init__(self, waveform: Waveform, rate_hz: float, period_s: float | None = None) -> None:
        capture_s = waveform.capture_samples / rate_hz
        self.period_s = period_s or waveform.parts * max(_DEFAULT_INTERVAL_S, 3 * capture_s)
        self.interval_s = self.period_s / waveform.parts
        spare_s = min(self.interval_s - capture_s, _MOST_SPARE_S)
        if spare_s <= 0:
            raise InputError(
                f"round_period_s = {self.period_s:g} is too short: a round of {waveform.slots:,} "
                f"slots is on the air for {waveform.parts * capture_s:.3g} s. `sdr-otac doctor` "
                "names the shortest safe period."
            )
        self.stop_at_s = _STOP_AT * spare_s + capture_s
        if waveform.cyclic:
            self.capture_at_s = _CAPTURE_AT * spare_s
            self.send_by_s = _SEND_BY * spare_s
            self.capture_by_s = _CAPTURE_BY * spare_s
        else:
            self.capture_at_s = spare_s / 2
            lead_s = min(waveform.settings.lead_s, spare_s / 4)
            self.send_by_s = self.capture_at_s - lead_s
            self.capture_by_s = self.send_by_s


def shortest_period_s(
    waveform: Waveform,
    rate_hz: float,
    *,
    start_s: float,
    capture_s: float,
    stop_s: float,
    compute_s: float,
    clock_error_s: float,
) -> float:
    """The shortest `round_period_s` at which a radio with these latencies misses no frame.

    Args:
        start_s: What it takes to put a repeated frame on the air, or to queue a timed one.
        capture_s: What a capture takes beyond the time of its samples.
        stop_s: What it takes to fall silent.
        compute_s: The host's work between two frames.
        clock_error_s: By how much two hosts' clocks may differ.

    Returns:
        Seconds. A sender's way from one frame to the next, and a listener's, then fit into 0.45 of
        the spare time.
    """
    spare_s = (max(stop_s + start_s, capture_s) + compute_s + clock_error_s) / _CAPTURE_AT
    return waveform.parts * (waveform.capture_samples / rate_hz + spare_s)
