import doctest

import numpy as np
import pytest

from sdr_otac.method.protocol.medium import Loss
from sdr_otac.support.errors import InputError
from sdr_otac.waveforms import burst, layout, marker, modem, pulses, search, tones
from sdr_otac.waveforms.base import clipped
from sdr_otac.waveforms.choice import make_waveform
from tests.waveforms.signals import DRIVE, KINDS, SLOTS, arriving, noise, waveform

both = pytest.mark.parametrize("name", KINDS)
POWERS = np.linspace(0, 1, SLOTS)


@pytest.fixture
def rng():
    return np.random.default_rng(1)


@pytest.mark.parametrize("module", [tones, burst, search, layout, marker, modem])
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
        wave = make_waveform(
            KINDS[name](backoff_db=rng.uniform(11, 30), **settings), int(rng.integers(1, 40))
        )
        powers = rng.random(wave.slots)
        tag = int(rng.integers(10**9))
        reading = wave.decode(
            arriving(wave, powers, tag, rng, gain=0.01, delay=rng.uniform(-9, 9)), tag
        )
        assert (reading.loss, reading.tag) == (None, tag % 256), settings
        assert reading.energies / 0.01 == pytest.approx(
            powers, abs=0.005 if wave.cyclic else 0.03
        ), settings


@both
def test_energies_add_without_bias_whatever_the_timing_carriers_and_dc(name, rng):
    wave = waveform(name)
    gains = np.array([1.0, 0.5, 0.2])
    powers = rng.random((3, SLOTS))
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
    # What leaks past the guards.
    assert abs(errors.mean()) < 4 * errors.std() / np.sqrt(errors.size) + 0.002


@pytest.mark.parametrize(
    ("name", "slots", "duty"),
    [
        ("tones", 19, (114 + 24) / 162),
        ("tones", 74, (222 + 24 * 20 / 12) / 270),
        ("burst", 114, (32 * 12 + 342 * 32) / (65 * 12 + 345 * 44 + 12)),
    ],
)
def test_the_scale_is_fixed_and_the_peaks_fit(name, slots, duty, rng):
    wave = waveform(name, slots)
    frames = np.array([wave.encode(np.ones(slots), tag, rng) for tag in range(50)])
    assert np.mean(np.abs(frames) ** 2) == pytest.approx(DRIVE * duty, rel=0.01)
    assert frames.dtype == np.complex64
    assert not clipped(frames.ravel())
    faint = wave.decode(arriving(wave, np.full(slots, 0.01), 0, rng))
    assert faint.energies.mean() == pytest.approx(0.01, rel=0.1)


def test_peaks_beyond_full_scale_are_clipped_also_after_a_shift(rng):
    """A Pluto would wrap them around.

    With 9 dB of back-off, about one I or Q in 30,000 gets there.
    """
    wave = waveform("tones", 74, backoff_db=9)
    for shift in (0, 7 / wave.frame_samples):
        frames = np.array([wave.encode(np.ones(74), tag, rng, shift=shift) for tag in range(60)])
        assert np.abs(frames.view(np.float32)).max() == 1


def test_the_kernels_agree_with_their_formulas(rng):
    samples = noise(rng, 3000, 1) + np.complex64(2)
    pulse = rng.random(25, np.float32)
    assert pulses.shape_kernel(samples, pulse) == pytest.approx(
        pulses.shape_formula(samples, pulse), abs=1e-4
    )
    variances = pulses.sliding_variance_formula(samples, 24)
    assert pulses.sliding_variance_kernel(samples, 24) == pytest.approx(variances, rel=1e-4)
    words = marker.Marker(10, 1e-6)._columns
    arguments = (
        rng.uniform(-1, 1, 3000).astype(np.float32),
        5 * np.arange(24),
        2000,
        words,
        0.3,
        0.3,
    )
    (scores, tags) = marker.scan_kernel(*arguments)
    (plain_scores, plain_tags) = marker.scan_formula(*arguments)
    assert 50 < np.count_nonzero(scores) < 1950
    assert (scores, tags.tolist()) == (pytest.approx(plain_scores, abs=1e-5), plain_tags.tolist())


@pytest.mark.parametrize(("name", "edge"), [("tones", 0.401), ("burst", 1.35 / 4 + 0.01)])
def test_it_keeps_to_its_band(name, edge, rng):
    frame = waveform(name).encode(POWERS, 0, rng)
    power = np.abs(np.fft.fft(frame)) ** 2
    assert power[np.abs(np.fft.fftfreq(len(frame))) > edge].sum() < 1e-4 * power.sum()


def test_the_pulse_is_the_textbook_one():
    time = np.arange(-12, 13) / 2 + 1e-7
    roll_off = 0.35
    top = np.sin(np.pi * time * (1 - roll_off)) + 4 * roll_off * time * np.cos(
        np.pi * time * (1 + roll_off)
    )
    pulse = top / (np.pi * time * (1 - (4 * roll_off * time) ** 2))
    assert pulses.root_raised_cosine(roll_off) == pytest.approx(
        pulse / np.linalg.norm(pulse), abs=1e-5
    )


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
@pytest.mark.parametrize(
    "powers", [np.ones(SLOTS + 1), POWERS - 0.1, POWERS + 0.1, POWERS * np.nan]
)
def test_wrong_powers_are_refused(name, powers, rng):
    with pytest.raises(InputError, match="each from 0 to 1"):
        waveform(name).encode(powers, 0, rng)


def test_a_single_frame_grows_to_hold_a_long_code_or_says_what_would():
    lengths = [
        make_waveform(KINDS["tones"](), slots).frame_samples for slots in (1, 114, 115, 1000)
    ]
    assert lengths == [4096, 4096, 8192, 32768]
    with pytest.raises(InputError, match=r"needs 202 slots.*fft_size = 8192"):
        make_waveform(KINDS["tones"](fft_size=4096), 202)
    for kind in KINDS.values():
        with pytest.raises(InputError, match="smaller dimension"):
            make_waveform(kind(), 10**6)


def test_frames_too_small_for_any_part_are_refused(rng):
    with pytest.raises(InputError, match=r"Raise tones\.fft_size"):
        waveform("tones", 100, fft_size=1024)
    with pytest.raises(InputError, match=r"fewer burst\.symbols_per_cell"):
        waveform("burst", 100, symbols_per_cell=2**16, cells_per_slot=30)
    with pytest.raises(InputError, match="parts 0 to 1, and not 2"):
        waveform("tones", 100).encode(np.ones(100), 0, rng, part=2)
