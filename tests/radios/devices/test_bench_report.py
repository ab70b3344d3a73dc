"""`pytest tests/bench --bench FILE` as a user runs it, with a file that names the real drivers."""

import json
import os
import signal
import subprocess
import sys

from sdr_otac.bench.profile import load_profile
from sdr_otac.bench.settings import load_bench
from tests.radios.devices.programs import assert_shut_down, signal_in_mid_frame, started
from tests.radios.devices.support import bench_file, emulate
from tests.support import ROOT

PYTEST = (
    sys.executable,
    "-m",
    "pytest",
    "-p",
    "no:cacheprovider",
    ROOT / "tests/bench",
    "--bench",
    "bench.toml",
)


def run_pytest(folder, *words, environment=None):
    environment = os.environ | (environment or {})
    return subprocess.run(
        [*PYTEST, *words], cwd=folder, env=environment, capture_output=True, text=True, timeout=280
    )


def outcomes(folder):
    (report,) = folder.glob("bench-report-*")
    return report, [
        test["outcome"] for test in json.loads((report / "report.json").read_text())["tests"]
    ]


def test_two_plutos_pass_and_leave_a_whole_report(tmp_path):
    with emulate("pluto", "pluto") as emulator:
        bench = load_bench(bench_file(emulator, tmp_path))
        done = run_pytest(tmp_path)
        assert done.returncode == 0, done.stdout + done.stderr
        assert_shut_down(emulator, ["pluto"] * 2)
    report, found = outcomes(tmp_path)
    assert str(report) in done.stdout
    assert set(found) == {"passed"}
    assert f"{len(found)} passed" in done.stdout
    assert load_bench(report / "bench.toml") == bench
    load_profile(report / "profile.toml").check(bench)
    assert json.loads((report / "run/summary.json").read_text())["agents"] == 2
    assert all(words in (report / "doctor.txt").read_text() for words in ("libiio", "PlutoSDR"))


def test_a_dead_radio_fails_and_the_report_says_why(tmp_path):
    with emulate("pluto", "pluto") as emulator:
        bench_file(emulator, tmp_path)
        emulator.unplug("b")
        assert run_pytest(tmp_path, "-k", "calibration").returncode == 1
    report, found = outcomes(tmp_path)
    assert found == ["failed"]
    assert "failed while connecting" in (report / "report.txt").read_text()


def test_sigterm_ends_the_tests_in_silence(tmp_path):
    with (
        emulate("pluto", "pluto") as emulator,
        started(emulator, tmp_path, *PYTEST, "-k", "Contract") as process,
    ):
        signal_in_mid_frame(process, signal.SIGTERM, emulator.radiating)
        assert process.returncode == 2
        assert_shut_down(emulator, ["pluto"] * 2)
    assert outcomes(tmp_path)[1][-1] == "unfinished"


def test_a_missing_file_is_refused_and_leaves_nothing(tmp_path):
    done = run_pytest(tmp_path)
    assert done.returncode == 4
    assert "neither a bench file nor a preset" in done.stderr
    assert not list(tmp_path.iterdir())
