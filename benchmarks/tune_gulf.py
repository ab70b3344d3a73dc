"""Tune the preset `gulf-tuned`: python -m benchmarks.tune_gulf [TRIALS]

The search and its seed are those of tune_digits.py. A trial's score is its NMSE over the last 500 rounds, with a
penalty for lying more than `GAP_DB` above `cen` under the same learning rate.
"""

import sys

import numpy as np

import sdr_otac as otac
from benchmarks.tune_digits import SEED, Range, search

GAP_DB = 0.8
SPACE = {
    "learning_rate.scale": Range(0.015, 0.2),
    "learning_rate.period": Range(50, 1000),
    "step_size.scale": Range(0.5, 1.0),
    "step_size.period": Range(50, 600),
    "step_size.exponent": Range(0.6, 0.95),
    "field.weight_limit": Range(0.25, 0.6),
}


def error_db(keys):
    result = otac.run("gulf-tuned", overrides={"seed": SEED, "log_every": 250, **keys})
    return 10 * np.log10(result.metrics["nmse"][0, -3:].mean())


def score(keys):
    ours, central = error_db(keys), error_db(keys | {"scheme": "cen"})
    print(f"{ours:.1f} dB, and {central:.1f} dB for cen: {keys}", flush=True)
    return -ours - max(ours - central - GAP_DB, 0)


def main(trials=24):
    print("The best:", search(score, SPACE, trials)[0])


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
