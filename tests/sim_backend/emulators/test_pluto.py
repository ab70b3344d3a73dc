"""The emulated Pluto, through pyadi-iio, libiio and a bare socket."""

import errno
import socket
import time

import numpy as np
import pytest

from sim_backend.emulators import Emulator
from tests.sim_backend.emulators.support import (
    FREQUENCY_HZ,
    LINK_DB,
    NOISE_DBFS,
    RATE_HZ,
    breaks,
    emulator,
    frequency_hz,
    kill_after,
    level_db,
    outside,
    pluto,
    tone,
)

STATUS = 0x80000088
#: Full scale.
DAC = 2**15
ADC = 2**11
HEARD_DB = -12 + LINK_DB


@pytest.fixture
def bench():
    with emulator("pluto", "pluto") as bench:
        yield bench


@pytest.fixture
def pair(bench):
    with pluto(bench.addresses["a"]) as sender, pluto(bench.addresses["b"]) as listener:
        listener.rx_buffer_size = 4096
        yield sender, listener


def fresh(sdr):
    sdr.rx_destroy_buffer()
    return sdr.rx() / ADC


def refused(action, *arguments):
    # pytest.raises would keep the traceback, whose buffers crash libiio after their connection.
    try:
        action(*arguments)
    except OSError as error:
        return error.errno
    pytest.fail("it was not refused")


def test_iio_info_reads_every_attribute_without_a_complaint(bench):
    done = outside(bench, "iio_info", "-u", bench.addresses["a"])
    assert done.stderr == "" and "ERROR" not in done.stdout
    for fact in (
        "ad9361-phy",
        "cf-ad9361-lpc (buffer capable)",
        "le:S12/16>>0",
        "le:S16/16>>0",
        "slow_attack",
    ):
        assert fact in done.stdout


def test_it_boots_with_agc_on_and_its_transmitter_turned_up(bench):
    with pluto(bench.addresses["a"], tuned=False) as sdr:
        assert (sdr.sample_rate, sdr.rx_lo, sdr.tx_hardwaregain_chan0) == (
            30_720_000,
            2_400_000_000,
            -10,
        )
    assert bench.receiver("a").agc


@pytest.mark.parametrize(("tx_db", "rx_db"), [(-10, 30), (-20.25, 41), (0, 25)])
def test_level_and_frequency_follow_the_gains_and_the_link(pair, tx_db, rx_db):
    sender, listener = pair
    sender.tx_hardwaregain_chan0 = tx_db
    listener.rx_hardwaregain_chan0 = rx_db
    sender.tx(tone(1024) * DAC)
    heard = fresh(listener)
    assert level_db(heard) == pytest.approx(HEARD_DB + tx_db + 10 + rx_db - 30, abs=0.05)
    assert frequency_hz(heard) == pytest.approx(RATE_HZ / 8, abs=1)


def test_the_dac_takes_the_top_twelve_bits(pair):
    sender, listener = pair
    sender.tx(np.full(1024, 15 + 15j))
    assert level_db(fresh(listener)) == pytest.approx(NOISE_DBFS, abs=0.5)


def test_the_adc_clips_at_twelve_bits(pair):
    sender, listener = pair
    listener.rx_hardwaregain_chan0 = 70
    sender.tx(tone(1024) * DAC)
    assert (listener.rx().real.min(), listener.rx().real.max()) == (-ADC, ADC - 1)


def test_agc_levels_every_signal_and_ignores_a_gain(bench, pair):
    sender, listener = pair
    listener.gain_control_mode_chan0 = "slow_attack"
    sender.tx(tone(1024) * DAC)
    for tx_db in (-10, -25):
        sender.tx_hardwaregain_chan0 = tx_db
        assert level_db(fresh(listener)) == pytest.approx(-12, abs=0.6)
    chosen_db = listener.rx_hardwaregain_chan0
    listener._set_iio_attr_float("voltage0", "hardwaregain", False, 5)
    assert listener.rx_hardwaregain_chan0 == chosen_db == 30 - 12 - (HEARD_DB - 15)


@pytest.mark.parametrize("blocks", [4, 2])
def test_a_queue_left_alone_gives_old_blocks_and_raises_the_flag(bench, pair, blocks):
    sender, listener = pair
    listener._rxadc.set_kernel_buffers_count(blocks)
    listener.rx()
    listener._rxadc.reg_write(STATUS, 4)
    assert not listener._rxadc.reg_read(STATUS) & 4
    bench.advance(1.0)
    sender.tx(tone(1024) * DAC)
    heard = [level_db(listener.rx() / ADC) > HEARD_DB - 1 for _ in range(blocks + 1)]
    assert heard == [False] * blocks + [True]
    assert listener._rxadc.reg_read(STATUS) & 4


def test_the_queue_also_fills_while_its_program_sleeps(pair):
    sender, listener = pair
    listener.rx()
    time.sleep(0.03)
    sender.tx(tone(1024) * DAC)
    assert [level_db(listener.rx() / ADC) > NOISE_DBFS + 1 for _ in range(5)] == [False] * 4 + [
        True
    ]


def test_a_lone_capture_does_not_overflow_because_another_radio_was_served_first(pair):
    other, listener = pair
    listener._rx_init_channels()
    listener._rxadc.reg_write(STATUS, 4)
    other.rx_buffer_size = 50_000  # three times what the listener's queue holds
    other.rx()
    listener.rx()
    assert not listener._rxadc.reg_read(STATUS) & 4


def test_queued_blocks_keep_the_gain_they_were_heard_with(pair):
    _, listener = pair
    listener.rx()
    time.sleep(0.03)
    listener.rx_hardwaregain_chan0 = 50
    levels = [level_db(listener.rx() / ADC) - NOISE_DBFS for _ in range(5)]
    assert levels == pytest.approx([0, 0, 0, 0, 20], abs=0.5)


def test_an_injected_overflow_breaks_one_block_and_shows_only_in_the_register(bench, pair):
    sender, listener = pair
    sender.tx(tone(4096, period=4096 / 1001) * DAC)
    listener._rx_init_channels()
    listener._rxadc.reg_write(STATUS, 4)
    bench.inject("b", "overflow")
    assert breaks(listener.rx()) == 1 and listener._rxadc.reg_read(STATUS) == 4
    listener._rxadc.reg_write(STATUS, 4)
    assert breaks(listener.rx()) == 0


@pytest.mark.parametrize(("rate_hz", "gapless"), [(4_000_000, True), (20_000_000, False)])
def test_usb_carries_only_so_many_samples(pair, rate_hz, gapless):
    sender, listener = pair
    sender.sample_rate = listener.sample_rate = rate_hz
    listener.rx_buffer_size = 2**16
    listener._rxadc.set_kernel_buffers_count(8 if gapless else 2)
    sender.tx(tone(4096, period=4096 / 1001) * DAC)
    assert (breaks(np.concatenate([listener.rx() for _ in range(6)])) == 0) == gapless


def test_a_stream_from_a_slow_host_has_no_gap_until_it_is_left(bench, pair):
    sender, listener = pair
    sender.tx_cyclic_buffer = False
    wave = tone(6 * 4096, period=7.3) * DAC
    heard = []
    for k, block in enumerate(wave.reshape(6, -1)):
        sender.tx(block)
        time.sleep(0.02)  # five times as long as the block lasts
        if k >= 2:
            heard.append(listener.rx())
    assert breaks(np.concatenate(heard)) == 0 and level_db(heard[-1] / ADC) == pytest.approx(
        HEARD_DB, abs=0.05
    )
    assert bench.transmitter("a").source == "stream"
    sender._txdac.reg_write(STATUS, 1)
    assert not sender._txdac.reg_read(STATUS) & 1
    (outflow,) = [queue for queue in bench._keeper.queues if queue.sends]
    outflow.overdue_at = 0.0  # the host has now left it alone for too long
    assert min(level_db(fresh(listener)) for _ in range(4)) < NOISE_DBFS + 1
    assert sender._txdac.reg_read(STATUS) & 1 and bench.transmitter("a").silent


def test_a_cyclic_buffer_outlives_a_killed_program_until_another_displaces_it(bench):
    before = kill_after(bench, "held = pluto(address)\nheld.__enter__().tx(tone(1024) * 2**15)")
    after = bench.transmitter("a")
    assert (before.is_open, after.is_open, after.silent, after.source) == (
        True,
        False,
        False,
        "cyclic",
    )
    with pluto(bench.addresses["a"]) as sender, pluto(bench.addresses["b"]) as listener:
        assert level_db(fresh(listener)) == pytest.approx(HEARD_DB, abs=0.05)
        sender.tx(np.zeros(1024))
        assert level_db(fresh(listener)) < NOISE_DBFS + 1 and bench.radiating() == {}


def test_a_transmitter_in_use_is_busy(bench, pair):
    pair[0].tx(tone(1024) * DAC)
    with pluto(bench.addresses["a"]) as other:
        assert refused(other.tx, tone(1024)) == errno.EBUSY


def test_destroying_a_buffer_brings_back_a_test_tone(bench, pair):
    sender, listener = pair
    sender.dds_single_tone(RATE_HZ // 16, 0.25)
    sender.tx(np.zeros(1024))
    assert bench.transmitter("a").silent
    sender.tx_destroy_buffer()
    heard = fresh(listener)
    assert bench.radiating()["a"].source == "tone"
    assert level_db(heard) == pytest.approx(20 * np.log10(0.25) + LINK_DB, abs=0.05)
    assert frequency_hz(heard) == pytest.approx(RATE_HZ / 16, abs=1)


def test_an_idle_transmitter_leaks_into_its_own_receiver_until_it_is_turned_down():
    with emulator("pluto", air={"leakage_dbc": -30}) as bench, pluto(bench.addresses["a"]) as sdr:
        assert level_db(fresh(sdr).mean()) == pytest.approx(-30 + LINK_DB, abs=0.2)
        assert bench.radiating()["a"].source == "none"
        sdr.tx_hardwaregain_chan0 = -89.75
        assert level_db(fresh(sdr).mean()) < NOISE_DBFS - 15 and bench.radiating() == {}
        assert bench.transmitter("a").highest_gain_db is None


def test_settings_are_coerced_or_refused_as_by_the_kernel(bench):
    with pluto(bench.addresses["a"], tuned=False) as sdr:
        sdr.rx_lo = FREQUENCY_HZ
        sdr.tx_hardwaregain_chan0 = -20.2
        assert (sdr.rx_lo, sdr.tx_hardwaregain_chan0) == (FREQUENCY_HZ - 2, -20)
        for wrong in [
            ("voltage0", "sampling_frequency", False, RATE_HZ),  # without the FIR filter
            ("out", "voltage_filter_fir_en", False, 1),  # before one is loaded
            ("altvoltage0", "frequency", True, 100_000_000),
            ("altvoltage0", "frequency", True, "915000000.0"),
            ("voltage0", "hardwaregain", True, 1),
            ("voltage0", "hardwaregain", True, "nan"),
            ("voltage0", "gain_control_mode", False, "off"),
        ]:
            assert refused(sdr._set_iio_attr, *wrong) == errno.EINVAL, wrong
        for rate_hz in np.random.default_rng(0).integers(521_000, 61_440_000, 10).tolist():
            sdr.sample_rate = rate_hz
            assert rate_hz - 2 <= sdr.sample_rate <= rate_hz


def test_xo_correction_moves_the_carrier_and_the_sample_clock(pair):
    sender, listener = pair
    sender._ctrl.attrs["xo_correction"].value = "40000400"  # 10 ppm
    sender.tx(tone(1024) * DAC)
    expected_hz = (FREQUENCY_HZ + RATE_HZ / 8) / (1 + 10e-6) - FREQUENCY_HZ
    assert frequency_hz(fresh(listener)) == pytest.approx(expected_hz, abs=0.3)


def test_the_fpga_resamples_by_eight(pair):
    sender, listener = pair
    sender.tx(tone(1024, period=64) * DAC)
    listener.rx_dec8_filter_en = True
    assert frequency_hz(fresh(listener), RATE_HZ / 8) == pytest.approx(RATE_HZ / 64, abs=1)
    sender.tx_destroy_buffer()
    sender.tx_int8_filter_en = True
    sender.tx(tone(1024, period=64) * DAC)
    assert frequency_hz(fresh(listener), RATE_HZ / 8) == pytest.approx(RATE_HZ / 512, abs=1)


def test_a_block_that_takes_longer_than_the_timeout_fails(pair):
    pair[1].rx_buffer_size = 3 * RATE_HZ
    assert refused(pair[1].rx) == errno.ETIMEDOUT


def test_a_stalled_radio_times_out_while_the_others_work(bench, pair):
    sender, listener = pair
    sender.ctx.set_timeout(200)
    bench.stall("a")
    assert refused(getattr, sender, "rx_lo") in (errno.EPIPE, errno.ETIMEDOUT)
    assert len(fresh(listener)) == 4096
    bench.resume("a")
    with pluto(bench.addresses["a"], tuned=False) as again:
        assert again.sample_rate == RATE_HZ


@pytest.mark.parametrize("powered", [False, True])
def test_an_unplugged_radio_is_gone_and_comes_back(bench, pair, powered):
    sender, listener = pair
    sender.tx(tone(1024) * DAC)
    bench.unplug("a", powered=powered)
    refused(getattr, sender, "rx_lo")
    refused(pluto(bench.addresses["a"]).__enter__)
    assert bench.transmitter("a").silent != powered
    assert (level_db(fresh(listener)) > HEARD_DB - 1) == powered
    bench.plug("a")
    with pluto(bench.addresses["a"], tuned=False) as again:
        assert again.sample_rate == (RATE_HZ if powered else 30_720_000)


def kinds(bench):
    return [
        (each.kind, round(each.frequency_hz / 1e6), each.channel) for each in bench.radiated("a")
    ]


def test_power_up_radiates_a_calibration_tone_and_then_leakage(bench):
    bench.unplug("a")
    assert kinds(bench) == [("calibration", 2450, 0), ("leakage", 2450, 0)]
    bench.plug("a")
    assert kinds(bench) == [("calibration", 2450, 0), ("leakage", 2450, 0)]


@pytest.mark.parametrize(
    ("mode", "tones_mhz"),
    [
        ("auto", [2450] * 3 + [915, 1020, 1020]),
        ("manual", [2450] * 3 + [1020]),
        ("manual_tx_quad", [1020]),
    ],
)
def test_settings_radiate_calibration_tones_at_full_attenuation(bench, mode, tones_mhz):
    with pluto(bench.addresses["a"], tuned=False) as sdr:
        sdr.tx_hardwaregain_chan0 = -89.75
        sdr._ctrl.attrs["calib_mode"].value = mode
        kinds(bench)
        sdr.sample_rate = RATE_HZ  # the FIR filter, and then the rate
        sdr.rx_rf_bandwidth = sdr.rx_rf_bandwidth = RATE_HZ  # only a change counts
        for carrier_mhz in (915, 1010, 1020):
            sdr.tx_lo = carrier_mhz * 10**6
        sdr._ctrl.attrs["calib_mode"].value = "tx_quad"
        assert kinds(bench) == [("calibration", mhz, 0) for mhz in tones_mhz]


def test_a_calibration_tone_reaches_a_listener(pair):
    sender, listener = pair
    sender.tx_hardwaregain_chan0 = -89.75
    listener.rx_buffer_size = 100_000
    listener._rx_init_channels()
    sender._ctrl.attrs["calib_mode"].value = "tx_quad"
    assert np.sum(np.abs(listener.rx() / ADC) > 0.1) == pytest.approx(2000, abs=50)


def model(name):
    return Emulator(
        "pluto-emulated", {"radios.0.name": "a", "radios.0.options.emulate.model": name}
    )


def test_a_second_transmitter_leaks_until_it_is_turned_down_too():
    with model("2r2t") as bench, pluto(bench.addresses["a"], tuned=False) as sdr:
        sdr.tx_hardwaregain_chan0 = -89.75
        assert ("leakage", 2450, 1) in kinds(bench) and not bench.transmitter("a").silent
        sdr._set_iio_attr_float("voltage1", "hardwaregain", True, -89.75)
        assert bench.transmitter("a").silent


@pytest.mark.parametrize(("name", "gain_db"), [("libresdr", -20), ("2r2t", -89.75)])
def test_a_change_of_rate_brings_back_an_old_gain_on_a_libresdr(name, gain_db):
    with model(name) as bench, pluto(bench.addresses["a"], tuned=False) as sdr:
        for asked_db in (-20, -89.75):
            sdr.tx_hardwaregain_chan0 = asked_db
            sdr.sample_rate = 5 * RATE_HZ
        assert sdr.tx_hardwaregain_chan0 == gain_db


def test_asleep_it_refuses_settings_and_a_loopback_hides_the_air(bench, pair):
    sender, listener = pair
    sender.tx(tone(1024) * DAC)
    listener.loopback = 1
    assert not fresh(listener).any()
    sender._ctrl.attrs["ensm_mode"].value = "sleep"
    assert refused(setattr, sender, "tx_hardwaregain_chan0", -89.75) == errno.EINVAL
    assert bench.transmitter("a").silent


def test_the_buffer_of_a_lost_link_is_busy_until_the_keepalive_ends(bench, pair):
    pair[0].tx(tone(1024) * DAC)
    bench.unplug("a", powered=True)
    bench.plug("a")
    with pluto(bench.addresses["a"]) as again:
        assert (
            bench.transmitter("a").source == "cyclic"
            and refused(again.tx, tone(1024)) == errno.EBUSY
        )
        bench.advance(70)
        assert not bench.transmitter("a").is_open
        again.tx(tone(1024))


def test_wrong_commands_get_an_errno_and_the_session_goes_on(bench):
    _, host, port = bench.addresses["a"].split(":")
    with (
        socket.create_connection((host, int(port)), timeout=30) as client,
        client.makefile("rwb", 0) as line,
    ):
        for command, number in [
            (b"ZPRINT", errno.EINVAL),
            (b"\xff\xfe", errno.EINVAL),
            (b"READ", errno.EINVAL),
            (b"READ nothing name", errno.ENODEV),
            (b"READ ad9361-phy INPUT voltage7 hardwaregain", errno.ENXIO),
            (b"READ ad9361-phy colour", errno.ENOENT),
            (b"WRITE ad9361-phy rx_path_rates 1\r\n1", errno.EACCES),
            (b"WRITE ad9361-phy xo_correction 99999999999", errno.EINVAL),
            (b"OPEN cf-ad9361-lpc 0 00000003", errno.EINVAL),
            (b"OPEN cf-ad9361-lpc 8 00000000", errno.EINVAL),
            (b"OPEN cf-ad9361-lpc 99999999 00000003", errno.ENOMEM),
            (b"READBUF cf-ad9361-lpc 64", errno.EBADF),
            (b"WRITEBUF cf-ad9361-dds-core-lpc 64", errno.EBADF),
            (b"CLOSE cf-ad9361-lpc", errno.ENXIO),
            (b"TIMEOUT soon", errno.EINVAL),
        ]:
            line.write(command + b"\r\n")
            assert int(line.readline()) == -number, command
        line.write(b"OPEN cf-ad9361-lpc 8 00000002\r\nREADBUF cf-ad9361-lpc 16\r\n")
        assert [line.readline() for _ in range(3)] == [b"0\n", b"16\n", b"00000002\n"]
