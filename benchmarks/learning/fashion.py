"""`fashion` over the air, with a server and without, beside perfect averaging.

    python benchmarks/learning/fashion.py [--runs 3] [--seed 0] [--rows perfect energy ...]

A run takes about a minute. The defaults were tuned on the seed 100.
"""

import argparse

import numpy as np

import sdr_otac as otac

ROOM = {"channel.spread_db": 10, "channel.coherence_rounds": 10}
NO_SERVER = {"scheme": "otac", "frame.symbols_per_slot": 32}
ROWS = {
    "perfect": {"aggregator": "perfect"},
    "energy": {},
    "energy-room": ROOM,
    "energy-downlink": {"fedavg.downlink": "frame"},
    "optimal": {"aggregator": "optimal", "frame.symbols_per_slot": 1},
    "no-server": NO_SERVER,
    "no-server-room": NO_SERVER | ROOM,
    "alone": {"scheme": "noc"},
}


def measure(keys):
    """By logged round, each run's accuracy in per cent; and the channel uses for a value."""
    result = otac.run("fashion", overrides=keys)
    values = result.summary["iterations"] * result.states.shape[-1]
    accuracies = dict(zip(result.rounds, 100 * result.metrics["accuracy"].T, strict=True))
    return accuracies, result.summary["channel_uses"] / values, result.summary["warnings"]


def main(arguments=None):
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--runs", type=int, default=3)
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--iterations", type=int, default=300)
    parser.add_argument("--rows", nargs="+", choices=ROWS, default=list(ROWS))
    options = parser.parse_args(arguments)
    shared = {"runs": options.runs, "seed": options.seed, "iterations": options.iterations}
    for name in options.rows:
        accuracies, uses, warnings = measure({**shared, "log_every": 200, **ROWS[name]})
        print(f"{name}: {uses:.2f} uses a value")
        for round_index, by_run in list(accuracies.items())[1:]:
            print(f"  round {round_index}: {by_run.mean():.1f} %, by run {np.round(by_run, 1)}")
        for warning in warnings:
            print(f"  {warning}")


if __name__ == "__main__":
    main()
