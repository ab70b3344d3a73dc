"""A plain channel for the waveforms' tests, which shares no code with the simulated air."""

import numpy as np

from sdr_otac.waveforms.choice import make_waveform
from sdr_otac.waveforms.settings import BurstSettings, TonesSettings

KINDS = {"tones": TonesSettings, "burst": BurstSettings}
SLOTS = 18
DRIVE = 10**-1.2


def waveform(name, slots=SLOTS, **settings):
    return make_waveform(KINDS[name](**settings), slots)


def noise(rng, count, power):
    return (np.sqrt(power / 2) * rng.standard_normal(2 * count)).astype(np.float32).view(np.complex64)


def arriving(wave, powers, tag, rng, *, gain=1.0, delay=0.0, offset=0.0):
    """A capture of one sender: `delay` in samples, which for tones is anywhere, and `offset` in cycles a sample."""
    frame = wave.encode(powers, tag, rng)
    if wave.cyclic:
        samples, delay = np.tile(frame, 2), rng.uniform(0, len(frame))
    else:
        samples = np.pad(frame, wave.margin_samples)
    samples = np.fft.ifft(np.fft.fft(samples) * np.exp(-2j * np.pi * np.fft.fftfreq(len(samples)) * delay))
    turn = np.exp(2j * np.pi * (rng.random() + offset * np.arange(len(samples))))
    return (np.sqrt(gain) * samples * turn).astype(np.complex64)
