"""Foreign signals.

Each is a function of the air's time, so that every listener meets it at the same moment.
"""

import math
from collections.abc import Callable
from fractions import Fraction
from functools import cache, lru_cache
from pathlib import Path

import numpy as np

from sdr_otac.support.arrays import Floats, Samples
from sdr_otac.support.errors import InputError
from sdr_otac.support.streams import Streams
from sim_backend.air import impairments
from sim_backend.air.noise import noise
from sim_backend.air.propagation import add_emission, filter_gain
from sim_backend.air.settings import Interference
from sim_backend.air.timeline import Carrier, Emission
from sim_backend.air.window import STRIP, Window, mix_into

#: How much of a recording is used.
RECORDING_LIMIT_SAMPLES = 2**23

_ones: Callable[[int, type], np.ndarray] = lru_cache(maxsize=8)(np.ones)  # they are only read


class Interferers:
    """The foreign signals of one air: a tone, bursts of noise, and a looped recording.

    One of L dB has the power `link_power` · 10^(L/10), with full scale as 1.
    """

    def __init__(
        self,
        settings: Interference,
        link_power: float,
        frequency_hz: float,
        rate_hz: float,
        streams: Streams,
    ) -> None:
        if settings.recording is not None and settings.recording_db is None:
            raise InputError(
                "The bench: air.interference.recording needs recording_db. 0 is the power of one "
                "link."
            )
        self._settings = settings
        self._link_power = link_power
        self._streams = streams
        self._noise = streams.generator("noise")
        self._tone = Carrier(frequency_hz + settings.tone_offset_hz)
        self._recording = None
        if settings.recording_db is not None:
            samples = _recording(settings, rate_hz) * np.float32(self._level(settings.recording_db))
            played = int(streams.generator("recording").integers(2**31)) % len(samples)
            self._recording = Emission(
                samples=samples,
                signal=samples,
                cyclic=True,
                carrier=Carrier(frequency_hz),
                rate_hz=rate_hz,
                origin_s=-played / rate_hz,
                begin_s=-math.inf,
            )

    def add_to(self, out: Samples, window: Window, beat: Callable[[Carrier], Floats]) -> None:
        """Add all of them to the samples of `window`.

        `beat` gives a carrier's phase less the receiver's, in cycles.
        """
        settings = self._settings
        unit_gains = _ones(len(window.middles_s), np.complex128)
        if settings.tone_db is not None:
            cycles = beat(self._tone)
            cycles_per_sample = (cycles[-1] - cycles[0]) / len(out)
            level = self._level(settings.tone_db) * filter_gain(cycles_per_sample)
            if level:
                mix_into(out, _ones(len(out), np.complex64), level * unit_gains, cycles)
        if settings.bursts_db is not None:
            self._add_bursts(out, window, self._level(settings.bursts_db))
        if self._recording is not None:
            cycles = beat(self._recording.carrier)
            add_emission(out, window, self._recording, [(0.0, 1.0)], unit_gains, cycles)

    def _add_bursts(self, out: Samples, window: Window, amplitude: float) -> None:
        length_s = self._settings.bursts_length_s
        duty = self._settings.bursts_duty
        duration_s = window.end_s - window.start_s
        for begin_s in burst_starts(window.start_s, duration_s, length_s, duty, self._streams):
            first = math.ceil((begin_s - window.start_s) * window.rate_hz)
            stop = math.ceil((begin_s + length_s - window.start_s) * window.rate_hz)
            hit = out[max(0, first) : max(0, stop)]
            if len(hit):
                amplitudes = np.full(len(hit) // STRIP + 1, amplitude)
                hit += noise(amplitudes, self._noise)[: len(hit)]

    def _level(self, level_db: float) -> float:
        return math.sqrt(self._link_power) * impairments.amplitude(level_db)


def burst_starts(
    start_s: float, duration_s: float, length_s: float, duty: float, streams: Streams
) -> list[float]:
    """When the noise bursts that may touch a window begin.

    One falls at random in every `length_s / duty`.
    """
    period_s = length_s / duty
    periods = range(
        math.floor(start_s / period_s), math.floor((start_s + duration_s) / period_s) + 1
    )
    return [
        index * period_s + (period_s - length_s) * streams.key("burst", index) / 2**128
        for index in periods
    ]


def _recording(settings: Interference, rate_hz: float) -> Samples:
    """The recording as the bench's band holds it, with a mean power of 1."""
    if settings.recording is None:
        samples = _fsk_packets()
    else:
        samples = _read(Path(settings.recording).expanduser(), settings.recording_rate_hz, rate_hz)
    power = float(np.mean(np.abs(samples.astype(np.complex128)) ** 2)) if len(samples) else 0.0
    if not 0 < power < math.inf:
        raise InputError(
            f"{settings.recording} holds no usable signal, so it cannot serve as interference."
        )
    return (samples / math.sqrt(power)).astype(np.complex64)


def _read(path: Path, recorded_rate_hz: float | None, rate_hz: float) -> Samples:
    from scipy.signal import resample_poly

    from sdr_otac.bench.recording.reading import open_recording

    recording = open_recording(path)
    recorded_rate_hz = recorded_rate_hz or recording.rate_hz or rate_hz
    ratio = Fraction(rate_hz / recorded_rate_hz).limit_denominator(1000)
    if not 1e-3 <= ratio <= 1e3:
        raise InputError(
            f"The rate of {path} is over 1000 times from the bench's. Check recording_rate_hz."
        )
    most = int(RECORDING_LIMIT_SAMPLES / max(1.0, float(ratio)))
    samples = recording.read(0, min(len(recording), most))
    if np.isfinite(samples).all():
        # The DC of the receiver that recorded it would pass for power.
        samples = samples - samples.mean()
    return samples if ratio == 1 else resample_poly(samples, ratio.numerator, ratio.denominator)


@cache
def _fsk_packets() -> Samples:
    """The built-in recording: 2-FSK packets on changing channels, for a quarter of the time."""
    generator = Streams(0).generator("fsk")
    pieces = []
    for _ in range(24):
        channel = generator.uniform(-0.35, 0.35)
        deviations = generator.choice([-0.025, 0.025], 100)
        cycles_per_sample = channel + np.repeat(deviations, 10)
        pieces += [
            np.exp(2j * np.pi * np.cumsum(cycles_per_sample)),
            np.zeros(generator.integers(1000, 5000)),
        ]
    return np.concatenate(pieces).astype(np.complex64)
