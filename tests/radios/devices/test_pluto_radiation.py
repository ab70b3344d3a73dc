"""What leaves a Pluto's antenna while it is set up, trimmed, muted and closed, judged by the
emulator's record.
"""

import numpy as np
import pytest

from sdr_otac.bench.opening import open_radios
from sdr_otac.cli.checks.radios import check_radios
from sdr_otac.support.errors import InputError, RadioError
from tests.radios.devices.support import (
    drivers,
    emulate,
    frequency_hz,
    heard,
    opened,
    power_db,
    tone,
)
from tests.radios.devices.test_pluto import other_program

MODELS = ["pluto", "2r2t", "libresdr"]


def used_pluto(model, **overrides):
    return emulate("pluto", overrides={"radios.0.options.emulate.model": model, **overrides})


def leave_it_loud(emulator):
    """As another program would: on another band, at full gain, with a test tone and the FIR filter
    on.
    """
    with other_program(emulator) as sdr:
        sdr.tx_hardwaregain_chan0 = 0
        sdr.sample_rate = 5_000_000
        sdr.dds_single_tone(100_000, 0.5)
    emulator.radiated("a")


def calibration_mode(emulator, mode=None, name="a"):
    with other_program(emulator, name) as sdr:
        if mode is not None:
            sdr._ctrl.attrs["calib_mode"].value = mode
        return sdr._ctrl.attrs["calib_mode"].value.split()[0]


def listen_only(emulator):
    with open_radios(emulator.bench) as (radio,):
        radio.set_carrier_trim(25)
        heard(radio)
        radio.open()


def mute(emulator):
    with drivers(emulator.bench) as (radio,):
        radio.mute()


@pytest.mark.parametrize("model", MODELS)
@pytest.mark.parametrize("use", [listen_only, mute, lambda emulator: check_radios(emulator.bench)])
def test_listening_muting_and_the_doctor_radiate_nothing(model, use):
    with used_pluto(model, **{"radios.0.receive_only": use is listen_only}) as emulator:
        leave_it_loud(emulator)
        use(emulator)
        assert emulator.radiated("a") == []
        assert emulator.radiating() == {}
        assert calibration_mode(emulator) == "auto"


@pytest.mark.parametrize("model", MODELS)
def test_a_sender_calibrates_once_an_opening_and_radiates_only_on_its_trimmed_carrier(model):
    with used_pluto(model) as emulator, drivers(emulator.bench) as (radio,):
        leave_it_loud(emulator)
        for trim_ppm in (20, -1000):
            radio.open()
            radio.set_carrier_trim(trim_ppm)
            assert emulator.radiated("a") == []
            for _ in range(2):
                radio.start_cyclic(tone())
            radio.close()
            radiated = emulator.radiated("a")
            assert [(each.kind, each.channel) for each in radiated] == [
                ("calibration", 0),
                *[("cyclic", 0)] * 2,
            ]
            assert [each.frequency_hz for each in radiated] == pytest.approx(
                [915e6 / (1 + trim_ppm / 1e6)] * 3, abs=5
            )


@pytest.mark.parametrize("mode", ["auto", "manual", "manual_tx_quad"])
@pytest.mark.parametrize("ending", ["close", "reopen", "broken link", "refused setting"])
def test_the_calibration_mode_is_left_as_it_was_found(mode, ending):
    rx_gain_db = 90 if ending == "refused setting" else 30
    with (
        used_pluto("pluto", **{"radios.0.rx_gain_db": rx_gain_db}) as emulator,
        drivers(emulator.bench) as (radio,),
    ):
        calibration_mode(emulator, mode)
        if ending == "refused setting":
            with pytest.raises(InputError, match="rx_gain_db"):
                radio.open()
        else:
            radio.open()
        if ending in ("reopen", "broken link"):
            emulator.unplug("a", powered=True)
            emulator.plug("a")
        if ending == "reopen":
            radio.open()
        radio.close()
        assert calibration_mode(emulator) == mode


def test_firmware_that_cannot_hold_back_its_calibration_is_refused(monkeypatch):
    monkeypatch.setattr("sim_backend.emulators.pluto.kernel.CALIBRATION_MODES", ("auto", "manual"))
    with emulate("pluto") as emulator, drivers(emulator.bench) as (radio,):
        emulator.radiated("a")
        with pytest.raises(RadioError, match="Update the firmware"):
            radio.open()
        assert emulator.radiated("a") == []


@pytest.mark.parametrize(
    ("ensm_mode", "loopback"),
    [("sleep", 0), ("alert", 0), ("fdd", 1), ("fdd", 2), ("sleep", 1)],
    ids=str,
)
def test_a_sleep_or_a_loopback_that_was_left_is_ended_in_silence(ensm_mode, loopback):
    with emulate("pluto", "pluto") as emulator, drivers(emulator.bench) as (a, b):
        leave_it_loud(emulator)
        with other_program(emulator) as sdr:
            sdr.loopback = loopback
            sdr._ctrl.attrs["ensm_mode"].value = ensm_mode
        emulator.radiated("a")
        a.open()
        b.open()
        assert emulator.radiated("a") == []
        for sender, listener in ((a, b), (b, a)):
            sender.start_cyclic(tone())
            samples = heard(listener)
            assert (power_db(samples), frequency_hz(samples)) == pytest.approx(
                (-30, 125e3), rel=0.01
            )
            sender.silence()


@pytest.mark.parametrize(
    ("name", "value"), [("bist_tone", "1 0 6 0"), ("bist_tone", "2 0 6 0"), ("bist_prbs", "1")]
)
def test_a_self_test_signal_that_was_left_does_not_take_the_place_of_the_samples(name, value):
    with emulate("pluto") as emulator, drivers(emulator.bench) as (radio,):
        with other_program(emulator) as sdr:
            sdr._ctrl.debug_attrs[name].value = value
            assert emulator.transmitter("a").source == ("tone" if value[0] == "1" else "none")
        radio.open()
        assert power_db(heard(radio)) == pytest.approx(-60, abs=1)
        radio.start_cyclic(tone())
        assert emulator.transmitter("a").source == "cyclic"


def test_a_sleeping_pluto_is_muted_and_sleeps_on():
    with emulate("pluto") as emulator, other_program(emulator) as sdr:
        sdr._ctrl.attrs["ensm_mode"].value = "sleep"
        emulator.radiated("a")
        mute(emulator)
        assert sdr._ctrl.attrs["ensm_mode"].value == "sleep"
        sdr._ctrl.attrs["ensm_mode"].value = "fdd"
        assert emulator.radiated("a") == []


def test_a_lent_pluto_stays_quiet_under_other_code_until_it_is_taken_back():
    with opened("pluto") as (emulator, radio):
        emulator.radiated("a")
        take_back = radio.lend()
        with other_program(emulator) as sdr:
            sdr.sample_rate = 2_000_000
            sdr.tx_rf_bandwidth = 2_000_000
        take_back()
        (only,) = emulator.radiated("a")
        assert only.kind == "calibration" and np.isclose(only.frequency_hz, 915e6)
        assert calibration_mode(emulator) == "auto"
