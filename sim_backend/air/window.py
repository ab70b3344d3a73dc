"""A run of one receiver's samples, and mixing a signal into it."""

import math
from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from sdr_otac.support.arrays import Floats, Samples
from sdr_otac.support.compiled import kernel

#: Samples are worked out in strips of this many. Within a strip a gain is constant and a phase is
#: linear.
STRIP = 32

# Taylor coefficients of sin(πx)/x and cos(πx) in x², highest first. For |x| ≤ ½ they are right to
# 4e-6.
_SINE = tuple(
    np.float32((-1) ** k * math.pi ** (2 * k + 1) / math.factorial(2 * k + 1))
    for k in range(4, -1, -1)
)
_COSINE = tuple(
    np.float32((-1) ** k * math.pi ** (2 * k) / math.factorial(2 * k)) for k in range(5, -1, -1)
)


@dataclass(frozen=True)
class Window:
    """Whole strips of a receiver's samples from the air's time `start_s` on, at its true rate.

    Attributes:
        end_s: When the last sample that was asked for ends. The last strip may go on past it.
        edges_s: (strips + 1,) the time from `start_s` to the beginning of each strip, and to the
            end of the last.
        middles_s: (strips,) the air's time in the middle of each strip.
    """

    start_s: float
    end_s: float
    rate_hz: float
    edges_s: Floats
    middles_s: Floats

    @classmethod
    def of(cls, count: int, start_s: float, rate_hz: float) -> Self:
        strips = math.ceil(count / STRIP)
        edges_s = np.arange(strips + 1.0) * (STRIP / rate_hz)
        middles_s = edges_s[:-1] + (start_s + (STRIP - 1) / 2 / rate_hz)
        return cls(start_s, start_s + count / rate_hz, rate_hz, edges_s, middles_s)

    def cycles(self, frequency_hz: float) -> Floats:
        """(strips + 1,) the phase f·t of a steady carrier at the edges, in cycles.

        The whole cycles before the window are left out.
        """
        return frequency_hz * self.edges_s + frequency_hz * self.start_s % 1


@kernel("UniTuple(f4, 2)(f4)")
def cos_sin(cycles: Any) -> tuple[Any, Any]:
    """cos(2π·cycles) and sin(2π·cycles), as polynomials, which other kernels can vectorise."""
    turn = cycles - np.rint(cycles)
    square = turn * turn
    sine = np.float32(0)
    cosine = np.float32(0)
    for coefficient in _SINE:
        sine = sine * square + coefficient
    for coefficient in _COSINE:
        cosine = cosine * square + coefficient
    sine *= turn  # both are of half the angle
    return cosine * cosine - sine * sine, (sine + sine) * cosine


@kernel("void(c8[::1], c8[::1], c16[::1], f8[::1])")
def mix_into(out: Samples, samples: Samples, gains: np.ndarray, cycles: Floats) -> None:
    """out[n] += gains[n // STRIP] · exp(j2π·φ(n)) · samples[n], over the strips of `gains`.

    φ is `cycles` at n = 0, STRIP, 2·STRIP, ... and linear in between.
    """
    x = samples.view(np.float32)
    y = out.view(np.float32)
    two = np.uint64(2)
    for strip in range(len(gains)):
        first = np.uint64(2 * STRIP * strip)
        phase = np.float32(cycles[strip] - np.rint(cycles[strip]))
        slope = np.float32((cycles[strip + 1] - cycles[strip]) / STRIP)
        gain_i = np.float32(gains[strip].real)
        gain_q = np.float32(gains[strip].imag)
        for n in range(STRIP):
            cosine, sine = cos_sin(phase + slope * np.float32(n))
            carrier_i = gain_i * cosine - gain_q * sine
            carrier_q = gain_i * sine + gain_q * cosine
            i = first + two * np.uint64(n)
            q = i + np.uint64(1)
            x_i = x[i]
            x_q = x[q]
            y[i] += carrier_i * x_i - carrier_q * x_q
            y[q] += carrier_i * x_q + carrier_q * x_i
