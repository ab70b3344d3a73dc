"""The manual's figures on learning.

    python benchmarks/learning/figures.py gulf|rooms|bench FOLDER [--runs N]

gulf    `gulf-tuned` beside its own `cen` and `noc`, and its field as gulf-field.png.
rooms   `digits` as it comes on unequal links, and on those of each --gains-db file; with --fields,
        `gulf-tuned` and the paper's experiment in a room instead.
bench   `digits` as it comes, on each of --benches after `calibrate`.

Results stay in FOLDER, and a second call goes on from them. All seeds differ from those used for
tuning.
"""

import argparse
from pathlib import Path

import numpy as np

import sdr_otac as otac
from calibration import calibrate_bench
from sdr_otac.results.reports import style
from sdr_otac.results.reports.bands import band_of
from sdr_otac.results.reports.pictures import field_figure
from sdr_otac.results.result import mean_with_band

SPREAD = {"channel.spread_db": 10}
#: Links as they were measured indoors, whose Rayleigh fades hold for ten rounds.
ROOM = SPREAD | {"channel.coherence_rounds": 10}


def study(source, folder, **overrides):
    return otac.study(source, overrides=overrides, out=folder, resume=folder.exists(), workers=1)


def final(result, metric, factor=1):
    """The last round's mean, and half the width of its 95 % interval."""
    mean, low, high = (factor * each[-1] for each in band_of(result, metric))
    return f"{mean:.2f} ± {(high - low) / 2:.2f}"


def difference(first, second, metric):
    """Runs of one number share their data, so the difference is taken run by run. In points."""
    mean, low, _ = mean_with_band(
        100 * (first.metrics[metric] - second.metrics[metric]), skewed=False
    )
    return f"{mean[-1]:+.2f} ± {mean[-1] - low[-1]:.2f}"


def gulf(folder, runs, _):
    tuned = {"experiment": "gulf-tuned", "grid": {"scheme": ["otac", "cen", "noc"]}}
    paper = {
        "experiment": "gulf",
        "set": {"iterations": 10_000, "field.log_errors": True},
        "grid": {"scheme": ["otac"]},
    }
    print(
        "| | NMSE, dB | Mean absolute error, °C | Mean error, °C | Energy | Channel uses |\n"
        "|---|--:|--:|--:|--:|--:|"
    )
    for source in (tuned, paper):
        results = study(source, folder / source["experiment"], runs=runs)
        for label, result in results.items():
            figures = " | ".join(
                final(result, metric) for metric in ("nmse", "mean_absolute_error", "mean_error")
            )
            spent = f"{result.summary['tx_energy']:.3g} | {result.summary['channel_uses']:,}"
            print(f"| `{source['experiment']}`, `{label}` | {figures} | {spent} |", flush=True)
        if source is tuned:
            style.save_figure(field_figure(results["otac"].field), folder / "gulf-field")


def rooms(folder, runs, options):
    if options.fields:
        fields_in_a_room(folder, runs)
        return
    channels = {"equal": {}, "spread": SPREAD, "room": ROOM}
    channels |= {
        f"{number}-{path.stem}": {"channel.gains_db": str(path.resolve())}
        for number, path in enumerate(options.gains_db, 1)
    }
    shared = {"seed": 1000, "runs": runs, "log_every": 300}
    bound = otac.run("digits", overrides=shared | {"scheme": "cen"})
    print(f"`cen`: {final(bound, 'accuracy', 100)} %\n")
    print("| Links | `robust` | With `format_version = 2` | `robust` less `cen` |")
    print("|---|--:|--:|--:|")
    for name, channel in channels.items():
        results = []
        for label, keys in {"robust": {}, "version 2": {"format_version": 2}}.items():
            out = folder / name / label
            results.append(
                otac.run("digits", overrides=shared | channel | keys, out=out, resume=True)
            )
        figures = " | ".join(final(result, "accuracy", 100) for result in results)
        print(f"| {name} | {figures} | {difference(results[0], bound, 'accuracy')} |", flush=True)


def fields_in_a_room(folder, runs):
    for experiment, protocols in {"gulf-tuned": ["robust"], "gulf": ["robust", "paper"]}.items():
        source = {
            "experiment": experiment,
            "set": ROOM | {"iterations": 10_000},
            "grid": {"protocol": protocols},
        }
        for label, result in study(source, folder / experiment, runs=runs).items():
            energy = result.summary["tx_energy"]
            print(f"`{experiment}`, {label}: {final(result, 'nmse')} dB, energy {energy:.3g}")


def bench(folder, runs, options):
    for name in options.benches:
        keys = {"runs": runs, "log_every": 10} | (
            {"iterations": options.iterations} if options.iterations else {}
        )
        profile = calibrate_bench(name).profile
        result = otac.run(
            "digits", overrides=keys, bench=name, profile=profile, out=folder / name, resume=True
        )
        for curve in result.metrics["accuracy"]:
            stays = result.rounds[np.flatnonzero(curve < 0.88)[-1] + 1 :]
            print(
                f"{name}: {curve[-1]:.1%} in round {result.rounds[-1]}; at least 88 % from round "
                f"{stays[:1]}"
            )
        print(
            f"{name}: lost {result.summary['lost_by_reason']}; warnings "
            f"{result.summary['warnings']}",
            flush=True,
        )


if __name__ == "__main__":
    parts = {"gulf": (gulf, 8), "rooms": (rooms, 10), "bench": (bench, 1)}
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawTextHelpFormatter
    )
    parser.add_argument("part", choices=parts)
    parser.add_argument("folder", type=Path)
    parser.add_argument("--runs", type=int)
    parser.add_argument("--benches", nargs="+", default=["sim-impaired", "pluto-emulated"])
    parser.add_argument(
        "--iterations", type=int, help="Rounds on a bench, in place of the preset's."
    )
    parser.add_argument("--gains-db", nargs="+", type=Path, default=[], help="Ten agents' links.")
    parser.add_argument("--fields", action="store_true")
    given = parser.parse_args()
    part, usual_runs = parts[given.part]
    given.folder.mkdir(parents=True, exist_ok=True)
    part(given.folder, given.runs or usual_runs, given)
