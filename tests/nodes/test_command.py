"""`sdr-otac node` as a process on an emulated Pluto, and what a node's round costs."""

import cProfile
import json
import subprocess
import time

from typer.testing import CliRunner

from benchmarks.speed import node_cost
from sdr_otac.cli.main import build_app
from sdr_otac.nodes.timebase import iso_time
from tests.radios.devices.support import bench_file, emulate
from tests.sim_backend.emulators.patience import PATIENT_COMMAND
from tests.support import wait_for


def test_a_killed_node_is_muted_by_its_guardian_and_its_command_finishes_it(tmp_path, monkeypatch):
    """It joins a run that is under way. Nothing here depends on which rounds it is in time for."""
    with emulate("pluto", "pluto", overrides={"round_period_s": 0.4}) as emulator:
        words = [
            "node",
            "solve",
            "--bench",
            str(bench_file(emulator, tmp_path)),
            "--radio",
            "b",
            "--json",
        ]
        words += ["--start", iso_time(time.time()), "--out", str(tmp_path / "b")]
        words += ["--set", "send_probability=0.9999", "--set", "iterations=5000"]
        emulator.radiated("a")  # as it was switched on
        with subprocess.Popen([*PATIENT_COMMAND, *words], stderr=subprocess.DEVNULL) as node:
            try:
                wait_for(
                    lambda: (
                        node.poll() is not None
                        or emulator.transmitter("b").source not in ("none", "dds")
                    )
                )
                assert node.poll() is None
                wait_for((tmp_path / "b/runs/node.checkpoint.npz").exists)
            finally:
                node.kill()
        wait_for(lambda: emulator.transmitter("b").silent)
        assert emulator.radiated("a") == []
        monkeypatch.setattr("sdr_otac.nodes.runner.time", Instant(time.time() + 3000))
        done = CliRunner().invoke(build_app(), words, catch_exceptions=False)
    summary = json.loads(done.stdout[done.stdout.index("{") : done.stdout.rindex("}") + 1])
    assert (summary["radio"], summary["skipped_rounds"] > 4000) == ("b", True)


class Instant:
    def __init__(self, now_s=1e9):
        self.now_s = now_s

    def time(self):
        return self.now_s

    def sleep(self, seconds):
        self.now_s += seconds


def test_a_round_takes_no_more_calls_among_50_radios_than_among_5():
    """A small case of `benchmarks/speed/node_cost.py`, which counts calls where that takes the
    time.
    """

    def calls(radios):
        profiler = cProfile.Profile()

        def progress(done, radio):
            profiler.disable()  # from Python 3.12 it cannot be enabled twice
            if done < 40:
                profiler.enable()

        summary = node_cost.run(radios, 40, 0.01, Instant(), progress)
        assert summary["skipped_rounds"] == summary["lost_rounds"] == 0
        return sum(each.callcount for each in profiler.getstats())

    assert calls(50) < 1.2 * calls(5), "they differ only in how often the node listens"
