import doctest

import numpy as np
import pytest

from sdr_otac.errors import InputError
from sdr_otac.protocol.medium import Loss
from sdr_otac.waveforms import burst, search, tones
from sdr_otac.waveforms.base import clipped
from tests.waveforms.signals import DRIVE, KINDS, SLOTS, arriving, noise, waveform

both = pytest.mark.parametrize("name", KINDS)
POWERS = np.linspace(0, 1, SLOTS)


@pytest.fixture
def rng():
    return np.random.default_rng(1)


@pytest.mark.parametrize("module", [tones, burst, search])
def test_examples(module):
    result = doctest.testmod(module)
    assert result.attempted
    assert not result.failed


@both
def test_one_sender_is_read_back_with_any_settings(name, rng):
    for _ in range(30):
        settings = {
            "tones": {
                "fft_size": 16 * int(rng.integers(200, 600)),
                "tones_per_cell": int(rng.integers(1, 12)),
                "guard_bins": int(rng.integers(5, 10)),
                "occupancy": rng.uniform(0.6, 0.95),
            },
            "burst": {
                "symbols_per_cell": int(rng.integers(8, 60)),
                "cells_per_slot": int(rng.integers(1, 5)),
                "guard_symbols": int(rng.integers(7, 20)),
                "roll_off": rng.uniform(0.2, 1),
            },
        }[name]
        wave = waveform(name, int(rng.integers(1, 40)), backoff_db=rng.uniform(11, 30), **settings)
        powers, tag = rng.random(wave.slots), int(rng.integers(10**9))
        reading = wave.decode(arriving(wave, powers, tag, rng, gain=0.01, delay=rng.uniform(-9, 9)), tag)
        assert (reading.loss, reading.tag) == (None, tag % 256), settings
        assert reading.energies / 0.01 == pytest.approx(powers, abs=0.005 if wave.cyclic else 0.03), settings


@both
def test_energies_add_without_bias_whatever_the_timing_carriers_and_dc(name, rng):
    wave, gains, powers = waveform(name), np.array([1.0, 0.5, 0.2]), rng.random((3, SLOTS))
    offsets = np.array([-1, 0.3, 1]) * (5e-4 if wave.cyclic else 0.03)
    heard = []
    for tag in range(300):
        samples = noise(rng, wave.capture_samples, 0.2 * DRIVE) + 0.1
        for each, gain, offset, delay in zip(powers, gains, offsets, (-4.5, 0, 3.3), strict=True):
            samples += arriving(wave, each, tag, rng, gain=gain, offset=offset, delay=delay)
        reading = wave.decode(samples, tag)
        assert reading.loss is None
        heard.append(reading.energies)
    errors = np.array(heard) - (gains @ powers + wave.noise_gain * 0.2 * DRIVE)
    assert (np.abs(errors.mean(axis=0)) < 4 * errors.std(axis=0) / np.sqrt(len(errors))).all()
    assert abs(errors.mean()) < 4 * errors.std() / np.sqrt(errors.size) + 0.002  # what leaks past the guards


@both
def test_the_scale_is_fixed_and_the_peaks_fit(name, rng):
    wave = waveform(name, 114)
    frames = np.array([wave.encode(np.ones(114), tag, rng) for tag in range(50)])
    duty = (114 + 24) / 162 if wave.cyclic else (24 * 12 + 345 * 32) / (wave.frame_samples / 2)
    assert np.mean(np.abs(frames) ** 2) == pytest.approx(DRIVE * duty, rel=0.03)
    assert frames.dtype == np.complex64
    assert not clipped(frames.ravel())
    faint = wave.decode(arriving(wave, np.full(114, 0.01), 0, rng))
    assert faint.energies.mean() == pytest.approx(0.01, rel=0.05)


@pytest.mark.parametrize(("name", "edge"), [("tones", 0.401), ("burst", 1.35 / 4 + 0.01)])
def test_it_keeps_to_its_band(name, edge, rng):
    frame = waveform(name).encode(POWERS, 0, rng)
    power = np.abs(np.fft.fft(frame)) ** 2
    assert power[np.abs(np.fft.fftfreq(len(frame))) > edge].sum() < 1e-4 * power.sum()


def test_the_pulse_is_the_textbook_one():
    time, roll_off = np.arange(-12, 13) / 2 + 1e-7, 0.35
    top = np.sin(np.pi * time * (1 - roll_off)) + 4 * roll_off * time * np.cos(np.pi * time * (1 + roll_off))
    pulse = top / (np.pi * time * (1 - (4 * roll_off * time) ** 2))
    assert burst.root_raised_cosine(roll_off) == pytest.approx(pulse / np.linalg.norm(pulse), abs=1e-5)


def test_a_tilt_across_the_band_treats_all_slots_alike(rng):
    wave = waveform("tones")
    samples = arriving(wave, np.ones(SLOTS), 0, rng)
    tilt = 10 ** (6 / 20 * np.fft.fftfreq(len(samples)))  # 6 dB from edge to edge
    energies = wave.decode(np.fft.ifft(np.fft.fft(samples) * tilt), 0).energies
    assert 10 * np.log10(energies.max() / energies.min()) < 1


def test_a_burst_is_timed_and_one_outside_the_margin_is_lost(rng):
    wave = waveform("burst")

    def read(delay):
        samples = arriving(wave, POWERS, 3, rng, delay=delay)
        return wave.decode(samples + noise(rng, len(samples), DRIVE / 10), 3)

    for delay in (-90, -31, 0, 57, 90):
        assert read(delay).start - wave.margin_samples == pytest.approx(delay, abs=2)
    assert {read(-100).loss, read(100).loss} == {Loss.LATE}
    assert all(read(delay).loss for delay in range(104, 1200, 7))


@both
def test_captures_that_cannot_be_read(name, rng):
    wave = waveform(name)
    samples = arriving(wave, POWERS, 0, rng)
    assert wave.decode(samples[:-1], 0).loss is Loss.SHORT
    assert wave.decode(0 * samples, 0).loss is Loss.NO_FRAME
    samples[77] = np.nan
    assert wave.decode(samples, 0).loss is Loss.CLIPPED
    with pytest.raises(InputError, match=str(wave.capture_samples)):
        wave.decode(np.tile(samples, 2))


@both
@pytest.mark.parametrize("powers", [np.ones(SLOTS + 1), POWERS - 0.1, POWERS + 0.1, POWERS * np.nan])
def test_wrong_powers_are_refused(name, powers, rng):
    with pytest.raises(InputError, match="each from 0 to 1"):
        waveform(name).encode(powers, 0, rng)


def test_a_code_that_is_too_large_is_told_what_would_hold_it():
    with pytest.raises(InputError, match=r"needs 202 slots.*fft_size = 8192"):
        waveform("tones", 202, fft_size=4096)
    assert [waveform("tones", slots).frame_samples for slots in (1, 114, 115, 1000)] == [4096, 4096, 8192, 32768]
    for name in KINDS:
        with pytest.raises(InputError, match="smaller dimension"):
            waveform(name, 10**6)
