"""What a Pluto radiates while GNU Radio's own blocks set it up."""

import signal

import pytest

from tests.radios.devices.test_pluto_radiation import calibration_mode, leave_it_loud, used_pluto


def test_the_listener_radiates_nothing(start):
    with used_pluto("libresdr") as emulator:
        leave_it_loud(emulator)
        listener = start("pluto_listener", address=emulator.addresses["a"])
        listener.until(lambda: emulator.receiver("a").is_open)
        assert listener.end(signal.SIGINT) == 0
        assert emulator.radiated("a") == []
        assert calibration_mode(emulator) == "auto"


def test_the_sender_calibrates_once_and_radiates_only_on_its_frequency(start):
    with used_pluto("libresdr") as emulator:
        leave_it_loud(emulator)
        sender = start("pluto_sender", address=emulator.addresses["a"], tx_gain_db=-20)
        sender.until(lambda: (state := emulator.transmitter("a")).source == "stream" and state.gain_db == -20)
        assert sender.end(signal.SIGINT) == 0
        radiated = emulator.radiated("a")
        assert [each.kind for each in radiated].count("calibration") == 1
        assert [each.frequency_hz for each in radiated] == pytest.approx([915e6] * len(radiated), abs=5)
        assert {each.channel for each in radiated} == {0}
        assert (emulator.radiating(), calibration_mode(emulator)) == ({}, "auto")
