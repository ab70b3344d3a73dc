"""The sample-by-sample work of `burst`.

`benchmarks/speed/waveform_kernels.py` times each kernel against its formula.
"""

import numpy as np

from sdr_otac.support.arrays import Floats, Samples
from sdr_otac.support.compiled import kernel

#: A pulse reaches this many symbols to each side.
PULSE_SYMBOLS = 6


def root_raised_cosine(roll_off: float) -> Floats:
    """The pulse at two samples a symbol, with energy 1.

    It is the transform of the root of the raised cosine.
    """
    frequency = (np.arange(2048) + 0.5) / 2048  # in cycles a symbol
    shape = np.cos(np.pi / 2 * np.clip((frequency - (1 - roll_off) / 2) / roll_off, 0, 1))
    time = np.arange(-2 * PULSE_SYMBOLS, 2 * PULSE_SYMBOLS + 1) / 2
    pulse = np.cos(2 * np.pi * np.outer(time, frequency)) @ shape
    return pulse / np.linalg.norm(pulse)


def shape_formula(symbols: Samples, pulse: Floats) -> Samples:
    """x[n] = Σ symbols[k] · pulse[n − 2k]: the pulse train at two samples a symbol."""
    impulses = np.zeros(2 * len(symbols), np.complex64)
    impulses[::2] = symbols
    return np.asarray(np.convolve(impulses, pulse), np.complex64)


@kernel("c8[::1](c8[::1], f4[::1])")
def shape_kernel(symbols: Samples, pulse: Floats) -> Samples:
    """`shape_formula`, as two filters at the symbol rate."""
    parts = symbols.view(np.float32)
    # The even and the odd samples, as I and Q.
    phases = np.zeros((2, len(parts) + len(pulse) - 1), np.float32)
    for tap in range(len(pulse)):
        target = phases[tap % 2, tap - tap % 2 :]
        weight = pulse[tap]
        for index in range(len(parts)):
            target[index] += weight * parts[index]
    even = phases[0].view(np.complex64)
    odd = phases[1].view(np.complex64)
    samples = np.empty(2 * len(even), np.complex64)
    for index in range(len(even)):
        samples[2 * index] = even[index]
        samples[2 * index + 1] = odd[index]
    return samples


def sliding_variance_formula(samples: Samples, width: int) -> Floats:
    """e[n] = Σ |x[n + k] − m[n]|² over k < `width`, with m[n] the mean of those samples.

    Taking the mean off removes a receiver's DC.
    """
    return width * np.lib.stride_tricks.sliding_window_view(samples, width).var(axis=1)


@kernel("f4[::1](c8[::1], i8)")
def sliding_variance_kernel(samples: Samples, width: int) -> Floats:
    """`sliding_variance_formula`.

    No running sum is kept: its rounding would depend on where the stream was cut, and on long-past
    strong signals.
    """
    count = len(samples) - width + 1
    energies = np.empty(count, np.float32)
    real = samples.real.copy()
    imag = samples.imag.copy()
    for first in range(0, count, 1024):
        size = min(1024, count - first)
        sums = np.zeros((3, size), np.float32)
        sum_i = sums[0]
        sum_q = sums[1]
        squares = sums[2]
        base_i = real[first:]
        base_q = imag[first:]
        for lag in range(1, width):
            next_i = real[first + lag :]
            next_q = imag[first + lag :]
            for index in range(size):
                i = next_i[index] - base_i[index]
                q = next_q[index] - base_q[index]
                sum_i[index] += i
                sum_q[index] += q
                squares[index] += i * i + q * q
        for index in range(size):
            energies[first + index] = max(
                squares[index] - (sum_i[index] ** 2 + sum_q[index] ** 2) / width, 0
            )
    return energies
