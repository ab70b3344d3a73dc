"""The driver against what a real USRP does and its documents do not say."""

import math
import time

import numpy as np
import pytest

from sdr_otac import run
from sdr_otac.cli.checks.radios import check_radios
from sdr_otac.method.protocol.medium import Loss
from sdr_otac.support.errors import RadioError
from sim_backend.emulators.usrp import front_end
from tests.radios.devices.support import (
    LINK_DB,
    bench_of,
    drivers,
    emulate,
    heard,
    opened,
    power_db,
    tone,
    until,
)
from tests.radios.devices.test_soapy import binding, chips, exchange, residual_db, through

libraries = pytest.mark.parametrize("library_name", ["usrp", "uhd"])


@pytest.mark.parametrize(
    ("rate_hz", "late"),
    [(0.25e6, 67 / 128 - 1), (0.5e6, 67 / 64 - 1), (2e6, 67 / 16 - 4), (4e6, 57 / 8 - 7)],
)
def test_captures_with_late_stamps_are_aligned_to_the_nearest_sample(rate_hz, late):
    with opened("usrp", "usrp", sync="shared", rate_hz=rate_hz) as (_, a, b):
        a.share_time([b])
        for left_over in (0, late):  # the first after opening is 42 whole samples late
            capture, fault = exchange(a, b, chips(5000))
            assert (capture.fault, fault, len(capture.samples)) == (None, None, 5000)
            assert residual_db(capture.samples, chips(5000), left_over) < -55


@pytest.mark.parametrize(
    ("late", "fault"), [(164, None), (165, Loss.OVERFLOW), (2040, Loss.OVERFLOW), (-2, Loss.STALE)]
)
def test_a_capture_that_lacks_its_beginning_or_began_early_is_lost(monkeypatch, late, fault):
    """The driver asks for 164 samples before those that it needs."""
    monkeypatch.setattr(front_end, "_FIRST_LATE_SAMPLES", late)
    with opened("usrp") as (_, radio):
        radio.arm_capture(1000, radio.now() + 20_000)
        assert radio.finish_capture().fault is fault


@pytest.mark.parametrize(("sync", "rate_hz"), [("shared", 0.25e6), ("beacon", 4e6)])
def test_bursts_converge_with_late_stamps(sync, rate_hz):
    """benchmarks/links/usrp_rates.py tries every rate with both kinds of sync, on impaired air."""
    bench = bench_of(*["usrp"] * 4, waveform="burst", sync=sync, rate_hz=rate_hz)
    summary = run(
        "solve", overrides={"iterations": 120, "agents": 4}, bench=bench, out=False
    ).summary
    assert summary["lost_rounds"] <= 0.02 * summary["listens"], summary["lost_by_reason"]
    assert summary["nmse_db"] < -12


@libraries
def test_iq_balance_tracking_is_switched_off(library_name):
    with opened("usrp", overrides=through(library_name, 1)) as (emulator, _):
        assert not emulator.receiver("a").iq_tracking


@libraries
def test_an_x310_has_no_agc_to_switch_off_and_is_on_time(library_name):
    ceilings = {f"radios.{k}.max_tx_gain_db": 20 for k in range(2)}
    with opened("x310", "x310", sync="shared", overrides=ceilings | through(library_name, 2)) as (
        _,
        a,
        b,
    ):
        a.share_time([b])
        assert a.capabilities.tx_gain_range_db == (0, 31.5)
        assert residual_db(exchange(a, b, chips(1000))[0].samples, chips(1000), late=0) < -55


@libraries
def test_a_stream_that_survives_an_overflow_is_kept_so_the_transmitter_is_not_calibrated_again(
    library_name,
):
    with opened("usrp", overrides=through(library_name, 1)) as (emulator, radio):
        emulator.radiated("a")
        for fault, calibrations in (("overflow", 0), ("lockup", 1)):
            emulator.inject("a", fault)
            assert radio.capture(4000).fault is Loss.OVERFLOW
            heard(radio)
            assert len(emulator.radiated("a")) == calibrations


@libraries
def test_doctor_and_a_listener_make_a_b2xx_send_nothing_but_for_its_chips_own_calibration(
    library_name,
):
    """UHD's two on opening cannot be avoided. A sender's others are at the bench's frequency."""
    keys = {"radios.1.receive_only": True, "air.leakage_dbc": -30, **through(library_name, 2)}
    with emulate("usrp", "usrp", overrides=keys, waveform="burst") as emulator:
        assert {finding.level for finding in check_radios(emulator.bench)} == {"ok"}
        found = [
            [(each.kind, round(each.frequency_hz / 1e6)) for each in emulator.radiated(name)]
            for name in "ab"
        ]
    opening = [("calibration", 850), ("calibration", 100)]
    assert found == [opening + [("calibration", 915)] * 2, opening]


def test_no_call_into_uhd_lasts_much_longer_than_its_timeout(monkeypatch):
    """It returns only when it has moved all the samples, and no signal is handled before."""
    moved = {}

    def watch(name):
        call = getattr(binding(), name)
        moved[name] = []

        def watched(*arguments):
            result = call(*arguments)
            moved[name].append(max(result.ret, 0))
            return result

        monkeypatch.setattr(binding(), name, watched)

    with opened("usrp", "usrp", sync="shared", overrides=through("uhd", 2)) as (_, a, b):
        a.share_time([b])
        watch("readStream")
        watch("writeStream")
        capture, fault = exchange(a, b, chips(150_000))
        assert (capture.fault, fault) == (None, None)
    for counts in moved.values():
        assert sum(counts) > 150_000 and max(counts) <= 50_000 + 2040


def test_the_feeder_does_not_rest_longer_than_a_short_queue_lasts(monkeypatch):
    """A B2xx's queue holds 33 ms here. A slower host would only shorten the rest."""
    with opened("usrp") as (_, radio):
        radio._transmitter._lead_s = 0.32
        rests = []
        stop = radio._transmitter._stop
        monkeypatch.setattr(stop, "wait", lambda seconds: rests.append(seconds) or True)
        radio.start_cyclic(tone())
        radio.silence()
    assert len(rests) == 1 and rests[0] < 0.033


def test_uhd_moves_the_lo_by_the_offset_and_the_samples_back():
    keys = {
        "radios.0.options.lo_offset_hz": 2e6,
        "radios.1.options.lo_offset_hz": -3e6,
        **through("uhd", 2),
    }
    with opened("usrp", "usrp", overrides=keys) as (emulator, a, b):
        for sender, listener in ((a, b), (b, a)):
            sender.start_cyclic(tone())
            turned_back = heard(listener) * np.conj(np.tile(tone(1), 4))
            assert power_db(turned_back.mean()) == pytest.approx(LINK_DB - 12, abs=0.2)
            sender.silence()
        assert [set(emulator._devices[name].frequency_hz.values()) for name in "ab"] == [
            {917e6},
            {912e6},
        ]


def test_a_radio_that_is_unplugged_under_uhd_fails_by_name_and_opens_again():
    with opened("usrp", overrides=through("uhd", 1)) as (emulator, radio):
        radio.start_cyclic(tone())
        emulator.unplug("a")
        for call in (lambda: radio.capture(100), radio.open):
            with pytest.raises(RadioError, match="'a'"):
                call()
        emulator.plug("a")
        radio.open()
        assert emulator.transmitter("a").silent and power_db(heard(radio)) < -59


def test_a_wrong_serial_is_not_blamed_on_a_missing_module():
    with emulate("usrp", overrides=through("uhd", 1)) as emulator:
        (spec,) = emulator.bench.radios
        wrong = spec.model_copy(update={"address": spec.address.replace("serial=a", "serial=z")})
        with drivers(emulator.bench.model_copy(update={"radios": (wrong,)})) as (radio,):
            with pytest.raises(RadioError, match=r"No devices found.*Check the address") as caught:
                radio.open()
            assert "module" not in str(caught.value)


@pytest.mark.parametrize(("most_s", "lead_s"), [(math.inf, 0.32), (0.06, 0.06), (0.001, 0.02)])
def test_a_long_lead_is_built_up_in_short_pieces_and_kept_within_a_timetable(most_s, lead_s):
    """The device takes all at once, as a USRP with a deep queue does."""
    written = []

    def write(samples, sent):
        written.append((len(samples), stream._ends - time.monotonic()))
        return len(samples)

    with opened("usrp") as (_, radio):
        stream = radio._transmitter
        radio.most_queued_s = most_s
        stream._lead_s = 0.32
        stream._write = write
        radio.start_cyclic(tone())
        until(lambda: len(written) > 40 and max(ahead_s for _, ahead_s in written) > lead_s / 2)
        stream.halt()
        del stream._write
        stream._active = False  # nothing reached the radio, so there is nothing to end
    assert (
        max(count for count, _ in written) == 20_000
        and max(ahead_s for _, ahead_s in written) <= lead_s + 1e-3
    )
