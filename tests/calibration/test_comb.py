"""Reading combs, chirps and floors from samples that are made here, without the simulated air."""

import numpy as np
import pytest

from calibration import comb
from calibration.estimates import from_differences, median, robust_mean
from calibration.survey import noise_floor
from calibration.timing import MARGIN, arrival, make_chirp
from sdr_otac.support.streams import Streams

TIME = np.arange(comb.CAPTURE)


def noise(generator, power, count=comb.CAPTURE):
    return generator.normal(0, np.sqrt(power / 2), (count, 2)) @ [1, 1j]


def received(probe, carrier=0.0, clock_ppm=0.0, start=0.0):
    weights = np.fft.fft(probe.samples, norm="forward")[probe.bins]
    places = start + TIME * (1 + clock_ppm * 1e-6)
    return (
        np.exp(2j * np.pi * np.outer(places, probe.bins) / comb.PERIOD)
        @ weights
        * np.exp(2j * np.pi * carrier * TIME)
    )


def foreign_tone(power, cycles):
    return np.sqrt(power) * np.exp(2j * np.pi * cycles * TIME)


def test_every_comb_has_its_power_and_keeps_clear_of_full_scale_and_dc():
    for probe in map(comb.make_comb, range(64)):
        assert np.mean(np.abs(probe.samples) ** 2) == pytest.approx(comb.POWER, rel=1e-5)
        assert np.abs(probe.samples).max() < 0.7
        assert np.abs(probe.bins).min() >= 5
        assert np.diff(probe.bins).min() > 9, "the noise beside one tone is clear of the next"


@pytest.mark.parametrize("seed", range(20))
def test_a_comb_gives_gain_carrier_and_clock_at_any_offset(seed):
    generator = Streams(seed).generator()
    probe = comb.make_comb(seed)
    gain = 10 ** generator.uniform(-8, 0)
    carrier = generator.uniform(-0.45, 0.45)
    clock_ppm = generator.uniform(-300, 300)
    signal = np.sqrt(gain) * received(probe, carrier, clock_ppm, generator.uniform(0, 1e4))
    reading = comb.read_comb(
        signal + noise(generator, gain * comb.POWER / 10) + 0.1 * np.sqrt(gain), probe
    )
    # A tone that the offset puts on DC is lost, which is one in 48.
    assert 10 * np.log10(reading.gain / gain) == pytest.approx(0, abs=0.2)
    assert reading.carrier == pytest.approx(carrier, abs=2e-6)
    assert reading.clock_ppm == pytest.approx(clock_ppm, abs=6)


def test_a_comb_under_the_noise_is_measured_without_bias():
    generator = Streams(0).generator()
    probe = comb.make_comb(0)
    signal = received(probe, 0.0123)
    gains = [
        comb.read_comb(signal + noise(generator, 10 * comb.POWER), probe).gain for _ in range(60)
    ]
    assert np.mean(gains) == pytest.approx(1, abs=4 * np.std(gains) / np.sqrt(60) + 0.01)


def test_a_strong_foreign_tone_on_a_tooth_is_left_out():
    generator = Streams(0).generator()
    probe = comb.make_comb(3)
    foreign = foreign_tone(100 * comb.POWER, (probe.bins[7] + 0.3) / comb.PERIOD)
    background = comb.power_spectrum(comb.transform(foreign + noise(generator, 1e-3)))
    reading = comb.read_comb(received(probe) + foreign + noise(generator, 1e-3), probe, background)
    assert np.isnan(reading.response[7])
    assert reading.gain == pytest.approx(1, abs=0.02)
    assert reading.carrier == pytest.approx(0, abs=1e-6)


def test_nothing_else_passes_for_a_comb():
    generator = Streams(0).generator()
    for number in range(64):
        probe = comb.make_comb(number)
        hiss = noise(generator, 1e-4)
        others = [
            np.zeros(comb.CAPTURE, complex),
            hiss,
            hiss + sum(foreign_tone(1, cycles) for cycles in generator.uniform(-0.5, 0.5, 12)),
            hiss + noise(generator, 1) * (abs(TIME - generator.integers(comb.CAPTURE)) < 100),
            hiss + np.tile(comb.make_comb((number + 1) % 64).samples, 4),
            hiss + np.tile(probe.samples, 4).conj(),
        ]
        assert [comb.read_comb(samples, probe) for samples in others] == [None] * len(others)


def test_the_floor_lies_under_tones_and_bursts():
    generator = Streams(0).generator()
    foreign = foreign_tone(1e-2, 0.21) + noise(generator, 1) * (TIME % 2048 < 100) + 0.3
    floors = [noise_floor(noise(generator, 1e-4) + foreign) for _ in range(10)]
    assert 10 * np.log10(np.mean(floors)) == pytest.approx(-40, abs=0.5)


@pytest.mark.parametrize("start", [0.0, 17.4, MARGIN - 0.25, 2 * MARGIN - 3.6])
def test_a_chirp_is_timed_to_a_fraction_of_a_sample(start):
    generator = Streams(0).generator()
    chirp = make_chirp()
    count = len(chirp) + 2 * MARGIN
    clutter = noise(generator, comb.POWER, count) + foreign_tone(10, 0.1)[:count] + 0.2
    delayed = np.fft.ifft(
        np.fft.fft(chirp, count) * np.exp(-2j * np.pi * np.fft.fftfreq(count) * start)
    )
    assert arrival(delayed + clutter, chirp) == pytest.approx(start, abs=0.15)
    assert np.isnan(arrival(clutter, chirp))


def test_differences_give_each_group_about_its_mean():
    values = np.array([1.0, 5.0, 6.0, 100.0, 104.0, 7.0])
    differences = np.full((6, 6), np.nan)
    for i, j in ((0, 1), (2, 1), (1, 2), (4, 3)):
        differences[i, j] = values[i] - values[j]
    assert from_differences(differences) == pytest.approx([-3, 1, 2, -2, 2, 0])


def test_averages():
    values = Streams(0).generator().normal(size=(5, 8))
    for some in (values, values[:, 1:]):
        assert median(some) == pytest.approx(np.median(some, axis=1))
    readings = np.array(
        [[1, np.nan], [2, np.nan], [np.nan, np.nan], [4, np.nan], [5, np.nan], [90, np.nan]]
    )
    assert robust_mean(readings) == pytest.approx([3, np.nan], nan_ok=True)
