"""`burst` on emulated B210s, which stamp their captures late, by sample rate and kind of sync.

python benchmarks/links/usrp_rates.py                       # through our own SoapySDR module
python benchmarks/links/usrp_rates.py --bench uhd-emulated  # through the real UHD
"""

import argparse

import sdr_otac
from calibration import calibrate_bench
from sdr_otac.bench.settings import load_bench
from sdr_otac.cli.console import print_table

RATES_HZ = [0.25e6, 0.5e6, 1e6, 2e6, 4e6]


def measure(preset: str, rate_hz: float, sync: str, rounds: int) -> list[str]:
    """Calibrate, and run `solve`. Gives the NMSE, the share of captures lost, and the reasons."""
    bench = load_bench(preset, {"waveform": "burst", "rate_hz": rate_hz, "sync": sync})
    profile = calibrate_bench(bench).profile
    summary = sdr_otac.run(
        "solve", overrides={"iterations": rounds}, bench=bench, profile=profile, out=False
    ).summary
    reasons = ", ".join(f"{reason} {count}" for reason, count in summary["lost_by_reason"].items())
    return [
        f"{summary['nmse_db']:.1f}",
        f"{100 * summary['lost_rounds'] / summary['listens']:.1f}",
        reasons,
    ]


def main() -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("--bench", default="usrp-emulated")
    parser.add_argument("--rounds", type=int, default=1000)
    parser.add_argument("--rates", type=float, nargs="+", default=RATES_HZ, metavar="HZ")
    options = parser.parse_args()
    print_table(
        ["Rate (MS/s)", "Sync", "NMSE (dB)", "Lost (%)", "Reasons"],
        [
            [f"{rate_hz / 1e6:g}", sync, *measure(options.bench, rate_hz, sync, options.rounds)]
            for rate_hz in options.rates
            for sync in ("beacon", "shared")
        ],
    )


if __name__ == "__main__":
    main()
