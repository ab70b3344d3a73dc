"""HackRF, bladeRF, RTL-SDR and LimeSDR: what each may do, and that it then does it right."""

import pytest

from sdr_otac.support.errors import InputError
from sim_backend.emulators.queues import Inflow
from tests.radios.devices.support import (
    LINK_DB,
    drivers,
    emulate,
    frequency_hz,
    heard,
    opened,
    power_db,
    tone,
)

MAKES = ["bladerf", "hackrf", "limesdr", "rtlsdr"]
LISTENS = {"radios.1.receive_only": True, "radios.1.options.settle_s": 0.005}


@pytest.mark.parametrize("make", MAKES)
def test_each_capture_holds_what_is_on_the_air_now_and_takes_little_more_than_one_block(
    make, monkeypatch
):
    # Or the air's time would also take in how long the host needs between two reads.
    monkeypatch.setattr(Inflow, "real_time_s", lambda inflow: 0.0)
    with opened("pluto", make, overrides=LISTENS) as (emulator, a, b):
        air = emulator._keeper.air
        for cycles in (125, -200):
            a.start_cyclic(tone(cycles=cycles))
            before_s = air.time_s
            samples = heard(b)
            assert air.time_s - before_s < 0.3
            assert power_db(samples) == pytest.approx(LINK_DB - 12, abs=0.2)
            assert frequency_hz(samples) == pytest.approx(cycles * 1e3, abs=10)
        a.silence()
        assert power_db(heard(b)) < -59


@pytest.mark.parametrize("make", ["bladerf", "limesdr"])
def test_a_transmitter_whose_lo_stays_on_is_silent_between_frames(make):
    with opened(make, "pluto", overrides={"air.leakage_dbc": -30}) as (emulator, a, b):
        for _ in range(2):
            assert emulator.transmitter("a").silent and power_db(heard(b)) < -59
            a.start_cyclic(tone())
            assert power_db(heard(b)) == pytest.approx(LINK_DB - 12, abs=0.5)
            a.silence()
        assert emulator.transmitter("a").highest_gain_db == 70
        assert emulator.transmitter("a").is_open == (make == "limesdr")


def test_a_limesdr_calibrates_itself_only_once_in_each_direction():
    with opened("limesdr") as (emulator, radio):
        for _ in range(3):
            radio.start_cyclic(tone())
            radio.silence()
            heard(radio)
        assert [each.kind for each in emulator.radiated("a")].count("calibration") == 2


def test_a_hackrf_may_not_send_and_can_still_be_muted():
    gains = {"radios.0.max_tx_gain_db": 20, "radios.0.rx_gain_db": 60}  # which would send at 34 dB
    with emulate("hackrf", overrides=gains) as emulator, drivers(emulator.bench) as (radio,):
        with pytest.raises(InputError, match=r"HackRF.*131,072.*14 dB.*receive_only = true"):
            radio.open()
        radio.mute()
        state = emulator.transmitter("a")
        assert (state.gain_db, state.highest_gain_db) == (0, None)


@pytest.mark.parametrize("make", MAKES)
def test_an_lo_offset_is_refused_where_it_would_mistune_the_radio_or_do_nothing(make):
    keys = {"radios.0.receive_only": True, "radios.0.options.lo_offset_hz": 500}
    with (
        pytest.raises(InputError, match=r"Remove options\.lo_offset_hz"),
        opened(make, overrides=keys),
    ):
        pass
