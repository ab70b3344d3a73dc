"""More agents than radios, and few radios, on `sim-impaired` after calibration.

python benchmarks/links/shared_radios.py [--rounds 3000] [--seeds 1]
"""

import argparse

import sdr_otac
from calibration import calibrate_bench
from sdr_otac.bench.settings import load_bench


def main() -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("--rounds", type=int, default=3000, help="of `gulf`")
    parser.add_argument("--seeds", type=int, default=1)
    options = parser.parse_args()
    five = load_bench("sim-impaired")
    benches = {5: five, 2: five.model_copy(update={"radios": five.radios[:2]})}
    profiles = {radios: calibrate_bench(bench).profile for radios, bench in benches.items()}
    print(
        "| Experiment | Agents | Radios | Rounds | Seed | NMSE (dB) | `noc` | `cen` | Lost |\n"
        + "| --- " * 9
        + "|"
    )
    for name, agents, radios, rounds in (
        ("solve", 2, 2, 1000),
        ("solve", 5, 2, 1000),
        ("gulf", 100, 5, options.rounds),
    ):
        for seed in range(options.seeds):
            keys = {"agents": agents, "iterations": rounds, "seed": seed}
            heard = sdr_otac.run(
                name, overrides=keys, bench=benches[radios], profile=profiles[radios]
            ).summary
            bounds = (
                sdr_otac.run(name, overrides=keys | {"scheme": each}).summary
                for each in ("noc", "cen")
            )
            errors = " | ".join(f"{each['nmse_db']:.1f}" for each in (heard, *bounds))
            lost = heard["lost_rounds"] / heard["listens"]
            print(
                f"| {name} | {agents} | {radios} | {rounds} | {seed} | {errors} | {lost:.1%} |",
                flush=True,
            )


if __name__ == "__main__":
    main()
