"""How soon radios on two hosts fall silent when a part of the cluster is killed or frozen.

    python benchmarks/safety/hosts.py [CASE ...]

Each case starts a scheduler and two workers on 127.0.0.1, with an emulated Pluto each, strikes
while one sends, and checks that the run goes on. The case `burst` instead checks, calibrates and
runs two emulated USRPs on a shared PPS.
"""

import argparse
import signal
import subprocess
import tempfile
import time
from pathlib import Path

from sim_backend.emulators import Emulator
from tests.nodes.hosts.clusters import dask_cluster, has_ended
from tests.radios.devices.support import bench_of
from tests.support import COMMAND, wait_for

HOSTS = {"radios.0.host": "left", "radios.1.host": "right", "round_period_s": 0.4}
WORK = {
    "run": [
        "run",
        "solve",
        "--bench",
        "bench.toml",
        "--nodes",
        "--set",
        "iterations=60",
        "--out",
        "run",
    ],
    "calibrate": ["calibrate", "bench.toml", "--passes", "200", "--out", "lab.toml"],
}
#: The command, who is struck, and with which signal.
CASES = {
    f"{work}-{victim}-{number.name[3:].lower()}": (work, victim, number)
    for work in WORK
    for victim in ("client", "scheduler", "worker", "node")
    for number in (signal.SIGKILL, signal.SIGSTOP, signal.SIGINT)
    if (victim, number) != ("node", signal.SIGSTOP)
    and (victim == "client" or number != signal.SIGINT)
}


def strike(folder: Path, work: str, victim: str, number: int) -> str:
    with (
        Emulator(bench_of("pluto", "pluto"), HOSTS, wall_clock=True) as air,
        dask_cluster(folder) as cluster,
    ):
        (folder / "bench.toml").write_text(air.bench.to_toml())
        words = [*COMMAND, *WORK[work], "--scheduler", cluster.address]
        with subprocess.Popen(words, cwd=folder, stderr=subprocess.PIPE, text=True) as client:
            try:
                wait_for(lambda: air.transmitter("a").source == "cyclic")
                time.sleep(3)
                wait_for(lambda: air.transmitter("a").source == "cyclic")
                nodes = cluster.radio_processes()
                struck = {
                    "client": client,
                    "scheduler": cluster.scheduler,
                    "worker": cluster.workers["left"],
                }
                struck.get(victim, nodes[0]).send_signal(number)
                began = loud = time.monotonic()
                while air.radiating() or not all(has_ended(node.pid) for node in nodes):
                    loud = time.monotonic() if air.radiating() else loud
                    assert time.monotonic() < began + 60, "a radio was left on the air"
                    time.sleep(0.02)
                client.send_signal(signal.SIGCONT)
                said = client.communicate(timeout=60)[1].strip().rpartition("\n")[2]
            finally:
                client.kill()
        outcome = f"silent after {loud - began:.1f} s; status {client.returncode}: {said}"
        if (work, victim) in (("run", "client"), ("run", "node")):
            resumed = subprocess.run([*words, "--resume"], cwd=folder, stdout=subprocess.DEVNULL)
            outcome += f"\n    --resume: status {resumed.returncode}"
        return outcome


def burst(folder: Path) -> str:
    bench = bench_of("usrp", "usrp", sync="shared", waveform="burst")
    with (
        Emulator(bench, HOSTS, wall_clock=True) as air,
        dask_cluster(folder, environment=air.environment) as cluster,
    ):
        (folder / "bench.toml").write_text(air.bench.to_toml())
        commands = [
            ["doctor", "bench.toml"],
            ["calibrate", "bench.toml", "--passes", "2", "--out", "lab.toml"],
            [*WORK["run"], "--profile", "lab.toml"],
        ]
        done = [
            subprocess.run([*COMMAND, *words, "--scheduler", cluster.address], cwd=folder)
            for words in commands
        ]
        statuses = [each.returncode for each in done]
        return f"statuses {statuses}; on the air at the end: {list(air.radiating())}"


def main() -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    known = [*CASES, "burst"]
    parser.add_argument("cases", nargs="*", help=", ".join(known))
    cases = parser.parse_args().cases or known
    for case in cases:
        if case not in known:
            parser.error(f"There is no case {case!r}. See --help.")
    # A background job would pass on that it ignores it.
    signal.signal(signal.SIGINT, signal.default_int_handler)
    for case in cases:
        with tempfile.TemporaryDirectory() as name:
            folder = Path(name)
            outcome = burst(folder) if case == "burst" else strike(folder, *CASES[case])
        print(f"{case}: {outcome}", flush=True)


if __name__ == "__main__":
    main()
