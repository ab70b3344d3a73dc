"""A careful little driver measures a sender's level.

With any one precaution left out, it gets another.
"""

from contextlib import ExitStack

import numpy as np
import pytest

from tests.sim_backend.emulators.support import (
    LINK_DB,
    RATE_HZ,
    RX,
    TX,
    Usrp,
    emulator,
    level_db,
    pluto,
    tone,
)

LEVELS_DB = [-12, -22, -15]


def measure_on_plutos(bench, omitted):
    with ExitStack() as stack:
        sender, listener, idle = (
            stack.enter_context(pluto(address, manual=omitted != "manual gain"))
            for address in bench.addresses.values()
        )
        idle.dds_single_tone(100_000, 0.5)  # left by an earlier program
        idle.tx(np.zeros(1024))
        idle.tx_destroy_buffer()
        if omitted != "muting the idle":
            idle.tx_hardwaregain_chan0 = -89.75
        for level in LEVELS_DB:
            sender.tx(tone(1024, level) * (1 if omitted == "scaling" else 2**15))
            if omitted != "a new buffer":
                listener.rx_destroy_buffer()
            yield level_db(listener.rx() / 2**11)
            sender.tx_destroy_buffer()


def measure_on_usrps(bench, omitted):
    antenna = "RX2" if omitted == "the antenna" else "TX/RX"
    with Usrp(bench.addresses["a"]) as sender, Usrp(bench.addresses["b"], antenna) as listener:
        for radio in (sender, listener):
            radio.device.setTimeSource("external")
            radio.device.setHardwareTime(0, "UNKNOWN_PPS" if omitted == "one edge" else "PPS")
        bench.advance(1.0)
        asked_hz = 7.5 * RATE_HZ  # it gets 8 MS/s
        sender.device.setSampleRate(TX, 0, asked_hz)
        listener.device.setSampleRate(RX, 0, asked_hz)
        rate_hz = (
            asked_hz if omitted == "reading the rate back" else sender.device.getSampleRate(TX, 0)
        )
        for level in LEVELS_DB:
            burst = tone(30_000, level)
            heard = np.zeros(4000, np.complex64)
            start_ns = sender.device.getHardwareTime() + (0 if omitted == "a lead" else 10**7)
            if omitted == "looping over writes":
                sender.write(burst, 6, start_ns)
            elif omitted == "the time on the first piece only":
                sent = 0
                while sent < len(burst):
                    sent += sender.write(burst[sent:], 6, start_ns)
            else:
                sender.send(burst, start_ns)
            # Near its end.
            listener.arm(len(heard), start_ns + round((len(burst) - 5000) / rate_hz * 1e9))
            filled = 0
            while filled < len(heard) and len(
                piece := listener.read(len(heard) - filled, 5_000_000)[1]
            ):
                heard[filled:][: len(piece)] = piece
                filled += len(piece)
                if omitted == "looping over reads":
                    break
            yield level_db(heard)


def is_right(levels_db):
    return bool(np.abs(np.array(list(levels_db)) - LINK_DB - LEVELS_DB).max() < 0.5)


@pytest.mark.parametrize(
    "omitted", [None, "manual gain", "scaling", "a new buffer", "muting the idle"]
)
def test_on_plutos(omitted):
    with emulator("pluto", "pluto", "pluto") as bench:
        assert is_right(measure_on_plutos(bench, omitted)) == (omitted is None)


@pytest.mark.parametrize(
    "omitted",
    [
        None,
        "the antenna",
        "one edge",
        "reading the rate back",
        "a lead",
        "looping over writes",
        "the time on the first piece only",
        "looping over reads",
    ],
)
def test_on_usrps(omitted):
    with emulator("usrp", "usrp") as bench:
        assert is_right(measure_on_usrps(bench, omitted)) == (omitted is None)
