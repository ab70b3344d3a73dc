"""What the Pluto and SoapySDR drivers must both get right, judged by what the emulator knows."""

import gc
import threading

import numpy as np
import pytest

from sdr_otac.bench.opening import make_radios, make_site
from sdr_otac.method.protocol.medium import Loss
from sdr_otac.radios.device import MAX_SAMPLES
from sdr_otac.support.errors import InputError, RadioError
from tests.radios.devices.support import (
    CEILING_DB,
    LINK_DB,
    LOWEST_DB,
    drivers,
    emulate,
    frequency_hz,
    heard,
    opened,
    power_db,
    tone,
)

makes = pytest.mark.parametrize("kind", ["pluto", "usrp"])
kinds = pytest.mark.parametrize("kind", ["pluto", "usrp", "untimed"])


@kinds
def test_opening_sends_nothing_and_leaves_the_gain_manual(kind):
    with opened(kind, overrides={"radios.0.rx_gain_db": 42}) as (emulator, radio):
        assert emulator.transmitter("a").silent
        assert emulator.transmitter("a").highest_gain_db is None
        assert not emulator.receiver("a").agc
        assert emulator.receiver("a").gain_db == radio.tuning.rx_gain_db == 42


@pytest.mark.parametrize(("sender", "listener"), [("pluto", "usrp"), ("usrp", "pluto")])
def test_full_scale_is_one_in_both_directions(sender, listener):
    with opened(sender, listener) as (_, a, b):
        assert power_db(heard(b)) == pytest.approx(-60, abs=0.5)
        for amplitude in (0.9, 0.25, 0.05):
            a.start_cyclic(tone(amplitude))
            expected = 10 ** (LINK_DB / 10) * amplitude**2 + 1e-6
            assert power_db(heard(b)) == pytest.approx(10 * np.log10(expected), abs=0.2)


@makes
def test_full_scale_and_beyond_is_clipped_and_does_not_wrap(kind):
    with opened(kind, kind) as (_, a, b):
        levels = []
        for value in (0.5, 1.0, 1.5, -1.0):
            a.start_cyclic(np.full(64, value))
            levels.append(heard(b).mean())
        assert np.array(levels) / levels[0] == pytest.approx([1, 2, 2, -2], abs=0.02)


@makes
def test_a_buffer_of_any_length_repeats_without_a_seam(kind):
    with opened(kind, kind) as (_, a, b):
        for count in (7, 1001, 30_002):
            cycles = round(count / 7)
            a.start_cyclic(tone(cycles=cycles, count=count))
            samples = heard(b, 70_000)
            steady = samples * np.exp(-2j * np.pi * cycles / count * np.arange(len(samples)))
            assert np.abs(steady / steady.mean() - 1).max() < 0.2  # six times the noise


@kinds
def test_a_capture_holds_nothing_from_before_the_call(kind):
    with opened("pluto", kind) as (emulator, a, b):
        a.start_cyclic(tone())
        assert power_db(heard(b)) > -31
        emulator.advance(0.01)  # a stream that was left running would queue the tone
        a.silence()
        assert np.abs(heard(b)).max() < 0.006


@makes
def test_an_overflow_is_told_once_and_a_pause_is_none(kind):
    with opened(kind) as (emulator, radio):
        heard(radio)
        emulator.inject("a", "overflow")
        assert radio.capture(4000).fault is Loss.OVERFLOW
        heard(radio)
        emulator.advance(5)
        heard(radio)


@makes
def test_a_trim_moves_the_carrier_by_what_was_asked(kind):
    with opened(kind, kind) as (_, a, b):
        a.set_carrier_trim(np.float32(20))
        b.set_carrier_trim(-5)
        a.start_cyclic(tone())
        assert frequency_hz(heard(b)) == pytest.approx(125e3 - 25 * 915, abs=10)


@pytest.mark.parametrize(
    ("kind", "ceiling_db", "step_db"),
    [("pluto", -10.1, -10.25), ("usrp", 69.9, 69.75), ("untimed", 71, 69)],
)
def test_a_ceiling_between_two_steps_is_never_passed(kind, ceiling_db, step_db):
    with opened(kind, overrides={"radios.0.max_tx_gain_db": ceiling_db}) as (emulator, radio):
        radio.start_cyclic(tone())
        assert emulator.transmitter("a").highest_gain_db == radio.tuning.tx_gain_db == step_db


@makes
def test_changing_the_transmit_gain_silences_first(kind):
    with opened(kind, overrides={"radios.0.tx_gain_db": CEILING_DB[kind] - 20}) as (
        emulator,
        radio,
    ):
        radio.start_cyclic(tone())
        radio.set_gains(tx_gain_db=CEILING_DB[kind])
        assert emulator.transmitter("a").silent
        assert emulator.transmitter("a").highest_gain_db == CEILING_DB[kind] - 20


@pytest.mark.parametrize(
    ("kind", "key", "value", "words"),
    [
        ("pluto", "radios.0.max_tx_gain_db", 60, "from -89.75 to 0"),
        ("usrp", "radios.0.max_tx_gain_db", -10, "from 0 to 89.75"),
        ("pluto", "radios.0.rx_gain_db", 90, "rx_gain_db = 90"),
        ("usrp", "radios.0.rx_gain_db", 90, "rx_gain_db = 90"),
        ("pluto", "frequency_hz", 100e6, "from 325000000 to 3800000000"),
        ("usrp", "frequency_hz", 10e6, "chose 70000000"),
        ("pluto", "rate_hz", 250e3, "from 521000"),
        ("usrp", "rate_hz", 1.5e6, "chose 1523809"),
        ("usrp", "radios.0.options.rx_antenna", "RX9", "RX2"),
        ("usrp", "radios.0.options.channel", 1, "options.channel"),
        ("untimed", "radios.0.options.clock_source", "external", "no clock_source"),
    ],
)
def test_a_setting_that_the_radio_cannot_give_is_refused_and_it_is_let_go(kind, key, value, words):
    with emulate(kind, overrides={key: value}) as emulator, drivers(emulator.bench) as (radio,):
        with pytest.raises(InputError, match=words):
            radio.open()
        state = emulator.transmitter("a")
        assert (state.silent, state.is_open, state.highest_gain_db) == (True, False, None)


@makes
def test_bad_samples_and_counts_are_refused_and_do_no_harm(kind):
    with opened(kind) as (emulator, radio):
        for samples in ([], [np.inf], np.zeros((2, 2)), np.zeros(MAX_SAMPLES + 1, np.complex64)):
            with pytest.raises(InputError):
                radio.start_cyclic(samples)
        for count in (0, -1, MAX_SAMPLES + 1):
            with pytest.raises(InputError, match="4000000"):
                radio.capture(count)
        assert emulator.transmitter("a").highest_gain_db is None
        heard(radio, np.int64(1))


@makes
def test_a_radio_that_the_file_calls_receive_only_never_sends(kind):
    with opened(kind, overrides={"radios.0.receive_only": True}) as (emulator, radio):
        for call in (
            lambda: radio.start_cyclic(tone()),
            lambda: radio.set_gains(tx_gain_db=LOWEST_DB[kind]),
        ):
            with pytest.raises(InputError):
                call()
        heard(radio)
        assert emulator.transmitter("a").gain_db == LOWEST_DB[kind]


@makes
def test_closing_while_sending_leaves_nothing_on(kind):
    threads = set(threading.enumerate())
    with opened(kind) as (emulator, radio):
        radio.start_cyclic(tone())
        assert not emulator.transmitter("a").silent
        radio.close()
        state = emulator.transmitter("a")
        assert (state.gain_db, state.is_open, emulator.receiver("a").is_open) == (
            LOWEST_DB[kind],
            False,
            False,
        )
        emulator.advance(0.5)
        assert emulator.transmitter("a").source == "none"
        assert not [
            thread for thread in set(threading.enumerate()) - threads if "soapy" in thread.name
        ]


@makes
def test_a_radio_that_is_dropped_while_sending_falls_silent_without_a_crash(kind):
    with emulate(kind) as emulator:
        (radio,) = make_radios(emulator.bench, make_site(emulator.bench))
        radio.open()
        radio.start_cyclic(tone())
        radio.cycle = radio  # the collector frees a cycle in no particular order
        del radio
        gc.collect()
        assert emulator.transmitter("a").gain_db == LOWEST_DB[kind]
        assert not emulator.transmitter("a").is_open


@kinds
def test_an_unplugged_radio_fails_by_name_and_opens_again(kind):
    with opened(kind, "pluto") as (emulator, a, b):
        a.start_cyclic(tone())
        emulator.unplug("a")
        for call in (lambda: a.capture(100), lambda: a.start_cyclic(tone()), a.open):
            with pytest.raises(RadioError, match="'a'") as caught:
                call()
        assert "Check the address" in str(caught.value)
        assert "No device found" not in str(caught.value)
        emulator.plug("a")
        a.open()
        assert emulator.transmitter("a").silent
        a.start_cyclic(tone())
        assert power_db(heard(b)) == pytest.approx(
            -30 + a.tuning.tx_gain_db - a.max_tx_gain_db, abs=0.3
        )
