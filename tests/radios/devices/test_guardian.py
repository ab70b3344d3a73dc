"""The guardian, over a third party's radios.

The trials at the end use the real drivers on emulated benches.
"""

import os
import signal
import subprocess
import sys
from contextlib import contextmanager, suppress

import psutil
import pytest

from sdr_otac.bench.opening import open_radios
from sdr_otac.bench.settings import BenchSettings, load_bench
from sdr_otac.radios import claims
from sdr_otac.radios.signals import FATAL_SIGNALS
from sdr_otac.support import plugins
from sdr_otac.support.errors import InputError, RadioError
from tests.radios.devices.support import emulate
from tests.support import ROOT, wait_for

PROGRAM = """
import ctypes, os, sys
from sdr_otac.bench.pool import RadioPool
from sdr_otac.bench.opening import open_radios
from sdr_otac.bench.settings import load_bench

bench = load_bench("bench.toml")
with open_radios(bench, only=sys.argv[1]) as radios, RadioPool(radios, 60, print) as pool:
    # As a library would: the child keeps every descriptor, until its input ends.
    if ctypes.PyDLL(None).fork() == 0:
        os.setsid(), os.close(1), os.close(2)
        os.read(os.open("child", os.O_RDONLY), 1), os._exit(0)
    with pool.repeating(dict.fromkeys(pool.online, [0.5]), 1) as transmission:
        print("sending", flush=True)
        sys.stdin.readline()
    print(transmission.whole, flush=True)
    pool.reconnect()
"""


class Lamps:
    """Radios a, b, c and d, with their driver installed in `folder`."""

    def __init__(self, folder):
        self.folder = folder
        radios = [
            {"name": name, "driver": "lamp", "address": str(folder / name), "max_tx_gain_db": 0}
            for name in "abcd"
        ]
        self.bench = BenchSettings(frequency_hz=915e6, timeout_s=100, radios=radios)
        (folder / "bench.toml").write_text(self.bench.to_toml())
        (folder / "lamp-1.dist-info").mkdir()
        (folder / "lamp-1.dist-info/METADATA").write_text("Name: lamp\nVersion: 1\n")
        (folder / "lamp-1.dist-info/entry_points.txt").write_text(
            "[sdr_otac.radios]\nlamp = lamp:Lamp\n"
        )
        (folder / "lamp.py").write_text((ROOT / "tests/radios/devices/lamp.py").read_text())
        os.mkfifo(folder / "child")

    def told(self, name):
        return (self.folder / name).read_text().split() if (self.folder / name).exists() else []

    def guardians(self):
        return [
            each
            for each in psutil.process_iter(["cwd", "cmdline"])
            if each.info["cwd"] == str(self.folder)
            and "guardian_process" in str(each.info["cmdline"])
        ]

    def assert_nothing_is_left(self):
        wait_for(lambda: not self.guardians(), 60)
        assert not any(
            claims.path_of(repr(("lamp", spec.address))).exists() for spec in self.bench.radios
        )

    @contextmanager
    def sending(self, names):
        pipes = dict.fromkeys(("stdin", "stdout", "stderr"), subprocess.PIPE)
        with (
            (self.folder / "child").open("r+b", buffering=0),
            subprocess.Popen(
                [sys.executable, "-c", PROGRAM, names], text=True, process_group=0, **pipes
            ) as program,
        ):
            try:
                assert program.stdout.readline() == "sending\n", program.stderr.read()
                yield program
            finally:
                program.kill()


@pytest.fixture
def lamps(tmp_path, monkeypatch):
    made = Lamps(tmp_path)
    monkeypatch.chdir(tmp_path)
    monkeypatch.syspath_prepend(tmp_path)
    plugins.installed.cache_clear()
    yield made
    plugins.installed.cache_clear()
    for left in made.guardians():
        with suppress(psutil.NoSuchProcess):
            left.kill()


def test_after_kill_9_its_radios_are_muted_whatever_becomes_of_the_others(lamps):
    with lamps.sending("abc") as program:
        (guardian,) = lamps.guardians()
        assert guardian not in psutil.Process(program.pid).children(recursive=True)
        for number in FATAL_SIGNALS:
            guardian.send_signal(number)
        (lamps.folder / "a.crash").touch()
        (lamps.folder / "b.away").touch()
        os.killpg(program.pid, signal.SIGKILL)
        warnings = program.stderr.read()  # it ends, though the guardian goes on trying
        assert "'a' may still be sending. Its driver crashed." in warnings
        assert "'b' may still be sending." in warnings
        wait_for(lambda: lamps.told("c")[-1] == "off", 60)
        (lamps.folder / "a.crash").unlink()
        (lamps.folder / "b.away").unlink()
        lamps.assert_nothing_is_left()
    assert [lamps.told(name)[-1:] for name in "abcd"] == [["off"], ["off"], ["off"], []]


def test_a_later_program_is_never_muted_and_waits_for_a_muting_that_has_begun(lamps, monkeypatch):
    try_lock = claims._try

    def end_the_muting_once_it_is_in_the_way(file, kind, start, length=1):
        got_it = try_lock(file, kind, start, length)
        if start and not got_it:
            (lamps.folder / "b.slow").unlink(missing_ok=True)
        return got_it

    with lamps.sending("ab") as earlier, open_radios(lamps.bench, only="a") as (taken,):
        taken.start_cyclic([0.5])
        (lamps.folder / "b.slow").touch()
        earlier.stderr.close()  # as a closed terminal, it takes no warning
        earlier.kill()
        wait_for(lambda: "waiting" in lamps.told("b"), 60)
        monkeypatch.setattr(claims, "_try", end_the_muting_once_it_is_in_the_way)
        with open_radios(lamps.bench, only="b") as (radio,):
            radio.start_cyclic([0.5])
            wait_for(lambda: len(lamps.guardians()) == 2, 60)
            assert lamps.told("a") == ["opened", "on", "opened", "on"]
            assert lamps.told("b") == ["opened", "on", "waiting", "opened", "off", "opened", "on"]
    lamps.assert_nothing_is_left()


def test_a_stopped_program_is_muted_and_afterwards_loses_the_frame_and_sets_its_radio_up_again(
    lamps,
):
    with lamps.sending("a") as program:
        program.send_signal(signal.SIGSTOP)
        wait_for(lambda: lamps.told("a")[-1] == "off", 60)
        program.send_signal(signal.SIGCONT)
        printed, warnings = program.communicate("\n", timeout=60)
    assert program.returncode == 0, warnings
    assert printed.startswith("False\n<lamp.Lamp") and "'a' is back" in warnings
    lamps.assert_nothing_is_left()


def test_an_orderly_end_leaves_the_guardian_only_the_radio_that_was_not_reached(lamps, caplog):
    with open_radios(lamps.bench, only="ab") as radios:
        if not (child := os.fork()):  # a forked child that ends must not dismiss it, nor set it off
            os._exit(0)
        os.waitpid(child, 0)
        radios[1].start_cyclic([0.5])
        (lamps.folder / "b.away").touch()
    assert "'b' may still be sending" in caplog.text
    (lamps.folder / "b.away").unlink()
    lamps.assert_nothing_is_left()
    assert (lamps.told("a"), lamps.told("b")[-1]) == (["opened", "off"], "off")


def test_when_one_radio_does_not_open_all_others_are_muted_or_named(lamps, caplog):
    for name in "bc":
        (lamps.folder / f"{name}.away").touch()
    with pytest.raises(RadioError, match="'b' is away"), open_radios(lamps.bench):
        pass
    assert [lamps.told(name)[-1] for name in "abcd"] == ["off", "missed", "missed", "off"]
    assert [record.getMessage()[:30] for record in caplog.records] == [
        "Radio 'c' may still be sending"
    ]
    lamps.assert_nothing_is_left()


def test_radios_work_though_no_guardian_starts_and_no_lock_file_can_be_made(
    lamps, monkeypatch, caplog
):
    monkeypatch.setattr(sys, "executable", str(lamps.folder / "absent"))
    monkeypatch.setattr(claims, "FOLDER", lamps.folder / "absent")
    with open_radios(lamps.bench):
        assert "The guardian did not start" in caplog.text
    assert lamps.told("d") == ["opened", "off"]


def test_radios_that_end_with_the_program_get_no_guardian(lamps):
    with (
        emulate("pluto") as emulator,
        open_radios(emulator.bench),
        open_radios(load_bench("sim-clean")),
    ):
        assert not lamps.guardians()


def test_an_unknown_radio_is_refused(lamps):
    with pytest.raises(InputError, match="no radio 'e'"), open_radios(lamps.bench, only=["a", "e"]):
        pass
    assert not lamps.told("a")


#: The benchmark's 5 s are for an idle machine. This is still less than a bench's `timeout_s`.
PATIENT_TRIALS = """
import sys
from benchmarks.safety import silence
silence.LIMIT_S = 25.0
sys.exit(not silence.judge([int(word) for word in sys.argv[1:]], jobs=2, verbose=True))
"""


def trials(*words):
    command = [sys.executable, *map(str, words)]
    return subprocess.run(command, cwd=ROOT, capture_output=True, text=True, timeout=280)


def test_some_of_the_seeded_trials():
    expected = {
        182: "run on plutos, SIGKILL",
        147: "calibrate on plutos, SIGSEGV",
        190: "run on usrps-burst, SIGKILL",
        186: "run on plutos, stall",
        77: "grc on pluto_sender, SIGQUIT",
        125: "python on pluto_sender, SIGABRT",
    }
    done = trials("-c", PATIENT_TRIALS, *expected)
    assert done.returncode == 0, done.stdout + done.stderr
    assert all(f"{seed}: {trial}" in done.stdout for seed, trial in expected.items())


def test_a_trial_fails_without_the_guardian():
    done = trials("benchmarks/safety/silence.py", "--unguarded", 182)
    assert (done.returncode, "FAILED: not silent in 5 s" in done.stdout) == (1, True), (
        done.stdout + done.stderr
    )
