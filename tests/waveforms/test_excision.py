import numpy as np
import pytest

from sdr_otac.waveforms.excision import weigh_by_guards
from sdr_otac.waveforms.modem import Modem
from tests.waveforms.signals import DRIVE, SLOTS, arriving, hear_round, noise, waveform

POWERS = np.linspace(0, 1, SLOTS)
NOISE = DRIVE / 30


def two_senders(wave, tag, rng):
    samples = noise(rng, wave.capture_samples, NOISE)
    return samples + sum(
        arriving(wave, POWERS, tag, rng, gain=0.5, delay=delay) for delay in (-2, 3)
    )


def check(wave, plain, excised):
    """Excision takes most of the error away, and leaves none that grows with a slot's own power."""
    plain, excised = (
        np.array(each) - POWERS - wave.noise_gain * NOISE for each in (plain, excised)
    )
    assert np.mean(excised**2) < 0.2 * np.mean(plain**2)
    slopes = np.polyfit(POWERS, excised.T, 1)[0]
    assert abs(slopes.mean()) < 4 * slopes.std() / np.sqrt(len(slopes)) + 0.002


def test_a_steady_carrier_is_learnt_and_left_out():
    wave = waveform("tones")
    rng = np.random.default_rng(0)
    carrier = np.sqrt(DRIVE / 10) * np.exp(2j * np.pi * 0.137 * np.arange(wave.capture_samples))
    captures = [two_senders(wave, tag, rng) + carrier for tag in range(200)]
    plain, excised = (
        [hear_round(modem, tag, [capture]).energies for tag, capture in enumerate(captures)]
        for modem in (Modem(waveform("tones", excise=False)), Modem(wave))
    )
    assert excised[0] == pytest.approx(plain[0], rel=1e-5), "this round's energies may not choose"
    check(wave, plain, excised[1:])


def test_what_both_guards_show_is_taken_off_and_one_guard_only_lowers_the_weight():
    weights, excess = weigh_by_guards(np.array([1, 1, 41, 31, 1, 1, 1.0]), peak=10)
    assert excess.tolist() == [0, 0, 30, 0, 0, 0]
    assert weights == pytest.approx(
        [1, (1.5 / 41.5) ** 2, (1.5 / 41.5) ** 2, (1.5 / 31.5) ** 2, 1, 1]
    )


def test_a_burst_over_a_slot_s_only_cell_is_taken_off():
    """With one cell a slot the weights can do nothing.

    The burst alone would add 2.75 to each of four slots.
    """
    wave = waveform("burst", cells_per_slot=1)
    rng = np.random.default_rng(0)
    errors = []
    for tag in range(60):
        samples = arriving(wave, POWERS, tag, rng)
        # From one border's guard to that four cells later.
        samples[1617:][:364] += noise(rng, 364, 2 * DRIVE)
        errors.append((wave.decode(samples, tag).energies - POWERS).sum())
    assert abs(np.mean(errors)) < 0.3 * 4 * 2.75


def test_a_noise_burst_is_seen_in_the_guards():
    wave = waveform("burst")
    plain_wave = waveform("burst", excise=False)
    rng = np.random.default_rng(0)
    plain = []
    excised = []
    for tag in range(300):
        samples = two_senders(wave, tag, rng)
        samples[rng.integers(1300, len(samples) - 200) :][:200] += noise(rng, 200, 3 * DRIVE)
        plain.append(plain_wave.decode(samples, tag).energies)
        excised.append(wave.decode(samples, tag).energies)
    check(wave, plain, excised)
