"""The air that keeps to the wall clock.

A loaded machine may hold anything up. So times are bracketed, what must come in time comes from an
`instant_host`, and what a pause of the host can spoil is tried until it is seen.
"""

import logging
import socket
import threading
import time

import numpy as np
import pytest

from sim_backend.emulators.delays import DelayLog
from sim_backend.emulators.server import HOST, Connection, Server
from tests.sim_backend.emulators.patience import instant_host
from tests.sim_backend.emulators.support import (
    LINK_DB,
    NOISE_DBFS,
    Usrp,
    breaks,
    emulator,
    level_db,
    pluto,
    tone,
)
from tests.support import cli, wait_for

SECOND = 10**9
LATE_CAPTURE = -2
TIME_ERROR = -6
UNDERFLOW = -7
OVERFLOW = -4


def take_unix_time(usrp, source):
    """Give the next pulse the number of the host's next second."""
    usrp.device.setClockSource(source)
    usrp.device.setTimeSource(source)
    while True:
        second = int(time.time())
        usrp.device.setHardwareTime((second + 1) * SECOND, "PPS")
        if int(time.time()) == second:
            return second + 1


def test_pulses_fall_on_the_hosts_seconds_and_timed_radios_meet():
    with (
        emulator("usrp", "usrp", air={"clock_ppm": 20}, wall_clock=True) as bench,
        Usrp(bench.addresses["a"]) as sender,
        Usrp(bench.addresses["b"]) as listener,
    ):
        edge = max(take_unix_time(sender, "external"), take_unix_time(listener, "gpsdo"))
        wait_for(lambda: time.time() > edge + 0.01)
        for usrp in (sender, listener):
            before = time.time()
            reading = usrp.device.getHardwareTime() / SECOND
            after = time.time()
            assert before - 1e-3 < reading < after + 1e-3
            assert usrp.device.getHardwareTime("PPS") % SECOND == 0
        with instant_host():
            start = round((time.time() + 0.1) * 1000) * SECOND // 1000
            sender.send(tone(4000), start)
            assert listener.arm(8000, start - SECOND // 500) == 0
        samples = listener.collect(8000)
        assert time.time() > start / SECOND + 0.006
    on_air = np.flatnonzero(np.abs(samples) > 0.5 * np.abs(samples).max())
    assert on_air[-1] == pytest.approx(6000, abs=45)  # a first capture begins 42 samples late


@pytest.mark.parametrize("wall_clock", [True, False])
def test_a_slow_program_is_late_only_on_the_wall_clock(wall_clock):
    with emulator("usrp", wall_clock=wall_clock) as bench, Usrp(bench.addresses["a"]) as usrp:
        start = usrp.device.getHardwareTime() + SECOND // 50
        time.sleep(0.04)
        usrp.send(tone(1000), start)
        usrp.arm(1000, start)
        assert (usrp.read(1000)[0].ret, usrp.status().ret) == (
            (LATE_CAPTURE, TIME_ERROR) if wall_clock else (1000, 0)
        )


def test_streams_that_are_served_late_break():
    with emulator("usrp", wall_clock=True) as bench, Usrp(bench.addresses["a"]) as usrp:
        usrp.write(tone(2000))
        time.sleep(0.02)
        assert usrp.status().ret == UNDERFLOW
        usrp.arm()
        usrp.read(100)
        time.sleep(0.06)  # the queue holds 33 ms
        assert OVERFLOW in [usrp.read(32640)[0].ret for _ in range(4)]


def test_a_burst_longer_than_the_queue_is_topped_up_long_before_that_runs_dry():
    with (
        emulator("usrp", wall_clock=True) as bench,
        Usrp(bench.addresses["a"]) as usrp,
        instant_host(),
    ):
        # The queue of 32,640 samples then lasts half a second.
        usrp.device.setSampleRate(0, 0, 62_500)
        samples = tone(70_000)
        start = usrp.device.getHardwareTime() + SECOND // 2
        counts = [usrp.write(samples, 2 | 4, start)]
        while sum(counts) < len(samples):
            counts.append(usrp.write(samples[sum(counts) :], 2))
            assert 0 < counts[-1] < 32_640 / 2
        report = usrp.status()
        assert (report.ret, report.flags & 2) == (0, 2)


def test_a_pluto_gives_what_was_on_the_air_when_its_buffer_was_made():
    with (
        emulator("pluto", "pluto", wall_clock=True) as bench,
        pluto(bench.addresses["a"]) as sender,
        pluto(bench.addresses["b"]) as listener,
    ):
        listener.tx_hardwaregain_chan0 = -89.75
        listener.rx_buffer_size = 4096
        listener._rx_init_channels()
        time.sleep(0.02)
        sender.tx(tone(1024) * 2**15)
        # Too early, and without the sender's leakage.
        assert level_db(np.diff(listener.rx() / 2048)) < NOISE_DBFS + 6
        listener.rx_destroy_buffer()
        heard = listener.rx()[256:] / 2048
    assert level_db(heard) == pytest.approx(LINK_DB - 12, abs=1) and not breaks(heard)


def test_an_emulator_that_is_held_up_says_so_and_a_waiting_program_is_not_its_fault(
    caplog, monkeypatch
):
    def a_wait_for_samples_is_no_delay():
        bench.delays()
        began = time.time()
        with instant_host():
            usrp.arm(1000, usrp.device.getHardwareTime() + SECOND // 2)
        usrp.collect(1000)
        return sum(delay.seconds for delay in bench.delays()) < time.time() - began - 0.25

    arrived = threading.Event()
    read = Connection.read

    def watched(connection, size):
        data = read(connection, size)
        arrived.set()
        return data

    with emulator("usrp", wall_clock=True) as bench, Usrp(bench.addresses["a"]) as usrp:
        wait_for(a_wait_for_samples_is_no_delay)

        monkeypatch.setattr(Connection, "read", watched)
        asking = threading.Thread(target=usrp.device.getHardwareTime)
        with bench._keeper.air.lock:  # as while it works out another radio's capture
            began = time.time()
            asking.start()
            wait_for(arrived.is_set)
            time.sleep(0.5)
        asking.join()
        (delay,) = bench.delays()
        assert delay.radio == "a" and began + 0.5 <= delay.at <= time.time()
        assert 0.1 < delay.seconds < time.time() - began
    assert "fell behind the clock" in caplog.text


def test_a_command_counts_from_its_arrival_though_the_emulator_reads_it_later():
    """As when the emulator's whole process gets no processor."""
    server = Server()
    running = threading.Event()
    arrivals = []
    port = server.listen(
        lambda line: (running.wait(), line.write(line.read(1)), line.read(1)), arrivals.append
    )

    def is_stamped_on_arrival():
        running.clear()
        with socket.create_connection((HOST, port)) as client:
            before = time.monotonic()
            _ = client.send(b"?")
            after = time.monotonic()
            time.sleep(0.2)
            running.set()
            assert client.recv(1) == b"?"
        return before - 0.1 < arrivals[-1] < after + 0.1

    server.start()
    try:
        wait_for(is_stamped_on_arrival)  # the kernel switches its stamps on in the background
    finally:
        running.set()
        server.close()


def test_delays_add_up_within_a_step_and_warnings_are_few(caplog):
    log = DelayLog(tolerated_s=0.02)
    now = time.monotonic()

    def answer(radio, arrived_ms, late_ms, waited=False):
        arrived = now + arrived_ms / 1000
        log.note(radio, arrived, arrived, arrived + late_ms / 1000, waited=waited)

    with caplog.at_level(logging.WARNING):
        for k in range(3):  # one step of three commands, with another radio's between them
            answer("a", 10 * k, 9)
            answer("b", 10 * k, 0.5)
        answer("a", 30, 3, waited=True)
        answer("a", 100, 40)
        answer("a", 110, 31)  # on a second connection, for the most part at the same time
        assert [(each.radio, round(1000 * each.seconds)) for each in log.take()] == [
            ("a", 27),
            ("a", 3),
            ("a", 41),
        ]
        assert log.take() == [] and len(caplog.messages) == 1
        log.warn()
        log.warn()
    assert (
        len(caplog.messages) == 2 and "once, at worst by 41 ms for radio 'a'" in caplog.messages[1]
    )
    assert "2 times, at worst by 41 ms" in log.sum_up()[0] and log.sum_up() == []

    answer("a", 200, 50)
    assert "once, at worst by 50 ms" in log.sum_up()[0]
    log.warn()
    assert len(caplog.messages) == 2, "what a summary holds is not logged again"


def test_nothing_runs_while_it_is_idle():
    with emulator("pluto", "usrp", wall_clock=True) as bench, pluto(bench.addresses["a"]) as sender:
        sender.tx(tone(1024) * 2**15)
        reached_s = bench._keeper.air.time_s
        time.sleep(0.1)
        assert bench._keeper.air.time_s == reached_s
        assert (
            bench.transmitter("a").source == "cyclic" and bench._keeper.air.time_s > reached_s + 0.1
        )


def test_the_wall_clock_cannot_be_fast():
    assert (
        "--fast or --wall-clock"
        in cli("emulate", "pluto-emulated", "--fast", "--wall-clock", status=2).stderr
    )
