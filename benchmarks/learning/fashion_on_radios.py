"""`fashion` with `fedavg` and five agents: on radios and on nodes, beside the simulated channel.

    python benchmarks/learning/fashion_on_radios.py                  # simulated, and one host
    python benchmarks/learning/fashion_on_radios.py virtual --rounds 4
    python benchmarks/learning/fashion_on_radios.py nodes --rounds 3 --period 200

`host` is `pluto-emulated` on one host, and `nodes` the same with a process for each radio, in real
time. `virtual` is nodes on `sim-impaired`, on a virtual clock. A round is about 1,300 frames.
It exits with status 1 if the last accuracy of any is not twice that of chance.
"""

import argparse
import sys
import tempfile
from pathlib import Path
from typing import Any

import sdr_otac
from benchmarks.nodes.virtual_hosts import EPOCH_S, Host, VirtualHosts
from calibration import calibrate_bench
from sdr_otac.bench.settings import load_bench
from sdr_otac.results.result import Result

CHANCE = 0.1
#: Air time is dear, so a round has more minibatches than the experiment's default.
KEYS = {"scheme": "fedavg", "agents": 5, "fashion.batches": 20}


def train(way: str, experiment: str, keys: dict[str, Any], timing: dict[str, float]) -> Result:
    """One run. `timing` has the keys of the bench that nodes take."""
    if way == "simulated":
        return sdr_otac.run(experiment, overrides=keys)
    bench = load_bench("sim-impaired" if way == "virtual" else "pluto-emulated")
    profile = calibrate_bench(bench).profile
    if way == "host":
        return sdr_otac.run(experiment, bench=bench, profile=profile, overrides=keys)
    bench = load_bench(bench, timing)
    with tempfile.TemporaryDirectory() as folder:
        if way == "nodes":
            out = Path(folder, "run")
            return sdr_otac.run_nodes(
                experiment, bench=bench, profile=profile, overrides=keys, out=out
            )
        hosts = VirtualHosts(bench)
        names = [spec.name for spec in bench.radios]
        arguments = {"profile": profile, "overrides": keys, "start": EPOCH_S + 30}

        def launch(name: str) -> Any:
            def program(host: Host) -> Any:
                return host.run_node(experiment, radio=name, out=Path(folder, name), **arguments)

            return hosts.launch(program)

        nodes = [launch(name) for name in names]
        hosts.run()
        for node in nodes:
            node.result()  # which raises its error, if any
        return sdr_otac.merge([Path(folder, name) for name in names], Path(folder, "merged"))


def accuracies(result: Result) -> dict[int, float]:
    """By logged round, the mean over the agents."""
    return dict(zip(result.rounds.tolist(), result.metrics["accuracy"][0].tolist(), strict=True))


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("way", nargs="?", default="host", choices=["host", "virtual", "nodes"])
    parser.add_argument("--rounds", type=int, default=12)
    parser.add_argument("--log-every", type=int, default=2)
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--period", type=float, help="the nodes' round_period_s")
    parser.add_argument("--step-time", type=float, default=15.0, help="the nodes' step_time_s")
    options = parser.parse_args()
    keys = KEYS | {
        "iterations": options.rounds,
        "log_every": options.log_every,
        "seed": options.seed,
    }
    timing = {"step_time_s": options.step_time}
    if options.period is not None:
        timing["round_period_s"] = options.period

    has_learnt = True
    for way in ("simulated", options.way):
        result = train(way, "fashion", keys, timing)
        by_round = accuracies(result)
        has_learnt = has_learnt and by_round[options.rounds] > 2 * CHANCE
        print(f"{way:10}", *(f"{index}: {100 * each:.1f} % " for index, each in by_round.items()))
        summary = result.summary
        print(f"  {summary['channel_uses']:,} channel uses, {summary['lost_rounds']} lost")
        for name, node in summary.get("nodes", {}).items():
            counts = ("skipped_rounds", "frames_sent", "frames_unsent", "frames_overran")
            print(f"  {name}:", ", ".join(f"{key} = {node[key]}" for key in counts))
        for text in summary["warnings"]:
            print(f"  {text}", flush=True)
    return 0 if has_learnt else 1


if __name__ == "__main__":
    sys.exit(main())
