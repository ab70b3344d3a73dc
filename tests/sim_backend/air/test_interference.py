"""Foreign tones, bursts and recordings, as a receiver takes them."""

import numpy as np
import pytest
from scipy import stats

from tests.sim_backend.air.support import (
    FREQUENCY_HZ,
    RATE_HZ,
    frequency_hz,
    pair,
    power_db,
)


def test_a_foreign_tone_has_its_level_and_frequency():
    _, listener = pair(interference={"tone_db": -8.0, "tone_offset_hz": -210e3})
    heard = listener.receive(40_000).samples
    assert power_db(heard) == pytest.approx(-20, abs=0.01)
    assert frequency_hz(heard) == pytest.approx(-210e3, abs=0.01)
    listener.tune(rx_frequency_hz=FREQUENCY_HZ + 1e6)
    assert power_db(listener.receive(1000).samples) < -110


def test_foreign_bursts_have_their_level_and_duty_and_reach_all_at_once():
    first, second = pair(
        interference={"bursts_db": 2.0, "bursts_duty": 0.1, "bursts_length_s": 500e-6}
    )
    heard, also = (port.receive_from(200_000, 0.0) for port in (first, second))
    on = np.abs(heard) > 1e-4
    assert on.mean() == pytest.approx(0.1, abs=1e-3)
    assert power_db(heard[on]) == pytest.approx(-10, abs=0.13)  # 4 · 4.34 / sqrt(20,000)
    assert np.array_equal(on, np.abs(also) > 1e-4)


@pytest.mark.parametrize(("recorded_hz", "expected_hz"), [(None, 20e3), (4e6, 80e3), (0.5e6, 10e3)])
def test_a_recording_loses_its_dc_and_is_resampled_scaled_and_looped(
    tmp_path, recorded_hz, expected_hz
):
    path = tmp_path / "foreign.cf32"
    (0.01 + 0.003 * np.exp(2j * np.pi * 0.02 * np.arange(20_000))).astype("<c8").tofile(path)
    _, listener = pair(
        interference={"recording": str(path), "recording_db": 0.0, "recording_rate_hz": recorded_hz}
    )
    heard = listener.receive(120_000).samples
    assert power_db(heard) == pytest.approx(-12, abs=0.01)
    assert frequency_hz(heard) == pytest.approx(expected_hz, abs=1)


@pytest.mark.parametrize(
    ("offset_hz", "least_db", "most_db"),
    [(430e3, -0.02, 0.02), (-500e3, -6.1, -5.9), (570e3, -200, -60)],
)
def test_a_foreign_tone_passes_the_receivers_filter(offset_hz, least_db, most_db):
    _, listener = pair(interference={"tone_db": 0.0, "tone_offset_hz": offset_hz})
    assert least_db < power_db(listener.receive(1000).samples) + 12 < most_db


@pytest.mark.parametrize("kind", ["tone", "recording"])
def test_a_foreign_signal_follows_the_receivers_tuning_rate_and_drifting_carrier(tmp_path, kind):
    np.exp(2j * np.pi * 0.137 * np.arange(1000)).astype("<c8").tofile(
        path := tmp_path / "foreign.cf32"
    )
    foreign = {"tone_db": 0.0} if kind == "tone" else {"recording": str(path), "recording_db": 0.0}
    _, listener = pair(carrier_ppm=10.0, carrier_drift_ppm_per_s=0.01, interference=foreign)
    listener.air.advance(300)
    listener.tune(rx_frequency_hz=FREQUENCY_HZ + 200e3, rate_hz=RATE_HZ / 2)
    heard = listener.receive(2000).samples
    assert frequency_hz(heard) / 2 == pytest.approx(
        -63e3 - 915.2 * listener.carrier_error_ppm(), abs=0.1
    )
    assert power_db(heard) == pytest.approx(-12, abs=0.02)
    listener.tune(rx_frequency_hz=FREQUENCY_HZ - 200e3)
    assert power_db(listener.receive(2000).samples) < -72


def test_the_built_in_recording_has_its_level_and_reaches_all_at_once():
    first, second = pair(interference={"recording_db": -5.0})
    heard, also = (port.receive_from(1_000_000, 0.0) for port in (first, second))
    assert power_db(heard) == pytest.approx(-17, abs=0.1)  # about ten turns of its 24 packets
    assert np.mean(np.abs(heard) > 1e-3) == pytest.approx(0.25, abs=0.03)
    np.testing.assert_allclose(heard, also, atol=1e-4)


def test_foreign_bursts_fall_at_random_within_their_periods():
    _, listener = pair(
        interference={"bursts_db": 20.0, "bursts_duty": 0.1, "bursts_length_s": 20e-6}
    )
    on = np.abs(listener.receive(80_000).samples).reshape(-1, 200) > 1e-4
    assert (on.sum(axis=1) == 20).all()
    assert stats.kstest(on.argmax(axis=1), stats.uniform(0.5, 180).cdf).pvalue > 1e-4
