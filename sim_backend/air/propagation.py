"""Carrying samples over one path: any delay, any ratio of sample clocks, and a turning carrier."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from sdr_otac.arrays import Floats, Samples
from sdr_otac.compiled import kernel

#: Length of the interpolating filter. It is flat to 0.02 dB over the middle 88 % of the band.
TAPS = 32
#: The carrier's phase is given at every so many samples, and is linear in between.
KNOT_SPACING = 32

_FRACTIONS = 1024
#: Neighbours whose delays differ by less than this many samples share one filter, which lets the loop be vectorised.
_SAME_DELAY = 2 / _FRACTIONS
_PADDING = TAPS + KNOT_SPACING


def _filter_bank() -> Floats:
    """(fractions + 1, TAPS) Kaiser-windowed sincs, one for each fraction of a sample."""
    distance = np.arange(TAPS) - (TAPS // 2 - 1) - np.linspace(0, 1, _FRACTIONS + 1)[:, None]
    window = np.i0(5.8 * np.sqrt(1 - (2 * distance / TAPS) ** 2)) / np.i0(5.8)
    return (np.sinc(distance) * window).astype(np.float32)


_BANK = _filter_bank()
_ENDS = np.arange(-_PADDING, _PADDING)


@dataclass(frozen=True)
class Signal:
    """Samples laid out for `add_path`: I and Q apart, and padded at either end."""

    real: Floats
    imag: Floats
    cyclic: bool

    @classmethod
    def of(cls, samples: Samples, *, cyclic: bool) -> Self:
        ends = samples.take(_ENDS, mode="wrap") if cyclic else np.zeros(len(_ENDS), np.complex64)
        padded = np.concatenate([ends[:_PADDING], samples, ends[_PADDING:]])
        return cls(np.ascontiguousarray(padded.real), np.ascontiguousarray(padded.imag), cyclic)


def add_path(
    out: Samples, span: range, signal: Signal, position: float, step: float, factor: complex, phases_rad: Floats
) -> None:
    """For n in `span`, add factor · exp(j·phase(n)) · signal(position + n·step) to out[n].

    `phases_rad` holds phase(n) at n = 0, KNOT_SPACING, ... up to and beyond the end of `out`.
    """
    _add_path(
        out, span.start, span.stop, signal.real, signal.imag, signal.cyclic, position, step, factor, phases_rad, _BANK
    )


@kernel("void(c8[::1], i8, i8, f4[::1], f4[::1], b1, f8, f8, c16, f8[::1], f4[:, ::1])")
def _add_path(
    out: Samples,
    first: int,
    stop: int,
    real: Floats,
    imag: Floats,
    cyclic: bool,
    position: float,
    step: float,
    factor: complex,
    phases_rad: Floats,
    bank: Floats,
) -> None:
    length = len(real) - 2 * _PADDING
    run = KNOT_SPACING
    while run > 1 and run * abs(step - 1) > _SAME_DELAY:
        run //= 2
    i, q = np.empty(KNOT_SPACING, np.float32), np.empty(KNOT_SPACING, np.float32)
    for knot in range(first // KNOT_SPACING, (stop + KNOT_SPACING - 1) // KNOT_SPACING):
        origin = knot * KNOT_SPACING
        i[:] = 0
        q[:] = 0
        for offset in range(0, KNOT_SPACING, run):
            place = position + (origin + offset) * step + (run - 1) / 2 * (step - 1)
            if cyclic:
                place -= length * np.floor(place / length)
            lowest = place + (_PADDING - TAPS // 2 + 1)  # where the first tap falls in the padded arrays
            if not 0 <= lowest < length + _PADDING + 1:
                continue
            # Unsigned indices spare the test for negative ones, which would keep the loop from being vectorised.
            base, to = np.uint64(lowest), np.uint64(offset)
            row = np.uint64((lowest - base) * _FRACTIONS + 0.5)
            for n in range(np.uint64(run)):
                x = y = np.float32(0)
                for tap in range(np.uint64(TAPS)):
                    x += bank[row, tap] * real[base + n + tap]
                    y += bank[row, tap] * imag[base + n + tap]
                i[to + n], q[to + n] = x, y
        begin, end = max(first, origin), min(stop, origin + KNOT_SPACING)
        slope = (phases_rad[knot + 1] - phases_rad[knot]) / KNOT_SPACING
        carrier = factor * np.exp(1j * (phases_rad[knot] + slope * (begin - origin)))
        turn = np.exp(1j * slope)
        for n in range(np.uint64(begin - origin), np.uint64(end - origin)):
            out[np.uint64(origin) + n] += carrier * complex(i[n], q[n])
            carrier *= turn
