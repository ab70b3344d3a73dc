"""`tones`: slots are groups of subcarriers in one symbol that is repeated, so senders need only overlap in time."""

import math
from collections.abc import Callable

import numpy as np
from scipy import fft

from sdr_otac.arrays import Floats, Ints, Samples
from sdr_otac.compiled import kernel, plain
from sdr_otac.errors import InputError
from sdr_otac.waveforms.base import Candidates, Reading, Waveform, random_phases
from sdr_otac.waveforms.excision import Occupancy
from sdr_otac.waveforms.marker import PAIRS, Marker, contrast
from sdr_otac.waveforms.settings import TonesSettings

#: The share of the sample rate left empty on each side of the carrier, for DC and the senders' LO leakage.
_CENTRE_GAP = 1 / 256
#: In a search, each eighth of a window must have the power of the one a period away, within this factor.
_STEADY = 2.0
_PERIODS = [2**power for power in range(12, 19)]


class Tones(Waveform):
    """The band is cut into cells of adjacent tones. Marker pairs and each slot's cells are spread over all of it.

    A listener takes any two periods under a sine window. The square of that window has no component at the tone
    spacing, so one sender's tones add up in energy exactly, whatever their phases.

    >>> tones = Tones(TonesSettings(), slots=3)
    >>> period = tones.encode(np.array([1.0, 0.25, 0.0]), tag=7, generator=np.random.default_rng(0))
    >>> reading = tones.decode(np.tile(period, 3)[100:][: tones.capture_samples])
    >>> reading.tag, [round(float(energy), 2) for energy in reading.energies]
    (7, [1.0, 0.25, 0.0])
    """

    name, cyclic, margin_samples = "tones", True, 0

    def __init__(self, settings: TonesSettings, slots: int) -> None:
        size, tones = _period(settings, slots), settings.tones_per_cell
        pitch = tones + settings.guard_bins
        # The window ties neighbouring bins together: two for each tone spacing count as four thirds.
        super().__init__(slots, Marker(4 / 3 * pitch, settings.false_alarm))
        self._excise = settings.excise
        self.frame_samples, self.capture_samples = size, 2 * size
        self.hop_samples, self.probe_samples, self.horizon_samples = size // 2, 2 * size, size

        gap, side = _cells_a_side(settings, size)
        self._repeats = (2 * side - 2 * PAIRS) // slots
        edges = np.concatenate([-gap - pitch * np.arange(side, 0, -1) + 1, gap + pitch * np.arange(side)])
        firsts = np.linspace(0, side - 2, PAIRS // 2).astype(int)
        firsts = np.concatenate([firsts, side + firsts])
        marker = (firsts[:, None] + (0, 1)).ravel()
        free = np.setdiff1d(np.arange(2 * side), marker)
        data = free[np.linspace(0, len(free) - 1, self._repeats * slots).round().astype(int)]

        lowest = edges + settings.guard_bins // 2
        self._bins = (lowest[np.concatenate([marker, data]), None] + np.arange(tones)) % size
        tone_power = 10 ** (-settings.backoff_db / 10) / (2 * side * tones)
        self._amplitude = np.float32(math.sqrt(tone_power))

        # The listener's bins are half as wide, and counted from the lower edge of the band.
        self._width = 2 * pitch - 1
        starts = size + 2 * lowest - settings.guard_bins
        self._marker_bins, self._data_bins = starts[np.concatenate([firsts, firsts + 1])], starts[data]
        self._step = settings.guard_bins // 2  # of a search for the carrier: a quarter of the guard
        self._room = int(min(starts[0], 2 * size - starts[-1] - self._width))
        time = np.arange(2 * size)
        scale = 1 / (size * math.sqrt(2 * tone_power * tones))
        window = np.sin(np.pi * (time + 0.5) / (2 * size)) * scale * (-1.0) ** time  # the signs centre the spectrum
        self._window = window.astype(np.float32).repeat(2)  # for I and Q
        self.noise_gain = self._width * size * scale**2

    def _modulate(self, amplitudes: Floats, marker: Floats, generator: np.random.Generator) -> Samples:
        cells = np.concatenate([marker, *[amplitudes] * self._repeats]) * self._amplitude
        spectrum = np.zeros(self.frame_samples, np.complex64)
        spectrum[self._bins] = random_phases(self._bins.size, generator).reshape(self._bins.shape) * cells[:, None]
        return fft.ifft(spectrum, norm="forward", overwrite_x=True)

    def _spectrum(self, samples: Samples) -> Samples:
        return fft.fft(_windowed(samples, self._window), overwrite_x=True)

    def _demodulate(self, samples: Samples, tag: int | None) -> Reading:
        spectrum = self._spectrum(samples)
        marker = _cell_energies(spectrum, self._marker_bins, self._width)
        seen, loss = self._judge(marker, contrast(marker, PAIRS), np.arange(PAIRS), PAIRS, 1, tag)
        cells = _cell_energies(spectrum, self._data_bins, self._width).reshape(-1, self.slots)
        energies = cells.sum(axis=0) / np.float32(len(cells))
        return Reading(energies, loss, seen.tag if seen.score else None, 0, seen.score, cells)

    def listener(self) -> Callable[[Reading], Floats]:
        occupancy = Occupancy()
        return (lambda reading: occupancy.combine(reading.cells)) if self._excise else super().listener()

    def candidates(self, samples: Samples, max_offset: float) -> Candidates:
        count = (len(samples) - self.probe_samples) // self.hop_samples + 1
        found = Candidates(np.zeros(count), np.zeros(count, int), np.zeros(count))
        reach = min(int(max_offset * self.capture_samples), self._room) // self._step
        shifts, samples = 2 * reach + 1, plain(samples, np.complex64)
        for place in range(count):
            window = samples[place * self.hop_samples :][: self.probe_samples]
            if not _steady(window, _STEADY):
                continue
            spectrum, lowest = self._spectrum(window), self._marker_bins - reach * self._step
            if reach:
                cells = _shifted_energies(spectrum, lowest, self._width, shifts, self._step)
            else:
                cells = _cell_energies(spectrum, lowest, self._width)
            pairs = np.arange(0, PAIRS * shifts, shifts)
            scores, tags = self._marker.scan(contrast(cells, PAIRS * shifts), pairs, shifts, None, shifts)
            best = int(scores.argmax())
            if scores[best] and not self._marker.mixed(cells[best::shifts].reshape(2, PAIRS).T, tags[best]):
                found.scores[place], found.tags[place] = scores[best], tags[best]
                if reach:  # the guards make the peak flat: its middle is the offset
                    top = np.flatnonzero((scores > 0.9 * scores[best]) & (tags == tags[best]))
                    found.offsets[place] = (top.sum() / len(top) - reach) * self._step / self.capture_samples
        return found


def _cells_a_side(settings: TonesSettings, size: int) -> tuple[int, int]:
    """The first bin in use above the carrier, and the number of cells from there on."""
    gap = max(2, math.ceil(_CENTRE_GAP * size))
    return gap, (int(settings.occupancy * size / 2) - gap) // (settings.tones_per_cell + settings.guard_bins)


def _period(settings: TonesSettings, slots: int) -> int:
    def room(size: int) -> int:
        return max(0, 2 * _cells_a_side(settings, size)[1] - 2 * PAIRS)

    enough = next((size for size in _PERIODS if room(size) >= slots), None)
    size = settings.fft_size or enough or _PERIODS[-1]
    if room(size) < slots:
        remedy = f"Set tones.fft_size = {enough}" if enough else "Use fewer tones.tones_per_cell or a smaller dimension"
        raise InputError(
            f"The code needs {slots:,} slots, and a `tones` frame with the bench's settings holds {room(size):,}. "
            f"{remedy}."
        )
    return size


@kernel("c8[::1](c8[::1], f4[::1])")
def _windowed(samples: Samples, window: Floats) -> Samples:
    return (samples.view(np.float32) * window).view(np.complex64)


@kernel("f4[::1](c8[::1], i8[::1], i8)")
def _cell_energies(spectrum: Samples, starts: Ints, width: int) -> Floats:
    """(starts,) the energy of the `width` bins from each start."""
    energies = np.empty(len(starts), np.float32)
    for cell, start in enumerate(starts):
        total, parts = np.float32(0), spectrum[start:].view(np.float32)
        for index in range(2 * width):
            total += parts[index] * parts[index]
        energies[cell] = total
    return energies


@kernel("f4[::1](c8[::1], i8[::1], i8, i8, i8)")
def _shifted_energies(spectrum: Samples, starts: Ints, width: int, shifts: int, step: int) -> Floats:
    """(starts × shifts,) `_cell_energies` with the cells moved up by 0, `step`, ... bins."""
    totals, total = np.zeros(len(spectrum) + 1), 0.0
    for index in range(len(spectrum)):
        total += spectrum[index].real ** 2 + spectrum[index].imag ** 2
        totals[index + 1] = total
    energies = np.empty((len(starts), shifts), np.float32)
    for cell, start in enumerate(starts):
        row, lower, upper = energies[cell], totals[start::step], totals[start + width :: step]
        for shift in range(shifts):
            row[shift] = upper[shift] - lower[shift]
    return energies.ravel()


@kernel("b1(c8[::1], f8)")
def _steady(window: Samples, factor: float) -> bool:
    """Whether both periods have the same course of power, which they lack where a frame begins or ends."""
    powers = np.zeros(8)
    eighths = window.view(np.float32).reshape(8, -1)
    for part in range(8):
        total = np.float32(0)
        for index in range(eighths.shape[1]):
            total += eighths[part, index] * eighths[part, index]
        powers[part] = total
    return bool(((powers[:4] < factor * powers[4:]) & (powers[4:] < factor * powers[:4])).all())
