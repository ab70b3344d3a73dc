"""One time for radios with clocks of their own, from a beacon over the air."""

from collections import deque

import numpy as np

from sdr_otac.bench.pool import RadioPool
from sdr_otac.bench.timing import Lead, Timebase, timed_exchange
from sdr_otac.waveforms.burst import Burst
from sdr_otac.waveforms.settings import TimedSettings

#: The beacons that a line is fitted to.
_HISTORY = 8
#: Clocks differ by less than this. It steadies the first fits, whose beacons lie close together.
_MOST_DRIFT = 1e-3
#: A radio that has missed beacons for this many intervals no longer knows the time.
_EXPIRY_INTERVALS = 5
#: The most samples searched on each side of where the host expects a beacon.
_MOST_DOUBT = 2**19
#: The longest way through a transmitter's and a receiver's filters, in samples.
_MOST_DELAY = 512


class Track:
    """A radio's clock as a straight line over the bench's time, both in ticks.

    Attributes:
        reopenings: How often the radio had been reopened. After the next time the line is void.
        delay: The ticks from sending a sample to receiving it, which beacons include. None until it
            is measured.
    """

    def __init__(self, reopenings: int, time: int, tick: int) -> None:
        self.reopenings = reopenings
        self.delay: float | None = None
        # Whole numbers, since a float cannot hold every tick.
        self._origin = time
        self._offset = tick - time
        # For each beacon: its time after the origin, and by how much it missed `_offset`.
        self._points = deque([(0, 0)], maxlen=_HISTORY)
        self._intercept = 0.0
        self._slope = 0.0

    @property
    def heard_at(self) -> int:
        """The time of the last beacon."""
        return self._origin + self._points[-1][0]

    @property
    def span(self) -> int:
        """The time from the first beacon of the fit to the last."""
        return self._points[-1][0] - self._points[0][0]

    @property
    def young(self) -> bool:
        """Whether the drift is still so uncertain that it would pass for a part of the delay."""
        return len(self._points) <= 3

    def add(self, time: int, tick: int) -> None:
        """A beacon sent at `time` arrived at `tick`."""
        self._points.append((time - self._origin, tick - time - self._offset))
        times, errors = np.array(self._points, float).T
        centred = times - times.mean()
        self._slope = float(centred @ errors / (centred @ centred + _MOST_DRIFT**-2))
        self._intercept = float(errors.mean() - self._slope * times.mean())

    def tick(self, time: int) -> int:
        """What the radio's clock reads at this time of the bench."""
        error = self._intercept + self._slope * (time - self._origin) - (self.delay or 0)
        return time + self._offset + round(error)

    def time(self, tick: int) -> int:
        """The bench's time when the radio's clock reads `tick`."""
        since = tick - self._offset - self._origin - self._intercept + (self.delay or 0)
        return self._origin + round(since / (1 + self._slope))


class BeaconClock(Timebase):
    """A leader sends beacons, and the others fit their clocks to them.

    At first they answer, to measure the delay. Radios that heard a beacon pass it on to any that
    did not, and one of them takes over if the leader is dropped.
    """

    def __init__(
        self,
        pool: RadioPool,
        lead: Lead,
        settings: TimedSettings,
        rate_hz: float,
        generator: np.random.Generator,
    ) -> None:
        super().__init__(pool, lead, settings.margin_samples)
        self._beacon = Burst.beacon(settings)
        self._interval = round(settings.beacon_interval_s * rate_hz)
        self._generator = generator
        self.tracks: dict[int, Track] = {}
        self._leader = -1
        self._due = 0  # the time of the next beacon
        self._sent = 0  # the beacons so far, which gives their tags
        self._turn = 0  # which sender is tried as the leader

    def schedule(self) -> dict[int, int]:
        time = self._time()
        if time is not None and time >= self._due:
            self._synchronise(time)
            time = self._time()
        if time is None:
            return {}
        start = time + self.lead.ticks + self._margin
        return {index: track.tick(start) for index, track in self.tracks.items()}

    def _time(self) -> int | None:
        """The bench's time, from the leader.

        Tracks that no longer hold are forgotten, and a leader is chosen.
        """
        workers = self._pool.workers
        while senders := self._transmitters(self._pool.online):
            self.tracks = {
                index: track
                for index, track in self.tracks.items()
                if workers[index].online and workers[index].reopenings == track.reopenings
            }
            if self._leader not in self.tracks:
                self._leader = next((index for index in senders if index in self.tracks), -1)
                self._due = 0
            if self._leader < 0:
                self._leader = senders[self._turn % len(senders)]
                self.tracks = {self._leader: Track(workers[self._leader].reopenings, 0, 0)}
            if now := self._now([self._leader]):
                return self.tracks[self._leader].time(now[self._leader])
        return None

    def _transmits(self, index: int) -> bool:
        return self._pool.workers[index].capabilities.transmit

    def _transmitters(self, indices: list[int]) -> list[int]:
        return [index for index in indices if self._transmits(index)]

    def _synchronise(self, time: int) -> None:
        leader = self._leader
        waiting = [index for index in self._pool.online if index != leader]
        sources = [leader]
        while waiting and sources:
            heard = self._update_tracks(sources.pop(0), waiting)
            waiting = [index for index in waiting if index not in heard]
            sources += self._transmitters(heard)
        expired_before = time - _EXPIRY_INTERVALS * self._interval
        for index in waiting:
            if index in self.tracks and self.tracks[index].heard_at < expired_before:
                del self.tracks[index]

        spans = [track.span for index, track in self.tracks.items() if index != leader]
        if not spans:  # nobody hears this leader: the next one has a try
            self.tracks = {}
            self._turn += 1
        if delays := [track.delay for track in self.tracks.values() if track.delay is not None]:
            self.latency = round(float(np.median(delays)))
        for index, track in self.tracks.items():
            if not self._transmits(index):  # it cannot answer
                track.delay = self.latency
        # A line is trusted for as long again as it has been watched, so the first beacons come
        # quickly.
        longest_wait = self._interval // 2 if waiting else self._interval
        self._due = time + min([*spans, longest_wait])

    def _update_tracks(self, source: int, listeners: list[int]) -> list[int]:
        """Send a beacon, fit the clocks of those who heard it, and return them."""
        time, arrivals = self._send(source, listeners)
        for index, tick in arrivals.items():
            track = self.tracks.get(index)
            if track and abs(tick - track.tick(time) - (track.delay or 0)) <= self._margin:
                track.add(time, tick)
            else:  # it is new, or its clock has jumped
                self.tracks[index] = Track(self._pool.workers[index].reopenings, time, tick)
        for index in self._transmitters(list(arrivals)):
            track = self.tracks[index]
            if track.delay is None or track.young:
                answered_at, back = self._send(index, [source])
                if back:
                    # The answer is two delays late, less the one that was allowed for.
                    late_by = self.tracks[source].time(back[source]) - answered_at
                    track.delay = (late_by + (track.delay or 0)) / 2
        return list(arrivals)

    def _send(self, source: int, listeners: list[int]) -> tuple[int, dict[int, int]]:
        """The time at which `source` sent a beacon, and the tick at which each listener got it.

        The listeners' clocks are read between two readings of the sender's, which bounds where it
        can arrive.
        """
        before = self._now([source])
        theirs = self._now(listeners)
        after = self._now([source])
        if not (after and theirs):
            return 0, {}
        between = (before[source] + after[source]) // 2
        reading_doubt = min(after[source] - between, _MOST_DOUBT)
        drift_doubt = round(2 * _MOST_DRIFT * self.lead.ticks)
        doubt = reading_doubt + _MOST_DELAY + self._margin + drift_doubt
        track = self.tracks[source]
        self._sent += 1
        time = track.time(after[source] + self.lead.ticks + doubt)
        tick = track.tick(time)
        starts = {index: now + tick - between - doubt for index, now in theirs.items()}
        beacon = self._beacon.encode(np.zeros(1), self._sent, self._generator)
        windows = {index: (len(beacon) + 2 * doubt, start) for index, start in starts.items()}
        fault, captures = timed_exchange(self._pool, self.lead, {source: (beacon, tick)}, windows)
        arrivals = {}
        for index, capture in captures.items():
            if fault is None and capture.fault is None:
                place = self._beacon.arrival(capture.samples, self._sent)
                if place is not None:
                    arrivals[index] = starts[index] + place
        return time, arrivals
