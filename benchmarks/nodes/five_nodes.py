"""`solve` on five `sdr-otac node` processes, on emulated radios whose air keeps to the wall clock.

    python benchmarks/nodes/five_nodes.py tones burst          # beside the same on one host
    python benchmarks/nodes/five_nodes.py killed --period 0.3  # for a busy machine
    python benchmarks/nodes/five_nodes.py --virtual            # all scenarios, in virtual time

Noise alone moves one run's last NMSE by several decibels. So a run counts with its mean over the
last tenth of the rounds, and a scenario with the mean of those, in dB, over the seeds. The status
is 1 if a scenario misses its target.
"""

import argparse
import os
import subprocess
import sys
import tempfile
import time
from concurrent.futures import Future
from contextlib import ExitStack
from functools import cache
from pathlib import Path
from typing import NamedTuple
from unittest.mock import patch

import numpy as np

import sdr_otac
from benchmarks.nodes.virtual_hosts import EPOCH_S, Host, VirtualHosts
from calibration import calibrate_bench
from sdr_otac.bench.profile import Profile
from sdr_otac.bench.settings import BenchSettings, load_bench
from sdr_otac.results.result import Result
from sim_backend.emulators import Emulator

#: The command, on a host whose clock is off. It loads its libraries first, and then waits to be
#: told its start.
PROGRAM = """
import sys, time
import sdr_otac.nodes.runner, sdr_otac.cli.main, {library}
true_time = time.time
time.time = lambda: true_time() + {error_s}
print(flush=True)
sys.argv += ["--start", input()]
sdr_otac.cli.main.main()
"""
#: The clocks' errors in periods, so that the furthest two differ by a tenth of one.
ERRORS = (0.05, -0.05, 0.0, 0.05, -0.05)
VICTIM = 2
#: Every scenario must reach this NMSE, and one in which no node suffers must also come so close to
#: one host.
TARGET_DB = -20.0
MOST_GAP_DB = 3.0


class Scenario(NamedTuple):
    """What befalls one node: its clock is so many rounds fast, or it is away from one share of the
    run to another.
    """

    waveform: str = "tones"
    rounds_fast: int = 0
    away: tuple[float, float] | None = None

    def clock_error_s(self, radio: int, period_s: float) -> float:
        return period_s * (ERRORS[radio] + self.rounds_fast * (radio == VICTIM))


SCENARIOS = {
    "tones": Scenario(),
    "burst": Scenario("burst"),
    "killed": Scenario(away=(1 / 6, 1 / 2)),
    "late": Scenario(away=(0, 1 / 6)),
    "clock": Scenario(rounds_fast=3),
}


@cache
def calibrated(waveform: str, virtual: bool) -> tuple[BenchSettings, Profile]:
    keys = {"waveform": "burst", "sync": "shared"} if waveform == "burst" else {}
    bench = load_bench(
        "sim-impaired" if virtual else "usrp-emulated" if keys else "pluto-emulated", keys
    )
    return bench, calibrate_bench(bench).profile


def settled_db(result: Result) -> float:
    """The mean NMSE over the last tenth of the rounds."""
    return float(
        10 * np.log10(result.metrics["nmse"][0, result.rounds >= 0.9 * result.rounds[-1]].mean())
    )


@cache
def on_one_host(waveform: str, virtual: bool, rounds: int, seed: int) -> float:
    bench, profile = calibrated(waveform, virtual)
    return settled_db(
        sdr_otac.run(
            "solve", bench=bench, profile=profile, overrides={"iterations": rounds, "seed": seed}
        )
    )


def in_virtual_time(
    scenario: Scenario, rounds: int, seed: int, period_s: float, head_start_s: float, folder: Path
) -> list[Path]:
    """Run the nodes as threads, and return their folders."""
    bench, profile = calibrated(scenario.waveform, True)
    hosts = VirtualHosts(bench, seed)
    names = [spec.name for spec in bench.radios]
    keys = {"iterations": rounds, "seed": seed, "bench.round_period_s": period_s}

    def launch(radio: int, at_s: float = 0.0, killed_in: float = np.inf) -> Future[object]:
        def progress(done: int, total: int) -> None:
            if done >= killed_in:
                raise KeyboardInterrupt

        def program(host: Host) -> object:
            own = {"radio": names[radio], "out": folder / names[radio], "progress": progress}
            return host.run_node(
                "solve", profile=profile, overrides=keys, start=EPOCH_S + head_start_s, **own
            )

        return hosts.launch(program, at_s=at_s, error_s=scenario.clock_error_s(radio, period_s))

    leaves, returns = scenario.away or (0, 0)
    if leaves:
        launch(VICTIM, killed_in=leaves * rounds)
    back_s = head_start_s + returns * rounds * period_s if returns else 0.0
    nodes = [launch(radio, back_s * (radio == VICTIM)) for radio in range(len(names))]
    hosts.run()
    for node in nodes:
        node.result()
    return [folder / name for name in names]


def in_processes(
    scenario: Scenario, rounds: int, seed: int, period_s: float, head_start_s: float, folder: Path
) -> list[Path]:
    """Run the nodes by the wall clock, and return their folders."""
    bench, profile = calibrated(scenario.waveform, False)
    names = [spec.name for spec in bench.radios]
    with (
        Emulator(bench, {"round_period_s": period_s}, seed=seed, wall_clock=True) as emulator,
        ExitStack() as children,
    ):
        (folder / "bench.toml").write_text(emulator.bench.to_toml())
        (folder / "profile.toml").write_text(profile.to_toml())

        def load(radio: int) -> subprocess.Popen[str]:
            error_s = scenario.clock_error_s(radio, period_s)
            program = PROGRAM.format(
                library="adi" if scenario.waveform == "tones" else "SoapySDR", error_s=error_s
            )
            words = ["node", "solve", "--bench", "bench.toml", "--profile", "profile.toml"]
            words += ["--set", f"iterations={rounds}", "--set", f"seed={seed}", "--json"]
            child = subprocess.Popen(
                [
                    sys.executable,
                    "-c",
                    program,
                    *words,
                    "--radio",
                    names[radio],
                    "--out",
                    names[radio],
                ],
                cwd=folder,
                env={**os.environ, **emulator.environment},
                text=True,
                stdin=subprocess.PIPE,
                stdout=subprocess.PIPE,
            )
            children.enter_context(child)
            children.callback(child.terminate)
            return child

        def release(child: subprocess.Popen[str], at_s: float = 0.0) -> None:
            time.sleep(max(at_s - time.time(), 0))
            print(start_s, file=child.stdin, flush=True)

        nodes = [load(radio) for radio in range(len(names))]
        leaves, returns = scenario.away or (0, 0)
        doomed = [load(VICTIM)] if leaves else []
        for child in nodes + doomed:
            child.stdout.readline()
        start_s = time.time() + head_start_s
        for child in [node for radio, node in enumerate(nodes) if radio != VICTIM] + doomed:
            release(child)
        for child in doomed:
            time.sleep(start_s + leaves * rounds * period_s - time.time())
            child.kill()
        release(nodes[VICTIM], start_s + returns * rounds * period_s if returns else 0.0)
        for child in nodes:
            child.communicate(timeout=head_start_s + rounds * period_s + 120)
            if child.returncode:
                raise SystemExit(f"A node ended with status {child.returncode}.")
        if emulator.radiating():
            raise SystemExit(f"Still on the air: {emulator.radiating()}")
    return [folder / name for name in names]


def verdict(
    scenario: Scenario, on_nodes_db: list[float], one_host_db: list[float]
) -> tuple[bool, str]:
    """Whether the means over the seeds meet the targets, and the figures in words."""
    gaps = np.subtract(on_nodes_db, one_host_db)
    error = f" ± {gaps.std(ddof=1) / np.sqrt(len(gaps)):.1f}" if len(gaps) > 1 else ""
    suffers = scenario.away or scenario.rounds_fast
    met = bool(np.mean(on_nodes_db) <= TARGET_DB and (suffers or gaps.mean() <= MOST_GAP_DB))
    figures = (
        f"{np.mean(on_nodes_db):.1f} dB on nodes and {np.mean(one_host_db):.1f} dB on one host"
    )
    return met, f"{figures}, a gap of {gaps.mean():+.1f}{error} dB: {'met' if met else 'MISSED'}"


def fate(result: Result) -> str:
    """The table's cells on what the nodes lost, skipped, sent too late and corrected."""
    summary = result.summary
    nodes = result.summary["nodes"]
    corrections = [
        f"{k}: {each['by_rounds']:+}"
        for k, node in nodes.items()
        for each in node["clock_corrections"]
    ]
    cells = (
        f"{summary['lost_rounds'] / summary['listens']:.1%}",
        ", ".join(str(node["skipped_rounds"]) for node in nodes.values()),
        str(sum(node["frames_unsent"] + node["frames_overran"] for node in nodes.values())),
        ", ".join(corrections) or "none",
    )
    return " | ".join(cells)


def main() -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("scenarios", nargs="*", help=", ".join(SCENARIOS))
    parser.add_argument("--rounds", type=int, default=300)
    parser.add_argument("--seeds", type=int, default=8, help="how many, from --first-seed")
    parser.add_argument("--first-seed", type=int, default=0)
    parser.add_argument("--period", type=float, default=0.1, help="seconds")
    parser.add_argument(
        "--head-start", type=float, default=8.0, help="seconds in which the nodes open their radios"
    )
    parser.add_argument(
        "--virtual", action="store_true", help="simulated radios and clocks, in one process"
    )
    options = parser.parse_args()
    print(
        "| Scenario | Seed | NMSE (dB) | One host | Lost | Skipped rounds by node | Frames too "
        "late | Corrections |"
    )
    print("| --- " * 8 + "|", flush=True)
    run = in_virtual_time if options.virtual else in_processes
    verdicts = {}
    for name in options.scenarios or SCENARIOS:
        scenario = SCENARIOS[name]
        on_nodes_db = []
        one_host_db = []
        for seed in range(options.first_seed, options.first_seed + options.seeds):
            with (
                tempfile.TemporaryDirectory() as folder,
                patch("sdr_otac.nodes.merging.save_plots"),
            ):
                folders = run(
                    scenario, options.rounds, seed, options.period, options.head_start, Path(folder)
                )
                result = sdr_otac.merge(folders, Path(folder, "merged"))
            on_nodes_db.append(settled_db(result))
            one_host_db.append(
                on_one_host(scenario.waveform, options.virtual, options.rounds, seed)
            )
            print(
                f"| {name} | {seed} | {on_nodes_db[-1]:.1f} | {one_host_db[-1]:.1f} | "
                f"{fate(result)} |",
                flush=True,
            )
        verdicts[name] = verdict(scenario, on_nodes_db, one_host_db)
    print(
        "",
        *(
            f"{name}, mean of {options.seeds} seeds: {words}"
            for name, (_, words) in verdicts.items()
        ),
        sep="\n",
    )
    sys.exit(not all(met for met, _ in verdicts.values()))


if __name__ == "__main__":
    main()
