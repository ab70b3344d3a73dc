"""The formulas of the impairments.

All are pure, apart from drawing on the generator that they are given.
"""

import cmath
import math

import numpy as np

from sdr_otac.support.arrays import Floats, Samples
from sdr_otac.support.compiled import kernel
from sim_backend.air.window import cos_sin


def amplitude(gain_db: float) -> float:
    """The factor on samples that changes their power by `gain_db`.

    Gain mismatch is a hidden part of it.
    """
    return 10 ** (gain_db / 20)


def phasor(level_db: float, phase_rad: float) -> complex:
    """The complex number with this power and phase."""
    return cmath.rect(amplitude(level_db), phase_rad)


def detuned(frequency_hz: float, error_ppm: float) -> float:
    """The true frequency of a carrier or a sample clock whose oscillator runs `error_ppm` fast."""
    return frequency_hz * (1 + error_ppm * 1e-6)


def warm_up_ppm(rate_ppm_per_s: float, limit_ppm: float | None, time_s: float) -> float:
    """How far an oscillator has drifted: r·t, or L·(1 − exp(−r·t/L)) if it settles at a limit L."""
    drift_ppm = rate_ppm_per_s * max(time_s, 0.0)
    return drift_ppm if limit_ppm is None else -limit_ppm * math.expm1(-drift_ppm / limit_ppm)


def warm_up_integral(rate_ppm_per_s: float, limit_ppm: float | None, times_s: Floats) -> Floats:
    """(times,) the integral of `warm_up_ppm` from 0 to each time, in ppm·s."""
    times_s = np.maximum(times_s, 0.0)
    if limit_ppm is None:
        return rate_ppm_per_s * times_s**2 / 2
    constant_s = limit_ppm / rate_ppm_per_s
    return limit_ppm * (times_s + constant_s * np.expm1(-times_s / constant_s))


def start_jitter(most: float, generator: np.random.Generator) -> float:
    """By how much a transmission misses its start: uniform within ±`most`."""
    return generator.uniform(-most, most) if most else 0.0


def two_paths(echo_db: float, delay_s: float, phase_rad: float) -> list[tuple[float, complex]]:
    """The (delay in seconds, factor) of a direct path and its echo, whose powers add up to 1."""
    norm = math.hypot(1, amplitude(echo_db))
    return [(0.0, 1 / norm), (delay_s, phasor(echo_db, phase_rad) / norm)]


@kernel("f8[::1](f8, f8, f8[::1], f8, f8)")
def drifting(
    level_db: float, most_db: float, times_s: Floats, period_s: float, phase_rad: float
) -> Floats:
    """(times,) the amplitude 10^(L/20) of a drifting gain or noise floor.

    L(t) = level_db + most_db · sin(2π·t / period_s + phase_rad)
    """
    amplitudes = np.empty(len(times_s))
    for n in range(len(times_s)):
        cycles = times_s[n] / period_s + phase_rad / (2 * math.pi)
        amplitudes[n] = level_db + most_db * cos_sin(np.float32(cycles - np.rint(cycles)))[1]
    return np.exp(amplitudes * (math.log(10) / 20))


def noise_figure_db(gain_db: float, knee_db: float) -> float:
    """The noise figure at a receive gain G, over that at the nominal G = 1, in dB.

    F = (1 + G_k/G) / (1 + G_k)

    This is Friis's formula for a second stage whose noise equals that of the first at the gain G_k,
    `knee_db`.
    """
    return 10 * math.log10((1 + 10 ** ((knee_db - gain_db) / 10)) / (1 + 10 ** (knee_db / 10)))


def phase_noise(
    linewidth_hz: float, gap_s: float, step_s: float, count: int, generator: np.random.Generator
) -> Floats:
    """(count,) how far a carrier's phase has walked, in cycles, after `gap_s` and each step.

    Its variance grows by 2π·linewidth rad² a second, which gives a Lorentzian line of that 3 dB
    width.
    """
    steps = generator.normal(0, math.sqrt(linewidth_hz * step_s / (2 * math.pi)), count)
    steps[0] *= math.sqrt(gap_s / step_s)
    return np.add.accumulate(steps)


def quantise(samples: Samples, bits: int) -> Samples:
    """Round I and Q to the levels of a two's-complement converter, and clip them at full scale."""
    steps = np.float32(2 ** (bits - 1))
    levels = np.rint(samples.view(np.float32) * steps)
    np.clip(levels, -steps, steps - 1, out=levels)
    levels /= steps
    return levels.view(np.complex64)


def dropped_run(count: int, probability: float, generator: np.random.Generator) -> slice | None:
    """The run of samples that an overflow takes from a capture, with this probability, or None."""
    if not (probability and count) or generator.random() >= probability:
        return None
    first = int(generator.integers(count))
    return slice(first, first + int(generator.integers(1, count // 4 + 2)))
