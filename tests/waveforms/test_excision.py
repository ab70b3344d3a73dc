import numpy as np
import pytest

from sdr_otac.waveforms.excision import Occupancy
from tests.waveforms.signals import DRIVE, SLOTS, arriving, noise, waveform

POWERS = np.linspace(0, 1, SLOTS)
NOISE = DRIVE / 30


def two_senders(wave, tag, rng):
    samples = noise(rng, wave.capture_samples, NOISE)
    return samples + sum(arriving(wave, POWERS, tag, rng, gain=0.5, delay=delay) for delay in (-2, 3))


def check(wave, plain, excised):
    """Excision takes most of the error away, and leaves none that grows with a slot's own power."""
    plain, excised = (np.array(each) - POWERS - wave.noise_gain * NOISE for each in (plain, excised))
    assert np.mean(excised**2) < 0.2 * np.mean(plain**2)
    slopes = np.polyfit(POWERS, excised.T, 1)[0]
    assert abs(slopes.mean()) < 4 * slopes.std() / np.sqrt(len(slopes)) + 0.002


def test_a_steady_carrier_is_learnt_and_left_out():
    wave, rng, occupancy = waveform("tones"), np.random.default_rng(0), Occupancy()
    carrier = np.sqrt(DRIVE / 10) * np.exp(2j * np.pi * 0.137 * np.arange(wave.capture_samples))
    readings = [wave.decode(two_senders(wave, tag, rng) + carrier, tag) for tag in range(200)]
    excised = [occupancy.combine(reading.cells) for reading in readings]
    assert excised[0] == pytest.approx(readings[0].energies, rel=1e-5), "this round's energies may not choose"
    check(wave, [reading.energies for reading in readings], excised[1:])


def test_a_noise_burst_is_seen_in_the_guards():
    wave, plain_wave, rng = waveform("burst"), waveform("burst", excise=False), np.random.default_rng(0)
    plain, excised = [], []
    for tag in range(300):
        samples = two_senders(wave, tag, rng)
        samples[rng.integers(1300, len(samples) - 200) :][:200] += noise(rng, 200, 3 * DRIVE)
        plain.append(plain_wave.decode(samples, tag).energies)
        excised.append(wave.decode(samples, tag).energies)
    check(wave, plain, excised)
