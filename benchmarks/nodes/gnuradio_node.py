"""`solve` on one node flowgraph and four `sdr-otac node` processes, on emulated radios.

    python benchmarks/nodes/gnuradio_node.py                    # on Plutos, and on USRPs
    python benchmarks/nodes/gnuradio_node.py usrp --period 0.3  # one case, for a busy machine

The radios keep to the wall clock, and the USRPs share one PPS. It exits with status 1 if all five
together, or the flowgraph's agent alone, stay above -20 dB.
"""

import argparse
import json
import os
import subprocess
import sys
import tempfile
import time
from contextlib import ExitStack
from pathlib import Path
from typing import Any

import sdr_otac
from calibration import calibrate_bench
from sdr_otac.bench.settings import load_bench
from sim_backend.emulators import Emulator

TARGET_DB = -20.0
COMMAND = [sys.executable, "-m", "sdr_otac"]


def run_together(
    make: str, options: argparse.Namespace, folder: Path
) -> tuple[dict[str, Any], dict[str, Any]]:
    """The summaries of the merged run, and of the flowgraph's node."""
    bench = load_bench(
        f"{make}-emulated", {"waveform": "burst", "sync": "shared"} if make == "usrp" else {}
    )
    (folder / "profile.toml").write_text(calibrate_bench(bench).profile.to_toml())
    names = [spec.name for spec in bench.radios]
    with (
        Emulator(bench, {"round_period_s": options.period}, wall_clock=True) as emulator,
        ExitStack() as children,
    ):
        (folder / "bench.toml").write_text(emulator.bench.to_toml())
        start = str(round(time.time() + options.head_start))
        keys = f"iterations={options.rounds}"
        files = ["bench=bench.toml", "profile=profile.toml"]
        settings = [
            *files,
            f"radio={names[0]}",
            f"out={names[0]}",
            f"start_time={start}",
            f"keys={keys}",
        ]
        commands = [["grc", f"{make}_node", "--run", *(f"--set={each}" for each in settings)]]
        for name in names[1:]:
            flags = [*files, f"radio={name}", f"out={name}", f"start={start}", f"set={keys}"]
            commands.append(["node", "solve", *(f"--{each}" for each in flags)])
        hidden = {} if options.window else {"QT_QPA_PLATFORM": "offscreen"}
        environment = {**os.environ, **emulator.environment, **hidden}
        nodes = []
        for words in commands:
            nodes.append(
                subprocess.Popen(
                    [*COMMAND, *words], cwd=folder, env=environment, stdout=subprocess.DEVNULL
                )
            )
            children.enter_context(nodes[-1])
            children.callback(nodes[-1].terminate)
        for node in nodes:
            if node.wait(options.head_start + options.rounds * options.period + 120):
                raise SystemExit(f"{' '.join(node.args[3:5])} ended with status {node.returncode}.")
        if emulator.radiating():
            raise SystemExit(f"Still on the air: {emulator.radiating()}")
    merged = sdr_otac.merge([folder / name for name in names], folder / "merged")
    return merged.summary, json.loads((folder / names[0] / "node.json").read_text())


def main() -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("makes", nargs="*", help="pluto, usrp")
    parser.add_argument("--rounds", type=int, default=300)
    parser.add_argument("--period", type=float, default=0.25, help="seconds")
    parser.add_argument(
        "--head-start",
        type=float,
        default=20.0,
        help="seconds in which the nodes open their radios",
    )
    parser.add_argument(
        "--window", action="store_true", help="show the flowgraph's plots; close them after the run"
    )
    options = parser.parse_args()
    worst_db = -float("inf")
    print(
        "| Flowgraph | NMSE (dB) | Of its own agent | Lost | Skipped rounds by node | Its frames "
        "sent, unsent |"
    )
    print("| --- " * 6 + "|", flush=True)
    for make in options.makes or ["pluto", "usrp"]:
        with tempfile.TemporaryDirectory() as folder:
            merged, own = run_together(make, options, Path(folder))
        cells = (
            f"{make}_node",
            f"{merged['nmse_db']:.1f}",
            f"{own['nmse_db']:.1f}",
            f"{merged['lost_rounds'] / merged['listens']:.1%}",
            ", ".join(str(node["skipped_rounds"]) for node in merged["nodes"].values()),
            f"{own['frames_sent']}, {own['frames_unsent']}",
        )
        print(f"| {' | '.join(cells)} |", flush=True)
        worst_db = max(worst_db, merged["nmse_db"], own["nmse_db"])
    sys.exit(int(worst_db > TARGET_DB))


if __name__ == "__main__":
    main()
