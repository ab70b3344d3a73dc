"""One radio's place on the air: its settings, clock, transmitter and receiver.

Gains are in dB from nominal: with 0 on both sides, the `[air]` table's link SNR and noise floor
hold. Ticks count samples at the port's rate on its own clock. Nothing here locks: threads hold
`Air.lock` around their calls.
"""

import math
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from sdr_otac.method.protocol.medium import Loss
from sdr_otac.radios.base import Capture
from sdr_otac.support.arrays import Samples
from sdr_otac.support.streams import Streams
from sim_backend.air import impairments
from sim_backend.air.channel import SharedChannel
from sim_backend.air.clock import LocalClock
from sim_backend.air.front_end import FrontEnd
from sim_backend.air.noise import noise
from sim_backend.air.propagation import TAPS
from sim_backend.air.timeline import Carrier, Emission
from sim_backend.air.window import Window

#: A long capture is worked out in windows of this many samples, which fit the processor's cache.
_WINDOW_SAMPLES = 2**14


@dataclass(frozen=True)
class Controls:
    """What a port has been told.

    Attributes:
        carrier_trim_ppm: Cancels an oscillator that runs so much fast, in both carriers.
        reference_locked: Its carriers follow an outside reference, and so do not drift.
    """

    tx_frequency_hz: float
    rx_frequency_hz: float
    rate_hz: float
    tx_gain_db: float = 0.0
    rx_gain_db: float = 0.0
    carrier_trim_ppm: float = 0.0
    reference_locked: bool = False


class Port:
    """The device-independent half of a simulated or emulated radio.

    It sends s(t), which is `front_end.transmit_chain` of its samples, and receives

        y[n] = receive_chain(r(t_n) + w[n]),    t_n = t_0 + n / true_rate_hz

    r is what the `SharedChannel` adds up, and w white Gaussian noise of the power `noise_dbfs`.
    Samples have full scale 1.
    """

    def __init__(self, air: SharedChannel, index: int, streams: Streams) -> None:
        self.air = air
        self.index = index
        self.hidden = air.hidden[index]
        self.controls = Controls(air.frequency_hz, air.frequency_hz, air.rate_hz)
        self._clock = LocalClock(
            streams.generator("clock").uniform(1, 100), self.hidden.clock_ppm * 1e-6
        )
        self._front_end = FrontEnd(air.settings, self.hidden)
        self._timeline = air.timelines[index]
        self._noise = streams.generator("noise")
        self._jitter = streams.generator("jitter")
        self._drops = streams.generator("drops")
        # What is to happen at once cannot happen early, so the radio whose clock is furthest ahead
        # sets the pace.
        self._lag_s = air.settings.timing_offset_samples / air.rate_hz - self.hidden.timing_offset_s

    def tune(self, **changes: Any) -> None:
        """Change fields of `controls` from now on, also for what is on the air or queued."""
        self.controls = replace(self.controls, **changes)
        if changes.keys() - {"rx_frequency_hz", "rx_gain_db"}:
            now_s = self.air.time_s
            for old in self._timeline.cut(now_s):
                new = self._emission(old.samples, old.origin_s, cyclic=old.cyclic)
                self._timeline.add(replace(new, begin_s=max(now_s, old.begin_s)), now_s)

    def carrier_error_ppm(self) -> float:
        """How fast its carriers run now, with their drift and before the trim.

        This is hidden truth, for tests.
        """
        settings = self.air.settings
        drift_ppm = impairments.warm_up_ppm(
            settings.carrier_drift_ppm_per_s, settings.carrier_drift_limit_ppm, self.air.time_s
        )
        drift_share = self._carrier(self.air.frequency_hz).drift_share
        return self.hidden.carrier_ppm + drift_share * drift_ppm

    def _carrier(self, frequency_hz: float) -> Carrier:
        error_ppm = self.hidden.carrier_ppm - self.controls.carrier_trim_ppm
        drift_share = 0.0 if self.controls.reference_locked else self.hidden.carrier_drift_share
        return Carrier(impairments.detuned(frequency_hz, error_ppm), drift_share)

    # The clock

    @property
    def true_rate_hz(self) -> float:
        """The rate at which its converters really run."""
        return impairments.detuned(self.controls.rate_hz, self.hidden.clock_ppm)

    def reading_s(self, at_s: float) -> float:
        """What the clock reads at the air's time `at_s`."""
        return self._clock.reading_s(at_s)

    def now(self) -> int:
        """The clock, in ticks. It starts from a value of its own."""
        return math.floor(self._clock.reading_s(self.air.time_s) * self.controls.rate_hz + 1e-4)

    def time_of(self, tick: float) -> float:
        """The air's time, in seconds, at which the clock reads `tick`."""
        return self._clock.time_s(tick / self.controls.rate_hz)

    def set_clock(self, reading_s: float, at_s: float | None = None) -> None:
        """Make the clock read `reading_s` at the air's time `at_s` (a PPS edge, say), or now."""
        self._clock.set(reading_s, self.air.time_s if at_s is None else at_s)

    def lock_clock(self, locked: bool) -> None:
        """Keep time by the bench's common reference, or let it drift.

        Carriers and converters keep their errors.
        """
        reading_s = self._clock.reading_s(self.air.time_s)
        self._clock.drift = 0.0 if locked else self.hidden.clock_ppm * 1e-6
        self.set_clock(reading_s)

    # The transmitter

    def start_cyclic(self, samples: Samples) -> None:
        """Repeat `samples`, in place of anything else. Zeros send the LO leakage alone.

        It cannot start early: a start jitter of ±J delays it by 0 to 2J, and timing offsets of ±T
        by 0 to 2T more.
        """
        self.stop()
        now_s = self.air.time_s
        most_jitter_s = self.air.settings.start_jitter_samples / self.air.rate_hz
        delay_s = self._lag_s + most_jitter_s + self.start_error_s()
        self._timeline.add(self._emission(samples, now_s + delay_s, cyclic=True), now_s)

    def send_at(self, samples: Samples, tick: int) -> bool:
        """Queue a burst. If `tick` has passed, nothing is sent and the answer is False."""
        if tick < self.now():
            return False
        origin_s = self.time_of(tick) - self.hidden.timing_offset_s + self.start_error_s()
        self.send_from(samples, origin_s)
        return True

    def send_from(self, samples: Samples, origin_s: float) -> None:
        """Queue a burst whose first sample leaves at the air's time `origin_s` exactly.

        Pieces that abut add up.
        """
        self._timeline.add(self._emission(samples, origin_s, cyclic=False), self.air.time_s)

    def stop(self) -> None:
        """End the cyclic buffer and any burst now, and forget those that are queued."""
        self._timeline.cut(self.air.time_s)

    def finish_sending(self) -> None:
        """Move the air's time to the end of the last queued burst."""
        for emission in self._timeline.ending_after(self.air.time_s):
            if not emission.cyclic:
                self.air.advance_to(emission.end_s)

    def radiated_power(self) -> float:
        """The mean power of what is on the air or queued: 1 is full scale at nominal gain."""
        return self._timeline.power_after(self.air.time_s)

    def start_error_s(self) -> float:
        """A new draw of the jitter of a transmission's start."""
        samples = impairments.start_jitter(self.air.settings.start_jitter_samples, self._jitter)
        return samples / self.air.rate_hz

    def _emission(self, samples: Samples, origin_s: float, *, cyclic: bool) -> Emission:
        given = np.array(samples, np.complex64)
        rate_hz = self.true_rate_hz
        margin_s = TAPS / 2 / rate_hz  # a burst rings for so long on either side
        return Emission(
            samples=given,
            signal=self._front_end.transmit(given, self.controls.tx_gain_db),
            cyclic=cyclic,
            carrier=self._carrier(self.controls.tx_frequency_hz),
            rate_hz=rate_hz,
            origin_s=origin_s,
            begin_s=origin_s if cyclic else origin_s - margin_s,
            end_s=math.inf if cyclic else origin_s + len(given) / rate_hz + margin_s,
        )

    # The receiver

    def receive(self, count: int, tick: int | None = None) -> Capture:
        """`count` samples from `tick`, or from now.

        The air's time moves to their end, unless it is past that.

        They may lie in the recent past. A capture that loses a run of samples is short, and has the
        fault OVERFLOW. Without a tick, timing offsets of ±T delay it by 0 to 2T, as they do a
        cyclic buffer.
        """
        if tick is None:
            start_s = self.air.time_s + self._lag_s
        else:
            start_s = self.time_of(tick) - self.hidden.timing_offset_s
        samples = self.receive_from(count, start_s)
        dropped = self.dropped_run(count)
        if dropped is None:
            return Capture(samples)
        return Capture(np.delete(samples, dropped), Loss.OVERFLOW)

    def receive_from(self, count: int, start_s: float) -> Samples:
        """`count` samples from the air's time `start_s` on, with none dropped.

        Time moves as in `receive`.
        """
        rate_hz = self.true_rate_hz
        samples = np.empty(count, np.complex64)
        for first in range(0, count, _WINDOW_SAMPLES):
            part = samples[first : first + _WINDOW_SAMPLES]
            window = Window.of(len(part), start_s + first / rate_hz, rate_hz)
            part[:] = self._hear(window)[: len(part)]
        self.air.advance_to(start_s + count / rate_hz)
        return samples

    def dropped_run(self, count: int) -> slice | None:
        """A new draw of the samples that an overflow takes from a capture of `count`."""
        return impairments.dropped_run(count, self.air.settings.drop_probability, self._drops)

    def _hear(self, window: Window) -> Samples:
        settings = self.air.settings
        hidden = self.hidden
        gain_db = self.controls.rx_gain_db
        floor_db = settings.noise_dbfs
        if settings.noise_figure_knee_db is not None:
            floor_db += impairments.noise_figure_db(gain_db, settings.noise_figure_knee_db)
        floors = hidden.drifting(floor_db, "noise_drift", settings.noise_drift_db, window.middles_s)
        samples = noise(floors, self._noise)
        carrier = self._carrier(self.controls.rx_frequency_hz)
        self.air.add_arrivals(samples, self.index, window, carrier)
        gains = hidden.drifting(
            gain_db + hidden.rx_gain_db, "rx_drift", settings.gain_drift_db, window.middles_s
        )
        return self._front_end.receive(samples, gains)
