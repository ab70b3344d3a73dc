"""The timetable of a round for radios that keep to a clock, and not to a barrier."""

from collections.abc import Sequence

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
#: In a round of several exchanges, each is followed by one free interval for so many of its frames.
#: The next exchange depends on it, and the work of decoding and answering grows with its width.
_FRAMES_PER_FREE_INTERVAL = 16


class Timetable:
    """A round: its exchanges, one after the other, and then `step_time_s` for the agents' step.

    Each frame has an interval of its own, and all intervals have the same spare time. So whoever is
    silent in time for the next frame of an exchange is so for the next exchange too.

    Args:
        waveforms: One for each exchange.

    Attributes:
        exchanges: When a radio acts within an interval of each.
        capture_at_s, send_by_s: As in each of those.

    >>> from sdr_otac.waveforms.tones import Tones, TonesSettings
    >>> up, down = Tones(TonesSettings(), slots=200), Tones(TonesSettings(), slots=18)
    >>> timetable = Timetable([up, down], rate_hz=1e6, step_time_s=2)
    >>> up.parts, round(timetable.begin_s(exchange=1, part=0), 3), round(timetable.period_s, 3)
    (3, 0.3, 2.4)
    """

    def __init__(
        self,
        waveforms: Sequence[Waveform],
        rate_hz: float,
        period_s: float | None = None,
        step_time_s: float | None = None,
    ) -> None:
        step_s = step_time_s or 0.0
        intervals = count_intervals(waveforms)
        captures_s = [waveform.capture_samples / rate_hz for waveform in waveforms]
        on_air_s = 0.0
        default_s = step_s
        for count, capture_s in zip(intervals, captures_s, strict=True):
            on_air_s += count * capture_s
            default_s += count * _default_interval_s(capture_s)
        self.period_s = period_s or default_s
        spare_s = (self.period_s - step_s - on_air_s) / sum(intervals)
        if spare_s <= 0:
            slots = " + ".join(f"{waveform.slots:,}" for waveform in waveforms)
            step = f", and step_time_s takes {step_s:g} s" if step_s else ""
            raise InputError(
                f"round_period_s = {self.period_s:g} is too short: a round of {slots} slots is on "
                f"the air for {on_air_s:.3g} s{step}. `sdr-otac doctor` names the shortest safe "
                "period."
            )
        self.exchanges = [
            RoundSchedule(waveform, rate_hz, waveform.parts * (capture_s + spare_s))
            for waveform, capture_s in zip(waveforms, captures_s, strict=True)
        ]
        self.capture_at_s = self.exchanges[0].capture_at_s
        self.send_by_s = self.exchanges[0].send_by_s
        self._begins_s = [0.0]
        for count, exchange in zip(intervals, self.exchanges, strict=True):
            self._begins_s.append(self._begins_s[-1] + count * exchange.interval_s)

    def begin_s(self, exchange: int, part: int) -> float:
        """When the interval of a frame begins, after the start of its round."""
        return self._begins_s[exchange] + part * self.exchanges[exchange].interval_s


def count_intervals(waveforms: Sequence[Waveform]) -> list[int]:
    """For each exchange of a round: the intervals of its frames, and the free ones after them."""
    if len(waveforms) == 1:
        return [waveforms[0].parts]
    return [each.parts + each.parts // _FRAMES_PER_FREE_INTERVAL for each in waveforms]


def _default_interval_s(capture_s: float) -> float:
    return max(_DEFAULT_INTERVAL_S, 3 * capture_s)


class RoundSchedule:
    """When a radio acts within one exchange of a round.

    Its `period_s` is cut into one interval for each frame. Times count from an interval's start.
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
        self.period_s = period_s or waveform.parts * _default_interval_s(capture_s)
        self.interval_s = self.period_s / waveform.parts
        spare_s = min(self.interval_s - capture_s, _MOST_SPARE_S)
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
    """The shortest time for one exchange in which a radio with these latencies misses no frame.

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
