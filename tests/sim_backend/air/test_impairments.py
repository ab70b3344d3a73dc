"""Each flaw, switched on alone and seen from a receiver, against its closed form."""

import numpy as np
import pytest

from sdr_otac.protocol.medium import Loss
from sdr_otac.streams import Streams
from sim_backend.air.air import Air

FREQUENCY_HZ, RATE_HZ = 915e6, 1e6
PERIOD = 1024


def pair(**flaws):
    """A sender and a listener, joined by a link of gain 1 whose noise is 112 dB under full scale."""
    air = Air({"noise_dbfs": -112.0, "link_snr_db": 100.0, **flaws}, ["a", "b"], FREQUENCY_HZ, RATE_HZ, Streams(0))
    return air.ports


def tone(cycles, amplitude=0.25):
    return (amplitude * np.exp(2j * np.pi * cycles * np.arange(PERIOD) / PERIOD)).astype(np.complex64)


def hear(sender, listener, samples, count=8 * PERIOD):
    sender.start_cyclic(samples)
    listener.air.advance(0.02)
    return listener.receive(count).samples.astype(complex)


def db(power):
    return 10 * np.log10(power)


def power_db(samples):
    return db(np.mean(np.abs(samples) ** 2))


def line_db(samples, cycles):
    return db(np.abs(np.mean(samples * np.exp(-2j * np.pi * cycles * np.arange(len(samples)) / PERIOD))) ** 2)


def frequency_hz(samples):
    cycles = np.unwrap(np.angle(samples.astype(complex))) / (2 * np.pi)
    return np.polyfit(np.arange(len(samples)), cycles, 1)[0] * RATE_HZ


def arrival(sender, listener):
    """By how many samples a Gaussian pulse misses its place, when both go by their own clocks."""
    pulse = 0.5 * np.exp(-(((np.arange(128) - 64) / 6) ** 2)).astype(np.complex64)
    tick = sender.now() + 500
    assert sender.send_at(pulse, tick)
    power = np.abs(listener.receive(128, tick).samples) ** 2
    return power @ np.arange(128) / power.sum() - 64


def same_time(*ports):
    for port in ports:
        port.set_clock(0.0)
    return ports


def test_without_flaws_a_burst_arrives_as_it_was_sent():
    sender, listener = same_time(*pair())
    burst = (Streams(1).generator().normal(0, 0.1, (300, 2)) @ [1, 1j]).astype(np.complex64)
    sender.send_at(burst, 1000)
    ((_, factor),) = sender.air.links[1][0]
    assert abs(factor) == pytest.approx(1)
    np.testing.assert_allclose(listener.receive(400, 950).samples, factor * np.pad(burst, 50), atol=2e-5)


def test_link_snr_and_noise_floor_are_as_stated():
    sender, listener = pair(noise_dbfs=-50.0, link_snr_db=12.0)
    noise = listener.receive(2**16).samples
    assert power_db(noise) == pytest.approx(-50, abs=0.07)  # 4 standard errors of 4.34 / 256 dB
    assert abs(np.mean(noise**2)) < 4 * 1e-5 * np.sqrt(2) / 256, "I and Q are alike and independent"
    assert line_db(hear(sender, listener, tone(100, 10 ** (-12 / 20))), 100) == pytest.approx(-38, abs=0.07)


def test_carrier_offset_and_its_trim():
    sender, listener = pair(carrier_ppm=25.0)
    apart_ppm = sender.hidden.carrier_ppm - listener.hidden.carrier_ppm
    assert abs(apart_ppm) == pytest.approx(50)
    assert frequency_hz(hear(sender, listener, tone(0))) == pytest.approx(apart_ppm * 915, abs=0.01)
    for port in (sender, listener):
        port.tune(carrier_trim_ppm=port.hidden.carrier_ppm)
    assert frequency_hz(hear(sender, listener, tone(0))) == pytest.approx(0, abs=0.01)


@pytest.mark.parametrize("clock_ppm", [25.0, 5000.0])
def test_sample_clock_offset_scales_frequencies_and_time(clock_ppm):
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


def test_multipath_gives_the_response_of_two_paths_in_both_directions():
    first, second = pair(multipath_db=-6.0, multipath_delay_samples=8.0)
    (_, direct), (delay_s, echo) = first.air.links[1][0]
    assert db(abs(echo / direct) ** 2) == pytest.approx(-6)
    assert abs(echo) ** 2 + abs(direct) ** 2 == pytest.approx(1)
    assert 8 / 3 <= delay_s * RATE_HZ <= 8
    for sender, listener in ((first, second), (second, first)):
        for cycles in (-400, -150, 30, 333):
            expected = abs(direct + echo * np.exp(-2j * np.pi * cycles / PERIOD * RATE_HZ * delay_s)) ** 2
            assert power_db(hear(sender, listener, tone(cycles))) == pytest.approx(db(expected / 16), abs=0.03)
        sender.stop()


def test_gain_mismatch_adds_to_the_gains_that_are_set():
    sender, listener = pair(gain_mismatch_db=3.0)
    sender.tune(tx_gain_db=-7.0)
    listener.tune(rx_gain_db=2.0)
    hidden_db = sender.hidden.tx_gain_db, listener.hidden.rx_gain_db
    assert np.abs(hidden_db) == pytest.approx([3, 3])
    assert power_db(hear(sender, listener, tone(9))) == pytest.approx(db(1 / 16) - 5 + sum(hidden_db), abs=0.01)


def sine(port, what, time_s):
    return np.sin(2 * np.pi * time_s / port.hidden.drift_period_s + port.hidden.phases_rad[what])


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
        assert power_db(listener.receive_from(2**14, time_s)) == pytest.approx(expected_db, abs=0.14)  # 4 · 4.34 / 128


def test_dc_is_the_same_at_any_gain():
    _, listener = pair(dc_dbfs=-40.0)
    for gain_db in (-10.0, 10.0):
        listener.tune(rx_gain_db=gain_db)
        assert line_db(listener.receive(PERIOD).samples, 0) == pytest.approx(-40, abs=0.01)


def test_leakage_follows_the_sender_and_ends_with_it():
    sender, listener = pair(leakage_dbc=-30.0)
    sender.tune(tx_gain_db=-5.0)
    assert line_db(hear(sender, listener, tone(50)), 0) == pytest.approx(-35, abs=0.01)
    sender.stop()
    assert power_db(listener.receive(PERIOD).samples) < -110


def test_iq_imbalance_makes_an_image_at_each_end():
    sender, listener = pair(iq_image_dbc=-30.0)
    ((_, link),) = sender.air.links[1][0]
    at_tx, at_rx = (
        10**-1.5 * np.exp(1j * port.hidden.phases_rad[f"{side}_image"])
        for port, side in ((sender, "tx"), (listener, "rx"))
    )
    heard = hear(sender, listener, tone(50))
    expected = abs(link * at_tx + at_rx * link.conjugate()) / abs(link + at_rx * (link * at_tx).conjugate())
    assert line_db(heard, -50) - line_db(heard, 50) == pytest.approx(db(expected**2), abs=0.01)


def test_phase_noise_is_a_random_walk_that_goes_on_between_captures():
    sender, listener = pair(phase_noise_hz=20.0)
    sender.start_cyclic(tone(0))
    # Each end adds a variance of 2π · linewidth · time. The bounds are 4 standard errors of sqrt(2 / steps).
    within = np.diff(np.unwrap(np.angle(listener.receive_from(2**18, 0.01)[::128])))
    assert within.var() == pytest.approx(2 * 2 * np.pi * 20 * 128e-6, rel=0.125)
    between = np.diff(np.unwrap([np.angle(listener.receive_from(8, 1 + k * 1e-3)[0]) for k in range(800)]))
    assert between.var() == pytest.approx(2 * 2 * np.pi * 20 * 1e-3, rel=0.2)


@pytest.mark.parametrize(("amplitude", "gain_db"), [(0.1, 0.0), (0.6, 0.0), (1.0, 0.0), (0.5, 6.0206), (1.0, -20.0)])
def test_compression_follows_rapp_after_the_gain(amplitude, gain_db):
    sender, listener = pair(compression_db=2.0)
    sender.tune(tx_gain_db=gain_db)
    drive = amplitude * 10 ** (gain_db / 20)
    expected = drive / (1 + (10**0.4 - 1) * drive**4) ** 0.25
    assert power_db(hear(sender, listener, tone(50, amplitude))) == pytest.approx(db(expected**2), abs=0.01)
    assert drive < 0.99 or db(expected**2) == pytest.approx(-2, abs=1e-3)


def test_converters_round_to_their_steps_and_clip():
    sender, listener = pair(converter_bits=12)
    sent = tone(37)
    heard = hear(sender, listener, sent)
    assert np.all(heard.view(float) * 2048 % 1 == 0)
    error = heard - np.mean(heard * np.tile(sent, 8).conj()) / 0.25**2 * np.tile(sent, 8)
    assert power_db(error) == pytest.approx(db(2 * 2048**-2 / 6), abs=0.7), "step² / 6 from each converter"
    listener.tune(rx_gain_db=20.0)
    clipped = hear(sender, listener, sent).view(float)
    assert (clipped.min(), clipped.max()) == (-1, 2047 / 2048)


def test_dropped_samples_are_reported_and_as_frequent_as_stated():
    _, listener = pair(drop_probability=0.1)
    captures = [listener.receive(64) for _ in range(2000)]
    assert all((capture.fault is Loss.OVERFLOW) == (len(capture.samples) < 64) for capture in captures)
    assert sum(capture.fault is not None for capture in captures) == pytest.approx(200, abs=4 * np.sqrt(180))


def test_a_foreign_tone_has_its_level_and_frequency():
    _, listener = pair(interference={"tone_db": -8.0, "tone_offset_hz": -210e3})
    heard = listener.receive(40_000).samples
    assert power_db(heard) == pytest.approx(-20, abs=0.01)
    assert frequency_hz(heard) == pytest.approx(-210e3, abs=0.01)
    listener.tune(rx_frequency_hz=FREQUENCY_HZ + 1e6)
    assert power_db(listener.receive(1000).samples) < -110


def test_foreign_bursts_have_their_level_and_duty_and_reach_all_at_once():
    first, second = pair(interference={"bursts_db": 2.0, "bursts_duty": 0.1, "bursts_length_s": 500e-6})
    heard, also = (port.receive_from(200_000, 0.0) for port in (first, second))
    on = np.abs(heard) > 1e-4
    assert on.mean() == pytest.approx(0.1, abs=1e-3)
    assert power_db(heard[on]) == pytest.approx(-10, abs=0.13)  # 4 · 4.34 / sqrt(20,000)
    assert np.array_equal(on, np.abs(also) > 1e-4)


@pytest.mark.parametrize(("recorded_hz", "expected_hz"), [(None, 20e3), (4e6, 80e3), (0.5e6, 10e3)])
def test_a_recording_loses_its_dc_and_is_resampled_scaled_and_looped(tmp_path, recorded_hz, expected_hz):
    path = tmp_path / "foreign.cf32"
    (0.01 + 0.003 * np.exp(2j * np.pi * 0.02 * np.arange(20_000))).astype("<c8").tofile(path)
    _, listener = pair(interference={"recording": str(path), "recording_db": 0.0, "recording_rate_hz": recorded_hz})
    heard = listener.receive(120_000).samples
    assert power_db(heard) == pytest.approx(-12, abs=0.01)
    assert frequency_hz(heard) == pytest.approx(expected_hz, abs=1)


@pytest.mark.parametrize(("limit_ppm", "each_ppm"), [(None, 2.0), (3.0, 3 * (1 - np.exp(-2 / 3)))])
def test_carriers_drift_apart(limit_ppm, each_ppm):
    sender, listener = pair(carrier_drift_ppm_per_s=0.5, carrier_drift_limit_ppm=limit_ppm)
    sender.start_cyclic(tone(0))
    assert abs(frequency_hz(listener.receive_from(2000, 3.999))) == pytest.approx(2 * each_ppm * 915, abs=0.1)
