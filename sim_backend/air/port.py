"""One radio's place on the air: its settings, clock, transmitter and receiver.

Gains are in dB from nominal: with 0 on both sides, the `[air]` table's link SNR and noise floor hold. Ticks count
samples at the port's rate on its own clock. Nothing here locks: threads hold `Air.lock` around their calls.
"""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING

import numpy as np

from sdr_otac.arrays import Floats, Samples
from sdr_otac.protocol.medium import Loss
from sdr_otac.radios.base import Capture
from sdr_otac.streams import Streams
from sim_backend.air import flaws
from sim_backend.air.clock import Clock
from sim_backend.air.propagation import KNOT_SPACING, TAPS, Signal, add_path
from sim_backend.air.timeline import Emission, Timeline
from sim_backend.air.truth import Hidden

if TYPE_CHECKING:
    from sim_backend.air.air import Air

#: Drifting gains and floors are held for at most this many samples.
_BLOCK = 2**14


@dataclass(frozen=True)
class Controls:
    """What a port has been told. `carrier_trim_ppm` cancels an oscillator that runs so much fast, in both carriers."""

    tx_frequency_hz: float
    rx_frequency_hz: float
    rate_hz: float
    tx_gain_db: float = 0.0
    rx_gain_db: float = 0.0
    carrier_trim_ppm: float = 0.0


class Port:
    """The device-independent half of a simulated or emulated radio."""

    def __init__(self, air: Air, index: int, hidden: Hidden, streams: Streams) -> None:
        self.air = air
        self.index = index
        self.hidden = hidden
        self.controls = Controls(air.frequency_hz, air.frequency_hz, air.rate_hz)
        self._clock = Clock(streams.generator("clock").uniform(1, 100), hidden.clock_ppm * 1e-6)
        self._timeline = Timeline()
        self._noise, self._jitter, self._drops, self._wander = (
            streams.generator(name) for name in ("noise", "jitter", "drops", "phase")
        )
        self._link_phases: dict[int, tuple[float, float]] = {}

    def tune(self, **changes: float) -> None:
        """Change fields of `controls` from now on, also for what is on the air or queued."""
        self.controls = replace(self.controls, **changes)
        if changes.keys() - {"rx_frequency_hz", "rx_gain_db"}:
            now_s = self.air.time_s
            for old in self._timeline.cut(now_s):
                new = self._emission(old.samples, old.origin_s, cyclic=old.signal.cyclic)
                self._timeline.add(replace(new, begin_s=max(now_s, old.begin_s)), now_s)

    # The clock

    @property
    def true_rate_hz(self) -> float:
        """The rate at which its converters really run."""
        return flaws.detuned(self.controls.rate_hz, self.hidden.clock_ppm)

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
        """Keep time by the bench's common reference, or let it drift. Carriers and converters keep their errors."""
        reading_s = self._clock.reading_s(self.air.time_s)
        self._clock.drift = 0.0 if locked else self.hidden.clock_ppm * 1e-6
        self.set_clock(reading_s)

    # The transmitter

    def start_cyclic(self, samples: Samples) -> None:
        """Repeat `samples` from now on, in place of anything else. A buffer of zeros sends the LO leakage alone."""
        self.stop()
        now_s = self.air.time_s
        emission = self._emission(samples, now_s + self.start_error_s(), cyclic=True)
        self._timeline.add(replace(emission, begin_s=now_s), now_s)

    def send_at(self, samples: Samples, tick: int) -> bool:
        """Queue a burst. If `tick` has passed, nothing is sent and the answer is False."""
        if tick < self.now():
            return False
        self.send_from(samples, self.time_of(tick) - self.hidden.timing_offset_s + self.start_error_s())
        return True

    def send_from(self, samples: Samples, origin_s: float) -> None:
        """Queue a burst whose first sample leaves at the air's time `origin_s` exactly. Pieces that abut add up."""
        self._timeline.add(self._emission(samples, origin_s, cyclic=False), self.air.time_s)

    def stop(self) -> None:
        """End the cyclic buffer and any burst now, and forget those that are queued."""
        self._timeline.cut(self.air.time_s)

    def finish_sending(self) -> None:
        """Move the air's time to the end of the last queued burst."""
        for emission in self._timeline.ending_after(self.air.time_s):
            if not emission.signal.cyclic:
                self.air.advance_to(emission.end_s)

    def radiated_power(self) -> float:
        """The mean power of what is on the air or queued; 1 is full scale at nominal gain, and 0 is silence."""
        return sum(emission.power for emission in self._timeline.ending_after(self.air.time_s))

    def start_error_s(self) -> float:
        """A new draw of the jitter of a transmission's start."""
        return flaws.start_jitter(self.air.settings.start_jitter_samples, self._jitter) / self.air.rate_hz

    def _emission(self, samples: Samples, origin_s: float, *, cyclic: bool) -> Emission:
        settings, hidden, controls = self.air.settings, self.hidden, self.controls
        sent = given = np.array(samples, np.complex64)
        if settings.converter_bits is not None:
            sent = flaws.quantise(sent, settings.converter_bits)
        if settings.iq_image_dbc is not None:
            sent = flaws.iq_imbalance(sent, settings.iq_image_dbc, hidden.phases_rad["tx_image"])
        if settings.leakage_dbc is not None:
            sent = flaws.add_carrier(sent, settings.leakage_dbc, hidden.phases_rad["leakage"])
        sent = sent * np.float32(flaws.amplitude(controls.tx_gain_db))
        if settings.compression_db:
            sent = flaws.compress(sent, settings.compression_db)
        rate_hz = self.true_rate_hz
        margin_s = TAPS / 2 / rate_hz
        return Emission(
            samples=given,
            signal=Signal.of(sent, cyclic=cyclic),
            power=float(np.vdot(sent, sent).real) / max(1, len(sent)),
            frequency_hz=self._carrier_hz(controls.tx_frequency_hz),
            rate_hz=rate_hz,
            origin_s=origin_s,
            begin_s=origin_s - margin_s,
            end_s=math.inf if cyclic else origin_s + len(sent) / rate_hz + margin_s,
        )

    # The receiver

    def receive(self, count: int, tick: int | None = None) -> Capture:
        """`count` samples from `tick`, or from now. The air's time moves to their end, unless it is past that.

        A window may lie in the recent past. One that loses a run of samples is short, and has the fault OVERFLOW.
        """
        start_s = self.air.time_s if tick is None else self.time_of(tick) - self.hidden.timing_offset_s
        samples = self.receive_from(count, start_s)
        dropped = self.dropped_run(count)
        return Capture(samples) if dropped is None else Capture(np.delete(samples, dropped), Loss.OVERFLOW)

    def receive_from(self, count: int, start_s: float) -> Samples:
        """`count` samples from the air's time `start_s` on, with none dropped. Time moves as in `receive`."""
        rate_hz = self.true_rate_hz
        samples = np.empty(count, np.complex64)
        for first in range(0, count, _BLOCK):
            samples[first : first + _BLOCK] = self._block(
                min(_BLOCK, count - first), start_s + first / rate_hz, rate_hz
            )
        self.air.advance_to(start_s + count / rate_hz)
        return samples

    def dropped_run(self, count: int) -> slice | None:
        """A new draw of the samples that an overflow takes from a capture of `count`."""
        return flaws.dropped_run(count, self.air.settings.drop_probability, self._drops)

    def _block(self, count: int, start_s: float, rate_hz: float) -> Samples:
        air, settings, hidden = self.air, self.air.settings, self.hidden
        carrier_hz = self._carrier_hz(self.controls.rx_frequency_hz)
        floor_db = settings.noise_dbfs + self._drift_db("noise_drift", settings.noise_drift_db, start_s)
        out = flaws.noise(count, 10 ** (floor_db / 10), self._noise)
        for sender in air.ports:
            self._add_sender(out, sender, start_s, rate_hz, carrier_hz)
        air.interferers.add_to(out, start_s, rate_hz, carrier_hz - air.frequency_hz)
        gain_db = self.controls.rx_gain_db + hidden.rx_gain_db
        out *= np.float32(flaws.amplitude(gain_db + self._drift_db("rx_drift", settings.gain_drift_db, start_s)))
        if settings.iq_image_dbc is not None:
            out = flaws.iq_imbalance(out, settings.iq_image_dbc, hidden.phases_rad["rx_image"])
        if settings.dc_dbfs is not None:
            out = flaws.add_carrier(out, settings.dc_dbfs, hidden.phases_rad["dc"])
        return out if settings.converter_bits is None else flaws.quantise(out, settings.converter_bits)

    def _add_sender(self, out: Samples, sender: Port, start_s: float, rate_hz: float, carrier_hz: float) -> None:
        paths = self.air.links[self.index][sender.index]
        end_s = start_s + len(out) / rate_hz
        wander = None
        for emission in sender._timeline.ending_after(start_s - paths[-1][0]):
            offset_hz = emission.frequency_hz - carrier_hz
            if emission.begin_s >= end_s or abs(offset_hz) > rate_hz / 2:
                continue
            knots_s = np.arange(len(out) // KNOT_SPACING + 2) * (KNOT_SPACING / rate_hz)
            if wander is None:
                wander = self._phase_wander(sender.index, start_s, end_s, knots_s)
            phases_rad = 2 * math.pi * (offset_hz * start_s % 1 + offset_hz * knots_s) + wander
            settings = self.air.settings
            if settings.carrier_drift_ppm_per_s:
                apart = sender.hidden.carrier_drift_share - self.hidden.carrier_drift_share
                drifted = flaws.warm_up_ppm_s(
                    settings.carrier_drift_ppm_per_s, settings.carrier_drift_limit_ppm, start_s + knots_s
                )
                phases_rad += 2 * math.pi * carrier_hz * 1e-6 * apart * drifted
            drift_db = sender._drift_db("tx_drift", self.air.settings.gain_drift_db, start_s)
            gain = flaws.amplitude(sender.hidden.tx_gain_db + drift_db)
            for delay_s, factor in paths:
                sent_s = start_s - delay_s
                first, stop = (
                    math.ceil(min(max((edge_s - sent_s) * rate_hz, 0), len(out)) - 1e-4)
                    for edge_s in (emission.begin_s, emission.end_s)
                )
                position = (sent_s - emission.origin_s) * emission.rate_hz
                step = emission.rate_hz / rate_hz
                add_path(out, range(first, stop), emission.signal, position, step, gain * factor, phases_rad)

    def _phase_wander(self, sender: int, start_s: float, end_s: float, knots_s: Floats) -> Floats | float:
        """The phase noise of both ends of a link at each knot, going on from the link's last window."""
        if not self.air.settings.phase_noise_hz:
            return 0.0
        last_s, last_rad = self._link_phases.get(sender, (0.0, 0.0))
        steps_s = np.full(len(knots_s), knots_s[1])
        steps_s[0] = abs(start_s - last_s)
        wander = last_rad + flaws.phase_noise(2 * self.air.settings.phase_noise_hz, steps_s, self._wander)
        self._link_phases[sender] = end_s, float(np.interp(end_s - start_s, knots_s, wander))
        return wander

    def _carrier_hz(self, frequency_hz: float) -> float:
        return flaws.detuned(frequency_hz, self.hidden.carrier_ppm - self.controls.carrier_trim_ppm)

    def _drift_db(self, what: str, most_db: float, time_s: float) -> float:
        return flaws.drift_db(most_db, time_s, self.hidden.drift_period_s, self.hidden.phases_rad[what])
