"""`solve` on five `sdr-otac node` processes, on emulated radios whose air keeps to the wall clock.

python benchmarks/nodes.py                        every scenario, beside the same bench on one host
python benchmarks/nodes.py killed --period 0.3    one of them, with time to spare on a busy machine
python benchmarks/nodes.py tones --seeds 5        single runs differ by several decibels through noise alone
"""

import argparse
import os
import subprocess
import sys
import tempfile
import time
from contextlib import ExitStack
from functools import cache
from itertools import product
from pathlib import Path
from typing import Any, NamedTuple

import sdr_otac
from calibration import calibrate_bench
from sdr_otac.bench.profile import Profile
from sdr_otac.bench.settings import BenchSettings, load_bench
from sim_backend.emulators import Emulator

#: The command, on a host whose clock is off. It loads its libraries first, and then waits to be told its start.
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


class Scenario(NamedTuple):
    """What befalls one node: its clock is so many rounds fast, or it is away from one share of the run to another."""

    waveform: str = "tones"
    rounds_fast: int = 0
    away: tuple[float, float] | None = None


SCENARIOS = {
    "tones": Scenario(),
    "burst": Scenario("burst"),
    "killed": Scenario(away=(1 / 6, 1 / 2)),
    "late": Scenario(away=(0, 1 / 6)),
    "clock": Scenario(rounds_fast=3),
}


@cache
def calibrated(waveform: str) -> tuple[BenchSettings, Profile]:
    keys = {"waveform": "burst", "sync": "shared"} if waveform == "burst" else {}
    bench = load_bench("usrp-emulated" if keys else "pluto-emulated", keys)
    return bench, calibrate_bench(bench).profile


@cache
def on_one_host(waveform: str, rounds: int, seed: int) -> float:
    bench, profile = calibrated(waveform)
    keys = {"iterations": rounds, "seed": seed}
    return sdr_otac.run("solve", bench=bench, profile=profile, overrides=keys).summary["nmse_db"]


def on_nodes(
    scenario: Scenario, rounds: int, seed: int, period_s: float, head_start_s: float, folder: Path
) -> dict[str, Any]:
    """The merged summary."""
    bench, profile = calibrated(scenario.waveform)
    names = [spec.name for spec in bench.radios]
    with Emulator(bench, {"round_period_s": period_s}, seed=seed, wall_clock=True) as emulator, ExitStack() as children:
        (folder / "bench.toml").write_text(emulator.bench.to_toml())
        (folder / "profile.toml").write_text(profile.to_toml())

        def load(radio: int) -> subprocess.Popen[str]:
            error_s = period_s * (ERRORS[radio] + scenario.rounds_fast * (radio == VICTIM))
            program = PROGRAM.format(library="adi" if scenario.waveform == "tones" else "SoapySDR", error_s=error_s)
            words = f"node solve --bench bench.toml --profile profile.toml --set iterations={rounds} --json".split()
            words += ["--set", f"seed={seed}"]
            child = subprocess.Popen(
                [sys.executable, "-c", program, *words, "--radio", names[radio], "--out", names[radio]],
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
    return sdr_otac.merge([folder / name for name in names], folder / "merged").summary


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("scenarios", nargs="*", help=", ".join(SCENARIOS))
    parser.add_argument("--rounds", type=int, default=300)
    parser.add_argument("--seeds", type=int, default=1, help="how many, from --first-seed")
    parser.add_argument("--first-seed", type=int, default=0)
    parser.add_argument("--period", type=float, default=0.1, help="seconds")
    parser.add_argument("--head-start", type=float, default=8.0, help="seconds in which the nodes open their radios")
    options = parser.parse_args()
    print("| Scenario | Seed | NMSE (dB) | One host | Lost | Skipped rounds by node | Frames too late | Corrections |")
    print("| --- " * 8 + "|", flush=True)
    seeds = range(options.first_seed, options.first_seed + options.seeds)
    for name, seed in product(options.scenarios or SCENARIOS, seeds):
        scenario = SCENARIOS[name]
        with tempfile.TemporaryDirectory() as folder:
            summary = on_nodes(scenario, options.rounds, seed, options.period, options.head_start, Path(folder))
        nodes = summary["nodes"]
        corrections = [f"{k}: {each['by_rounds']:+}" for k, node in nodes.items() for each in node["clock_corrections"]]
        cells = (
            name,
            str(seed),
            f"{summary['nmse_db']:.1f}",
            f"{on_one_host(scenario.waveform, options.rounds, seed):.1f}",
            f"{summary['lost_rounds'] / summary['listens']:.1%}",
            ", ".join(str(node["skipped_rounds"]) for node in nodes.values()),
            str(sum(node["frames_unsent"] + node["frames_overran"] for node in nodes.values())),
            ", ".join(corrections) or "none",
        )
        print(f"| {' | '.join(cells)} |", flush=True)


if __name__ == "__main__":
    main()
