"""A round of `gulf` and the start of `run solve`, beside those of another installed release.

    python benchmarks/speed/against_release.py OTHER/.venv/bin/python [TURNS]

A shared machine's speed can change by half within seconds. So the two take short turns, and a ratio
is the median over pairs of turns. Times are CPU time on one thread. A round gets ten times as many
turns as a start.
"""

import argparse
import os
import resource
import subprocess
import sys
import tempfile
from contextlib import ExitStack
from functools import partial
from pathlib import Path

import numpy as np

ENVIRONMENT = os.environ | {"OPENBLAS_NUM_THREADS": "1"}
#: Answers each line that names a protocol with the microseconds of a round, after the first 200.
ROUND_TIMER = """
import sys, time, sdr_otac
for line in sys.stdin:
    clock = {}
    sdr_otac.run(
        "gulf",
        overrides={"protocol": line.strip(), "iterations": 2200, "log_every": 100},
        progress=lambda done, total: clock.update({done: time.process_time()}),
    )
    print(1e6 * (clock[2200] - clock[200]) / 2000, flush=True)
"""


def start_timer(python, folder):
    return subprocess.Popen(
        [python, "-c", ROUND_TIMER],
        cwd=folder,
        env=ENVIRONMENT,
        stdin=subprocess.PIPE,
        stdout=subprocess.PIPE,
        text=True,
    )


def round_us(timer, protocol):
    print(protocol, file=timer.stdin, flush=True)
    return float(timer.stdout.readline())


def childrens_cpu_s():
    usage = resource.getrusage(resource.RUSAGE_CHILDREN)
    return usage.ru_utime + usage.ru_stime


def solve_s(python):
    """With an empty cache of kernels, as after an installation."""
    with tempfile.TemporaryDirectory() as folder:
        environment = ENVIRONMENT | {"NUMBA_CACHE_DIR": f"{folder}/kernels"}
        command = [python, "-m", "sdr_otac", "run", "solve"]
        before_s = childrens_cpu_s()
        subprocess.run(command, cwd=folder, env=environment, check=True, capture_output=True)
        return childrens_cpu_s() - before_s


def in_turns(measure, ours, theirs, turns):
    """Pairs of measurements. Each of the two goes first in every other turn."""
    pairs = []
    for turn in range(turns):
        if turn % 2:
            second = measure(theirs)
            first = measure(ours)
        else:
            first = measure(ours)
            second = measure(theirs)
        pairs.append((first, second))
    return pairs


def print_row(name, pairs):
    ours, theirs = np.array(pairs).T
    low, ratio, high = np.percentile(ours / theirs, [25, 50, 75])
    medians = f"{np.median(ours):.2f} | {np.median(theirs):.2f}"
    print(f"| {name} | {medians} | {ratio:.2f} | {low:.2f} to {high:.2f} |")


def main():
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("other_python", type=Path)
    parser.add_argument("turns", nargs="?", type=int, default=15)
    options = parser.parse_args()
    pythons = (sys.executable, options.other_python.absolute())

    print("| | This one | The other | Ratio | Its quartiles |\n|---|--:|--:|--:|--:|")
    with ExitStack() as stack:
        folder = stack.enter_context(tempfile.TemporaryDirectory())
        timers = [stack.enter_context(start_timer(python, folder)) for python in pythons]
        for protocol in ("paper", "robust"):
            measure = partial(round_us, protocol=protocol)
            pairs = in_turns(measure, *timers, 10 * options.turns)
            print_row(f"A round of `gulf` with `{protocol}`, µs", pairs)
    pairs = in_turns(solve_s, *pythons, options.turns)
    print_row("`run solve`, s", pairs)


if __name__ == "__main__":
    main()
