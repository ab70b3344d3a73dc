"""One radio as the medium of its own agents. A clock takes the place of the host's barrier."""

from collections import Counter
from collections.abc import Iterator
from dataclasses import asdict
from operator import methodcaller

import numpy as np

from sdr_otac.bench.hearing import WaveformMedium
from sdr_otac.bench.pool import RadioPool
from sdr_otac.bench.profile import Profile
from sdr_otac.bench.round_clock import RoundClock
from sdr_otac.bench.rounds import Carried, lost_capture
from sdr_otac.bench.schedule import RoundSchedule
from sdr_otac.bench.settings import BenchSettings
from sdr_otac.method.protocol.medium import Frame, Heard, Loss
from sdr_otac.nodes.taps import Passage, Taps
from sdr_otac.nodes.timebase import HostClock, HostTime, PpsTime
from sdr_otac.radios.base import Capture, Radio
from sdr_otac.support.arrays import Floats, Samples, State
from sdr_otac.support.errors import InputError
from sdr_otac.support.streams import Streams
from sdr_otac.waveforms.base import Waveform, clipped
from sdr_otac.waveforms.modem import floor_captures, noise_floor

#: A node listens to so many rounds before its first, which warms up its receiver and its code.
_EARLY_ROUNDS = 2
_POLL_S = 1e-3


class NodeMedium(WaveformMedium):
    """Carries the frames of the agents on one radio, which is the only one in `pool`.

    After the scheme is made, call `begin`. Then `next_round` tells which round to run.

    Attributes:
        skipped: The rounds in which its agents took no part, by cause: `absent` before it joined,
            `late`, `out_of_step` while its count was in doubt, and `offline`.
        frames: How many were `sent`, left `unsent` because their time had passed, or `overran` into
            the next capture.
        on_air_s: How long its transmitter was on.
        taps: What its frames and captures pass through, if anything.
    """

    rounds: RoundClock
    schedule: RoundSchedule
    taps: Taps | None = None

    def __init__(
        self,
        bench: BenchSettings,
        profile: Profile | None,
        streams: Streams,
        agents: int,
        radio: int,
        pool: RadioPool,
        clock: HostClock,
    ) -> None:
        super().__init__(bench, profile, bench.waveform_settings, streams, agents, radios=[radio])
        self._streams, self._radio, self._node, self._pool = streams, radio, self.nodes[radio], pool
        self._time = HostTime(clock) if self._kind.cyclic else PpsTime(clock, pool)
        self._offset = self._latency = 0
        if profile is not None:
            self._offset = round(profile.radios[radio].timing_offset_samples or 0)
            self._latency = round(profile.latency_samples or 0)
        self.skipped = Counter[str]()
        self.frames = Counter[str]()
        self.on_air_s = 0.0
        self._earlier_corrections: list[tuple[int, int]] = []
        self._measured_floor: float | None = None
        self._joined = False
        self._exchanged = -1
        self._seen = (0, 0)  # the clock's corrections and the radio's life, when it last took part

    def plan_rounds(self) -> None:
        """Fix the period, for the waveform of the scheme's slots."""
        self.schedule = RoundSchedule(
            self._node.modem.waveform, self._bench.rate_hz, self._bench.round_period_s
        )

    def begin(self, start_s: float) -> None:
        """Round 0 begins at this Unix time."""
        self._node.clock = self.rounds = RoundClock(
            start_s, self.schedule.period_s, self._streams, self._node.name
        )

    def measure_floor(self, until_s: float) -> None:
        """Measure the stored noise floor, for as long as the air is sure to be empty.

        Otherwise it is the profile's.
        """
        waveform = self._node.modem.waveform

        def captures() -> Iterator[Samples]:
            for _ in range(floor_captures(waveform)):
                if self._time.now_s() < until_s:
                    capture = self._pool.run(
                        {0: methodcaller("capture", waveform.capture_samples)}
                    ).get(0)
                    if (
                        capture is not None
                        and (capture := self._tapped(capture, None)).fault is None
                    ):
                        yield capture.samples

        if self._measured_floor is None:
            self._measured_floor = noise_floor(waveform, captures())
            self._assumed = None

    def upcoming(self) -> int:
        """The first round for which there is still time."""
        return self.rounds.round_at(self._time.now_s() - self.schedule.send_by_s) + 1

    def next_round(self, earliest: int, end: int) -> int:
        """The next round from `earliest` on in which the agents can take part, or `end`.

        Until then it only listens.
        """
        rounds = self.rounds
        doubted = False
        if not self._joined and self.upcoming() > 0:
            rounds.listen_first(self.upcoming())
        while True:
            self._pool.reconnect()
            self._time.refresh()
            index = min(self.upcoming(), end)
            if index == end or (index >= earliest and rounds.in_step(index)):
                break
            doubted |= not rounds.in_step(index)
            if index < earliest - _EARLY_ROUNDS:
                self._time.sleep(min(self.schedule.period_s, 1.0))
            else:
                self._only_listen(index)
        (corrections, life) = self._seen
        self._seen = (len(rounds.corrections), self._pool.workers[0].life)
        if index > earliest:
            cause = "offline" if life != self._seen[1] else "late"
            cause = "out_of_step" if doubted or corrections != self._seen[0] else cause
            self.skipped[cause if self._joined else "absent"] += index - earliest
        self._joined = True
        return index

    def exchange(self, frame: Frame) -> Heard:
        if frame.round_index <= self._exchanged:
            raise InputError(
                "On a node a round has time for one exchange, and this scheme makes more."
            )
        self._exchanged = frame.round_index
        slots = frame.powers.shape[1]
        if slots != self._node.modem.waveform.slots:
            self.schedule = RoundSchedule(
                self.waveform_for(slots), self._bench.rate_hz, self.schedule.period_s
            )
        return super().exchange(frame)

    def _only_listen(self, round_index: int) -> None:
        """Listen for the others' count and carrier, and make no step."""
        too_late_s = (
            self.rounds.start_s + self._since_start_s(round_index, 0) + self.schedule.send_by_s
        )
        self._node.listen(round_index)
        for part in range(self._node.modem.waveform.parts):
            self._node.hear(self._capture(round_index, part), part)
        self._node.finish()
        self._time.sleep_until(too_late_s + _POLL_S)

    def _carry(
        self, round_index: int, part: int, senders: list[int], listeners: list[int]
    ) -> Carried:
        if senders:
            frame = self._node.frame(part)
            samples = (
                frame
                if self.taps is None
                else self.taps.outgoing(frame, self._passage(round_index, part))
            )
            if samples is None:
                self.frames["unsent"] += 1
            else:
                self._send(samples, self._since_start_s(round_index, part))
        return Carried({radio: self._capture(round_index, part) for radio in listeners})

    def _since_start_s(self, round_index: int, part: int) -> float:
        return self.rounds.since_start_s(round_index) + part * self.schedule.interval_s

    def _tick(self, since_start_s: float) -> int:
        """The radio's tick for the timed frame of the interval that begins then."""
        return (
            self._time.tick(self.rounds.start_s, since_start_s + self.schedule.capture_at_s)
            + self._offset
        )

    def _send(self, samples: Samples, since_start_s: float) -> None:
        schedule = self.schedule
        time = self._time
        cyclic = self._kind.cyclic
        begin_s = self.rounds.start_s + since_start_s

        def start(radio: Radio) -> bool:
            # Asked last, in the radio's own thread.
            if not 0 <= time.now_s() - begin_s + _POLL_S <= schedule.send_by_s:
                return False
            if cyclic:
                # A frame that drains for longer costs the next one.
                radio.most_queued_s = schedule.send_by_s
                radio.start_cyclic(samples)
                return True
            radio.send_at(samples, self._tick(since_start_s))
            return radio.finish_send() is None

        time.sleep_until(begin_s)
        sent = self._pool.run({0: start}).get(0)
        self.frames["sent" if sent else "unsent"] += 1
        if sent and cyclic:
            on_s = time.now_s()
            # Even if the clock is set back.
            time.sleep(min(begin_s + schedule.stop_at_s - on_s, schedule.stop_at_s))
            self._pool.run({0: methodcaller("silence")})
            self.on_air_s += max(time.now_s() - on_s, 0.0)
            self.frames["overran"] += (
                time.now_s() > begin_s + schedule.interval_s + schedule.capture_at_s
            )
        elif sent:
            self.on_air_s += len(samples) / self._bench.rate_hz

    def _capture(self, round_index: int, part: int) -> Capture:
        schedule = self.schedule
        time = self._time
        waveform = self._node.modem.waveform
        since_start_s = self._since_start_s(round_index, part)
        begin_s = self.rounds.start_s + since_start_s

        def capture(radio: Radio) -> Capture:
            if time.now_s() > begin_s + schedule.capture_by_s:
                return lost_capture(Loss.LATE)
            if waveform.cyclic:
                captured = radio.capture(waveform.capture_samples)
                # Without a marker, only the time tells which round a capture holds.
                in_time = self._bench.require_frame or time.now_s() <= begin_s + schedule.interval_s
                return captured if in_time else lost_capture(Loss.LATE)
            first = self._tick(since_start_s) + self._latency - waveform.margin_samples
            radio.arm_capture(waveform.capture_samples, first)
            return radio.finish_capture()

        time.sleep_until(begin_s + schedule.capture_at_s * waveform.cyclic)
        return self._tapped(
            self._pool.run({0: capture}).get(0) or lost_capture(Loss.OFFLINE), round_index, part
        )

    def _tapped(self, capture: Capture, round_index: int | None, part: int = 0) -> Capture:
        # A tap could hide the clipping.
        if self.taps is None or capture.fault is not None or clipped(capture.samples):
            return capture
        samples = self.taps.incoming(capture.samples, self._passage(round_index, part))
        return lost_capture(Loss.LATE) if samples is None else Capture(samples)

    def _passage(self, round_index: int | None, part: int) -> Passage:
        return Passage(self._node.modem.waveform, round_index, part, self.schedule.interval_s)

    def _noise_floors(self, waveform: Waveform, from_profile: Floats) -> Floats:
        floors = np.array(from_profile)
        floors[self._radio] = self._measured_floor or floors[self._radio]
        return floors

    def warnings(self) -> list[str]:
        """None here. They are made from `report`, for one node or for all."""
        return []

    def report(self) -> State:
        """How the node has fared, as plain data."""
        return {
            "radio": self._node.name,
            "start_s": self.rounds.start_s,
            "period_s": self.schedule.period_s,
            "calibrated": self._profile is not None,
            "cyclic": self._kind.cyclic,
            "floor_from_profile": self._floors is not None and self._measured_floor is None,
            "skipped": dict(self.skipped),
            "frames": dict(+self.frames),
            "on_air_s": self.on_air_s,
            "corrections": [
                list(each) for each in (*self._earlier_corrections, *self.rounds.corrections)
            ],
            "receptions": asdict(self.logs[self._radio]),
        }

    def state(self) -> State:
        return {**super().state(), "report": self.report(), "measured_floor": self._measured_floor}

    def restore(self, state: State) -> None:
        """The count is not taken over: the clock may have been set meanwhile, and a node that joins
        listens first.
        """
        super().restore(state)
        report = state["report"]
        self._measured_floor = state["measured_floor"]
        self.skipped = Counter(report["skipped"])
        self.frames = Counter(report["frames"])
        self.on_air_s = report["on_air_s"]
        self._earlier_corrections = report["corrections"]
