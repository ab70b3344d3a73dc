"""The same numbers in one process, on local cores and on a Dask cluster, whoever is killed on the
way.
"""

import os
import signal
import subprocess

import psutil
import pytest
from distributed import LocalCluster

import sdr_otac as otac
from sdr_otac.experiments.studies import outputs
from tests.support import COMMAND, assert_same_numbers, wait_for

KEYS = {"iterations": 1500, "runs": 8, "scheme": ["otac", "robust"]}


@pytest.fixture(autouse=True)
def no_figures(monkeypatch):
    monkeypatch.setattr(outputs, "write_outputs", lambda *arguments: None)


@pytest.fixture(scope="module")
def check():
    keys = {"iterations": KEYS["iterations"], "runs": KEYS["runs"]}
    expected = [
        otac.run("gulf", overrides={**keys, "protocol": protocol})
        for protocol in ("paper", "robust")
    ]

    def against_one_process(results):
        for pair in zip(results.values(), expected, strict=True):
            assert_same_numbers(*pair)

    return against_one_process


def kill_after_three_runs(find, killed):
    def progress(done, total):
        if done == 3:
            killed.append(find())
            os.kill(killed[0], signal.SIGKILL)

    return progress


def local_workers(parent):
    return [child for child in parent.children() if "LokyProcess" in " ".join(child.cmdline())]


def test_a_killed_local_worker_loses_nothing(tmp_path, check):
    killed = []
    progress = kill_after_three_runs(lambda: local_workers(psutil.Process())[0].pid, killed)
    check(otac.study("schemes", overrides=KEYS, out=tmp_path, workers=2, progress=progress))
    assert killed
    assert not local_workers(psutil.Process())


def test_a_killed_dask_worker_loses_nothing(tmp_path, check):
    options = {
        "host": "127.0.0.1",
        "scheduler_port": 0,
        "dashboard_address": "127.0.0.1:0",
        "silence_logs": 50,
    }
    with LocalCluster(
        n_workers=2, threads_per_worker=1, local_directory=tmp_path, **options
    ) as cluster:
        killed = []
        out = tmp_path / "study"
        progress = kill_after_three_runs(lambda: cluster.workers[0].pid, killed)
        check(
            otac.study(
                "schemes",
                overrides=KEYS,
                out=out,
                scheduler=cluster.scheduler_address,
                progress=progress,
            )
        )
        assert killed
        assert not psutil.pid_exists(killed[0])


@pytest.mark.parametrize(("number", "status"), [(signal.SIGKILL, -9), (signal.SIGINT, 130)])
def test_after_a_killed_client_only_the_missing_runs_are_done(tmp_path, check, number, status):
    words = [
        "study",
        "schemes",
        *(f"--set={key}={value}" for key, value in KEYS.items()),
        "--workers=2",
    ]
    with subprocess.Popen(
        [*COMMAND, *words, "--out", tmp_path], stderr=subprocess.DEVNULL
    ) as client:
        wait_for(lambda: len(list(tmp_path.glob("points/*/runs/run-*"))) >= 3)
        workers = local_workers(psutil.Process(client.pid))
        client.send_signal(number)
    assert (client.returncode, len(workers)) == (status, 2)
    wait_for(
        lambda: all(
            not each.is_running() or each.status() == psutil.STATUS_ZOMBIE for each in workers
        )
    )
    kept = {path: path.stat().st_mtime_ns for path in tmp_path.glob("points/*/runs/run-*")}
    told = []
    options = {
        "out": tmp_path,
        "resume": True,
        "workers": 1,
        "progress": lambda done, total: told.append(done),
    }
    check(otac.study("schemes", overrides=KEYS, **options))
    assert 3 <= len(kept) < 16
    assert told == list(range(len(kept), 17))
    assert kept == {path: path.stat().st_mtime_ns for path in kept}


def test_a_users_problem_runs_on_workers_and_its_failure_names_the_point(tmp_path):
    class Spoilt(otac.Problem):
        dimension = 1

        def cost(self, round_index):
            return otac.Distance(otac.Box(0.5, 0.5 if self.agents < 4 else float("nan")))

    with pytest.raises(otac.RunError, match="At the point agents = 4: The cost gave NaN"):
        otac.study({"grid": {"agents": [3, 4]}}, problem=Spoilt, out=tmp_path, workers=2)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"scheduler": ""}, "needs an address"),
        ({"scheduler": "tcp://127.0.0.1:x", "workers": 2}, "not both"),
    ],
)
def test_an_unclear_place_to_run_is_refused(tmp_path, options, message):
    with pytest.raises(otac.InputError, match=message):
        otac.study("demo", out=tmp_path / "study", **options)
    assert not (tmp_path / "study").exists()
