"""Rounds a second of the experiment `solve` on each bench, and the error that it reaches.

python benchmarks/speed/benches.py                          # every bench, briefly
python benchmarks/speed/benches.py --rounds 1000 --seeds 4  # the same, to convergence
"""

import argparse
from functools import cache

import numpy as np

import sdr_otac
from calibration import calibrate_bench
from sdr_otac.bench.profile import Profile
from sdr_otac.cli.console import print_table

#: The first is the yardstick: the same air as the emulated benches, without their libraries and
#: sockets.
CASES = [
    ("sim-impaired", "tones"),
    ("sim-impaired", "burst"),
    ("sim-clean", "tones"),
    ("sim-clean", "burst"),
    ("pluto-emulated", "tones"),
    ("usrp-emulated", "tones"),
    ("usrp-emulated", "burst"),
    ("uhd-emulated", "tones"),
    ("uhd-emulated", "burst"),
    ("mixed-emulated", "tones"),
]


@cache
def profile_of(bench: str) -> Profile:
    return calibrate_bench(bench).profile


def measure(bench: str, waveform: str, rounds: int, seeds: int) -> tuple[float, list[str]]:
    """Rounds a second, without start-up, and the mean and worst NMSE and the share of captures
    lost.
    """
    keys = {"iterations": rounds, "bench.waveform": waveform}
    runs = [
        sdr_otac.run(
            "solve",
            overrides={**keys, "seed": seed},
            bench=bench,
            profile=profile_of(bench),
            out=False,
        )
        for seed in range(seeds)
    ]
    seconds, nmse_db, lost, listens = (
        np.array([run.summary[key] for run in runs])
        for key in ("loop_seconds", "nmse_db", "lost_rounds", "listens")
    )
    mean_db = 10 * np.log10(np.mean(10 ** (nmse_db / 10)))
    figures = [f"{mean_db:.1f}", f"{nmse_db.max():.1f}", f"{100 * lost.sum() / listens.sum():.1f}"]
    return rounds * seeds / seconds.sum(), figures


def main() -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("--rounds", type=int, default=400)
    parser.add_argument("--seeds", type=int, default=1)
    options = parser.parse_args()
    found = {case: measure(*case, options.rounds, options.seeds) for case in CASES}
    yardstick = found[CASES[0]][0]
    print_table(
        [
            "Bench",
            "Waveform",
            "Rounds/s",
            "Against the first",
            "NMSE (dB)",
            "Worst seed (dB)",
            "Lost (%)",
        ],
        [
            [*case, f"{speed:.0f}", f"{speed / yardstick:.2f}", *figures]
            for case, (speed, figures) in found.items()
        ],
    )


if __name__ == "__main__":
    main()
