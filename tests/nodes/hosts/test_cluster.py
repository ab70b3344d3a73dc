"""Two Dask workers with a folder and a radio each, on an air that keeps to the wall clock."""

import os
import subprocess
import threading
from contextlib import suppress

import numpy as np
import pytest

import sdr_otac as otac
from calibration import calibrate_bench
from sdr_otac.bench.settings import load_bench
from sdr_otac.cli.checks.findings import problems
from sdr_otac.cli.checks.muting import mute_radios
from sdr_otac.cli.checks.radios import check_radios
from sdr_otac.nodes.hosts import cluster as client_side
from sim_backend.emulators import Emulator
from tests.calibration.truth import errors
from tests.nodes.hosts.clusters import dask_cluster, has_ended
from tests.radios.devices.support import AIR, bench_of
from tests.sim_backend.emulators.patience import PATIENT_DRIVERS
from tests.support import COMMAND, ROOT, wait_for

#: The carriers lie so far apart that nothing is heard without the profile.
BENCH = {
    "air": AIR | {"carrier_ppm": 60, "link_spread_db": 0},
    "round_period_s": 0.3,
    "radios.0.host": "left",
    "radios.1.host": "right",
}
PROBLEM = """
import os
from dataclasses import dataclass

import numpy as np

import sdr_otac as otac


@dataclass
class Rows:
    values: np.ndarray


class Agree(otac.Problem):
    dimension = 2

    @classmethod
    def read_data(cls, table):
        return Rows(np.loadtxt(table.path))

    def initial_states(self):
        return self.data.values.copy()

    def cost(self, round_index):
        return None

    def metrics(self, states, round_index):
        return {"on_the_right": float(os.getcwd().endswith("right"))}
"""


@pytest.fixture(scope="module")
def cluster(tmp_path_factory):
    # The radios' processes inherit their workers' path, and so run this file first.
    start_up = tmp_path_factory.mktemp("start-up")
    (start_up / "sitecustomize.py").write_text(PATIENT_DRIVERS)
    environment = {"PYTHONPATH": os.pathsep.join([str(start_up), str(ROOT)])}
    with dask_cluster(tmp_path_factory.mktemp("cluster"), environment=environment) as running:
        yield running


@pytest.fixture
def emulator():
    with Emulator(bench_of("pluto", "pluto"), BENCH, wall_clock=True) as running:
        yield running


@pytest.mark.timeout(600)
def test_it_calibrates_and_runs_with_files_that_only_the_client_has(
    cluster, emulator, tmp_path, monkeypatch
):
    profile = calibrate_bench(emulator.bench, passes=1, scheduler=cluster.address).profile
    carriers_ppm, links_db, _ = errors(profile, -10.0)
    assert carriers_ppm < 0.1 and links_db < 0.5
    assert not cluster.radio_processes() and not emulator.radiating()

    files = {tmp_path / "agree.py": PROBLEM, tmp_path / "rows.txt": "0.8 -0.6\n-0.8 0.6\n"}
    passed = []
    submit = client_side._Worker.submit

    def watched(worker, function, *arguments):
        for path in files:  # the client has read them by now
            path.unlink(missing_ok=True)
        passed.append((arguments[1:2], future := submit(worker, function, *arguments)))
        return future

    monkeypatch.setattr(client_side._Worker, "submit", watched)
    keys = {
        "problem": f"{tmp_path}/agree.py:Agree",
        "data.path": str(tmp_path / "rows.txt"),
        "iterations": 24,
    }
    # The air carries only the rounds that both nodes are in time for, and a few of those will do.
    # How long rounds must be depends on the machine's load, so they are lengthened until some pass.
    spread = 1.6  # of the two agents' values
    for period_s in (0.3, 1.2, 6.0):
        for path, text in files.items():
            path.write_text(text)
        passed.clear()
        folder = tmp_path / f"run-{period_s}"
        keys["bench.round_period_s"] = period_s
        options = {"bench": emulator.bench, "profile": profile, "scheduler": cluster.address}
        with suppress(otac.RunError):
            result = otac.run_nodes(keys, out=folder, **options)
            spread = np.ptp(result.states[0], axis=0).max()
        if spread < 0.8:
            break
        assert (folder / "summary.json").exists(), "it failed for more than hearing nothing"

    assert spread < 0.8, "only the air can bring it down"
    places = {name: node["metrics"] for name, node in result.summary["nodes"].items()}
    assert (places["a"]["on_the_right"], places["b"]["on_the_right"]) == (0, 1)
    assert otac.load_run(folder).summary == result.summary
    assert [(folder / "nodes" / name / "node.json").exists() for name in "ab"] == [True, True]
    assert not [
        path for name in cluster.workers for path in (cluster.folder / name / "runs").rglob("*.*")
    ]
    assert not cluster.radio_processes() and not emulator.radiating()

    # From the start until the nodes are told to stop, Dask carries leases one way and a count of
    # rounds the other.
    methods = [method for method, _ in passed]
    during = passed[methods.index(("tell",)) : methods.index(("stop",))]
    assert {method for method, _ in during} == {("tell",), ("renew",)}
    news = [future.result()[0] for method, future in during if method == ("renew",)]
    assert {key for each in news for key in each} == {"pid", "ready", "done"}


def test_doctor_and_mute_reach_each_host_and_go_on_past_a_missing_one(cluster, emulator):
    bench = load_bench(emulator.bench, {"radios.0.host": "lefty"})
    findings = mute_radios(bench, scheduler=cluster.address)
    assert problems(findings) == ["a"] and "workers are: left, right" in findings[0].text
    # Both were up after power-up.
    assert [emulator.transmitter(name).gain_db for name in "ab"] == [-10, -89.75]

    emulator.radiated("b")
    findings = check_radios(bench, scheduler=cluster.address)
    assert problems(findings) == ["a"] and emulator.radiated("b") == []
    told = " ".join(finding.text for finding in findings)
    assert all(
        words in told for words in ("It hears -", "Starting to send takes", "right has sdr-otac")
    )


def test_killing_the_scheduler_leaves_every_radio_silent(cluster, emulator, tmp_path):
    """It is the last of the file. A round of 4 s keeps a sender on the air for 1.8 s."""
    (tmp_path / "bench.toml").write_text(
        load_bench(emulator.bench, {"round_period_s": 4}).to_toml()
    )
    words = [
        "run",
        "solve",
        "--bench",
        "bench.toml",
        "--nodes",
        "--scheduler",
        cluster.address,
        "--out",
        "run",
    ]
    with subprocess.Popen(
        [*COMMAND, *words], cwd=tmp_path, stderr=subprocess.PIPE, text=True
    ) as client:
        watchdog = threading.Timer(240, client.kill)
        watchdog.start()
        try:
            wait_for(lambda: any(each.source == "cyclic" for each in emulator.radiating().values()))
            nodes = [process.pid for process in cluster.radio_processes()]
            cluster.scheduler.kill()
            wait_for(lambda: all(map(has_ended, nodes)))
            assert len(nodes) == 2 and not emulator.radiating()
            message = client.stderr.read()
        finally:
            watchdog.cancel()
            client.wait(60) if cluster.scheduler.poll() else client.kill()
    assert client.returncode == 1 and "--resume" in message and "Traceback" not in message
    assert [emulator.transmitter(name).gain_db for name in "ab"] == [-89.75] * 2
    assert os.listdir(cluster.folder / "left/runs/nodes")  # noqa: PTH208 (kept for --resume)
