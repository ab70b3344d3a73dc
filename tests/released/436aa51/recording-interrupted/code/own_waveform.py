"""A waveform in one file: cells of six tones without guards, for radios that share a reference.

sdr-otac run solve --bench sim-clean --set bench.waveform=examples/own_waveform.py:Comb --set bench.comb.columns=24
"""

import numpy as np
from pydantic import Field

from sdr_otac.waveforms.base import Measured, Waveform, random_phases
from sdr_otac.waveforms.layout import Layout, parts_needed
from sdr_otac.waveforms.marker import Marker
from sdr_otac.waveforms.settings import WaveformSettings


class Comb(Waveform):
    cyclic = True

    class Settings(WaveformSettings):
        columns: int = Field(16, ge=9, le=32)

    def __init__(self, settings, slots):
        super().__init__(settings, Layout(slots, parts_needed(slots, settings.columns), copies=2))
        self.frame_samples = self.capture_samples = 1024
        self.marker = Marker(degrees=6, false_alarm=settings.false_alarm)
        self.bins = np.arange(6 * (48 + 2 * self.layout.columns)).reshape(-1, 6) - 340
        self.bins[self.bins >= 0] += 1  # DC stays empty
        self.tone_power = 10 ** (-settings.backoff_db / 10) / self.bins.size
        self.noise_gain = 1 / (1024 * self.tone_power)

    def modulate(self, amplitudes, tag, generator):
        cells = np.concatenate([self.marker.powers(tag).ravel(), amplitudes.ravel()])
        spectrum = np.zeros(1024, complex)
        spectrum[self.bins] = cells[:, None] * random_phases(self.bins.size, generator).reshape(-1, 6)
        return np.fft.ifft(spectrum, norm="forward") * np.sqrt(self.tone_power)

    def demodulate(self, samples, tag):
        energies = (np.abs(np.fft.fft(samples, norm="forward")[self.bins]) ** 2).mean(axis=1) / self.tone_power
        return Measured(energies[48:].reshape(2, -1), self.marker.read(energies[:48].reshape(24, 2), tag))
