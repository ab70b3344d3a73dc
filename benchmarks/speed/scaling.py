"""Time and memory at ten times the agents, dimension and rounds, and with two workers.

python benchmarks/speed/scaling.py
"""

import argparse
import json
import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

SIZES = {
    "100 agents, M = 50, 10,000 rounds": [],
    "10 × agents": ["agents=1000"],
    "10 × dimension": ["field.features_per_kernel=250"],
    "10 × rounds": ["iterations=100000"],
}


def measure(words, keys):
    """Run a command in a new folder. Returns its output, its seconds and its peak memory in MiB."""
    with tempfile.TemporaryDirectory() as folder:
        sets = [f"--set={key}" for key in keys]
        command = [
            sys.executable,
            "-m",
            "sdr_otac",
            *words,
            *sets,
            "--out",
            str(Path(folder, "out")),
        ]
        start = time.perf_counter()
        with subprocess.Popen(
            command, stdout=subprocess.PIPE, stderr=subprocess.DEVNULL
        ) as process:
            output = process.stdout.read()
            _, status, usage = os.wait4(process.pid, 0)
        if status:
            sys.exit(f"This failed: {' '.join(command)}")
        return output, time.perf_counter() - start, usage.ru_maxrss / 1024


def main():
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.parse_args()
    measure(["run", "gulf"], ["iterations=2000"])  # compiles the kernels, if that is still to do
    print(
        "| `gulf` | Seconds in the loop | Times the first | Peak memory, MiB |\n|---|--:|--:|--:|"
    )
    seconds = []
    for name, keys in SIZES.items():
        output, _, memory = measure(["run", "gulf", "--json"], ["iterations=10000", *keys])
        seconds.append(json.loads(output)["loop_seconds"])
        print(
            f"| {name} | {seconds[-1]:.1f} | {seconds[-1] / seconds[0]:.1f} | {memory:.0f} |",
            flush=True,
        )
    one, two = (
        measure(["study", "schemes", f"--workers={count}"], ["runs=12"])[1] for count in (1, 2)
    )
    print(
        "\n"
        f"`study schemes --set runs=12`, start to end: {one:.0f} s on one worker and {two:.0f} s "
        "on two",
        end="",
    )
    print(f", {one / two:.2f} times as fast.")


if __name__ == "__main__":
    main()
