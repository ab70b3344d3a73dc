"""Real Dask clusters on 127.0.0.1 with a folder for each worker, and hosts in virtual time."""

import json
import os
import subprocess
import sys
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass

import psutil

from sdr_otac.nodes.hosts import supervisor
from sdr_otac.nodes.hosts.cluster import Host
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


class VirtualTime:
    """The client's clock, which only a `FarHost` moves."""

    def __init__(self, monkeypatch):
        self.now_s = 1e6
        for module in ("clocks", "launch"):
            monkeypatch.setattr(f"sdr_otac.nodes.hosts.{module}.time", self)

    def time(self):
        return self.now_s


class FarHost(Host):
    """Its clock is ahead. The way there takes a while, and the way back no time."""

    WAY_THERE_S = 0.004

    def __init__(self, name, ahead_s, time):
        self.name = name
        self.ahead_s = ahead_s
        self._time = time

    def ask(self, function, *arguments, **options):
        if function is not supervisor.read_clock:
            return super().ask(function, *arguments, **options)
        self._time.now_s += self.WAY_THERE_S
        return self._time.now_s + self.ahead_s
