"""Carrying an emission to a receiver: delays, sample clocks, a carrier offset, and filters.

The sender's reconstruction filter and the receiver's anti-aliasing filter each pass half their
sample rate on either side of their carrier. One filter stands for both: a Kaiser-windowed sinc that
passes the overlap of the two bands.
"""

import math
from functools import lru_cache

import numpy as np

from sdr_otac.support.arrays import Floats, Samples
from sdr_otac.support.compiled import kernel
from sim_backend.air.timeline import Emission
from sim_backend.air.window import STRIP, Window, mix_into

#: The (delay in seconds, complex gain) of each path of a link, by rising delay.
Paths = list[tuple[float, complex]]

#: The length of the filter, in samples of the slower side.
TAPS = 32
#: The filter is flat to 0.02 dB up to this share of the sample rate from the carrier.
PASSBAND = 0.435

_KAISER_BETA = 5.8
_FRACTIONS = 1024
#: Neighbours whose delays differ by less than this many samples share their taps, which lets the
#: loop be vectorised.
_SAME_DELAY = 2 / _FRACTIONS
#: The edges of a band are rounded to 1 / this of the sample rate, so that a few filters serve all
#: offsets.
_EDGE_STEPS = 100


def _impulse_response(distances: Floats, taps: int, width: float) -> Floats:
    """A low-pass filter `width` cycles a sample wide, at `distances` of up to `taps` / 2."""
    window = np.i0(_KAISER_BETA * np.sqrt(1 - (2 * distances / taps) ** 2)) / np.i0(_KAISER_BETA)
    return width * np.sinc(width * distances) * window


@lru_cache(maxsize=32)
def filter_bank(taps: int, width: float) -> Floats:
    """(fractions + 1, taps) the filter, for a delay of each fraction of a sample from 0 to 1."""
    fractions = np.linspace(0, 1, max(1, _FRACTIONS * TAPS // taps) + 1)
    distances = np.arange(taps) - (taps // 2 - 1) - fractions[:, None]
    return _impulse_response(distances, taps, width).astype(np.float32)


_DISTANCES = np.arange(-TAPS / 2, TAPS / 2, 1 / 4)
_RESPONSE = _impulse_response(_DISTANCES, TAPS, 1.0) / 4


def filter_gain(offset: float) -> float:
    """The amplitude gain of a receiver's filter at `offset` cycles a sample from its carrier."""
    if abs(offset) <= PASSBAND:
        return 1.0
    return float(_RESPONSE @ np.cos(2 * np.pi * offset * _DISTANCES)) if abs(offset) < 1 else 0.0


def add_emission(
    out: Samples,
    window: Window,
    emission: Emission,
    paths: Paths,
    gains: np.ndarray,
    cycles: Floats,
) -> None:
    """Add g(t) · exp(j2π·φ(t)) · Σ a·x(t − τ) over the paths (τ, a).

    Only what passes the receiver's filter is added.

    Args:
        out: The samples of `window`.
        gains: (strips,) the complex g.
        cycles: (strips + 1,) φ, the sender's carrier phase less the receiver's.
    """
    step = emission.rate_hz / window.rate_hz
    # A faster sender needs a longer filter, for edges as steep as the receiver's.
    scale = math.ceil(step - 0.01)
    taps = TAPS * max(1, scale)
    edge_steps = _EDGE_STEPS * max(1, scale)
    offset = float(cycles[-1] - cycles[0]) / (len(gains) * STRIP)
    # The edges of the receiver's band, as far as they lie within the sender's.
    lowest = round(min(max((-0.5 - offset) / step, -0.5), 0.5) * edge_steps)
    highest = round(min(max((0.5 - offset) / step, -0.5), 0.5) * edge_steps)
    if highest <= lowest:
        return

    # Which strips the emission touches, and which of its samples they need.
    places = [
        (window.start_s - delay_s - emission.origin_s) * emission.rate_hz for delay_s, _ in paths
    ]
    begin, end = emission.span()
    stride = STRIP * step
    first = math.floor(max((begin - taps / 2 - places[0]) / stride, 0))
    stop = math.ceil(min((end + taps / 2 - places[-1]) / stride, len(gains)))
    if stop <= first:
        return
    oldest = math.floor(places[-1] + first * stride) - taps // 2 - 1
    count = math.ceil(places[0] + stop * stride) + taps // 2 + 2 - oldest
    segment = emission.segment(oldest, math.ceil(count / STRIP) * STRIP)
    # Of the first taps.
    positions = np.array([place + first * stride - oldest - (taps // 2 - 1) for place in places])
    factors = np.array([factor for _, factor in paths], np.complex64)
    cycles = cycles[first : stop + 1]

    # Move the band that passes to 0 Hz, filter, and move it back.
    centre = (lowest + highest) / 2 / edge_steps
    if centre:
        strips = len(segment) // STRIP
        uncentred = segment
        segment = np.zeros_like(segment)
        centring_cycles = -centre * STRIP * np.arange(strips + 1.0)
        mix_into(segment, uncentred, np.ones(strips, complex), centring_cycles)
        factors *= np.exp(2j * np.pi * centre * (positions + (taps // 2 - 1)))
        cycles = cycles + centre * stride * np.arange(len(cycles))
    bank = filter_bank(taps, (highest - lowest) / edge_steps)
    arriving = resample(segment, (stop - first) * STRIP, positions, factors, step, bank)
    mix_into(out[first * STRIP :], arriving, gains[first:stop], cycles)


@kernel("b1(f4[::1], i8, i8)")
def _silent(parts: Floats, first: int, count: int) -> bool:
    """Whether `count` parts from `first` on are all 0, as between the packets of a recording."""
    if parts[first]:
        return False
    total = np.float32(0)
    for index in range(np.uint64(first), np.uint64(first + count)):
        total += abs(parts[index])
    return bool(total == 0)


@kernel("c8[::1](c8[::1], i8, f8[::1], c8[::1], f8, f4[:, ::1])")
def resample(
    segment: Samples, count: int, positions: Floats, factors: Samples, step: float, bank: Floats
) -> Samples:
    """(count,) y[n] = Σ_p factors[p] · Σ_k bank[fraction of u, k] · segment[⌊u⌋ + k].

    u = positions[p] + n·step is where sample n lies in the segment, on path p.

    `count` is a number of whole strips. The segment must hold every sample that is named: nothing
    is checked.
    """
    run = STRIP
    while run > 1 and run * abs(step - 1) > _SAME_DELAY:
        run //= 2
    out = np.zeros(count, np.complex64)
    path_sum = np.empty(2 * STRIP, np.float32)
    x = segment.view(np.float32)
    y = out.view(np.float32)
    # Unsigned indices spare the test for negative ones, which would keep the loops from being
    # vectorised.
    one = np.uint64(1)
    two = np.uint64(2)
    for first in range(0, count, run):
        for path in range(len(positions)):
            place = positions[path] + first * step + (run - 1) / 2 * (step - 1)
            if _silent(x, 2 * int(place), 2 * (run + bank.shape[1] - 1)):
                continue
            row = np.uint64((place - np.floor(place)) * (len(bank) - 1) + 0.5)
            for part in range(np.uint64(2 * run)):
                path_sum[part] = 0
            for group in range(0, bank.shape[1], TAPS):
                column = np.uint64(group)
                base = np.uint64(2 * (int(place) + group))
                for part in range(np.uint64(2 * run)):  # I and Q alike
                    total = path_sum[part]
                    for tap in range(np.uint64(TAPS)):
                        total += bank[row, column + tap] * x[base + part + two * tap]
                    path_sum[part] = total
            factor = factors[path]
            to = np.uint64(2 * first)
            for n in range(np.uint64(run)):
                i = path_sum[two * n]
                q = path_sum[two * n + one]
                y[to + two * n] += factor.real * i - factor.imag * q
                y[to + two * n + one] += factor.real * q + factor.imag * i
    return out
