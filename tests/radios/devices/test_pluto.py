"""The habits of a Pluto, and what earlier programs leave on one."""

import signal
from contextlib import contextmanager

import numpy as np
import pytest

from sdr_otac.method.protocol.medium import Loss
from sdr_otac.support.errors import RadioError
from tests.radios.devices.support import (
    drivers,
    emulate,
    frequency_hz,
    heard,
    opened,
    power_db,
    tone,
)
from tests.sim_backend.emulators.patience import limits
from tests.sim_backend.emulators.support import breaks
from tests.support import library


@contextmanager
def other_program(emulator, name="a"):
    sdr = library("adi").Pluto(emulator.addresses[name])
    try:
        yield sdr
    finally:
        sdr.tx_destroy_buffer()
        sdr.rx_destroy_buffer()


def test_between_frames_not_even_the_oscillator_leaks():
    with opened("pluto", "usrp", overrides={"air.leakage_dbc": -10}) as (emulator, a, b):
        a.start_cyclic(0 * tone())
        assert power_db(heard(b)) > -50
        a.silence()
        assert power_db(heard(b)) == pytest.approx(-60, abs=0.5)
        assert emulator.transmitter("a").gain_db == -89.75


def test_a_test_tone_that_was_left_on_does_not_return_when_a_buffer_goes():
    with emulate("pluto") as emulator, drivers(emulator.bench) as (radio,):
        with other_program(emulator) as sdr:
            sdr.dds_single_tone(100_000, 0.5)
        assert emulator.radiating()["a"].source == "tone"
        radio.open()
        assert emulator.transmitter("a").source == "none"
        radio.start_cyclic(tone())
        radio.silence()
        assert emulator.transmitter("a").source == "none"


def test_settings_that_an_earlier_program_left_are_undone():
    with emulate("pluto", "pluto") as emulator, drivers(emulator.bench) as (a, b):
        with other_program(emulator) as sdr:
            sdr.rx_dec8_filter_en = sdr.tx_int8_filter_en = True
            for oscillator in ("altvoltage0", "altvoltage1"):
                sdr.ctx.find_device("ad9361-phy").find_channel(oscillator, True).attrs[
                    "powerdown"
                ].value = "1"
        a.open()
        b.open()
        for sender, listener in ((a, b), (b, a)):
            sender.start_cyclic(tone())
            assert frequency_hz(heard(listener)) == pytest.approx(125e3, abs=10)
            sender.silence()


def test_quadrature_tracking_is_off_while_open_and_no_trim_is_stored():
    def look():
        with other_program(emulator) as sdr:
            phy = sdr.ctx.find_device("ad9361-phy")
            return phy.find_channel("voltage0").attrs["quadrature_tracking_en"].value, phy.attrs[
                "xo_correction"
            ].value

    with opened("pluto") as (emulator, radio):
        radio.set_carrier_trim(20)
        assert look() == ("0", "40000000")
        radio.close()
        assert look() == ("1", "40000000")


@pytest.mark.parametrize("rate_hz", [600e3, 2e6, 4e6])
def test_rates_with_and_without_need_of_the_fir_are_reached(rate_hz):
    with opened("pluto", "usrp" if rate_hz > 1e6 else "pluto", rate_hz=rate_hz) as (_, a, b):
        a.start_cyclic(tone())
        assert frequency_hz(heard(b)) == pytest.approx(125e3, abs=20)  # an eighth of the rate


def test_a_transmitter_that_another_program_holds_is_turned_down_and_reported():
    with (
        emulate("pluto") as emulator,
        drivers(emulator.bench) as (radio,),
        other_program(emulator) as sdr,
    ):
        sdr.tx_cyclic_buffer = True
        sdr.tx(2**14 * tone())
        assert emulator.radiating()
        with pytest.raises(RadioError, match="another program holds the buffer"):
            radio.mute()
        assert not emulator.radiating()


def test_a_pluto_that_sends_on_without_its_cable_is_reported_and_silenced_on_its_return(caplog):
    with opened("pluto") as (emulator, radio):
        radio.start_cyclic(tone())
        emulator.unplug("a", powered=True)
        radio.close()
        assert emulator.radiating()
        assert "may still be sending" in caplog.text
        emulator.plug("a")
        radio.close()
        assert not emulator.radiating()


def test_a_broken_connection_is_replaced_in_order_to_fall_silent(caplog):
    with opened("pluto") as (emulator, radio):
        radio.start_cyclic(tone())
        emulator.unplug("a", powered=True)
        emulator.plug("a")
        radio.close()
        assert emulator.transmitter("a").gain_db == -89.75
        assert "may still be sending" not in caplog.text


def test_a_buffer_that_a_lost_link_left_is_named_and_the_radio_returns_when_it_is_freed():
    with opened("pluto") as (emulator, radio):
        radio.start_cyclic(tone())
        emulator.unplug("a", powered=True)
        emulator.plug("a")
        with pytest.raises(RadioError, match=r"link broke while it was sending.*70 s"):
            radio.open()
        assert not emulator.radiating()
        emulator.advance(70)
        radio.open()
        assert emulator.transmitter("a").source == "none"


@pytest.mark.parametrize("job", ["capture", "silence"])
def test_ctrl_c_is_not_swallowed_while_libiio_frees_a_buffer(job, monkeypatch):
    """pylibiio frees buffers in a destructor, where Python drops any exception."""
    iio = library("iio")
    destroy = iio._buffer_destroy

    def interrupted(buffer):
        destroy(buffer)
        signal.raise_signal(signal.SIGINT)

    earlier = signal.signal(signal.SIGINT, signal.default_int_handler)
    try:
        with opened("pluto") as (emulator, radio):
            radio.start_cyclic(tone())
            with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
                patch.setattr(iio, "_buffer_destroy", interrupted)
                heard(radio) if job == "capture" else radio.silence()
            radio.silence()
            assert not emulator.radiating()
    finally:
        signal.signal(signal.SIGINT, earlier)


def test_a_capture_may_take_longer_than_the_usual_timeout():
    with opened("pluto", rate_hz=600e3) as (_, radio), limits("pluto"):
        assert power_db(heard(radio, 1_300_000)) == pytest.approx(-60, abs=0.2)


def test_the_number_of_kernel_buffers_is_set_once_to_the_usual_four(monkeypatch):
    """Old firmware refuses a change that follows a capture closely."""
    counts = []
    monkeypatch.setattr(
        library("iio").Device, "set_kernel_buffers_count", lambda _, count: counts.append(count)
    )
    with opened("pluto") as (_, radio):
        for count in (100, 50_000):
            heard(radio, count)
    assert counts == [4]


@pytest.mark.parametrize(("stall_s", "gap"), [(0, False), (0.15, False), (5, False), (0, True)])
def test_an_overflow_is_told_if_the_capture_has_a_gap_and_not_for_a_slow_host(
    stall_s, gap, monkeypatch
):
    refill = library("iio").Buffer.refill
    with opened("pluto", "pluto") as (emulator, a, b):
        monkeypatch.setattr(
            library("iio").Buffer,
            "refill",
            lambda buffer: (emulator.advance(stall_s), refill(buffer)),
        )
        a.start_cyclic(tone(cycles=1001, count=4096))
        if gap:
            emulator.inject("b", "overflow")
        capture = b.capture(4000)
        assert (capture.fault, breaks(capture.samples)) == (
            (Loss.OVERFLOW, 1) if gap else (None, 0)
        )


@pytest.mark.parametrize("count", [1, 4001])
def test_a_capture_leaves_out_what_the_pipeline_held_before_it(count, monkeypatch):
    rx = library("adi").Pluto.rx

    def with_old_head(sdr):
        codes = rx(sdr)
        codes[:256] = 2000
        return codes

    monkeypatch.setattr(library("adi").Pluto, "rx", with_old_head)
    with opened("pluto") as (_, radio):
        assert np.abs(heard(radio, count)).max() < 0.006  # six times the noise
