"""One radio as the medium of its own agents. A clock takes the place of the host's barrier."""

from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from dataclasses import asdict
from operator import methodcaller
from typing import TypeVar

import numpy as np

from sdr_otac.bench.hearing import WaveformMedium
from sdr_otac.bench.pool import RadioPool
from sdr_otac.bench.profile import Profile
from sdr_otac.bench.round_clock import RoundClock
from sdr_otac.bench.rounds import Carried, lost_capture
from sdr_otac.bench.schedule import RoundSchedule, Timetable
from sdr_otac.bench.settings import BenchSettings
from sdr_otac.bench.trust import Incidents
from sdr_otac.method.protocol.medium import Frame, Heard, Loss
from sdr_otac.nodes.taps import Passage, Taps
from sdr_otac.nodes.timebase import HostClock, HostTime, PpsTime, reopenings
from sdr_otac.radios.base import Capture, Radio
from sdr_otac.support.arrays import Floats, Samples, State
from sdr_otac.support.errors import InputError
from sdr_otac.support.plugins.members import set_aside
from sdr_otac.support.streams import Streams
from sdr_otac.waveforms.base import Waveform, clipped
from sdr_otac.waveforms.modem import floor_captures, noise_floor

Value = TypeVar("Value")

#: A node listens to so many rounds before its first, which warms up its receiver and its code.
_EARLY_ROUNDS = 2
_POLL_S = 1e-3


class NodeMedium(WaveformMedium):
    """Carries the frames of the agents on one radio, which is the only one in `pool`.

    After the scheme is made, call `plan_rounds` and `begin`. Then `next_round` tells which round to
    run, and `end_round` follows it. A round has time for the exchanges of the scheme's
    `frame_slots` and no others, since every node works out the timetable alone, also for the rounds
    that it skips.

    Attributes:
        skipped: The rounds in which its agents took no part, by cause: `absent` before it joined,
            `late`, `out_of_step` while its count was in doubt, and `offline`.
        frames: How many were `sent`, left `unsent` because their time had passed, or `overran` into
            the next capture. Of exchanges of several frames, also how many it `listened` to, and
            for how many of those it came too late: `uncaptured`.
        on_air_s: How long its transmitter was on.
        taps: What its frames and captures pass through, if anything.
    """

    rounds: RoundClock
    schedule: Timetable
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
        self._streams = streams
        self._radio = radio
        self._node = self.nodes[radio]
        self._pool = pool
        self._time = HostTime(clock) if self._kind.cyclic else PpsTime(clock, pool)
        self._offset_samples = 0
        self._latency_samples = 0
        if profile is not None:
            self._offset_samples = round(profile.radios[radio].timing_offset_samples or 0)
            self._latency_samples = round(profile.latency_samples or 0)
        self.skipped = Counter[str]()
        self.frames = Counter[str]()
        self.on_air_s = 0.0
        self._earlier_report: State = {}  # from before an interruption
        self._measured_floors: dict[int, float] = {}  # by the number of slots
        self._frame_slots: list[int] = []
        self._slots_carried: list[int] = []  # so far in this round
        self._round_under_way = -1
        self._joined = False
        # As they were when its agents last took part.
        self._corrections_seen = 0
        self._reopenings_seen = 0

    def plan_rounds(self, frame_slots: Sequence[int]) -> None:
        """Fix the timetable, for exchanges of so many slots each."""
        self._frame_slots = list(frame_slots)
        waveforms = [self.waveform_for(slots) for slots in frame_slots]
        bench = self._bench
        self.schedule = Timetable(waveforms, bench.rate_hz, bench.round_period_s, bench.step_time_s)

    def begin(self, start_s: float, run: str = "") -> None:
        """Round 0 begins at this Unix time. `run` is as for `RoundClock`."""
        self.rounds = RoundClock(
            start_s, self.schedule.period_s, self._streams, self._node.name, run=run
        )
        self._node.clock = self.rounds

    def measure_floor(self, until_s: float) -> None:
        """Measure each width's stored noise floor, for as long as the air is sure to be empty.

        Otherwise it is the profile's. One that is already in use stays, and is reported as such.
        """
        for exchange, slots in enumerate(self._frame_slots):
            waveform = self.waveform_for(slots)
            if slots in self._measured_floors or self._floors is not None:
                continue
            # The widths that are left share the time that is left.
            widths = set(self._frame_slots[exchange:]).difference(self._measured_floors)
            now_s = self._time.now_s()
            captures = self._empty_air(waveform, now_s + (until_s - now_s) / len(widths))
            floor = noise_floor(waveform, captures)
            if floor is not None:
                self._measured_floors[slots] = floor
            self._assumed = None

    def _empty_air(self, waveform: Waveform, until_s: float) -> Iterator[Samples]:
        for _ in range(floor_captures(waveform)):
            if self._time.now_s() >= until_s:
                return
            capture = self._on_radio(methodcaller("capture", waveform.capture_samples))
            if capture is None:
                continue
            capture = self._tapped(capture, self._passage(None, 0, 0))
            if capture.fault is None:
                yield capture.samples

    def upcoming(self) -> int:
        """The first round for which there is still time."""
        return self.rounds.round_at(self._time.now_s() - self.schedule.send_by_s) + 1

    def next_round(self, earliest: int, end: int) -> int:
        """The next round from `earliest` on in which the agents can take part, or `end`.

        Until then it only listens.
        """
        if not self._joined and self.upcoming() > 0:
            self.rounds.listen_first(self.upcoming())
        doubted = False
        while True:
            self._pool.reconnect()
            self._time.refresh()
            index = min(self.upcoming(), end)
            in_step = self.rounds.in_step(index)
            if index == end or (index >= earliest and in_step):
                break
            doubted = doubted or not in_step
            if index < earliest - _EARLY_ROUNDS:
                self._time.sleep(min(self.schedule.period_s, 1.0))
            else:
                self._only_listen(index)
        if index > earliest:
            self.skipped[self._cause_of_skipping(doubted)] += index - earliest
        self._joined = True
        self._round_under_way = index
        self._corrections_seen = len(self.rounds.corrections)
        self._reopenings_seen = reopenings(self._pool)
        return index

    def _cause_of_skipping(self, doubted: bool) -> str:
        if not self._joined:
            return "absent"
        if doubted or len(self.rounds.corrections) != self._corrections_seen:
            return "out_of_step"
        if reopenings(self._pool) != self._reopenings_seen:
            return "offline"
        return "late"

    def exchange(self, frame: Frame) -> Heard:
        declared = self._frame_slots
        place = len(self._slots_carried)
        slots = frame.powers.shape[1]
        if place == len(declared):
            count = "one exchange" if place == 1 else f"{place} exchanges"
            raise _not_as_declared(f"{count}, and this scheme makes more")
        if slots != declared[place]:
            raise _not_as_declared(
                f"frames of {_listed(declared)} slots, and this scheme's frame {place + 1} has "
                f"{slots:,}"
            )
        if frame.round_index != self._round_under_way:
            raise InputError(
                f"On a node a frame must be of the round under way, {self._round_under_way}, and "
                f"not of round {frame.round_index}. Give it `now.index`."
            )
        self._slots_carried.append(slots)
        return super().exchange(frame)

    def end_round(self) -> None:
        """Refuse a round that left some exchanges out, since the rest then lose their places."""
        carried = self._slots_carried
        self._slots_carried = []
        if carried and carried != self._frame_slots:
            raise _not_as_declared(
                f"frames of {_listed(self._frame_slots)} slots, and this scheme carried only "
                f"{_listed(carried)}"
            )

    def _only_listen(self, round_index: int) -> None:
        """Listen for the others' count and carrier, and make no step."""
        begin_s = self.rounds.start_s + self.rounds.since_start_s(round_index)
        offset = self.rounds.offset
        for exchange, slots in enumerate(self._frame_slots):
            waveform = self.waveform_for(slots)
            self._node.listen(round_index, exchange)
            for part in range(waveform.parts):
                self._node.hear(self._capture(self._passage(round_index, exchange, part)), part)
            self._node.finish()
            if self.rounds.offset != offset:  # the round of this number is now at another time
                break
        # Until then `upcoming` would name the same round again.
        self._time.sleep_until(begin_s + self.schedule.send_by_s + _POLL_S)

    def _carry(
        self, round_index: int, part: int, senders: list[int], listeners: list[int]
    ) -> Carried:
        # An earlier exchange of this round may have corrected its count, or put it in doubt.
        if len(self.rounds.corrections) != self._corrections_seen:
            return Carried(dict.fromkeys(listeners, lost_capture(Loss.LATE)))
        passage = self._passage(round_index, len(self._slots_carried) - 1, part)
        if senders and self.rounds.in_step(round_index):
            samples: Samples | None = self._node.frame(part)
            if self.taps is not None and samples is not None:
                samples = self.taps.outgoing(samples, passage)
            sent = samples is not None and self._send(samples, passage)
            self.frames["sent" if sent else "unsent"] += 1
        captures = {radio: self._capture(passage) for radio in listeners}
        # The other frames may make up for a late one, and then no lost reception would show it.
        if captures and passage.waveform.parts > 1:
            self.frames["listened"] += 1
            self.frames["uncaptured"] += captures[self._radio].fault == Loss.LATE
        return Carried(captures)

    def _on_radio(self, job: Callable[[Radio], Value]) -> Value | None:
        """What `job` gives in the radio's own thread, or None if the radio is offline or fails."""
        return self._pool.run({0: job}).get(0)

    def _since_start_s(self, passage: Passage) -> float:
        """When the interval of a round's frame begins, after the run's start."""
        in_round_s = self.schedule.begin_s(passage.exchange, passage.part)
        return self.rounds.since_start_s(passage.round_index or 0) + in_round_s

    def _tick(self, since_start_s: float) -> int:
        """The radio's tick for the timed frame of the interval that begins then.

        A clock that reads ahead of the others must wait for a later tick.
        """
        tick = self._time.tick(self.rounds.start_s, since_start_s + self.schedule.capture_at_s)
        return tick + self._offset_samples

    def _send(self, samples: Samples, passage: Passage) -> bool:
        """Put a frame on the air in its interval. False if it was too late for that, or failed."""
        since_start_s = self._since_start_s(passage)
        begin_s = self.rounds.start_s + since_start_s

        def start(radio: Radio) -> bool:
            # The time is checked last, in the radio's own thread.
            if not 0 <= self._time.now_s() - begin_s + _POLL_S <= self.schedule.send_by_s:
                return False
            if self._kind.cyclic:
                # A frame that drains for longer costs the next one.
                radio.most_queued_s = self.schedule.send_by_s
                radio.start_cyclic(samples)
                return True
            radio.send_at(samples, self._tick(since_start_s))
            return radio.finish_send() is None

        self._time.sleep_until(begin_s)
        if not self._on_radio(start):
            return False
        if self._kind.cyclic:
            self._silence_in_time(begin_s, self.schedule.exchanges[passage.exchange])
        else:
            self.on_air_s += len(samples) / self._bench.rate_hz
        return True

    def _silence_in_time(self, begin_s: float, schedule: RoundSchedule) -> None:
        """End the repeated frame of the interval that began then."""
        on_s = self._time.now_s()
        # No longer than a whole frame's time, even if the clock has been set back.
        self._time.sleep(min(begin_s + schedule.stop_at_s - on_s, schedule.stop_at_s))
        self._on_radio(methodcaller("silence"))
        off_s = self._time.now_s()
        self.on_air_s += max(off_s - on_s, 0.0)
        if off_s > begin_s + schedule.interval_s + schedule.capture_at_s:
            self.frames["overran"] += 1

    def _capture(self, passage: Passage) -> Capture:
        schedule = self.schedule.exchanges[passage.exchange]
        waveform = passage.waveform
        since_start_s = self._since_start_s(passage)
        begin_s = self.rounds.start_s + since_start_s

        def capture(radio: Radio) -> Capture:
            if self._time.now_s() > begin_s + schedule.capture_by_s:
                return lost_capture(Loss.LATE)
            if not waveform.cyclic:
                arrival = self._tick(since_start_s) + self._latency_samples
                radio.arm_capture(waveform.capture_samples, arrival - waveform.margin_samples)
                return radio.finish_capture()
            captured = radio.capture(waveform.capture_samples)
            # Without a marker, only the time tells which round a capture holds.
            if not self._bench.require_frame and self._time.now_s() > begin_s + schedule.interval_s:
                return lost_capture(Loss.LATE)
            return captured

        # A timed capture is armed ahead, at the start of its interval.
        self._time.sleep_until(begin_s + schedule.capture_at_s if waveform.cyclic else begin_s)
        captured = self._on_radio(capture) or lost_capture(Loss.OFFLINE)
        return self._tapped(captured, passage)

    def _tapped(self, capture: Capture, passage: Passage) -> Capture:
        if self.taps is None or capture.fault is not None:
            return capture
        # A tap could hide the clipping.
        if clipped(capture.samples) and self._node.modem.blank_bursts(capture.samples).clipped:
            return capture
        samples = self.taps.incoming(capture.samples, passage)
        return lost_capture(Loss.LATE) if samples is None else Capture(samples)

    def _passage(self, round_index: int | None, exchange: int, part: int) -> Passage:
        interval_s = self.schedule.exchanges[exchange].interval_s
        return Passage(self._node.modem.waveform, round_index, part, interval_s, exchange)

    def _noise_floors(self, waveform: Waveform, from_profile: Floats) -> Floats:
        floors = np.array(from_profile)
        floors[self._radio] = self._measured_floors.get(waveform.slots) or floors[self._radio]
        return floors

    def _uses_floor_of_profile(self) -> bool:
        floors = {slots: width.floors for slots, width in self._earlier_widths.items()}
        floors[self._node.modem.waveform.slots] = self._floors
        unmeasured = set(self._frame_slots).difference(self._measured_floors)
        return any(floors.get(slots) is not None for slots in unmeasured)

    def warnings(self) -> list[str]:
        """Those of its radio, waveform, clock and taps. The rest come from `report`."""
        of_taps = [] if self.taps is None else self.taps.warnings()
        return [
            *self._pool.incidents.notices(),
            *set_aside(self._pool.workers[0].radio, Radio),
            *self.notices_of_waveform(),
            *self._time.warnings(),
            *of_taps,
        ]

    def report(self) -> State:
        """How the node has fared, as plain data."""
        earlier = self._earlier_report
        corrections = [*earlier.get("corrections", []), *self.rounds.corrections]
        return {
            "radio": self._node.name,
            "start_s": self.rounds.start_s,
            "period_s": self.schedule.period_s,
            "calibrated": self._profile is not None,
            "cyclic": self._kind.cyclic,
            "floor_from_profile": self._uses_floor_of_profile(),
            "skipped": dict(self.skipped),
            "frames": dict(self.frames),
            "on_air_s": self.on_air_s,
            "corrections": [list(each) for each in corrections],
            "foreign_frames": earlier.get("foreign_frames", 0) + self.rounds.foreign_frames,
            "receptions": asdict(self.logs[self._radio]),
        }

    def state(self) -> State:
        return {
            **super().state(),
            "report": self.report(),
            "measured_floors": [list(each) for each in self._measured_floors.items()],
            "incidents": asdict(self._pool.incidents),
        }

    def restore(self, state: State) -> None:
        """Go on from `state`, but for the count of rounds.

        The clock may have been set meanwhile, and a node that joins listens first.
        """
        super().restore(state)
        report = state["report"]
        self._measured_floors = dict(state.get("measured_floors", []))
        if state.get("measured_floor") is not None:  # of a release with one width
            self._measured_floors[state["slots"]] = state["measured_floor"]
        self.skipped = Counter(report["skipped"])
        self.frames = Counter(report["frames"])
        self.on_air_s = report["on_air_s"]
        self._earlier_report = report
        self._pool.incidents = Incidents(**state.get("incidents", {}))


def _listed(frame_slots: Sequence[int]) -> str:
    return " + ".join(f"{slots:,}" for slots in frame_slots)


def _not_as_declared(mismatch: str) -> InputError:
    return InputError(
        f"On a node a round has time for {mismatch}. List the slots of a round's frames in the "
        "scheme's frame_slots(), and carry them all, in that order, on every node. Or use "
        "`sdr-otac run` without --nodes."
    )
