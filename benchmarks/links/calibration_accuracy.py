"""Calibration's worst errors against the true values, over many benches like `sim-impaired`.

python benchmarks/links/calibration_accuracy.py [BENCHES]
"""

import argparse
import time

import numpy as np

from calibration import calibrate_bench
from sim_backend.air.settings import read_air
from tests.calibration.truth import errors, hidden, measured, rx_gains_db, spread

QUANTITIES = (
    "Carrier, between any two radios (ppm)",
    "Link gain (dB)",
    "Asymmetry that is left (dB)",
    "Sample clock, between any two radios (ppm)",
    "Timing, between any two radios (samples)",
    "Noise floor (dB)",
)


def worst_errors(seed: int) -> list[float]:
    profile = calibrate_bench(
        "sim-impaired", overrides={"air.seed": seed, "sync": "shared"}, seed=seed
    ).profile
    floor_db = read_air(profile.air).noise_dbfs + rx_gains_db(profile)
    return [
        *errors(profile),
        spread(measured(profile, "clock_error_ppm") - hidden(profile, "clock_ppm")),
        spread(
            measured(profile, "timing_offset_samples")
            - profile.rate_hz * hidden(profile, "timing_offset_s")
        ),
        np.abs(10 * np.log10(measured(profile, "floor_power")) - floor_db).max(),
    ]


def main() -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("benches", nargs="?", type=int, default=20)
    benches = parser.parse_args().benches
    started_s = time.process_time()
    found = np.array([worst_errors(seed) for seed in range(benches)])
    print(f"| Worst error | `sim-impaired` | Worst of {benches} benches |\n| --- | ---: | ---: |")
    for name, column in zip(QUANTITIES, found.T, strict=True):
        print(f"| {name} | {column[0]:.2g} | {column.max():.2g} |")
    print(f"\n{(time.process_time() - started_s) / benches:.1f} s of CPU time a calibration")


if __name__ == "__main__":
    main()
