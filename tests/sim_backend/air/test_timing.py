"""When samples leave and arrive: sample clock offset, timing offset and start jitter."""

import numpy as np
import pytest
from scipy import stats

from sdr_otac.support.streams import Streams
from sim_backend.air.air import Air
from tests.sim_backend.air.support import (
    FREQUENCY_HZ,
    PERIOD,
    RATE_HZ,
    arrival,
    both_ways,
    frequency_hz,
    pair,
    power_db,
    same_time,
    tone,
)


@both_ways
@pytest.mark.parametrize("clock_ppm", [25.0, 5000.0])
def test_sample_clock_offset_scales_frequencies_and_time(hear, clock_ppm):
    sender, listener = same_time(*pair(clock_ppm=clock_ppm))
    speeds = [1 + port.hidden.clock_ppm * 1e-6 for port in (sender, listener)]
    expected_hz = 300 / PERIOD * RATE_HZ * speeds[0] / speeds[1]
    assert frequency_hz(hear(sender, listener, tone(300))) == pytest.approx(expected_hz, abs=0.05)
    sender.air.advance_to(10.0)
    assert abs(sender.now() - listener.now()) == pytest.approx(20 * clock_ppm, abs=1)


def test_timing_offset_moves_a_burst():
    sender, listener = same_time(*pair(timing_offset_samples=2.3))
    expected = (listener.hidden.timing_offset_s - sender.hidden.timing_offset_s) * RATE_HZ
    assert abs(expected) == pytest.approx(4.6)
    assert arrival(sender, listener) == pytest.approx(expected, abs=0.002)


def test_start_jitter_is_uniform():
    sender, listener = same_time(*pair(start_jitter_samples=3.0))
    misses = np.array([arrival(sender, listener) for _ in range(400)])
    assert 2.9 < -misses.min() <= 3.002
    assert 2.9 < misses.max() <= 3.002
    assert misses.var() == pytest.approx(3, rel=0.18)  # 4 standard errors of sqrt(0.8 / 400)


def onset(sender, listener):
    """After how many samples of a capture a cyclic buffer arrives, when both start at once."""
    pulse = 0.5 * np.exp(-(((np.arange(2048) - 64) / 6) ** 2)).astype(np.complex64)
    sender.start_cyclic(pulse)
    power = np.abs(listener.receive(1024).samples) ** 2
    return power @ np.arange(1024) / power.sum() - 64


def test_timing_offset_moves_a_cyclic_buffer_as_it_does_a_burst():
    first, second = same_time(*pair(timing_offset_samples=10.3))
    for sender, listener in ((first, second), (second, first)):
        expected = (listener.hidden.timing_offset_s - sender.hidden.timing_offset_s) * RATE_HZ
        assert onset(sender, listener) == pytest.approx(expected, abs=0.002)
        sender.stop()


def test_an_untimed_capture_holds_nothing_from_before_its_call():
    first, second = pair(timing_offset_samples=500.0)
    for sender, listener in ((first, second), (second, first)):
        sender.start_cyclic(tone(0))
        sender.air.advance(0.01)
        sender.stop()
        assert power_db(listener.receive(1000).samples) < -110


def test_start_jitter_delays_a_cyclic_buffer_uniformly():
    sender, listener = pair(start_jitter_samples=200.0)
    delays = [onset(sender, listener) for _ in range(400)]
    assert stats.kstest(delays, stats.uniform(0, 400).cdf).pvalue > 1e-4
    assert -0.01 < min(delays) < max(delays) < 400.01


def test_a_delayed_cyclic_buffer_has_silence_before_it_and_then_starts_from_its_beginning():
    sender, listener = pair(start_jitter_samples=2000.0)
    for _ in range(10):
        sender.start_cyclic(np.linspace(0.5, 0.25, 8000).astype(np.complex64))
        assert sender.air.radiating(), "it counts as sending while it waits"
        sender.tune(tx_gain_db=0.0)
        heard = np.abs(listener.receive(4200).samples)
        start = np.argmax(heard > 0.25)
        assert start > 16
        assert heard[: start - 16].max() < 1e-4
        assert heard[start + 100] == pytest.approx(0.5 - 0.25 / 80, abs=1e-3)
        sender.stop()
        sender.air.advance(1e-4)


def test_retuning_to_the_same_settings_leaves_no_seam():
    sender, listener = pair(multipath_db=-3.0)
    sender.start_cyclic(tone(0))
    sender.air.advance(200.3e-6)
    sender.tune(tx_gain_db=0.0)
    for start_s in (100.5e-6, 205.5e-6):
        # One window ends just before the change, and some begin just after it.
        for count in (93, 200):
            heard = listener.receive_from(count, start_s)
            np.testing.assert_allclose(heard, listener.receive_from(1, 1.0)[0], atol=2e-4)


def test_a_long_echo_arrives_after_its_burst_has_ended():
    sender, listener = pair(multipath_db=0.0, multipath_delay_samples=900.0)
    _, (delay_s, echo) = sender.air.links[1][0]
    sender.send_from(tone(0)[:100], 0.0)
    np.testing.assert_allclose(listener.receive_from(60, delay_s + 20e-6), echo / 4, atol=2e-4)


def test_keys_in_samples_are_at_the_benchs_own_rate():
    table = {
        "noise_dbfs": -112.0,
        "link_snr_db": 100.0,
        "start_jitter_samples": 50.0,
        "timing_offset_samples": 7.0,
    }
    at_one, at_four = (
        same_time(*Air(table, "ab", FREQUENCY_HZ, rate_hz, Streams(0)).ports)
        for rate_hz in (RATE_HZ, 4 * RATE_HZ)
    )
    for measure in (arrival, onset):
        assert measure(*at_four) == pytest.approx(measure(*at_one), abs=0.01)
