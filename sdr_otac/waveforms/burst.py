"""`burst`: slots follow one another in time, after a preamble, and senders start together."""

import math

import numpy as np

from sdr_otac.arrays import Floats, Samples
from sdr_otac.compiled import kernel, plain
from sdr_otac.errors import InputError
from sdr_otac.protocol.medium import Loss
from sdr_otac.waveforms.base import MAX_FRAME_SAMPLES, Candidates, Reading, Waveform, random_phases
from sdr_otac.waveforms.excision import weigh_by_guards
from sdr_otac.waveforms.marker import PAIRS, Marker, contrast
from sdr_otac.waveforms.settings import BurstSettings

#: A pulse reaches this many symbols to each side.
_PULSE_SYMBOLS = 6
#: A receiver's filters colour its noise, so its samples count as this many independent ones each.
_WHITENESS = 0.75


class Burst(Waveform):
    """The marker as 48 chips, then the cells between guards, in root-raised-cosine pulses at two samples a symbol.

    The pulses are orthogonal, so the plain energy of a cell's samples is that of its symbols, whatever the sender's
    timing and carrier. With `beacon`, the marker's fixed pairs are inverted.

    >>> burst = Burst(BurstSettings(), slots=3)
    >>> frame = burst.encode(np.array([1.0, 0.25, 0.0]), tag=7, generator=np.random.default_rng(0))
    >>> reading = burst.decode(np.pad(frame, burst.margin_samples))
    >>> reading.tag, np.allclose(reading.energies, [1.0, 0.25, 0.0], atol=0.02)
    (7, True)
    """

    name, cyclic, hop_samples = "burst", False, 1

    def __init__(self, settings: BurstSettings, slots: int, *, beacon: bool = False) -> None:
        symbols, guard = settings.symbols_per_cell, settings.guard_symbols
        self._chip = 2 * guard
        super().__init__(slots, Marker(_WHITENESS * (self._chip - 1), settings.false_alarm, beacon=beacon))
        first_cell = 2 * PAIRS * guard + guard
        self._symbols = first_cell + settings.cells_per_slot * slots * (symbols + guard)
        self.frame_samples = 2 * (self._symbols + 2 * _PULSE_SYMBOLS)
        if self.frame_samples > MAX_FRAME_SAMPLES:
            raise InputError(
                f"A `burst` frame of {slots} slots would be {self.frame_samples:,} samples, and the limit is "
                f"{MAX_FRAME_SAMPLES:,}. Use fewer burst.symbols_per_cell or cells_per_slot, or a smaller dimension."
            )
        self.margin_samples = settings.margin_samples
        self.capture_samples = self.frame_samples + 2 * self.margin_samples
        self._first_cell, self._cell_symbols, self._guard = first_cell, symbols, guard
        self._grid, self._excise = (settings.cells_per_slot, slots), settings.excise

        drive = 10 ** (-settings.backoff_db / 10)
        self._pulse = (root_raised_cosine(settings.roll_off) * math.sqrt(2 * drive)).astype(np.float32)
        lead = 2 * _PULSE_SYMBOLS
        self._pairs = lead + 2 * self._chip * np.arange(PAIRS)
        self._data, self._pitch = lead + 2 * first_cell - guard - 1, 2 * (symbols + guard)
        self._scale = 1 / (2 * symbols * drive)
        self.noise_gain = self._pitch * self._scale
        self.probe_samples, self.horizon_samples = lead + 2 * PAIRS * self._chip, 14 * self._chip

    def _modulate(self, amplitudes: Floats, marker: Floats, generator: np.random.Generator) -> Samples:
        envelope = np.zeros(self._symbols, np.float32)
        envelope[: 2 * PAIRS * self._guard] = marker.repeat(self._guard)
        envelope[self._first_cell :].reshape(*self._grid, -1)[..., : self._cell_symbols] = amplitudes[:, None]
        return _shape(random_phases(self._symbols, generator) * envelope, self._pulse)

    def _demodulate(self, samples: Samples, tag: int | None) -> Reading:
        places = 2 * self.margin_samples + 1
        chips = _sliding_variance(samples[: self.probe_samples + places - 1], self._chip)
        seen, loss = self._judge(chips, contrast(chips, self._chip), self._pairs, self._chip, places, tag)
        start = seen.place if seen.score else self.margin_samples
        if start in (0, places - 1):  # the best fit may lie outside the capture
            loss = Loss.LATE
        count, half = math.prod(self._grid), self._guard // 2
        cells, guards = _cell_energies(samples, start + self._data, self._pitch, count, half)
        cells = cells.reshape(self._grid) * np.float32(self._scale)
        if self._excise:
            marker = np.abs(chips[start + self._pairs] - chips[start + self._pairs + self._chip])
            peak = float(np.sort(marker)[PAIRS // 2]) / self._chip
            energies = weigh_by_guards(cells, guards * np.float32(self.noise_gain / (2 * half)), peak * self.noise_gain)
        else:
            energies = cells.mean(axis=0)
        return Reading(energies, loss, seen.tag if seen.score else None, start, seen.score, cells)

    def candidates(self, samples: Samples, max_offset: float) -> Candidates:
        places = len(samples) - self.probe_samples + 1
        contrasts = contrast(_sliding_variance(plain(samples, np.complex64), self._chip), self._chip)
        scores, tags = self._marker.scan(contrasts, self._pairs, places, None, self.capture_samples)
        return Candidates(scores, tags, np.zeros(places, np.float32))

    def arrival(self, samples: Samples, tag: int) -> int | None:
        """Where the frame of `tag` begins in a capture of any length, if its preamble is there."""
        places = len(samples) - self.probe_samples + 1
        if places < 3:
            return None
        contrasts = contrast(_sliding_variance(plain(samples, np.complex64), self._chip), self._chip)
        seen = self._marker.find(contrasts, self._pairs, places, tag)
        return seen.place if seen.score and 0 < seen.place < places - 1 else None


def root_raised_cosine(roll_off: float) -> Floats:
    """The pulse at two samples a symbol, with energy 1. It is the transform of the root of the raised cosine."""
    frequency = (np.arange(2048) + 0.5) / 2048  # in cycles a symbol
    shape = np.cos(np.pi / 2 * np.clip((frequency - (1 - roll_off) / 2) / roll_off, 0, 1))
    time = np.arange(-2 * _PULSE_SYMBOLS, 2 * _PULSE_SYMBOLS + 1) / 2
    pulse = np.cos(2 * np.pi * np.outer(time, frequency)) @ shape
    return pulse / np.linalg.norm(pulse)


@kernel("c8[::1](c8[::1], f4[::1])")
def _shape(symbols: Samples, pulse: Floats) -> Samples:
    parts = symbols.view(np.float32)
    phases = np.zeros((2, len(parts) + len(pulse) - 1), np.float32)  # the even and the odd samples, as I and Q
    for tap in range(len(pulse)):
        target, weight = phases[tap % 2, tap - tap % 2 :], pulse[tap]
        for index in range(len(parts)):
            target[index] += weight * parts[index]
    even, odd = phases[0].view(np.complex64), phases[1].view(np.complex64)
    samples = np.empty(2 * len(even), np.complex64)
    for index in range(len(even)):
        samples[2 * index], samples[2 * index + 1] = even[index], odd[index]
    return samples


@kernel("UniTuple(f4[::1], 2)(c8[::1], i8, i8, i8, i8)")
def _cell_energies(samples: Samples, first: int, pitch: int, count: int, half: int) -> tuple[Floats, Floats]:
    """Without DC, the energy of `count` cells, and that within `half` samples of each border between them."""
    mean = np.complex64(0)
    for sample in samples:
        mean += sample
    parts = (samples - np.complex64(mean / len(samples))).view(np.float32)
    energies = np.zeros((2, count + 1), np.float32)
    for row, (offset, width, number) in enumerate(((0, pitch, count), (-half, 2 * half, count + 1))):
        for cell in range(number):
            total, part = np.float32(0), parts[2 * (first + offset + cell * pitch) :]
            for index in range(2 * width):
                total += part[index] * part[index]
            energies[row, cell] = total
    return energies[0, :count], energies[1]


@kernel("f4[::1](c8[::1], i8)")
def _sliding_variance(samples: Samples, width: int) -> Floats:
    """The energy about their own mean, which removes DC, of the `width` samples from each one on.

    No running sum is kept: its rounding would depend on where the stream was cut, and on long-past strong signals.
    """
    count = len(samples) - width + 1
    energies = np.empty(count, np.float32)
    real, imag = samples.real.copy(), samples.imag.copy()
    for first in range(0, count, 1024):
        size = min(1024, count - first)
        sums = np.zeros((3, size), np.float32)
        sum_i, sum_q, squares, base_i, base_q = sums[0], sums[1], sums[2], real[first:], imag[first:]
        for lag in range(1, width):
            next_i, next_q = real[first + lag :], imag[first + lag :]
            for index in range(size):
                i, q = next_i[index] - base_i[index], next_q[index] - base_q[index]
                sum_i[index] += i
                sum_q[index] += q
                squares[index] += i * i + q * q
        for index in range(size):
            energies[first + index] = max(squares[index] - (sum_i[index] ** 2 + sum_q[index] ** 2) / width, 0)
    return energies
