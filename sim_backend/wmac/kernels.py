"""Kernels that stand in for the NumPy formulas of this package in long runs.

Read the formula that names a kernel in its `@accelerated_by`: a kernel only computes the same
faster. benchmarks/speed/kernels.py times each pair.
"""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from sdr_otac.support.arrays import Floats, Ints, Samples
from sdr_otac.support.compiled import kernel

Words = NDArray[np.uint64]
#: The generators that `Draws` steps side by side.
LANES = 64


@kernel("u8[:,::1](u8[:,::1], i8)")
def words(state: Words, count: int) -> Words:
    a = state[0]
    b = state[1]
    c = state[2]
    counter = state[3]
    drawn = np.empty((count, len(a)), np.uint64)
    for row in range(count):
        out = drawn[row]
        for lane in range(len(a)):
            old_b = b[lane]
            old_c = c[lane]
            out[lane] = word = a[lane] + old_b + counter[lane]
            counter[lane] += np.uint64(1)
            a[lane] = old_b ^ (old_b >> np.uint64(11))
            b[lane] = old_c + (old_c << np.uint64(3))
            c[lane] = ((old_c << np.uint64(24)) | (old_c >> np.uint64(40))) + word
    return drawn


@kernel("c8[::1](f4[::1], u2[::1], c8[::1])")
def polar(power: Floats, phase: NDArray[np.uint16], phasors: Samples) -> Samples:
    amplitude = np.sqrt(power)
    values = np.empty(len(power), np.complex64)
    for index in range(len(power)):
        phasor = phasors[phase[index] & (len(phasors) - 1)]
        values[index] = complex(amplitude[index] * phasor.real, amplitude[index] * phasor.imag)
    return values


@kernel("void(f4[:,::1], f4[::1], f4)")
def scale_by_draws(signal: Floats, draws: Floats, scale: float) -> None:
    flat = signal.ravel()
    for index in range(len(flat)):
        flat[index] = (flat[index] + np.float32(1)) * draws[index] * scale


@kernel("f4[::1](f4[::1], f4[::1], f4[::1], u2[::1], c8[::1], i8)")
def add_noise(
    signal: Floats,
    along: Floats,
    across: Floats,
    phase: NDArray[np.uint16],
    phasors: Samples,
    symbols: int,
) -> Floats:
    energy = np.empty_like(signal)
    for index in range(len(signal)):
        energy[index] = phasors[phase[index] & (len(phasors) - 1)].real
    for index in range(len(signal)):
        cross = np.float32(2) * np.sqrt(signal[index] * along[index]) * energy[index]
        total = max(signal[index] + along[index] + cross, np.float32(0)) + across[index]
        energy[index] = total * np.float32(1 / symbols)
    return energy


@kernel("f4[:,::1](f4[:,::1], i8[::1], i8[::1])")
def pick(matrix: Floats, rows: Ints, columns: Ints) -> Floats:
    picked = np.empty((len(rows), len(columns)), np.float32)
    for r in range(len(rows)):
        row = matrix[rows[r]]
        for c in range(len(columns)):
            # An unsigned index is not checked for wrapping.
            picked[r, c] = row[np.uint64(columns[c])]
    return picked


@kernel("c8[:,:,::1](f4[:,::1], u2[:,::1], i8, i8, c8[::1])")
def modulate(
    amplitude: Floats, phase: NDArray[np.uint16], symbols: int, mask: int, phasors: Samples
) -> Samples:
    senders, slots = amplitude.shape
    sent = np.empty((symbols, senders, slots), np.complex64)
    for b in range(symbols):
        for k in range(senders):
            own = phase[k, b * slots :]
            for slot in range(slots):
                phasor = phasors[np.uint16(own[slot] & mask)]
                size = amplitude[k, slot]
                sent[b, k, slot] = complex(size * phasor.real, size * phasor.imag)
    return sent


@kernel("f4[:,::1](f4[:,:,::1])")
def energy(parts: Floats) -> Floats:
    squares = np.zeros(parts.shape[1:], np.float32)
    total = squares.ravel()
    for b in range(len(parts)):
        flat = parts[b].ravel()
        for index in range(len(flat)):
            total[index] += flat[index] * flat[index]
    return squares[:, ::2] + squares[:, 1::2]


@kernel("f4[::1](u8[:,::1], i8, i8)")
def uniform_products(state: Words, factors: int, count: int) -> Floats:
    """Repeats `words` with a fixed count of lanes, which lets the compiler vectorise it."""
    rows = -(-count // (2 * LANES))
    flat = state.ravel()
    products = np.ones((rows, 2 * LANES), np.float32)
    drawn = np.empty(LANES, np.uint64)
    bits: Any = drawn.view(np.int32)
    for factor in range(factors):
        for row in range(rows):
            # The counters are written only at the end, which saves a store in each step.
            steps_done = np.uint64(factor * rows + row)
            for lane in range(LANES):
                a = flat[lane]
                b = flat[LANES + lane]
                c = flat[2 * LANES + lane]
                counter = flat[3 * LANES + lane] + steps_done
                drawn[lane] = word = a + b + counter
                flat[lane] = b ^ (b >> np.uint64(11))
                flat[LANES + lane] = c + (c << np.uint64(3))
                flat[2 * LANES + lane] = ((c << np.uint64(24)) | (c >> np.uint64(40))) + word
            for index in range(2 * LANES):
                uniform = abs(np.float32(bits[index]) + np.float32(0.5)) * np.float32(2.0**-31)
                products[row, index] *= uniform
    for lane in range(LANES):
        flat[3 * LANES + lane] += np.uint64(factors * rows)
    return products.ravel()[:count]
