"""How often the standard error of a computed mean covers the truth, on a bench with a profile.

python benchmarks/links/standard_error.py  # on sim-impaired, in half a minute
python benchmarks/links/standard_error.py --bench sim-harsh --waveform burst
"""

import argparse

import numpy as np

import sdr_otac as otac
from calibration import calibrate_bench


def main() -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("--bench", default="sim-impaired")
    parser.add_argument("--waveform", default="tones")
    parser.add_argument(
        "--computations", type=int, default=25, help="each of four vectors of 12 values in [-1, 1]"
    )
    parser.add_argument("--repeats", type=int, default=200)
    options = parser.parse_args()

    profile = calibrate_bench(options.bench).profile
    rng = np.random.default_rng(0)
    with otac.open_air(
        options.bench, profile, overrides={"bench.waveform": options.waveform}
    ) as air:
        results = [
            air.compute(
                rng.uniform(-1, 1, (4, 12)),
                listener=number % len(air.radios),
                repeats=options.repeats,
            )
            for number in range(options.computations)
        ]
    mses = [each.mse for each in results]
    print(f"MSE: {np.mean(mses):.2g} on average, and {max(mses):.2g} at worst")
    for name in ("standard_error", "scatter"):
        scores = np.abs([(each.estimate - each.truth) / getattr(each, name) for each in results])
        print(
            f"Of {scores.size} errors, {np.mean(scores <= 1):.1%} lie within one {name} and "
            f"{np.mean(scores <= 2):.1%} within two. Their RMS is "
            f"{np.sqrt(np.mean(scores**2)):.2f} of it."
        )


if __name__ == "__main__":
    main()
