"""White Gaussian noise, of which a bench needs millions of samples a second."""

import math

import numpy as np

from sdr_otac.support.arrays import Floats, Ints, Samples
from sdr_otac.support.compiled import kernel
from sim_backend.air.window import STRIP, cos_sin

#: ln m = 2·(z + z³/3 + ...) with z = (m − 1) / (m + 1), highest first. For √½ ≤ m ≤ √2 it is right
#: to 1e-9.
_LOGARITHM = tuple(np.float32(2 / power) for power in (9, 7, 5, 3, 1))
_SQRT_HALF_BITS = int(np.float32(math.sqrt(0.5)).view(np.int32))


def noise(amplitudes: Floats, generator: np.random.Generator) -> Samples:
    """Circular white Gaussian noise of power σ²: a strip of samples for each σ in `amplitudes`."""
    words = generator.bit_generator.random_raw(len(amplitudes) * STRIP).view(np.uint32)
    return box_muller(words, amplitudes)


@kernel("c8[::1](u4[::1], f8[::1])")
def box_muller(words: Ints, amplitudes: Floats) -> Samples:
    """y[n] = amplitudes[n // STRIP] · √(−ln u[n]) · exp(j2π·v[n]).

    u and v are the halves of (words + ½) / 2³².
    """
    count = len(words) // 2
    u = np.empty(count, np.float32)
    for n in range(count):
        u[n] = (np.float32(words[n]) + np.float32(0.5)) * np.float32(2.0**-32)
    # u = m · 2^exponent is read from its bits, since unlike `log` that can be vectorised. m takes
    # the place of u.
    bits = u.view(np.int32)
    exponents = np.empty(count, np.float32)
    for n in range(count):
        exponent = np.int32(bits[n] - _SQRT_HALF_BITS) >> 23
        exponents[n] = np.int32(exponent)
        bits[n] -= exponent << 23
    out = np.empty(count, np.complex64)
    y = out.view(np.float32)
    angles = words[count:]
    one = np.float32(1)
    for strip in range(len(amplitudes)):
        amplitude = np.float32(amplitudes[strip])
        for offset in range(STRIP):
            at = np.uint64(strip * STRIP + offset)
            z = (u[at] - one) / (u[at] + one)
            series = np.float32(0)
            for coefficient in _LOGARITHM:
                series = series * (z * z) + coefficient
            radius = amplitude * np.sqrt(abs(series * z + exponents[at] * np.float32(math.log(2))))
            cosine, sine = cos_sin(np.float32(angles[at]) * np.float32(2.0**-32))
            y[at + at] = radius * cosine
            y[at + at + np.uint64(1)] = radius * sine
    return out
