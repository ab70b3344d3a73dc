"""The flaws of a radio, one function each. All are pure, apart from drawing on the generator they are given."""

import math

import numpy as np

from sdr_otac.arrays import Floats, Samples


def amplitude(gain_db: float) -> float:
    """The factor on samples that changes their power by `gain_db`. Gain mismatch is a hidden part of it."""
    return 10 ** (gain_db / 20)


def detuned(frequency_hz: float, error_ppm: float) -> float:
    """The true frequency of a carrier or a sample clock whose oscillator runs `error_ppm` fast."""
    return frequency_hz * (1 + error_ppm * 1e-6)


def warm_up_ppm_s(rate_ppm_per_s: float, limit_ppm: float | None, times_s: Floats) -> Floats:
    """The integral from 0 to each time of a drift r·t, or of L·(1 − exp(−r·t/L)) if it has a limit L."""
    if limit_ppm is None:
        return rate_ppm_per_s * times_s**2 / 2
    constant_s = limit_ppm / rate_ppm_per_s
    return limit_ppm * (times_s + constant_s * np.expm1(-times_s / constant_s))


def start_jitter(most: float, generator: np.random.Generator) -> float:
    """By how much a transmission misses its start: uniform within ±`most`."""
    return generator.uniform(-most, most) if most else 0.0


def two_paths(echo_db: float, delay_s: float, phase_rad: float) -> list[tuple[float, complex]]:
    """The (delay in seconds, factor) of a direct path and its echo, whose powers add up to 1."""
    echo = amplitude(echo_db)
    norm = math.hypot(1, echo)
    return [(0.0, 1 / norm), (delay_s, echo / norm * complex(math.cos(phase_rad), math.sin(phase_rad)))]


def drift_db(most_db: float, time_s: float, period_s: float, phase_rad: float) -> float:
    """The slow wander of a gain or a noise floor: a sine of ±`most_db`."""
    return most_db * math.sin(2 * math.pi * time_s / period_s + phase_rad)


def add_carrier(samples: Samples, level_db: float, phase_rad: float) -> Samples:
    """Add a constant `level_db` from full scale: LO leakage in a transmitter, DC in a receiver."""
    return samples + np.complex64(amplitude(level_db) * complex(math.cos(phase_rad), math.sin(phase_rad)))


def iq_imbalance(samples: Samples, image_dbc: float, phase_rad: float) -> Samples:
    """Add the mirror image that unequal I and Q branches make: y = x + εx*, with |ε|² = `image_dbc`."""
    image = np.complex64(amplitude(image_dbc) * complex(math.cos(phase_rad), math.sin(phase_rad)))
    return samples + image * samples.conj()


def phase_noise(linewidth_hz: float, steps_s: Floats, generator: np.random.Generator) -> Floats:
    """(steps,) the phase in radians, after each step of time, of a carrier with this Lorentzian 3 dB width."""
    return np.cumsum(np.sqrt(2 * math.pi * linewidth_hz * steps_s) * generator.standard_normal(len(steps_s)))


def compress(samples: Samples, compression_db: float) -> Samples:
    """A Rapp amplifier of smoothness 2, y = x / (1 + k|x|⁴)^¼, that loses `compression_db` at |x| = 1."""
    power = samples.real**2 + samples.imag**2
    strength = np.float32(10 ** (compression_db / 5) - 1)
    return samples * (1 / np.sqrt(np.sqrt(1 + strength * power * power)))


def quantise(samples: Samples, bits: int) -> Samples:
    """Round I and Q to the levels of a two's-complement converter, and clip them at full scale."""
    steps = np.float32(2 ** (bits - 1))
    levels = np.rint(samples.view(np.float32) * steps)
    np.clip(levels, -steps, steps - 1, out=levels)
    levels /= steps
    return levels.view(np.complex64)


def dropped_run(count: int, probability: float, generator: np.random.Generator) -> slice | None:
    """Which samples an overflow takes from a capture of `count`: with this probability a run, else None."""
    if not (probability and count) or generator.random() >= probability:
        return None
    first = int(generator.integers(count))
    return slice(first, first + int(generator.integers(1, count // 4 + 2)))


def noise(count: int, power: float, generator: np.random.Generator) -> Samples:
    """(count,) white Gaussian noise."""
    parts = generator.standard_normal(2 * count, dtype=np.float32)
    parts *= np.float32(math.sqrt(power / 2))
    return parts.view(np.complex64)
