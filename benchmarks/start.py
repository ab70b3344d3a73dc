"""CPU seconds of a first `sdr-otac run solve` and of later ones: python benchmarks/start.py
[OTHER_CHECKOUT]

The first has an empty cache of kernels. Another checkout, such as the last release, is timed in
turn with this one.
"""

import os
import resource
import subprocess
import sys
import tempfile
from pathlib import Path


def seconds(checkout, folder):
    environment = {
        **os.environ,
        "PYTHONPATH": str(checkout),
        "NUMBA_CACHE_DIR": str(folder / "kernels"),
    }
    before = sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2])
    command = [sys.executable, "-m", "sdr_otac", "run", "solve"]
    subprocess.run(command, cwd=folder, env=environment, check=True, capture_output=True)
    return sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2]) - before


def main(*others):
    checkouts = [Path(__file__).resolve().parent.parent, *(Path(each).resolve() for each in others)]
    with tempfile.TemporaryDirectory() as parent:
        folders = [Path(tempfile.mkdtemp(dir=parent)) for _ in checkouts]
        turns = [
            [seconds(*pair) for pair in zip(checkouts, folders, strict=True)] for _ in range(3)
        ]
    print("| Checkout | First, s | Later, s | Ratio |\n|---|--:|--:|--:|")
    for checkout, first, *later in zip(checkouts, *turns, strict=True):
        print(f"| {checkout.name} | {first:.1f} | {min(later):.1f} | {first / min(later):.2f} |")


if __name__ == "__main__":
    main(*sys.argv[1:])
