"""A plain channel for the waveforms' tests, which shares no code with the simulated air."""

import numpy as np

from sdr_otac.waveforms.choice import make_waveform
from sdr_otac.waveforms.settings import BurstSettings, TonesSettings

KINDS = {"tones": TonesSettings, "burst": BurstSettings}
SLOTS = 18
DRIVE = 10**-1.2


def waveform(name, slots=SLOTS, **settings):
    return make_waveform(KINDS[name](**settings), slots, split=True)


def noise(rng, count, power):
    return (
        (np.sqrt(power / 2) * rng.standard_normal(2 * count)).astype(np.float32).view(np.complex64)
    )


def arriving(wave, powers, tag, rng, *, gain=1.0, delay=0.0, offset=0.0, part=0):
    """A capture of one sender: `delay` in samples, which for tones is anywhere, and `offset` in
    cycles a sample.
    """
    frame = wave.encode(powers, tag, rng, part=part)
    if wave.cyclic:
        samples = np.tile(frame, 2)
        delay = rng.uniform(0, len(frame))
    else:
        samples = np.pad(frame, wave.margin_samples)
    samples = np.fft.ifft(
        np.fft.fft(samples) * np.exp(-2j * np.pi * np.fft.fftfreq(len(samples)) * delay)
    )
    turn = np.exp(2j * np.pi * (rng.random() + offset * np.arange(len(samples))))
    return (np.sqrt(gain) * samples * turn).astype(np.complex64)


def captures(wave, rng, round_index, *senders, snr_db=30):
    """A capture of each part of a round. A sender is its powers and the keywords of `arriving`."""
    return [
        noise(rng, wave.capture_samples, DRIVE * 10 ** (-snr_db / 10))
        + sum(
            arriving(wave, powers, round_index, rng, part=part, **link) for powers, link in senders
        )
        for part in range(wave.parts)
    ]


def hear_round(modem, round_index, heard):
    """The reception from a capture of each part; None for one that the radio lost."""
    modem.listen(round_index)
    for part, samples in enumerate(heard):
        if samples is not None:
            modem.hear(samples, part)
    return modem.finish()
