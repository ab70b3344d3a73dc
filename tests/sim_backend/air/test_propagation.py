"""Delay, resampling, mixing and filtering, against sums of exponentials, whose value between
samples is known.
"""

import numpy as np
import pytest

from sdr_otac.support.streams import Streams
from sim_backend.air import propagation
from sim_backend.air.propagation import PASSBAND, TAPS, add_emission, filter_gain
from sim_backend.air.timeline import Carrier, Emission
from sim_backend.air.window import STRIP, Window, mix_into


@pytest.fixture(autouse=True)
def checked_kernel(monkeypatch):
    """The kernel checks no index, so every call here is checked to stay within its segment."""
    resample = propagation.resample

    def checked(segment, count, positions, factors, step, bank):
        assert positions.min() >= 0.5
        assert positions.max() + (count - 1) * step + bank.shape[1] + 0.5 <= len(segment)
        return resample(segment, count, positions, factors, step, bank)

    monkeypatch.setattr(propagation, "resample", checked)


def carry(samples, count, start_s, *, cyclic=True, rate_hz=1.0, offset_hz=0.0, paths=((0.0, 1.0),)):
    """What a receiver at 1 S/s takes of `samples`, of which the first is sent at the time 0."""
    samples = samples.astype("c8")
    window = Window.of(count, start_s, 1.0)
    emission = Emission(samples, samples, cyclic, Carrier(0.0), rate_hz, 0.0, -np.inf)
    out = np.ones(len(window.middles_s) * STRIP, np.complex64)
    add_emission(
        out,
        window,
        emission,
        list(paths),
        np.ones(len(out) // STRIP, complex),
        window.cycles(offset_hz),
    )
    return out[:count] - 1


@pytest.mark.parametrize("seed", range(40))
def test_a_repeated_buffer_is_read_at_any_delay_rate_and_carrier_within_the_band(seed):
    generator = Streams(seed).generator()
    period = int(generator.choice([1, 7, 50, 999]))
    count = int(generator.integers(1, 3000))
    rate_hz = 1 + generator.choice([0, 5e-5, -3e-4, 0.02, -0.5, 1, 6.3])
    offset_hz = generator.choice([0.004, 0.05, 0.35]) * generator.uniform(-1, 1)
    cycles = np.arange(-period, period) / period
    cycles = generator.choice(
        cycles[(abs(cycles) < 0.42) & (abs(cycles * rate_hz + offset_hz) < 0.42)], 5
    )
    weights = generator.normal(size=5) + 1j * generator.normal(size=5)

    def signal(places):
        return np.exp(2j * np.pi * np.outer(places, cycles)) @ weights

    times_s = generator.uniform(-1e6, 1e6) + np.arange(count)
    paths = [(0.0, 0.6j), (generator.uniform(0, 200), -0.4)]
    heard = carry(
        signal(np.arange(period)),
        count,
        times_s[0],
        rate_hz=rate_hz,
        offset_hz=offset_hz,
        paths=paths,
    )
    expected = sum(factor * signal((times_s - delay_s) * rate_hz) for delay_s, factor in paths)
    # The filter's ripple, and a delay that is right to 0.0015 samples at 0.4 cycles a sample.
    tolerance = np.abs(weights).sum() * (0.0023 + 0.0038)
    np.testing.assert_allclose(
        heard, expected * np.exp(2j * np.pi * offset_hz * times_s), atol=tolerance
    )


@pytest.mark.parametrize("start_s", [-5000.0, -200.37, -31.5, 0.0, 60.25, 130.0, 1e9])
def test_a_burst_has_silence_on_both_sides(start_s):
    def pulse(places):
        return np.exp(-(((places - 50) / 8) ** 2) + 0.9j * places)

    heard = carry(pulse(np.arange(100)), 400, start_s, cyclic=False)
    places = start_s + np.arange(400)
    np.testing.assert_allclose(heard, pulse(places), atol=3e-3)
    assert not heard[(places < -TAPS) | (places > 100 + TAPS)].any()


@pytest.mark.parametrize("start_s", [-111.5, -47.3, -0.5, 33.1, 70.9])
def test_the_edges_of_a_burst_and_of_its_echo_ring_as_band_limited_ones_do(start_s):
    paths = [(0.0, 1.0), (40.4, 0.5j)]
    sent = np.arange(50)
    expected = np.zeros(128, complex)
    for delay_s, factor in paths:
        distances = (start_s + np.arange(128) - delay_s)[:, None] - sent
        window = (
            np.i0(5.8 * np.sqrt(np.maximum(1 - (distances / 16) ** 2, 0)))
            / np.i0(5.8)
            * (abs(distances) < 16)
        )
        expected += factor * (np.sinc(distances) * window).sum(axis=1)
    np.testing.assert_allclose(
        carry(np.ones(50), 128, start_s, cyclic=False, paths=paths), expected, atol=1e-3
    )


@pytest.mark.parametrize(
    ("rate_hz", "offset_hz"), [(1, 0.2), (1, -0.33), (1, 0.7), (1, -1.2), (4, 0), (2.5, 0.9)]
)
def test_the_receivers_filter_passes_its_band_and_stops_the_rest(rate_hz, offset_hz):
    for cycles in np.arange(-42, 43, 3) / 100:
        tone = np.exp(2j * np.pi * cycles * np.arange(100))
        power = np.mean(np.abs(carry(tone, 256, 0.3, rate_hz=rate_hz, offset_hz=offset_hz)) ** 2)
        arrives_hz = abs(cycles * rate_hz + offset_hz)
        assert power < 10**0.003
        assert arrives_hz > PASSBAND or power > 10**-0.003, arrives_hz
        assert arrives_hz < 1 - PASSBAND or power < 1e-6, arrives_hz


def test_a_foreign_tone_meets_the_same_filter_as_a_senders():
    for offset_hz in (-0.56, -0.5, -0.47, 0.43, 0.45, 0.52, 0.6, 0.9):
        assert abs(carry(np.ones(1), 32, 0.0, offset_hz=offset_hz)[0]) == pytest.approx(
            abs(filter_gain(offset_hz)), abs=2e-3
        )
    assert filter_gain(0.5) == pytest.approx(0.5, abs=1e-3)


def test_mixing_follows_its_formula():
    generator = Streams(0).generator()
    samples, gains = (generator.normal(size=(count, 2)) @ [1, 1j] for count in (9 * STRIP, 9))
    cycles = 1e6 + np.cumsum(generator.uniform(-16, 16, 10))
    n = np.arange(9 * STRIP)
    out = np.ones(10 * STRIP, np.complex64)
    mix_into(out, samples.astype("c8"), gains, cycles)
    expected = (
        gains[n // STRIP]
        * np.exp(2j * np.pi * np.interp(n / STRIP, np.arange(10), cycles))
        * samples
    )
    np.testing.assert_allclose(out - 1, np.pad(expected, (0, STRIP)), rtol=3e-5, atol=1e-6)
