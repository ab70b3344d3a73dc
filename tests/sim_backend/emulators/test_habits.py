"""The habits that sim_backend/emulators/usrp/README.md takes from the vendors' source, through
SoapySDR itself.
"""

import numpy as np
import pytest

from tests.sim_backend.emulators.support import (
    FREQUENCY_HZ,
    LINK_DB,
    NOISE_DBFS,
    RX,
    TX,
    Usrp,
    emulator,
    level_db,
    pluto,
    tone,
)
from tests.support import library

MS = 1_000_000  # in nanoseconds


def stamp_delay_ns(radio):
    start_ns = radio.device.getHardwareTime() // MS * MS + 10 * MS
    radio.arm(100, start_ns)
    return radio.read(100)[0].timeNs - start_ns


@pytest.mark.parametrize("make", ["usrp", "uhd"])
@pytest.mark.parametrize(
    ("rate_hz", "samples"), [(0.5e6, 1.05), (1e6, 2.09), (2e6, 4.19), (4e6, 7.12)]
)
def test_a_b2xx_stamps_late_and_its_first_capture_later_still(make, rate_hz, samples):
    with emulator(make) as bench, Usrp(bench.addresses["a"]) as radio:
        radio.device.setSampleRate(RX, 0, rate_hz)
        delays = [stamp_delay_ns(radio) * 1e-9 * rate_hz for _ in range(3)]
    # One tick of its clock.
    assert delays == pytest.approx([42, samples, samples], abs=rate_hz / 32e6)


def test_an_x310_stamps_on_time_and_refuses_to_switch_an_agc_off():
    with emulator("usrp", emulate={"model": "x310"}) as bench, Usrp(bench.addresses["a"]) as radio:
        assert abs(stamp_delay_ns(radio)) <= 5 and not radio.device.hasGainMode(RX, 0)
        with pytest.raises(RuntimeError, match="no AGC"):
            radio.device.setGainMode(RX, 0, False)


def test_a_bandwidth_of_zero_is_the_narrowest_filter():
    with (
        emulator("usrp", "usrp") as bench,
        Usrp(bench.addresses["a"]) as a,
        Usrp(bench.addresses["b"]) as b,
    ):
        b.device.setBandwidth(RX, 0, 0)
        assert b.device.getBandwidth(RX, 0) == 200e3
        for offset_hz, loss_db in ((50e3, 0), (200e3, 3)):
            a.send(tone(6000, period=1e6 / offset_hz))
            assert level_db(b.capture(7000)[1000:4000]) == pytest.approx(
                -12 + LINK_DB - loss_db, abs=0.1
            )


@pytest.mark.parametrize("make", ["usrp", "uhd"])
def test_a_b2xx_tracks_its_iq_balance_and_denies_that_it_can(make):
    with emulator(make) as bench, Usrp(bench.addresses["a"]) as radio:
        assert bench.receiver("a").iq_tracking and not radio.device.hasIQBalanceMode(RX, 0)


def test_a_hackrfs_receive_gain_raises_its_transmit_gain_unseen():
    with (
        emulator("usrp", emulate={"model": "hackrf"}) as bench,
        Usrp(bench.addresses["a"]) as radio,
    ):
        radio.device.setGain(TX, 0, 20)
        radio.device.setGain(RX, 0, 60)
        assert (radio.device.getGain(TX, 0), bench.transmitter("a").gain_db) == (20, 34)


@pytest.mark.parametrize(
    ("model", "old"), [("hackrf", True), ("bladerf", True), ("rtlsdr", False), ("limesdr", False)]
)
def test_some_makes_give_old_samples_after_a_stream_is_started_again(model, old):
    with (
        emulator("usrp", "pluto", emulate={"model": model}) as bench,
        Usrp(bench.addresses["a"]) as radio,
        pluto(bench.addresses["b"]) as sender,
    ):
        radio.device.setGainMode(RX, 0, False)
        radio.device.setGain(RX, 0, 30)
        radio.arm()
        radio.collect(1000)
        radio.device.deactivateStream(radio.streams[RX])
        sender.tx(tone(1024) * 2**15)
        radio.arm()
        samples = radio.collect(300_000 if model == "hackrf" else 1000)[-900:]
    assert level_db(samples) == pytest.approx(NOISE_DBFS if old else -12 + LINK_DB, abs=0.5)


@pytest.mark.parametrize(("model", "code"), [("bladerf", 4096), ("rtlsdr", -1)])
def test_a_bladerf_waits_for_a_block_however_short_the_timeout(model, code):
    with emulator("usrp", emulate={"model": model}) as bench, Usrp(bench.addresses["a"]) as radio:
        radio.arm()
        assert [radio.read(4096, timeout_us=1)[0].ret for _ in range(2)] == [code] * 2


@pytest.mark.parametrize(("model", "after_closing"), [("bladerf", False), ("limesdr", True)])
def test_an_idle_transmitter_leaks(model, after_closing):
    with emulator("usrp", air={"leakage_dbc": -30}, emulate={"model": model}) as bench:
        with Usrp(bench.addresses["a"]) as radio:
            assert not bench.transmitter("a").silent and bench.transmitter("a").source == "none"
            radio.device.closeStream(radio.streams.pop(TX))
            assert bench.transmitter("a").silent != after_closing
        assert bench.radiating() == {}


@pytest.mark.parametrize(
    ("model", "parts"),
    [
        ("rtlsdr", {"RF": FREQUENCY_HZ + 500, "CORR": -500}),
        ("hackrf", {"RF": FREQUENCY_HZ + 500}),
        ("limesdr", {"RF": FREQUENCY_HZ, "BB": 0}),
    ],
)
def test_what_becomes_of_a_tunings_offset(model, parts):
    with emulator("usrp", emulate={"model": model}) as bench, Usrp(bench.addresses["a"]) as radio:
        arguments = library("SoapySDR").SoapySDRKwargs()
        arguments["OFFSET"] = "500"
        radio.device.setFrequency(RX, 0, FREQUENCY_HZ, arguments)
        assert {
            name: radio.device.getFrequency(RX, 0, name)
            for name in radio.device.listFrequencies(RX, 0)
        } == parts


def test_uhd_fills_a_whole_buffer_in_one_call_and_keeps_an_error_for_the_next():
    with emulator("uhd") as bench, Usrp(bench.addresses["a"]) as radio:
        radio.arm(100_000)
        result, samples = radio.read(100_000, timeout_us=50_000)
        assert (result.ret, result.flags) == (100_000, 2 | 4) and np.all(samples != 0)
        bench.inject("a", "gap")
        radio.arm(10_000)
        assert [radio.read(10_000)[0].ret for _ in range(3)] == [2040, -4, 10_000 - 2040]
