"""Each way in which a program ends, with the transmitters watched from the emulator in this
process.
"""

import os
import signal
import sys

import pytest

from tests.radios.devices.programs import assert_shut_down, signal_in_mid_frame, started
from tests.radios.devices.support import CEILING_DB, bench_file, emulate, until
from tests.sim_backend.emulators.patience import PATIENT_COMMAND, PATIENT_DRIVERS
from tests.support import cli

MIXED = ("pluto", "usrp", "pluto")
ENDLESS = ("run", "average", "--set", "iterations=1000000", "--out", "run", "--bench")
SCRIPT = f"""
{PATIENT_DRIVERS}
import sys
from sdr_otac.bench.opening import make_radios, make_site, open_radios
from sdr_otac.bench.settings import load_bench

def send(radios):
    for radio in radios:
        radio.start_cyclic([0.5] * 64)
    print("sending", flush=True)
    sys.stdin.readline()

bench = load_bench("bench.toml")
if sys.argv[1] == "forgets":
    radios = make_radios(bench, make_site(bench))
    for radio in radios:
        radio.open()
    send(radios)
else:
    with open_radios(bench) as radios:
        send(radios)
        if sys.argv[1] == "raises":
            raise ZeroDivisionError
"""


@pytest.fixture(autouse=True)
def patient_commands(monkeypatch):
    monkeypatch.setattr("tests.support.COMMAND", PATIENT_COMMAND)


def test_after_a_run(tmp_path):
    with emulate(*MIXED) as emulator:
        words = (
            "run",
            "average",
            "--set",
            "iterations=20",
            "--bench",
            bench_file(emulator, tmp_path),
        )
        cli(*words, cwd=tmp_path, env=os.environ | emulator.environment)
        assert [emulator.transmitter(name).highest_gain_db for name in "abc"] == [
            CEILING_DB[kind] for kind in MIXED
        ]
        assert_shut_down(emulator, MIXED)


@pytest.mark.parametrize(
    ("ending", "status"), [("returns", 0), ("raises", 1), ("forgets", 0), ("terminated", 143)]
)
def test_after_a_script_that_was_sending(ending, status, tmp_path):
    with (
        emulate(*MIXED) as emulator,
        started(emulator, tmp_path, sys.executable, "-c", SCRIPT, ending) as process,
    ):
        assert process.stdout.readline() == "sending\n", process.stderr.read()
        assert {"a", "c"} <= set(emulator.radiating())
        assert emulator.transmitter("b").gain_db == CEILING_DB["usrp"]
        if ending == "terminated":
            process.terminate()
            process.wait(120)
        errors = process.communicate("\n", timeout=120)[1]
        assert process.returncode == status, errors
        assert_shut_down(emulator, MIXED)


@pytest.mark.parametrize(
    ("words", "kinds", "waveform", "number"),
    [
        (ENDLESS, MIXED, "tones", signal.SIGINT),
        (ENDLESS, MIXED, "tones", signal.SIGTERM),
        (ENDLESS, ("usrp", "usrp"), "burst", signal.SIGHUP),
        (("calibrate", "--passes", "100", "--out", "profile.toml"), MIXED, "tones", signal.SIGINT),
    ],
    ids=["run-ctrl-c", "run-sigterm", "bursts-sighup", "calibrate-ctrl-c"],
)
def test_after_a_signal(words, kinds, waveform, number, tmp_path):
    with (
        emulate(*kinds, waveform=waveform) as emulator,
        started(emulator, tmp_path, *PATIENT_COMMAND, *words, "bench.toml") as process,
    ):
        errors = signal_in_mid_frame(process, number, lambda: "a" in emulator.radiating())
        assert process.returncode == 128 + number, errors
        assert "Traceback" not in errors
        assert "may still be sending" not in errors
        assert_shut_down(emulator, kinds)


def test_a_stalled_radio_keeps_no_other_on_the_air(tmp_path):
    with (
        emulate(*MIXED) as emulator,
        started(emulator, tmp_path, sys.executable, "-c", SCRIPT, "returns") as process,
    ):
        assert process.stdout.readline() == "sending\n", process.stderr.read()
        emulator.stall("c")  # the first to be closed
        process.terminate()
        until(lambda: emulator.transmitter("a").silent)
        assert emulator.transmitter("c").is_open  # its call has not yet given up
        emulator.resume("c")
        assert process.wait(120) == 143
        assert_shut_down(emulator, MIXED)


def test_mute_after_kill_9_also_when_one_radio_is_gone(tmp_path):
    with emulate(*MIXED) as emulator:
        # With no guardian.
        with started(emulator, tmp_path, sys.executable, "-c", SCRIPT, "forgets") as process:
            assert process.stdout.readline() == "sending\n", process.stderr.read()
            process.kill()
        until(lambda: not any(emulator.transmitter(name).is_open for name in "abc"))
        emulator.advance(1)
        assert set(emulator.radiating()) == {"a", "c"}

        mute = ("mute", tmp_path / "bench.toml")
        environment = os.environ | emulator.environment
        emulator.unplug("a", powered=True)
        assert "still sending: a." in cli(*mute, status=1, env=environment).stderr
        assert set(emulator.radiating()) == {"a"}
        emulator.plug("a")
        assert cli(*mute, env=environment).stdout.count("Muted") == 3
        assert_shut_down(emulator, MIXED)
