"""A sum over the air: three radios send their readings at once, and a fourth reads the total.

python examples/sum_on_a_bench.py                      on simulated radios, calibrated first
python examples/sum_on_a_bench.py BENCH PROFILE        on your own, or on pluto-emulated
"""

import sys

import numpy as np

import sdr_otac as otac
from calibration import calibrate_bench

# A row for each sender.
readings = np.array([[12.0, -3.5, 40.0], [7.5, 20.0, 38.0], [-6.0, 11.0, 45.0]])


def main(bench="sim-impaired", profile=None):
    # Without one, stronger links would count for more.
    profile = profile or calibrate_bench(bench).profile
    with otac.open_air(bench=bench, profile=profile) as air:
        total = air.compute(readings, function="sum", senders=[0, 1, 2], listener=3, repeats=200)
        norm = air.compute(readings, function=(np.square, np.sqrt), listener=3, repeats=200)  # √Σx²
    for name, result in (("sum", total), ("norm", norm)):
        for truth, estimate, error in zip(
            result.truth, result.estimate, result.standard_error, strict=True
        ):
            print(f"{name}: {estimate:7.2f} ± {error:.2f}, and truly {truth:7.2f}")
    return total, norm


if __name__ == "__main__":
    main(*sys.argv[1:])
