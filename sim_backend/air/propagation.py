"""Carrying samples over one path: any delay, any ratio of sample clocks, and a turning carrier."""

from dataclasses import dataclass
from typing import Self

import numba
import numpy as np

from sdr_otac.arrays import Floats, Samples

#: Length of the interpolating filter. It is flat to 0.02 dB over the middle 88 % of the band.
TAPS = 32
#: The carrier's phase is given at every so many samples, and is linear in between.
KNOT_SPACING = 32

_FRACTIONS = 1024


def _filter_bank() -> Floats:
    """(fractions + 1, TAPS) Kaiser-windowed sincs, one for each fraction of a sample."""
    distance = np.arange(TAPS) - (TAPS // 2 - 1) - np.linspace(0, 1, _FRACTIONS + 1)[:, None]
    window = np.i0(5.8 * np.sqrt(1 - (2 * distance / TAPS) ** 2)) / np.i0(5.8)
    return (np.sinc(distance) * window).astype(np.float32)


_BANK = _filter_bank()


@dataclass(frozen=True)
class Signal:
    """Samples laid out for `add_path`: I and Q apart, each with TAPS more at either end."""

    real: Floats
    imag: Floats
    cyclic: bool

    @classmethod
    def of(cls, samples: Samples, *, cyclic: bool) -> Self:
        ends = samples.take(np.arange(-TAPS, TAPS), mode="wrap") if cyclic else np.zeros(2 * TAPS, np.complex64)
        padded = np.concatenate([ends[:TAPS], samples, ends[TAPS:]])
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


@numba.njit(cache=True, fastmath=True, nogil=True)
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
    length = len(real) - 2 * TAPS
    for knot in range(first // KNOT_SPACING, (stop + KNOT_SPACING - 1) // KNOT_SPACING):
        begin, end = max(first, knot * KNOT_SPACING), min(stop, (knot + 1) * KNOT_SPACING)
        slope = (phases_rad[knot + 1] - phases_rad[knot]) / KNOT_SPACING
        carrier = factor * np.exp(1j * (phases_rad[knot] + slope * (begin - knot * KNOT_SPACING)))
        turn = np.exp(1j * slope)
        place = position + begin * step
        for n in range(begin, end):
            if cyclic and not 0 <= place < length:
                place %= length
            lowest = place + (TAPS // 2 + 1)  # where the first tap falls in the padded arrays
            if 0 <= lowest < length + TAPS + 1:
                # Unsigned indices spare the test for negative ones, which would keep the loop from being vectorised.
                base = np.uint64(lowest)
                row = np.uint64((lowest - base) * _FRACTIONS + 0.5)
                i = q = np.float32(0)
                for tap in range(np.uint64(TAPS)):
                    i += bank[row, tap] * real[base + tap]
                    q += bank[row, tap] * imag[base + tap]
                out[n] += carrier * complex(i, q)
            carrier *= turn
            place += step
