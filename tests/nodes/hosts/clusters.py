"""Real Dask clusters on 127.0.0.1. Each worker has a folder of its own."""

import json
import os
import subprocess
import sys
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass

import psutil

from tests.support import ROOT, wait_for

#: Without a dashboard Dask still serves its health pages, by default on every interface.
_LOOPBACK = ["--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"]


@dataclass
class Cluster:
    address: str
    scheduler: subprocess.Popen
    workers: dict[str, subprocess.Popen]
    folder: os.PathLike

    def radio_processes(self):
        return [
            child
            for worker in self.workers.values()
            for child in psutil.Process(worker.pid).children()
        ]


@contextmanager
def dask_cluster(folder, names=("left", "right"), environment=None):
    with ExitStack() as running:

        def start(name, program, *words):
            (home := folder / name).mkdir(parents=True)
            process = subprocess.Popen(
                [sys.executable, "-m", f"distributed.cli.dask_{program}", *words, *_LOOPBACK],
                cwd=home,
                env=os.environ
                | {"TMPDIR": str(home), "PYTHONPATH": str(ROOT)}
                | (environment or {}),
                stderr=running.enter_context((folder / f"{name}.log").open("w")),
            )
            running.callback(process.wait)
            running.callback(process.kill)
            return process

        file = folder / "scheduler.json"
        scheduler = start("scheduler", "scheduler", "--port", "0", "--scheduler-file", file)
        words = ["--scheduler-file", file, "--no-nanny", "--nthreads", "1"]
        workers = {name: start(name, "worker", "--name", name, *words) for name in names}
        wait_for(
            lambda: all("Registered to" in (folder / f"{name}.log").read_text() for name in names)
        )
        for process in (scheduler, *workers.values()):
            assert {each.laddr.ip for each in psutil.Process(process.pid).net_connections()} == {
                "127.0.0.1"
            }
        yield Cluster(json.loads(file.read_text())["address"], scheduler, workers, folder)


def has_ended(pid):
    try:
        return psutil.Process(pid).status() == psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return True
