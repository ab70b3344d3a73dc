"""Seeded random use of the devices: the emulator stays up, and they still work afterwards."""

import threading
from concurrent.futures import ThreadPoolExecutor
from functools import partial

import numpy as np
import pytest

from tests.sim_backend.emulators.support import (
    LINK_DB,
    RX,
    TX,
    Usrp,
    emulator,
    level_db,
    pluto,
    tone,
)


@pytest.fixture(autouse=True)
def no_thread_dies(monkeypatch):
    deaths = []
    monkeypatch.setattr(threading, "excepthook", deaths.append)
    monkeypatch.setattr("sim_backend.emulators.queues.PATIENCE_S", 0.01)
    yield
    assert deaths == []


def use_pluto(sdr, bench, random):
    def send():
        sdr.tx_destroy_buffer()
        sdr.tx_cyclic_buffer = bool(random.integers(2))
        samples = tone(int(random.choice([1, 5, 64, 3000]))) * 2**15
        for _ in range(1 if sdr.tx_cyclic_buffer else 7):
            sdr.tx(samples)

    def resize():
        sdr.rx_destroy_buffer()
        sdr.rx_buffer_size = int(random.choice([1, 7, 5000]))
        sdr._rxadc.set_kernel_buffers_count(int(random.integers(1, 6)))

    def receive():
        assert len(sdr.rx()) == sdr.rx_buffer_size

    return [
        *(send, resize, receive, receive, receive, sdr.tx_destroy_buffer, sdr.disable_dds),
        lambda: setattr(sdr, "sample_rate", int(random.choice([600e3, 1e6, 9e6]))),
        lambda: setattr(sdr, "rx_dec8_filter_en", bool(random.integers(2))),
        lambda: setattr(sdr, "tx_hardwaregain_chan0", -float(random.integers(89))),
        lambda: bench.inject("a", str(random.choice(["overflow", "underflow"]))),
    ]


def use_usrp(radio, bench, random):
    device = radio.device

    def soon():
        return device.getHardwareTime() + int(random.integers(-(10**6), 10**7))

    def size():
        return int(random.choice([0, 1, 50, 3000]))

    def receive():
        count = size()
        assert radio.read(count, 2000)[0].ret <= count

    def restart(way):
        device.closeStream(radio.streams[way])
        radio.streams[way] = device.setupStream(way, "CF32")

    return [
        *(receive, receive, receive, partial(restart, TX), partial(restart, RX)),
        lambda: radio.write(tone(size()) * np.float32(random.choice([1, 99, np.nan])), 0, 0, 2000),
        lambda: radio.write(tone(size()), int(random.choice([2, 4, 6])), soon(), 2000),
        lambda: radio.status(2000),
        lambda: radio.arm(size(), soon() if random.integers(2) else None),
        lambda: device.deactivateStream(radio.streams[RX]),
        lambda: device.setSampleRate(RX, 0, float(random.choice([2e5, 1e6, 3e6]))),
        lambda: device.setHardwareTime(int(random.integers(10**12))),
        lambda: bench.inject("b", str(random.choice(["overflow", "underflow", "late"]))),
        lambda: bench.advance(float(random.choice([0, 1e-4, 0.02]))),
    ]


@pytest.mark.parametrize("seed", range(3))
def test_after_random_use_from_two_threads_both_radios_still_work(seed):
    def play(actions_of, radio, stream):
        random = np.random.default_rng([seed, stream])
        actions = actions_of(radio, bench, random)
        for choice in random.integers(len(actions), size=150):
            actions[choice]()

    with emulator("pluto", "usrp", "usrp") as bench:
        with (
            pluto(bench.addresses["a"]) as sdr,
            Usrp(bench.addresses["b"]) as usrp,
            ThreadPoolExecutor(2) as pool,
        ):
            list(pool.map(play, (use_pluto, use_usrp), (sdr, usrp), (0, 1)))
        assert [bench.transmitter(name).source for name in "ab"] == ["none", "none"]
        with pluto(bench.addresses["a"]) as sdr, Usrp(bench.addresses["c"]) as listener:
            sdr.tx_hardwaregain_chan0 = -10
            sdr.tx(tone(1024) * 2**15)
            assert level_db(listener.capture(4000)) == pytest.approx(-12 + LINK_DB, abs=0.05)
