"""The emulated USRP, through SoapySDR itself."""

import threading
import time
from contextlib import nullcontext

import numpy as np
import pytest

from tests.sim_backend.emulators.patience import limits
from tests.sim_backend.emulators.support import (
    FREQUENCY_HZ,
    LINK_DB,
    NOISE_DBFS,
    RATE_HZ,
    RX,
    TX,
    Usrp,
    breaks,
    emulator,
    frequency_hz,
    kill_after,
    level_db,
    outside,
    tone,
)
from tests.support import library

HEARD_DB = -12 + LINK_DB
MS = 1_000_000  # in nanoseconds


@pytest.fixture(scope="module")
def api():
    return library("SoapySDR")


@pytest.fixture
def bench():
    """Its captures are on time, so that they can be compared with what was sent. test_habits.py has
    the late ones.
    """
    with emulator("usrp", "usrp", "usrp", emulate={"late_stamps": False}) as bench:
        yield bench


@pytest.fixture
def pair(bench):
    with Usrp(bench.addresses["a"]) as sender, Usrp(bench.addresses["b"]) as listener:
        yield sender, listener


def share_time(*radios, nanoseconds=0):
    for radio in radios:
        radio.device.setTimeSource("external")
    for radio in radios:
        radio.device.setHardwareTime(nanoseconds, "PPS")
    for _ in range(2):
        now_ns = radios[0].device.getHardwareTime()
    return now_ns


def test_the_probe_accepts_it_and_sees_no_other_module(bench):
    done = outside(bench, "SoapySDRUtil", f"--probe={bench.addresses['b']}")
    assert done.stderr == ""
    for fact in (
        "hardware=B210",
        "mboard_serial=b",
        "Timestamps: YES",
        "[0, 89.75, 0.25] dB",
        "OFFSET",
        "ref_locked",
    ):
        assert fact in done.stdout
    facts = outside(bench, "SoapySDRUtil", "--info").stdout
    assert "Available factories... emulated_usrp\n" in facts and "/usr/" not in facts


@pytest.mark.parametrize("epoch_ns", [0, 1_800_000_000 * 10**9])
def test_timed_bursts_add_up_to_the_sample(api, bench, pair, epoch_ns):
    first, listener = pair
    waves = np.zeros((2, 5000), np.complex64)
    waves[:, 100:-100] = 0.2 * np.exp(2j * np.pi * np.random.default_rng(0).random((2, 4800)))
    with Usrp(bench.addresses["c"]) as second:
        start_ns = share_time(first, second, listener, nanoseconds=epoch_ns) // MS * MS + 10 * MS
        first.send(waves[0], start_ns)
        second.send(waves[1], start_ns)
        listener.arm(5000, start_ns)
        result, head = listener.read(5000)
        heard = np.concatenate([head, listener.collect(5000 - len(head))])
        report = first.status()
    assert (result.timeNs, result.flags) == (
        start_ns,
        api.SOAPY_SDR_HAS_TIME,
    ) and 0 < result.ret < 5000
    assert report.ret == 0 and report.flags & api.SOAPY_SDR_END_BURST
    links = np.linalg.lstsq(waves.T, heard, rcond=None)[0]
    assert 20 * np.log10(abs(links)) == pytest.approx([LINK_DB] * 2, abs=0.05)
    assert level_db(heard - links @ waves) == pytest.approx(NOISE_DBFS, abs=0.5)


def test_a_burst_starts_with_a_ramp(pair):
    sender, listener = pair
    start_ns = share_time(*pair) // MS * MS + 10 * MS
    sender.send(tone(500), start_ns)
    listener.arm(100, start_ns)
    assert np.abs(listener.collect(100)) == pytest.approx(
        0.1 * np.minimum(np.arange(100) / 30, 1), abs=0.005
    )


def test_a_late_burst_is_taken_and_dropped_and_only_the_reports_tell(api, bench, pair):
    sender, listener = pair
    sender.send(tone(9000), sender.device.getHardwareTime() - 1000)
    assert level_db(listener.capture(4000)) < NOISE_DBFS + 1
    assert [sender.status(0).ret for _ in range(2)] == [
        api.SOAPY_SDR_TIME_ERROR,
        api.SOAPY_SDR_TIMEOUT,
    ]
    bench.inject("a", "late")
    for expected in (api.SOAPY_SDR_TIME_ERROR, 0):
        sender.send(tone(100), sender.device.getHardwareTime() + 10 * MS)
        assert sender.status().ret == expected


def test_later_pieces_may_carry_their_own_time_and_bursts_may_touch(pair):
    sender, listener = pair
    start_ns = share_time(*pair) // MS * MS + 10 * MS
    wave = tone(3000, period=7.3)
    for k in range(3):
        assert sender.write(wave[1000 * k :][:1000], 4 | 2 * (k == 2), start_ns + k * MS) == 1000
    sender.send(tone(100), start_ns + 3 * MS)
    listener.arm(2800, start_ns + MS // 10)
    assert breaks(listener.collect(2800)) == 0 and [sender.status().ret for _ in range(2)] == [0, 0]


def test_a_late_capture_is_a_stream_error(api, pair):
    listener = pair[1]
    assert listener.arm(100, listener.device.getHardwareTime() - 1000) == 0
    assert listener.read(100)[0].ret == api.SOAPY_SDR_STREAM_ERROR
    assert len(listener.capture(100)) == 100


def test_a_read_times_out_before_its_capture_is_due(api, pair):
    listener = pair[1]
    listener.arm(100, listener.device.getHardwareTime() + 250 * MS)
    assert [listener.read(100, 100_000)[0].ret for _ in range(3)] == [api.SOAPY_SDR_TIMEOUT] * 2 + [
        100
    ]


def test_a_full_queue_takes_no_more(api, pair):
    sender = pair[0]
    counts = [sender.write(tone(2**15), 4, sender.device.getHardwareTime() + 5000 * MS)]
    while counts[-1] > 0:
        counts.append(sender.write(tone(2**15), timeout_us=0))
    assert counts[-1] == api.SOAPY_SDR_TIMEOUT and sum(counts[:-1]) == 16 * 2040


def test_a_slow_host_streams_without_a_gap(api, pair):
    sender, listener = pair
    wave = tone(50_000, period=7.3)

    def feed():
        for piece in wave[5000:].reshape(9, -1):
            time.sleep(0.02)  # four times as long as the piece lasts
            sender.send(piece, end=False)

    sender.send(wave[:5000], end=False)
    feeder = threading.Thread(target=feed)
    feeder.start()
    listener.arm()
    heard = listener.collect(45_000)[500:]
    feeder.join()
    assert breaks(heard) == 0 and level_db(heard) == pytest.approx(HEARD_DB, abs=0.05)


@pytest.mark.parametrize("cause", ["left alone", "injected"])
def test_an_underflow_is_reported_and_the_next_samples_are_sent(api, bench, pair, cause):
    sender, listener = pair
    with limits("neglect") if cause == "left alone" else nullcontext():
        sender.send(tone(1000), end=False)
    if cause == "injected":
        bench.inject("a", "underflow")
        sender.send(tone(1000))
    assert sender.status().ret == api.SOAPY_SDR_UNDERFLOW
    sender.send(tone(20_000))
    assert level_db(listener.capture(8000)[3000:]) == pytest.approx(HEARD_DB, abs=0.05)


def test_a_stream_left_alone_gives_old_samples_then_an_overflow_and_goes_on(api, bench, pair):
    listener = pair[1]
    listener.arm()
    start_ns = listener.read(100)[0].timeNs
    bench.advance(1.0)
    assert listener.read(100)[0].timeNs == start_ns + MS // 10
    listener.collect(16 * 2040 - 100)
    assert listener.read(100)[0].ret == api.SOAPY_SDR_OVERFLOW
    assert listener.read(100)[0].timeNs > start_ns + 1000 * MS


def test_a_stopped_stream_keeps_old_samples_for_the_next_capture(pair):
    sender, listener = pair
    listener.arm()
    listener.read(100)
    listener.device.deactivateStream(listener.streams[RX])
    sender.send(tone(20_000))
    assert level_db(listener.capture(2000)) < NOISE_DBFS + 1


def test_after_a_lockup_captures_time_out_until_the_stream_is_set_up_again(api, bench, pair):
    listener = pair[1]
    bench.inject("b", "lockup")
    for expected in (api.SOAPY_SDR_OVERFLOW, api.SOAPY_SDR_TIMEOUT):
        listener.arm(1000)
        assert listener.read(1000, 50_000)[0].ret == expected
    listener.device.closeStream(listener.streams[RX])
    listener.streams[RX] = listener.device.setupStream(RX, "CF32")
    assert len(listener.capture(1000)) == 1000


def test_settings_are_coerced_without_a_word(pair):
    device = pair[0].device
    device.setSampleRate(TX, 0, 3e6)
    device.setGain(TX, 0, 50.2)
    device.setGain(RX, 0, 200)
    device.setFrequency(RX, 0, 1e6)
    found = (
        device.getSampleRate(RX, 0),
        device.getGain(TX, 0),
        device.getGain(RX, 0),
        device.getFrequency(RX, 0),
    )
    assert found == (32e6 / 11, 50.25, 76, 70e6)


def test_what_it_lacks_is_an_exception(pair):
    device = pair[0].device
    for call, *arguments in [
        (device.setAntenna, RX, 0, "LNAW"),
        (device.setGain, TX, 1, 3.0),
        (device.setGain, TX, 0, float("nan")),
        (device.setClockSource, "mimo"),
        (device.readSensor, "temperature"),
        (device.setupStream, RX, "CF32"),
        (device.setupStream, RX, "CU8"),
    ]:
        with pytest.raises(RuntimeError):
            call(*arguments)
    assert device.getGain(TX, 0) == 70


def test_whole_numbers_have_a_full_scale_of_two_to_the_fifteen(bench):
    with Usrp(bench.addresses["a"], form="CS16") as radio:
        codes = np.rint(tone(2000).view(np.float32) * 2**15).astype(np.int16)
        assert radio.device.writeStream(radio.streams[TX], [codes], 2000, 2).ret == 2000
        radio.arm(1000)
        assert radio.device.readStream(radio.streams[RX], [codes], 1000).ret == 1000
    heard = (codes[400:2000] / np.float32(2**15)).astype(np.float32).view(np.complex64)
    assert level_db(heard) == pytest.approx(HEARD_DB, abs=0.05)


@pytest.mark.parametrize("source", ["internal", "external"])
def test_a_common_reference_takes_the_oscillators_errors_away(source):
    air = {"carrier_ppm": 10, "clock_ppm": 10}
    with (
        emulator("usrp", "usrp", air=air) as bench,
        Usrp(bench.addresses["a"]) as sender,
        Usrp(bench.addresses["b"]) as listener,
    ):
        for radio in (sender, listener):
            radio.device.setClockSource(source)
        assert sender.device.readSensor("ref_locked") == str(source == "external").lower()
        share_time(sender, listener)
        sender.send(tone(20_000))
        offset_hz = frequency_hz(listener.capture(8000)[1000:]) - RATE_HZ / 8
        bench.advance(10.0)
        drift_ns = sender.device.getHardwareTime("PPS") - listener.device.getHardwareTime("PPS")
    apart = 20e-6 if source == "internal" else 0
    # By a clock 10 ppm off.
    assert abs(offset_hz) == pytest.approx(apart * (FREQUENCY_HZ + RATE_HZ / 8), abs=2)
    assert abs(drift_ns) == pytest.approx(apart * 10e9, abs=50)


def test_unknown_pps_on_each_radio_latches_different_edges(pair):
    for radio in pair:
        radio.device.setTimeSource("external")
        radio.device.setHardwareTime(0, "UNKNOWN_PPS")
    assert [radio.device.getHardwareTime("PPS") for radio in pair] == [2 * 10**9, 0]


def test_without_cables_there_is_no_lock_and_no_pulse(bench, pair):
    device = pair[0].device
    bench.set_cables("a", reference=False, pps=False)
    device.setClockSource("external")
    assert (
        share_time(pair[0], nanoseconds=10**15) < 10**15
        and device.readSensor("ref_locked") == "false"
    )
    bench.set_cables("a", reference=True, pps=True)
    assert (
        share_time(pair[0], nanoseconds=10**15) >= 10**15
        and device.readSensor("ref_locked") == "true"
    )


def test_a_program_that_watches_the_clock_sees_it_run(pair, monkeypatch):
    monkeypatch.setattr("sim_backend.emulators.usrp.clock.monotonic", time.monotonic)
    before_ns = pair[0].device.getHardwareTime()
    time.sleep(0.05)
    assert pair[0].device.getHardwareTime() - before_ns >= 50 * MS


def test_a_b200mini_takes_a_reference_or_a_pulse_but_not_both():
    with (
        emulator("usrp", emulate={"model": "b200mini"}) as bench,
        Usrp(bench.addresses["a"]) as radio,
    ):
        radio.device.setClockSource("external")
        with pytest.raises(RuntimeError, match="both"):
            radio.device.setTimeSource("external")


@pytest.mark.parametrize(("model", "transmitters"), [("untimed", 1), ("receiver", 0)])
def test_other_makes_have_no_clock_and_start_with_agc_on(api, model, transmitters):
    with emulator("usrp", emulate={"model": model}) as bench, Usrp(bench.addresses["a"]) as radio:
        device = radio.device
        assert (device.hasHardwareTime(), device.getNumChannels(TX)) == (False, transmitters)
        assert (radio.arm(100), radio.arm()) == (api.SOAPY_SDR_NOT_SUPPORTED, 0)
        result, samples = radio.read(2000)
        assert result.flags == 0 and device.getGainMode(RX, 0)
        assert level_db(samples) == pytest.approx(NOISE_DBFS + 76 - 30, abs=0.5)


def test_a_killed_program_frees_the_radio_and_leaves_it_silent(bench):
    code = "radio = Usrp(address)\nradio.send(tone(9000), radio.device.getHardwareTime() + 10**10)"
    before = kill_after(bench, code)
    after = bench.transmitter("a")
    assert (before.silent, before.is_open, after.silent, after.is_open) == (
        False,
        True,
        True,
        False,
    )
    assert after.highest_gain_db == 70
    with Usrp(bench.addresses["a"]) as radio:
        assert len(radio.capture(10)) == 10


def test_a_burst_that_another_stream_held_back_is_still_sent_after_both_are_closed(bench):
    with Usrp(bench.addresses["a"]) as streaming, limits("neglect"):
        streaming.send(tone(1000), end=False)
        with Usrp(bench.addresses["b"]) as bursting:
            bursting.send(tone(50_000))
    assert bench.radiating() == {}


def test_an_address_must_name_a_free_radio(api, bench, pair):
    with pytest.raises(AssertionError, match="another program holds"):
        outside(bench, "SoapySDRUtil", f"--probe={bench.addresses['a']}")
    with pytest.raises(RuntimeError, match="has the serial c"):
        api.Device(bench.addresses["c"].replace("serial=c", "serial=z"))
    with pytest.raises(RuntimeError, match="serial=NAME,port=PORT"):
        api.Device("driver=emulated_usrp,serial=c")


def test_a_stalled_radio_times_out_and_recovers(api, bench, pair, monkeypatch):
    monkeypatch.setattr("sim_backend.emulators.usrp.calls.COMMAND_TIMEOUT_S", 0.05)
    radio, other = pair
    radio.arm(100)
    bench.stall("a")
    assert (
        radio.read(100, 1000)[0].ret
        == radio.write(tone(8), timeout_us=1000)
        == api.SOAPY_SDR_TIMEOUT
    )
    with pytest.raises(RuntimeError, match="timed out"):
        radio.device.getHardwareTime()
    assert len(other.capture(10)) == 10
    bench.resume("a")
    assert len(radio.collect(100)) == 100


def test_an_unplugged_radio_stays_dead_until_it_is_opened_again(bench):
    with Usrp(bench.addresses["a"]) as radio:
        radio.send(tone(9000), radio.device.getHardwareTime() + 10**10)
        bench.unplug("a")
        assert bench.radiating() == {}
        with pytest.raises(RuntimeError, match="gone"):
            radio.read(100)
        bench.plug("a")
        with pytest.raises(RuntimeError, match="opened again"):
            radio.device.getHardwareTime()
    with Usrp(bench.addresses["a"]) as radio:
        assert len(radio.capture(10)) == 10


@pytest.mark.parametrize("real_time", [False, True])
def test_waits_are_skipped_unless_real_time_is_asked_for(real_time):
    """Only lower bounds on time are tested. Skipping shows in an hour's wait that ends."""
    wait_s = 0.1 if real_time else 3605
    with emulator("usrp", real_time=real_time) as bench, Usrp(bench.addresses["a"]) as radio:
        started = time.monotonic()
        radio.arm(10, radio.device.getHardwareTime() + round(wait_s * 1e9))
        codes = [radio.read(10, 10_000_000)[0].ret for _ in range(int(wait_s // 10) + 1)]
        assert codes[-1] == 10
        assert not real_time or time.monotonic() - started > 0.099
