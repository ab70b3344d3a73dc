"""Calibration with the habits of real radios, and with benches that are broken."""

import threading
from dataclasses import replace

import numpy as np
import pytest

from calibration import calibrate_bench
from sdr_otac.method.protocol.medium import Loss
from sdr_otac.radios.base import Capture
from sdr_otac.support.errors import InputError, RadioError, RunError
from sim_backend.air.radio import SimRadio
from tests.calibration.truth import errors, hidden, measured, spread, true_links_db

MISMATCHED = {"air.gain_mismatch_db": 3, "air.carrier_ppm": 25}
ALL = slice(None)


@pytest.fixture
def wrap(monkeypatch):
    """Replace a method of every simulated radio by a function of (the method, the radio, its
    arguments).
    """

    def replace_method(name, wrapper):
        method = getattr(SimRadio, name)
        monkeypatch.setattr(
            SimRadio, name, lambda radio, *arguments: wrapper(method, radio, *arguments)
        )

    return replace_method


def cut(*links):
    links_db = np.zeros((5, 5))
    for link in links:
        links_db[link] = -200
    return {"air.links_db": links_db.tolist()}


def findings(overrides, level):
    found = calibrate_bench("sim-clean", overrides=overrides, passes=2).findings
    return [finding.text for finding in found if finding.level == level]


def test_blocking_radios_listen_at_the_same_time(monkeypatch, wrap):
    capabilities = SimRadio.capabilities.fget
    monkeypatch.setattr(
        SimRadio,
        "capabilities",
        property(lambda radio: replace(capabilities(radio), blocking=True)),
    )
    everyone = threading.Barrier(5)
    met = set()

    def locked(method, radio, *arguments):
        if method.__name__ == "capture" and radio.name not in met:
            everyone.wait(60)  # broken, unless all five first captures are under way together
            met.add(radio.name)
        with radio.port.air.lock:
            return method(radio, *arguments)

    for name in (
        "capture",
        "arm_capture",
        "finish_capture",
        "start_cyclic",
        "silence",
        "send_at",
        "finish_send",
        "now",
    ):
        wrap(name, locked)
    overrides = {**MISMATCHED, "sync": "shared", "air.timing_offset_samples": 3}
    profile = calibrate_bench("sim-clean", overrides=overrides, passes=1).profile
    assert len(met) == 5
    assert np.less(errors(profile), (0.1, 0.5, 0.5)).all()
    assert (
        spread(
            measured(profile, "timing_offset_samples") - 1e6 * hidden(profile, "timing_offset_s")
        )
        < 0.2
    )


@pytest.mark.parametrize("seed", range(4))
def test_transmit_gains_make_up_for_coarse_receive_steps(wrap, seed):
    wrap(
        "_apply_gains",
        lambda apply, radio, tx_db, rx_db: apply(
            radio, tx_db, None if rx_db is None else round(rx_db)
        ),
    )
    profile = calibrate_bench(
        "sim-clean", overrides={**MISMATCHED, "air.seed": seed}, passes=1
    ).profile
    assert errors(profile)[2] < 0.3
    assert measured(profile, "tx_gain_db").min() >= -1


def test_trims_are_mended_when_gain_steps_are_not_what_they_say(wrap):
    def shallow(capture, radio, count):
        return Capture(
            capture(radio, count).samples
            * np.float32(10 ** (-0.2 * radio.port.controls.rx_gain_db / 20))
        )

    wrap("capture", shallow)
    profile = calibrate_bench(
        "sim-clean", overrides={"air.gain_mismatch_db": 5, "air.link_spread_db": 12}
    ).profile
    links_db = true_links_db(profile) - 0.2 * measured(profile, "rx_gain_db")[:, None]
    assert np.nanmax(links_db - links_db.T) < 0.5


def test_a_slow_host_and_the_latency_of_filters(wrap):
    def slow(send_at, radio, samples, tick):
        radio.port.air.advance(0.015)
        send_at(radio, samples, tick + 70)

    wrap("send_at", slow)
    overrides = {"sync": "shared", "air.timing_offset_samples": 200, "radios.4.receive_only": True}
    result = calibrate_bench("sim-clean", overrides=overrides, passes=1)
    profile = result.profile
    assert result.measured.lost[1][Loss.LATE] > 0
    assert profile.latency_samples == pytest.approx(70, abs=0.1)
    assert (
        spread(
            measured(profile, "timing_offset_samples") - 1e6 * hidden(profile, "timing_offset_s")
        )
        < 0.2
    )


@pytest.mark.parametrize("error", [RadioError("gone"), KeyboardInterrupt()], ids=repr)
def test_an_error_leaves_every_transmitter_silent(wrap, error):
    airs = []

    def failing(capture, radio, count):
        if len(radio.port.air.radiating()) > 1:
            airs.append(radio.port.air)
            raise error
        return capture(radio, count)

    wrap("capture", failing)
    with pytest.raises(type(error)):
        calibrate_bench("sim-clean", passes=1)
    assert airs[0].radiating() == {}


def test_samples_that_are_no_numbers_are_a_radios_fault(wrap):
    wrap("capture", lambda _, radio, count: Capture(np.full(count, np.nan, np.complex64)))
    with pytest.raises(RadioError, match=r"'sim0' gives samples that are not numbers"):
        calibrate_bench("sim-clean")


def test_a_receiver_that_gives_zeros_hears_nothing(wrap):
    wrap(
        "capture",
        lambda capture, radio, count: Capture(
            capture(radio, count).samples * (radio.name != "sim3")
        ),
    )
    result = calibrate_bench("sim-clean", passes=1)
    assert [finding.text[:19] for finding in result.findings] == ["sim3 hears nothing."]
    assert "sim3 hears nothing." in result.report()


@pytest.mark.parametrize(
    ("overrides", "text"),
    [
        (cut((2, ALL)), "sim2 hears nothing. Check the cable"),
        (cut((ALL, 2)), "Nobody hears sim2."),
        (cut((2, ALL), (ALL, 2)), "sim2 hears nothing, and nobody hears it."),
        (cut((slice(2), slice(2, 5)), (slice(2, 5), slice(2))), "sim0, sim1 | sim2, sim3, sim4"),
        (cut((slice(2), slice(2, 5))), "sim0, sim1 | sim2, sim3, sim4"),
    ],
)
def test_a_problem_names_its_radios(overrides, text):
    (problem,) = findings(overrides, "problem")
    assert text in problem


@pytest.mark.parametrize(
    ("overrides", "text"),
    [
        (cut((0, 1)), "Nothing is heard from sim1 to sim0."),
        ({"air.link_snr_db": 0}, "has an SNR of -"),
        ({"air.links_db": [[0, 6, 0, 0, 0], *[[0] * 5] * 4]}, "from sim1 to sim0"),
        ({"air.gain_drift_db": 4, "air.drift_period_s": 0.3}, "varies by"),
        ({"air.interference.tone_db": -5}, "by up to 10."),
        ({"air.drop_probability": 0.3}, "captures (overflow)"),
        ({"air.noise_dbfs": 12, "air.link_snr_db": 3, "air.converter_bits": 12}, "from full scale"),
        ({"sync": "shared", "air.timing_offset_samples": 9000}, "check the PPS cables"),
    ],
)
def test_a_warning_names_its_cause(overrides, text):
    assert any(text in warning for warning in findings(overrides, "warning"))


@pytest.mark.parametrize("dc_dbfs", [-6, -3])
def test_a_large_dc_offset_is_named_and_left_room_for_and_no_attenuator_is_advised(dc_dbfs):
    result = calibrate_bench(
        "sim-clean", overrides={"air.dc_dbfs": dc_dbfs, "air.converter_bits": 12}, passes=1
    )
    starts = [f"sim{k} has a DC offset of {dc_dbfs:.1f} dBFS" for k in range(5)]
    assert [finding.text.partition(",")[0] for finding in result.findings] == starts
    offsets = np.array([[radio.dc_i, radio.dc_q] for radio in result.profile.radios])
    left = 1 - np.abs(offsets).max(axis=1)
    load = np.sum(result.profile.link_gain, axis=1) * 10**-1.2
    # The usual headroom, of 0.9 of full scale.
    assert (10 * np.log10(load / left**2) < -18 + 1.2).all()


def test_a_radio_that_hangs_ends_the_calibration_by_name(monkeypatch, wrap):
    capabilities = SimRadio.capabilities.fget
    released = threading.Event()
    blocking = property(lambda radio: replace(capabilities(radio), blocking=radio.name == "sim2"))
    monkeypatch.setattr(SimRadio, "capabilities", blocking)
    wrap(
        "capture",
        lambda capture, radio, count: (
            released.wait() if radio.name == "sim2" else capture(radio, count)
        ),
    )
    try:
        with pytest.raises(RadioError, match="'sim2' failed: It gave no answer"):
            calibrate_bench("sim-clean", overrides={"timeout_s": 0.2})
    finally:
        released.set()


def test_a_transmitter_that_compresses_ahead_of_its_gain_is_not_turned_down(wrap):
    wrap(
        "start_cyclic",
        lambda start, radio, samples: start(radio, samples / np.maximum(1, np.abs(samples) / 0.45)),
    )
    result = calibrate_bench("sim-clean", passes=1)
    assert not measured(result.profile, "tx_gain_db").any()
    assert measured(result.profile, "linear_amplitude") == pytest.approx(0.45 * 10**0.05, abs=0.02)
    assert "sim0 compresses from an amplitude of 0.5" in result.findings[0].text


@pytest.mark.parametrize(
    ("overrides", "error", "message"),
    [
        ({"air.link_snr_db": -60}, RunError, "No radio hears another"),
        ({"air.noise_dbfs": 60}, RunError, "clip at every gain"),
        (
            {"air.dc_dbfs": 4, "air.converter_bits": 12},
            RunError,
            "DC makes the receivers clip. sim0 has a DC offset",
        ),
        ({"air.drop_probability": 1}, RunError, r"'sim0' loses every capture \(overflow\)"),
        (
            {"radios": [{"name": "a", "driver": "sim", "max_tx_gain_db": 0}]},
            InputError,
            "it needs two",
        ),
        ({f"radios.{k}.receive_only": True for k in range(5)}, InputError, "one of them must send"),
        ({"radios.1.options": {"cyclic": False, "timed": False}}, InputError, "'sim1' can neither"),
    ],
)
def test_a_hopeless_bench_is_an_error(overrides, error, message):
    with pytest.raises(error, match=message):
        calibrate_bench("sim-clean", overrides=overrides)
