"""A round of `gulf` and the start of `run solve`, beside those of another installed release.

    python benchmarks/speed/against_release.py OTHER/.venv/bin/python [TURNS]

The two take turns, so that a busy spell slows both. Figures are medians of CPU time on one thread.
The first `run solve` has an empty cache of kernels.
"""

import argparse
import os
import resource
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np

#: Prints the seconds of a round. It leaves out the first rounds, which load the kernels.
ROUND = """
import sys, time, sdr_otac
clock = {}
sdr_otac.run(
    "gulf",
    overrides={"protocol": sys.argv[1]},
    progress=lambda done, total: clock.update({done: time.process_time()}),
)
print((clock[20_000] - clock[1000]) / 19_000)
"""


def call(words, folder, **variables):
    environment = os.environ | {"OPENBLAS_NUM_THREADS": "1"} | variables
    return subprocess.run(words, cwd=folder, env=environment, check=True, capture_output=True)


def round_us(python, folder, protocol):
    return 1e6 * float(call([python, "-c", ROUND, protocol], folder).stdout)


def childrens_cpu_s():
    usage = resource.getrusage(resource.RUSAGE_CHILDREN)
    return usage.ru_utime + usage.ru_stime


def solve_s(python, folder):
    before_s = childrens_cpu_s()
    call([python, "-m", "sdr_otac", "run", "solve"], folder, NUMBA_CACHE_DIR=f"{folder}/kernels")
    return childrens_cpu_s() - before_s


def measure(python):
    with tempfile.TemporaryDirectory() as folder:
        return {
            "A round of `gulf`, µs": round_us(python, folder, "paper"),
            "The same with `robust`, µs": round_us(python, folder, "robust"),
            "A first `run solve`, s": solve_s(python, folder),
            "A later one, s": solve_s(python, folder),
        }


def main():
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("other_python", type=Path)
    parser.add_argument("turns", nargs="?", type=int, default=7)
    options = parser.parse_args()
    pythons = (sys.executable, options.other_python.absolute())
    turns = [[measure(python) for python in pythons] for _ in range(options.turns)]
    print("| | This one | The other | Ratio |\n|---|--:|--:|--:|")
    for name in turns[0][0]:
        ours, theirs = np.median([[each[name] for each in turn] for turn in turns], axis=0)
        print(f"| {name} | {ours:.2f} | {theirs:.2f} | {ours / theirs:.2f} |")


if __name__ == "__main__":
    main()
