"""The impairments of a radio and a link, alone and together, seen from a receiver, against their
closed forms.
"""

import numpy as np
import pytest
from scipy import stats

from sdr_otac.method.protocol.medium import Loss
from sdr_otac.support.streams import Streams
from sim_backend.air.noise import box_muller
from sim_backend.air.window import STRIP
from tests.sim_backend.air.support import (
    FREQUENCY_HZ,
    PERIOD,
    RATE_HZ,
    both_ways,
    db,
    frequency_hz,
    line_db,
    pair,
    power_db,
    same_time,
    sine,
    tone,
)


def test_without_impairments_a_burst_arrives_as_it_was_sent():
    sender, listener = same_time(*pair())
    burst = (Streams(1).generator().normal(0, 0.1, (300, 2)) @ [1, 1j]).astype(np.complex64)
    sender.send_at(burst, 1000)
    ((_, factor),) = sender.air.links[1][0]
    assert abs(factor) == pytest.approx(1)
    np.testing.assert_allclose(
        listener.receive(400, 950).samples, factor * np.pad(burst, 50), atol=2e-5
    )


@both_ways
def test_link_snr_and_noise_floor_are_as_stated(hear):
    sender, listener = pair(noise_dbfs=-50.0, link_snr_db=12.0)
    noise = listener.receive(2**16).samples
    assert power_db(noise) == pytest.approx(-50, abs=0.07)  # 4 standard errors of 4.34 / 256 dB
    assert abs(np.mean(noise**2)) < 4 * 1e-5 * np.sqrt(2) / 256, "I and Q are alike and independent"
    assert line_db(hear(sender, listener, tone(100, 10 ** (-12 / 20))), 100) == pytest.approx(
        -38, abs=0.07
    )


@both_ways
def test_carrier_offset_and_its_trim(hear):
    sender, listener = pair(carrier_ppm=25.0)
    apart_ppm = sender.hidden.carrier_ppm - listener.hidden.carrier_ppm
    assert abs(apart_ppm) == pytest.approx(50)
    assert frequency_hz(hear(sender, listener, tone(0))) == pytest.approx(apart_ppm * 915, abs=0.01)
    for port in (sender, listener):
        port.tune(carrier_trim_ppm=port.hidden.carrier_ppm)
    assert frequency_hz(hear(sender, listener, tone(0))) == pytest.approx(0, abs=0.01)


@both_ways
def test_multipath_gives_the_response_of_two_paths_in_both_directions(hear):
    first, second = pair(multipath_db=-6.0, multipath_delay_samples=8.0)
    (_, direct), (delay_s, echo) = first.air.links[1][0]
    assert db(abs(echo / direct) ** 2) == pytest.approx(-6)
    assert abs(echo) ** 2 + abs(direct) ** 2 == pytest.approx(1)
    assert 8 / 3 <= delay_s * RATE_HZ <= 8
    for sender, listener in ((first, second), (second, first)):
        for cycles in (-400, -150, 30, 333):
            expected = (
                abs(direct + echo * np.exp(-2j * np.pi * cycles / PERIOD * RATE_HZ * delay_s)) ** 2
            )
            assert power_db(hear(sender, listener, tone(cycles))) == pytest.approx(
                db(expected / 16), abs=0.03
            )
        sender.stop()


@both_ways
def test_gain_mismatch_adds_to_the_gains_that_are_set(hear):
    sender, listener = pair(gain_mismatch_db=3.0)
    sender.tune(tx_gain_db=-7.0)
    listener.tune(rx_gain_db=2.0)
    hidden_db = sender.hidden.tx_gain_db, listener.hidden.rx_gain_db
    assert np.abs(hidden_db) == pytest.approx([3, 3])
    assert power_db(hear(sender, listener, tone(9))) == pytest.approx(
        db(1 / 16) - 5 + sum(hidden_db), abs=0.01
    )


def test_dc_is_the_same_at_any_gain():
    _, listener = pair(dc_dbfs=-40.0)
    for gain_db in (-10.0, 10.0):
        listener.tune(rx_gain_db=gain_db)
        assert line_db(listener.receive(PERIOD).samples, 0) == pytest.approx(-40, abs=0.01)


@both_ways
def test_leakage_follows_the_sender_and_ends_with_it(hear):
    sender, listener = pair(leakage_dbc=-30.0)
    sender.tune(tx_gain_db=-5.0)
    assert line_db(hear(sender, listener, tone(50)), 0) == pytest.approx(-35, abs=0.01)
    sender.stop()
    assert power_db(listener.receive(PERIOD).samples) < -110


@both_ways
def test_iq_imbalance_makes_an_image_at_each_end(hear):
    sender, listener = pair(iq_image_dbc=-30.0)
    ((_, link),) = sender.air.links[1][0]
    at_tx, at_rx = (
        10**-1.5 * np.exp(1j * port.hidden.phases_rad[f"{side}_image"])
        for port, side in ((sender, "tx"), (listener, "rx"))
    )
    heard = hear(sender, listener, tone(50))
    expected = abs(link * at_tx + at_rx * link.conjugate()) / abs(
        link + at_rx * (link * at_tx).conjugate()
    )
    assert line_db(heard, -50) - line_db(heard, 50) == pytest.approx(db(expected**2), abs=0.01)


def test_phase_noise_is_a_random_walk_that_goes_on_between_captures():
    sender, listener = pair(phase_noise_hz=20.0)
    sender.start_cyclic(tone(0))
    # Each end adds a variance of 2π · linewidth · time. The bounds are 4 standard errors of sqrt(2
    # / steps).
    within = np.diff(np.unwrap(np.angle(listener.receive_from(2**18, 0.01)[::128])))
    assert within.var() == pytest.approx(2 * 2 * np.pi * 20 * 128e-6, rel=0.125)
    between = np.diff(
        np.unwrap([np.angle(listener.receive_from(8, 1 + k * 1e-3)[0]) for k in range(800)])
    )
    assert between.var() == pytest.approx(2 * 2 * np.pi * 20 * 1e-3, rel=0.2)


@both_ways
@pytest.mark.parametrize(
    ("amplitude", "gain_db"), [(0.1, 0.0), (0.6, 0.0), (1.0, 0.0), (0.5, 6.0206), (1.0, -20.0)]
)
def test_compression_follows_rapp_after_the_gain(hear, amplitude, gain_db):
    sender, listener = pair(compression_db=2.0)
    sender.tune(tx_gain_db=gain_db)
    drive = amplitude * 10 ** (gain_db / 20)
    expected = drive / (1 + (10**0.4 - 1) * drive**4) ** 0.25
    assert power_db(hear(sender, listener, tone(50, amplitude))) == pytest.approx(
        db(expected**2), abs=0.01
    )
    assert drive < 0.99 or db(expected**2) == pytest.approx(-2, abs=1e-3)


@both_ways
def test_converters_round_to_their_steps_and_clip(hear):
    sender, listener = pair(converter_bits=12)
    sent = tone(37)
    heard = hear(sender, listener, sent)
    assert np.all(heard.view(float) * 2048 % 1 == 0)
    error = heard - np.mean(heard * np.tile(sent, 8).conj()) / 0.25**2 * np.tile(sent, 8)
    assert power_db(error) == pytest.approx(db(2 * 2048**-2 / 6), abs=0.7), (
        "step² / 6 from each converter"
    )
    listener.tune(rx_gain_db=20.0)
    clipped = hear(sender, listener, sent).view(float)
    assert (clipped.min(), clipped.max()) == (-1, 2047 / 2048)


def test_dropped_samples_are_reported_and_as_frequent_as_stated():
    _, listener = pair(drop_probability=0.1)
    captures = [listener.receive(64) for _ in range(2000)]
    assert all(
        (capture.fault is Loss.OVERFLOW) == (len(capture.samples) < 64) for capture in captures
    )
    assert sum(capture.fault is not None for capture in captures) == pytest.approx(
        200, abs=4 * np.sqrt(180)
    )


@both_ways
def test_phase_noise_has_its_linewidth(hear):
    heard = hear(*pair(phase_noise_hz=100.0), tone(0), 2**18)[::64]
    assert np.angle(heard[1:] / heard[:-1]).var() == pytest.approx(
        2 * 2 * np.pi * 100 * 64e-6, rel=4 * np.sqrt(2 / 4096)
    )
    np.testing.assert_allclose(np.abs(heard), 0.25, atol=1e-3)


def test_phase_noise_has_no_step_between_captures_that_abut():
    sender, listener = pair(phase_noise_hz=1000.0)
    sender.start_cyclic(tone(0))
    heard = np.array([listener.receive_from(35, 1 + k * 35e-6) for k in range(50)])
    np.testing.assert_allclose(
        np.angle(heard[1:, 0] / heard[:-1, -1]),
        np.angle(heard[:-1, -1] / heard[:-1, -2]),
        atol=1e-3,
    )


@both_ways
@pytest.mark.parametrize("gain_db", [-30.0, -5.0, 0.0, 25.0])
def test_the_noise_figure_follows_friis_and_spares_the_signal(hear, gain_db):
    sender, listener = pair(noise_dbfs=-60.0, link_snr_db=48.0, noise_figure_knee_db=-5.0)
    listener.tune(rx_gain_db=gain_db)
    first_stage = 1e-6 / (1 + 10**-0.5)  # of the stated floor; the rest comes after the gain
    expected = first_stage * 10 ** (gain_db / 10) + (1e-6 - first_stage)
    assert power_db(listener.receive(2**16).samples) == pytest.approx(db(expected), abs=0.07)
    assert line_db(hear(sender, listener, tone(50)), 50) == pytest.approx(
        db(1 / 16) + gain_db, abs=0.03
    )


@both_ways
def test_a_tone_that_a_carrier_offset_moves_out_of_the_band_does_not_alias(hear):
    sender, listener = pair()
    sender.tune(tx_frequency_hz=FREQUENCY_HZ + 300e3)
    assert power_db(hear(sender, listener, tone(100))) == pytest.approx(db(1 / 16), abs=0.02)
    assert power_db(hear(sender, listener, tone(300))) < db(1 / 16) - 60
    sender.tune(tx_frequency_hz=FREQUENCY_HZ + 700e3)
    assert power_db(hear(sender, listener, tone(-400))) == pytest.approx(db(1 / 16), abs=0.02)


@both_ways
def test_the_senders_converter_clips(hear):
    sender, listener = pair(converter_bits=8)
    sender.tune(tx_gain_db=-10.0)
    heard = hear(sender, listener, np.full(PERIOD, 3 - 2j, np.complex64))
    assert power_db(heard) == pytest.approx(db(1 + (127 / 128) ** 2) - 10, abs=0.1)


def test_the_stated_noise_floor_holds_at_the_nominal_setting_whatever_the_hidden_gain():
    for port in pair(noise_figure_knee_db=0.0, gain_mismatch_db=6.0):
        assert power_db(port.receive(2**16).samples) == pytest.approx(
            -112 + port.hidden.rx_gain_db, abs=0.07
        )


def test_noise_is_white_and_gaussian_and_each_radio_has_its_own():
    samples, others = (
        port.receive_from(2**17, 0.0).astype(complex) for port in pair(noise_dbfs=0.0)
    )
    assert stats.kstest(samples.view(float) * np.sqrt(2), "norm").pvalue > 1e-4
    correlations = np.fft.ifft(np.fft.fft(samples) * np.fft.fft([samples, others]).conj())[
        :, 1:
    ] / len(samples)
    assert np.abs(correlations).max() ** 2 * len(samples) < np.log(2**18 / 1e-4), (
        "each is exponential, with mean 1"
    )
    assert abs(np.mean(samples * others.conj())) ** 2 * len(samples) < np.log(1e4)


def test_the_noise_kernel_follows_its_formula_to_the_ends_of_its_range():
    words = Streams(0).generator().integers(2**32, size=(2, 8 * STRIP), dtype=np.uint32)
    words[:, :4] = 0, 1, 2**31, 2**32 - 1
    (u, v) = (words + 0.5) / 2**32
    amplitudes = np.arange(1.0, 9)
    expected = amplitudes.repeat(STRIP) * np.sqrt(-np.log(u)) * np.exp(2j * np.pi * v)
    np.testing.assert_allclose(
        box_muller(words.ravel(), amplitudes), expected, rtol=2e-5, atol=2e-5
    )


@pytest.mark.parametrize("cyclic", [True, False])
@pytest.mark.parametrize("late_s", [0.0, 5000.0])
def test_all_steady_impairments_together_follow_the_textbook_chain(cyclic, late_s):
    sender, listener = pair(
        carrier_ppm=25.0,
        clock_ppm=25.0,
        multipath_db=-4.0,
        gain_mismatch_db=2.0,
        gain_drift_db=1.0,
        dc_dbfs=-25.0,
        leakage_dbc=-20.0,
        iq_image_dbc=-15.0,
        compression_db=3.0,
        converter_bits=14,
    )
    tx = sender.hidden
    rx = listener.hidden
    air = sender.air
    sender.tune(tx_gain_db=2.0)
    listener.tune(rx_gain_db=-9.0)
    given = tone(31, 0.4) + tone(-17, 0.3)

    def phasor(level_db, hidden, name):
        return 10 ** (level_db / 20) * np.exp(1j * hidden.phases_rad[name])

    def antenna(times_s):
        cycles = (times_s - late_s) * RATE_HZ * (1 + tx.clock_ppm * 1e-6) / PERIOD
        x = 0.4 * np.exp(2j * np.pi * 31 * cycles) + 0.3 * np.exp(-2j * np.pi * 17 * cycles)
        x = 10**0.1 * (x + phasor(-15, tx, "tx_image") * x.conj() + phasor(-20, tx, "leakage"))
        return x / (1 + (10**0.6 - 1) * np.abs(x) ** 4) ** 0.25

    air.advance_to(late_s)
    sender.start_cyclic(given) if cyclic else sender.send_from(np.tile(given, 22), late_s)
    times_s = late_s + 1e-3 + np.arange(20_000) / (RATE_HZ * (1 + rx.clock_ppm * 1e-6))
    offset_hz = FREQUENCY_HZ * (1 + tx.carrier_ppm * 1e-6) - FREQUENCY_HZ * (
        1 + rx.carrier_ppm * 1e-6
    )
    gain_db = (
        tx.tx_gain_db
        + sine(sender, "tx_drift", times_s)
        - 9
        + rx.rx_gain_db
        + sine(listener, "rx_drift", times_s)
    )
    y = sum(factor * antenna(times_s - delay_s) for delay_s, factor in air.links[1][0])
    y *= 10 ** (gain_db / 20) * np.exp(2j * np.pi * offset_hz * times_s)
    expected = y + phasor(-15, rx, "rx_image") * y.conj() + phasor(-25, rx, "dc")
    np.testing.assert_allclose(listener.receive_from(20_000, times_s[0]), expected, atol=1e-3)
