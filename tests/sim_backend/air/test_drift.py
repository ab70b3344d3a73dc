"""What changes with time: gains, noise floors, carriers and fading."""

import numpy as np
import pytest
from scipy import special

from sdr_otac.support.streams import Streams
from sim_backend.air.air import Air
from sim_backend.air.presets import harsh_air
from sim_backend.air.window import STRIP
from tests.sim_backend.air.support import (
    FREQUENCY_HZ,
    PERIOD,
    RATE_HZ,
    both_ways,
    db,
    frequency_hz,
    hear_cyclic,
    pair,
    power_db,
    sine,
    tone,
)


def test_gains_drift_at_both_ends():
    sender, listener = pair(gain_drift_db=2.0)
    sender.start_cyclic(tone(9, 1))
    for time_s in np.linspace(0.1, 3, 12):
        expected_db = 2 * (sine(sender, "tx_drift", time_s) + sine(listener, "rx_drift", time_s))
        assert power_db(listener.receive_from(64, time_s)) == pytest.approx(expected_db, abs=0.01)


def test_noise_floor_drifts():
    _, listener = pair(noise_drift_db=1.0)
    for time_s in np.linspace(0, 3, 12):
        expected_db = -112 + sine(listener, "noise_drift", time_s)
        # 4 · 4.34 / 128.
        assert power_db(listener.receive_from(2**14, time_s)) == pytest.approx(
            expected_db, abs=0.14
        )


@pytest.mark.parametrize(("limit_ppm", "each_ppm"), [(None, 2.0), (3.0, 3 * (1 - np.exp(-2 / 3)))])
def test_carriers_drift_apart(limit_ppm, each_ppm):
    sender, listener = pair(carrier_drift_ppm_per_s=0.5, carrier_drift_limit_ppm=limit_ppm)
    sender.start_cyclic(tone(0))
    assert abs(frequency_hz(listener.receive_from(2000, 3.999))) == pytest.approx(
        2 * each_ppm * 915, abs=0.1
    )


@both_ways
def test_gains_drift_within_a_frame(hear):
    sender, listener = pair(gain_drift_db=2.0, drift_period_s=0.01)
    heard_db = db(np.abs(hear(sender, listener, tone(0, 1))) ** 2)
    assert np.ptp(heard_db) > 1
    start_s = 0.02 if hear is hear_cyclic else (100 + PERIOD) / RATE_HZ
    times_s = start_s + np.arange(len(heard_db)) / RATE_HZ
    expected_db = 2 * (sine(sender, "tx_drift", times_s) + sine(listener, "rx_drift", times_s))
    # A gain is held for 16 samples on either side, in which two sines move by at most 4 · 2π · 16 /
    # 7500 dB.
    np.testing.assert_allclose(heard_db, expected_db, atol=0.054)


def test_the_noise_floor_drifts_within_a_frame():
    _, listener = pair(noise_drift_db=10.0, drift_period_s=0.01)
    floor = 10 ** (-11.2 + sine(listener, "noise_drift", np.arange(8192) / RATE_HZ))
    ratios = np.abs(listener.receive(8192).samples) ** 2 / floor
    np.testing.assert_allclose(ratios.reshape(8, -1).mean(axis=1), 1, atol=4 / 32)


@both_ways
@pytest.mark.parametrize("limit_ppm", [None, 3.0])
def test_the_carrier_offset_is_the_difference_of_the_drifted_oscillators_less_their_trims(
    hear, limit_ppm
):
    sender, listener = pair(
        carrier_ppm=5.0, carrier_drift_ppm_per_s=0.01, carrier_drift_limit_ppm=limit_ppm
    )
    sender.tune(carrier_trim_ppm=1.0)
    sender.air.advance(400)
    heard = hear(sender, listener, tone(0))
    apart_ppm = sender.carrier_error_ppm() - listener.carrier_error_ppm()
    assert abs(apart_ppm - sender.hidden.carrier_ppm + listener.hidden.carrier_ppm) > 4
    # It moves by 18 Hz a second.
    assert frequency_hz(heard) == pytest.approx((apart_ppm - 1) * 915, abs=0.2)


def test_carriers_drift_within_a_frame_and_not_on_a_reference():
    sender, listener = pair(carrier_drift_ppm_per_s=100.0)
    sender.start_cyclic(tone(0))
    times_s = np.arange(20_000) / RATE_HZ
    cycles = np.unwrap(np.angle(listener.receive(len(times_s)).samples.astype(complex))) / (
        2 * np.pi
    )
    assert abs(2 * np.polyfit(times_s, cycles, 2)[0]) == pytest.approx(200 * 915, rel=1e-4)
    for port in (sender, listener):
        port.tune(reference_locked=True)
    assert frequency_hz(hear_cyclic(sender, listener, tone(0))) == pytest.approx(0, abs=0.01)


def fades(sender, listener, times_s):
    sender.start_cyclic(tone(0, 1))
    ((_, factor),) = sender.air.links[listener.index][sender.index]
    heard = (
        np.array([listener.receive_from(1, time_s)[0] for time_s in sender.air.time_s + times_s])
        / factor
    )
    sender.stop()
    return heard


def test_fading_has_its_k_factor_and_clarkes_autocorrelation():
    k_factor = 10**0.3
    times_s = 0.001 + np.arange(4000) * 0.02
    gains = fades(*pair(fading_k_db=3.0, fading_doppler_hz=5.0), times_s)
    # Over 400 Doppler cycles, the slowest wave and the slowest beat of two turn at least 4 times.
    assert np.mean(np.abs(gains) ** 2) == pytest.approx(1, abs=0.03)
    assert gains.mean() == pytest.approx(np.sqrt(k_factor / (k_factor + 1)), abs=0.02)
    scattered = (gains - gains.mean()) * np.sqrt(k_factor + 1)
    for lag in (1, 2, 4, 6, 10):
        found = np.mean(scattered[lag:] * scattered[:-lag].conj())
        assert found == pytest.approx(special.j0(2 * np.pi * 5 * 0.02 * lag), abs=0.04)


def test_a_link_fades_alike_in_both_directions_and_unlike_other_links():
    def link(sender, listener, seed=0):
        table = {"noise_dbfs": -112.0, "link_snr_db": 100.0, "fading_k_db": 0.0}
        ports = Air(table, "abc", FREQUENCY_HZ, RATE_HZ, Streams(seed)).ports
        return fades(ports[sender], ports[listener], np.linspace(0.1, 20, 30))

    np.testing.assert_allclose(link(0, 1), link(1, 0), atol=1e-4)
    assert np.std(link(0, 1) - link(0, 2)) > 0.5
    assert np.std(link(0, 1) - link(0, 1, seed=1)) > 0.5, (
        "a run does not meet the fades that calibration met"
    )
    np.testing.assert_allclose(link(0, 0), 1, atol=1e-3)


@both_ways
@pytest.mark.parametrize("doppler_hz", [20.0, 200.0])
def test_fading_moves_within_a_frame(hear, doppler_hz):
    sender, listener = pair(fading_k_db=0.0, fading_doppler_hz=doppler_hz)
    heard = hear(sender, listener, tone(0, 1))[::STRIP] / sender.air.links[1][0][0][1]
    start_s = 0.02 if hear is hear_cyclic else (100 + PERIOD) / RATE_HZ
    alone = fades(
        *pair(fading_k_db=0.0, fading_doppler_hz=doppler_hz),
        start_s + np.arange(256) * STRIP / RATE_HZ,
    )
    assert np.std(heard) > 0.05
    np.testing.assert_allclose(heard, alone, atol=2e-3)


def test_the_carriers_of_sim_harsh_settle():
    air = Air(harsh_air(), "abcde", FREQUENCY_HZ, RATE_HZ, Streams(0))
    air.advance(1e5)
    drifts_ppm = [port.carrier_error_ppm() - port.hidden.carrier_ppm for port in air.ports]
    assert (min(drifts_ppm), max(drifts_ppm)) == pytest.approx((-1.5, 1.5))
