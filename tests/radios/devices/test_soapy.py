"""Timed streams, clocks and the lesser kinds of SoapySDR radio."""

import gc
import threading
import time

import numpy as np
import pytest

from sdr_otac.bench.settings import BenchSettings
from sdr_otac.method.protocol.medium import Loss
from sdr_otac.radios.soapy import clock, stream
from sdr_otac.radios.spec import RadioSpec
from sdr_otac.support.errors import InputError, RadioError
from sdr_otac.support.plugins.members import set_aside
from tests.radios.devices.support import (
    LINK_DB,
    drivers,
    emulate,
    heard,
    opened,
    power_db,
    tone,
    until,
)
from tests.support import library

LEAD = 20_000
#: A B2xx starts 67 ticks of 32 MHz late, and the driver can take back only whole samples.
LATE_SAMPLES = 67 / 32 - 2


def binding():
    """The class of SoapySDR's devices, which `Device` only makes."""
    return library("SoapySDR").Device.__mro__[1]


def chips(count, seed=0):
    """Noise-like, and narrow enough to pass the air's filters unchanged."""
    rng = np.random.default_rng(seed)
    spectrum = (rng.normal(size=count) + 1j * rng.normal(size=count)) * (
        np.abs(np.fft.fftfreq(count)) < 0.3
    )
    samples = np.fft.ifft(spectrum)
    return (0.2 * samples / samples.std()).astype(np.complex64)


def exchange(sender, listener, samples, tick=None):
    tick = sender.now() + LEAD if tick is None else tick
    listener.arm_capture(len(samples), tick)
    sender.send_at(samples, tick)
    return listener.finish_capture(), sender.finish_send()


def residual_db(received, sent, late=LATE_SAMPLES):
    """What is left of `received` without `sent`, sample for sample, against full scale.

    The listener samples `late` of a sample after the ticks.
    """
    spectrum = np.fft.fft(np.pad(sent, 100))
    sent = np.fft.ifft(spectrum * np.exp(2j * np.pi * np.fft.fftfreq(len(spectrum)) * late))[
        100:-100
    ]
    gain = np.vdot(sent, received) / np.vdot(sent, sent)
    assert 20 * np.log10(abs(gain)) == pytest.approx(LINK_DB, abs=0.5)
    return power_db(received - gain * sent)


def through(library_name, count):
    """The overrides that put `count` radios behind our own SoapySDR module ("usrp") or the real UHD
    ("uhd").
    """
    return {f"radios.{k}.driver": f"emulated-{library_name}" for k in range(count)}


@pytest.fixture(scope="module", params=["usrp", "uhd"])
def pair(request):
    with opened("usrp", "usrp", sync="shared", overrides=through(request.param, 2)) as (
        emulator,
        a,
        b,
    ):
        a.share_time([b])
        heard(b)  # its first capture is late by a whole number of samples
        yield emulator, a, b


def test_the_streams_numbers_are_the_librarys():
    api = library("SoapySDR")
    names = [name for name in vars(stream) if hasattr(api, f"SOAPY_SDR_{name}")]
    assert len(names) == 11
    assert all(getattr(stream, name) == getattr(api, f"SOAPY_SDR_{name}") for name in names)


@pytest.mark.parametrize(
    "count", [200, 5000, 300_000], ids=["one-packet", "short-writes", "longer-than-the-queue"]
)
def test_a_burst_arrives_whole_and_on_its_tick(pair, count):
    _, a, b = pair
    sent = chips(count)
    capture, fault = exchange(a, b, sent)
    assert (capture.fault, fault) == (None, None)
    assert residual_db(capture.samples, sent) < -55
    # The start transient fell in the guard.
    assert residual_db(capture.samples[4:30], sent[4:30]) < -52


def test_a_pause_of_the_host_makes_no_burst_of_these_tests_late(pair):
    _, a, _ = pair
    tick = a.now() + LEAD
    time.sleep(0.05)
    a.send_at(tone(), tick)
    assert a.finish_send() is None


def test_numpy_times_and_strided_doubles_are_taken(pair):
    _, a, b = pair
    sent = chips(1000)
    tick = np.int64(a.now() + LEAD)
    a.send_at(sent.astype(np.complex128).repeat(2)[::2], tick)
    b.arm_capture(np.int32(1000), tick)
    assert residual_db(b.finish_capture().samples, sent) < -55
    assert a.finish_send() is None


@pytest.mark.parametrize(
    ("name", "fault", "of_capture", "of_burst"),
    [
        ("a", "late", None, Loss.LATE),
        ("a", "underflow", None, Loss.SHORT),
        ("b", "late", Loss.LATE, None),
        ("b", "overflow", Loss.OVERFLOW, None),
        ("b", "lockup", Loss.OVERFLOW, None),
        ("b", "gap", Loss.OVERFLOW, None),
    ],
)
def test_each_fault_is_told_and_the_next_burst_is_clean(pair, name, fault, of_capture, of_burst):
    emulator, a, b = pair
    sent = chips(5000)
    tick = a.now() + LEAD
    emulator.inject(name, fault)
    b.arm_capture(len(sent), tick)
    a.send_at(sent, tick)
    assert (b.finish_capture().fault, a.finish_send()) == (of_capture, of_burst)
    capture, fault = exchange(a, b, sent)
    assert (capture.fault, fault) == (None, None)
    assert residual_db(capture.samples, sent) < -55


def test_impossible_times_do_not_block_the_radio(pair):
    _, a, b = pair
    capture, fault = exchange(a, b, tone(), tick=-5)
    assert (capture.fault, fault) == (Loss.LATE, Loss.LATE)
    for call in (lambda tick: a.send_at(tone(), tick), lambda tick: b.arm_capture(100, tick)):
        with pytest.raises(InputError, match="limit is 10 s"):
            call(a.now() + 11_000_000)
    for call in (a.finish_send, b.finish_capture):
        with pytest.raises(InputError, match="before finish_"):
            call()
    assert exchange(a, b, tone())[1] is None


def test_an_armed_capture_that_is_never_collected_does_not_come_out_later(pair):
    _, a, b = pair
    tick = a.now() + LEAD
    b.arm_capture(1000, tick)
    a.send_at(tone(), tick)
    assert a.finish_send() is None
    assert power_db(heard(b, 1000)) < -59


def test_silence_takes_a_queued_burst_off_the_air(pair):
    emulator, a, b = pair
    tick = a.now() + 5_000_000
    a.send_at(tone(), tick)
    # The driver goes by the host's clock, and the air's stands still.
    a._transmitter._starts += 3600
    b.arm_capture(1000, tick)
    a.silence()
    assert emulator.transmitter("a").gain_db == 70
    assert emulator.transmitter("a").silent
    assert power_db(b.finish_capture().samples) < -59


def test_a_gap_in_a_repeated_buffer_is_reported_on_closing(caplog):
    with opened("usrp") as (emulator, radio):
        emulator.inject("a", "underflow")
        radio.start_cyclic(tone())
        radio.silence()
        assert emulator.transmitter("a").silent
    assert "ran out of samples in 1 frames" in caplog.text


def test_gaps_in_many_frames_are_a_notice_for_the_summary():
    with opened("usrp") as (emulator, radio):
        for earlier_gaps in range(11):
            emulator.inject("a", "underflow")
            radio.start_cyclic(tone())
            assert len(set_aside(radio)) == (earlier_gaps == 10)
        assert set_aside(radio)[0].subject == "gaps in frames: a"


def test_radios_with_flawed_oscillators_share_one_time_also_after_one_returns():
    flaws = {"air.clock_ppm": 25, "air.carrier_ppm": 25}
    with opened("usrp", "usrp", "usrp", sync="shared", overrides=flaws) as (emulator, a, b, c):
        for _ in range(2):
            a.share_time([b, c])
            emulator.advance(3)
            for listener in (b, c):
                heard(listener)
                assert residual_db(exchange(a, listener, chips(1000))[0].samples, chips(1000)) < -55
            c.open()


@pytest.mark.parametrize(
    ("name", "cable", "words"),
    [
        ("b", "reference", "'b' does not lock"),
        ("a", "pps", "'a' sees no PPS"),
        ("b", "pps", "'b' sees no PPS"),
    ],
)
def test_a_missing_clock_cable_is_named(name, cable, words, monkeypatch):
    monkeypatch.setattr(clock, "_LOCK_S", 0.1)
    with emulate("usrp", "usrp", sync="shared") as emulator, drivers(emulator.bench) as (a, b):
        emulator.set_cables(name, **{cable: False})
        with pytest.raises(RadioError, match=words):
            a.open()
            b.open()
            a.share_time([b])


def test_a_b200mini_takes_a_reference_but_not_with_a_pps():
    with pytest.raises(InputError, match="one socket"), opened("b200mini", sync="shared"):
        pass
    with opened("b200mini", overrides={"radios.0.options.clock_source": "external"}) as (_, radio):
        assert radio.capabilities.timed


@pytest.mark.parametrize(("options", "level_db"), [({}, -30), ({"rx_antenna": "RX2"}, -60)])
def test_a_usrp_listens_on_its_one_antenna_unless_told_otherwise(options, level_db):
    with opened("pluto", "usrp", overrides={"radios.1.options": options}) as (_, a, b):
        a.start_cyclic(tone())
        assert power_db(heard(b)) == pytest.approx(level_db, abs=0.5)


def test_a_radio_without_a_clock_is_rid_of_a_backlog_of_any_length(monkeypatch):
    stop = binding().deactivateStream

    def slow_to_stop(*arguments):
        emulator.advance(0.1)  # twice the guard
        return stop(*arguments)

    with opened("pluto", "receiver") as (emulator, a, b):
        a.start_cyclic(tone())
        with monkeypatch.context() as patch:
            patch.setattr(binding(), "deactivateStream", slow_to_stop)
            assert power_db(heard(b)) > -31
        a.silence()
        assert power_db(heard(b)) < -59


def test_a_radio_without_a_clock_tells_of_an_overflow():
    with opened("receiver", overrides={"air.drop_probability": 1}) as (_, radio):
        assert radio.capture(4000).fault is Loss.OVERFLOW


def test_a_receiver_must_be_called_one():
    claims = {"radios.0.receive_only": False, "radios.0.max_tx_gain_db": 0}
    with (
        pytest.raises(InputError, match="receive_only = true"),
        opened("receiver", overrides=claims),
    ):
        pass


def test_a_driver_without_a_module_points_to_the_doctor():
    spec = RadioSpec(
        name="a", driver="soapy", address="driver=no_such_module,serial=1", receive_only=True
    )
    bench = BenchSettings(frequency_hz=915e6, radios=(spec,))
    with (
        drivers(bench) as (radio,),
        pytest.raises(RadioError, match=r"no module for the driver.*sdr-otac doctor"),
    ):
        radio.open()


def test_a_device_is_not_closed_under_a_write_that_hangs(monkeypatch):
    """That would crash the process. The gain still goes down."""
    device = binding()
    entered = threading.Event()
    released = threading.Event()
    write = device.writeStream

    def hanging(self, *arguments):
        if threading.current_thread() is not threading.main_thread():
            entered.set()
            released.wait()
        return write(self, *arguments)

    monkeypatch.setattr(device, "writeStream", hanging)
    with opened("usrp") as (emulator, radio):
        radio.start_cyclic(tone())
        assert entered.wait(60)
        monkeypatch.setattr(stream, "PATIENCE_S", 0.1)
        radio.close()
        state = emulator.transmitter("a")
        released.set()
        assert (state.gain_db, state.is_open) == (0, True)
        until(lambda: gc.collect() >= 0 and not emulator.transmitter("a").is_open)


def test_an_oscillator_that_does_not_lock_is_reported(monkeypatch):
    """The emulated one always locks, so its sensor's answer is changed on the way."""
    read = binding().readSensor
    monkeypatch.setattr(
        binding(), "readSensor", lambda *arguments: read(*arguments).replace("true", "false")
    )
    monkeypatch.setattr(clock, "_LOCK_S", 0.1)
    with pytest.raises(RadioError, match="does not lock to 915000000 Hz"), opened("usrp"):
        pass


def test_the_oscillator_offset_goes_with_every_tuning(monkeypatch):
    tune = binding().setFrequency
    offsets = []

    def watched(*arguments):
        offsets.append(float(arguments[-1]["OFFSET"]))
        tune(*arguments)

    monkeypatch.setattr(binding(), "setFrequency", watched)
    with opened("usrp", overrides={"radios.0.options.lo_offset_hz": 1e6}) as (_, radio):
        radio.set_carrier_trim(3)
    assert offsets == [1e6] * 4
