"""The waveforms' Numba kernels against their plain formulas.

python benchmarks/speed/waveform_kernels.py
"""

import argparse
import time
import timeit
from functools import partial

import numpy as np

from sdr_otac.waveforms import marker, pulses


def main() -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.parse_args()
    rng = np.random.default_rng(0)
    samples = rng.standard_normal(2 * 5000, np.float32).view(np.complex64)
    contrasts = marker.contrast(pulses.sliding_variance_formula(samples, 24), 24)
    words = marker.Marker(17, 1e-6)._columns
    cases = {
        "shape": (pulses, samples, pulses.root_raised_cosine(0.35).astype(np.float32)),
        "sliding_variance": (pulses, samples, 24),
        "scan": (marker, contrasts, 48 * np.arange(24), 3800, words, 0.26, 0.75),
    }
    print("| Kernel | Times faster than its formula |\n| --- | --- |")
    for name, (module, *arguments) in cases.items():
        formula_s, kernel_s = (
            min(
                timeit.repeat(
                    partial(getattr(module, f"{name}_{kind}"), *arguments),
                    timer=time.thread_time,
                    number=20,
                )
            )
            for kind in ("formula", "kernel")
        )
        print(f"| `{name}` | {formula_s / kernel_s:.0f} |")


if __name__ == "__main__":
    main()
