"""Tune the schemes of the study `league`, each with the same effort.

    python benchmarks/learning/tune.py --out league.csv [--only LABEL ...]
    python benchmarks/learning/tune.py --join mine.py:Mine --search mine.gain=0.1:10 --out mine.csv

Each scheme gets the same number of trials of one search, for each task, kind of links and budget. A
trial chooses the symbols of a slot, and takes as many rounds as the budget then allows. It runs on
a seed that no reported figure uses. On `digits` its score is the accuracy on the training rows.

Tasks that --out already holds are skipped. The preset reads league.csv in
sdr_otac/experiments/studies. With --join, a study file of the league and your scheme is written
beside --out.
"""

import argparse
import csv
from functools import cache
from io import StringIO
from math import ceil
from pathlib import Path
from typing import NamedTuple

import numpy as np
import tomli_w
from scipy.stats import qmc

import sdr_otac as otac
from sdr_otac.experiments.sources import anchor_paths
from sdr_otac.experiments.studies.league import AXES, LEAGUE, SHARED, league, read_tuned
from sdr_otac.support.files.settings import flatten
from sdr_otac.support.files.writing import replace_text

SEED = 100
TRIALS = 16
FEWEST_ROUNDS = 5
MOST_ROUNDS = 200
#: What a round takes is measured over so many.
PROBED_ROUNDS = 2
SYMBOLS = "frame.symbols_per_slot"


class Range(NamedTuple):
    """Values from `low` to `high`, even on a logarithmic scale or, from 0, on a linear one.

    Whole ends give whole numbers.
    """

    low: float
    high: float

    def at(self, share):
        value = self.low * (self.high / self.low) ** share if self.low else self.high * share
        return round(value) if isinstance(self.low, int) else float(f"{value:.2g}")


#: Searched for every scheme on which they have an effect. A period is a share of the rounds.
FOR_ALL = {
    "learning_rate.period": Range(0.01, 1.0),
    "relaxation": Range(0.5, 1.9),
    "step_size.scale": Range(0.05, 1.0),
    "step_size.period": Range(0.01, 1.0),
    "send_probability": Range(0.2, 0.7),
}
LEARNING_RATES = {"digits": Range(1.0, 40.0), "average": Range(0.02, 2.0), "solve": Range(0.1, 4.0)}
#: A step by a sign has the length of the learning rate.
SIGNS = {"learning_rate.scale": Range(0.01, 0.5), "learning_rate.exponent": Range(0.3, 2.0)}
ROBUST = {"robust.look_ahead": Range(0.0, 3.0), "robust.companding": Range(1.0, 4.0)}
#: By label, what is searched besides.
OWN = {
    "robust": ROBUST,
    "zoom": ROBUST | {"zoom.rate": Range(0.1, 0.6)},
    "ncota": {"ncota.radius": Range(0.15, 1.0)},
    "fskmv": SIGNS
    | {"fskmv.relative_threshold": Range(0.0, 1.5), "fskmv.power_control": Range(0.0, 1.0)},
    "obda": SIGNS,
}
OWN |= {
    label: {"fedavg.headroom": Range(1.5, 8.0)} for label in AXES["scheme"] if "fedavg" in label
}


def keys_at(space, point):
    """The keys of a point, which has a share from 0 to 1 of each range."""
    return {key: each.at(share) for (key, each), share in zip(space.items(), point, strict=True)}


def search(score, space, trials, known=()):
    """The point with the highest score, and that score.

    The first trials are the points `known` from like searches, and others that cover the space. The
    other three fifths close in.
    """
    rng = np.random.default_rng([SEED, len(known)])
    spread_out = max(ceil(0.4 * trials) - len(known), 1)
    first = [*known, *qmc.LatinHypercube(len(space), seed=rng).random(spread_out)]
    tried = []
    for trial in range(trials):
        if trial < len(first):
            point = first[trial]
        else:
            leaders = [point for _, point in tried[:3]]
            centre = np.average(leaders, axis=0, weights=(6, 2, 1)[: len(leaders)])
            spread = 0.06 + 0.25 * (1 - trial / trials)
            point = (centre + rng.normal(0, spread, len(space))).clip(0, 1)
        tried = sorted([*tried, (score(keys_at(space, point)), point)], key=lambda each: -each[0])
    return tried[0][1], tried[0][0]


class Entrant:
    """One scheme on one task and kind of links.

    Attributes:
        space: The ranges of those keys that have an effect on it.
        shaping: Those of them that change what a round takes.
        is_bound: Whether it sends nothing. It then has no budget.
    """

    def __init__(self, keys, space):
        self.keys = SHARED | {"seed": SEED} | keys
        self.probe = cache(self.probe)
        # Odd values, since a key that has its default is never reported as unused.
        odd = with_periods({key: each.at(0.437) for key, each in space.items()}, 177)
        result = self.probe(**odd)
        subjects = [notice["subject"] for notice in result.summary["notices"]]
        unused = " ".join(each for each in subjects if each.startswith("unused keys"))
        unused = unused.replace(",", "").split()
        self.space = {key: each for key, each in space.items() if key not in unused}
        self.dimension = result.states.shape[-1]
        self.is_bound = result.summary["tx_energy"] == 0
        self.shaping = [SYMBOLS]
        for key in self.space.keys() - FOR_ALL.keys():
            changed = self.probe(**odd | {key: space[key].at(0.9)})
            if changed.summary["channel_uses"] != result.summary["channel_uses"]:
                self.shaping.append(key)

    def probe(self, **keys):
        return otac.run(self.keys | {"iterations": PROBED_ROUNDS, "runs": 1} | keys)

    def uses_per_round(self, keys, symbols):
        frame = {key: keys[key] for key in self.shaping} | {SYMBOLS: symbols}
        return self.probe(**frame).summary["channel_uses"] / PROBED_ROUNDS

    def symbols(self, keys):
        """A trial's symbols a slot, or a few more if its shortest frame overruns their budget."""
        drawn = int(float(f"{keys[SYMBOLS]:.1g}"))  # one digit, so that few are probed
        uses = self.uses_per_round(keys, drawn)
        paper_slots = self.dimension + 1
        for symbols in range(drawn, min(ceil(uses / paper_slots), drawn + 3) + 1):
            if self.uses_per_round(keys, symbols) <= min(symbols * paper_slots, uses):
                return symbols
        return drawn

    def within(self, budget, keys):
        """A trial's keys, with the rounds that `budget` channel uses allow."""
        if self.is_bound:
            return with_periods(keys, MOST_ROUNDS) | {"iterations": MOST_ROUNDS}
        symbols = self.symbols(keys)
        rounds = int(np.clip(budget // self.uses_per_round(keys, symbols), 1, MOST_ROUNDS))
        return with_periods(keys, rounds) | {"iterations": rounds, SYMBOLS: symbols}

    def tune(self, uses_per_value, trials, known):
        """The best keys that the search finds, and their score. Their point joins the `known`."""
        budget = uses_per_value * self.dimension
        space = dict(self.space)
        if not self.is_bound:
            fewest = max(uses_per_value // MOST_ROUNDS, 1)
            space[SYMBOLS] = Range(fewest, uses_per_value // FEWEST_ROUNDS)

        def score(keys):
            try:
                summary = otac.run(self.keys | self.within(budget, keys)).summary
            except otac.RunError:  # it diverged, or heard nothing
                return -np.inf
            return summary.get("training_accuracy") or -summary["nmse_db"]

        point, best = search(score, space, trials, known)
        known.append(point)
        return self.within(budget, keys_at(space, point)), best


def with_periods(keys, rounds):
    """The keys, with their periods in rounds."""
    shares = {key: share for key, share in keys.items() if key.endswith(".period")}
    return keys | {key: max(round(share * rounds), 1) for key, share in shares.items()}


def tune_task(label, keys, space, task, trials, axes):
    """A scheme's `[[tuned]]` tables for one task. Each search starts from what the others found."""
    known = []
    for links in axes["links"]:
        runs = 1 if links == "equal" else 2  # each run has another room
        entrant = Entrant(axes["task"][task] | axes["links"][links] | keys | {"runs": runs}, space)
        for budget in axes["budget"]:
            found, score = entrant.tune(budget, trials, known)
            print(label, task, links, budget, f"{score:.3f}", sep="\t", flush=True)
            if entrant.is_bound:
                yield {"at": {"task": task, "scheme": label}, **found}
                return
            yield {"at": {"task": task, "links": links, "budget": budget, "scheme": label}, **found}


def tune(label, keys, own, path, trials=TRIALS, axes=AXES):
    """Add a scheme's best keys to the file `path`, for the tasks that it lacks."""
    for task in axes["task"]:
        entries = read_tuned(path) if path.exists() else []
        if all((each["at"]["task"], each["at"]["scheme"]) != (task, label) for each in entries):
            space = {"learning_rate.scale": LEARNING_RATES[task]} | FOR_ALL | own
            write_tuned([*entries, *tune_task(label, keys, space, task, trials, axes)], path)


def write_tuned(entries, path):
    rows = [entry["at"] | {key: entry[key] for key in entry if key != "at"} for entry in entries]
    columns = dict.fromkeys([*AXES, "iterations", SYMBOLS, *(key for row in rows for key in row)])
    lines = StringIO()
    writer = csv.DictWriter(lines, columns, lineterminator="\n")
    writer.writeheader()
    writer.writerows(rows)
    replace_text(path, lines.getvalue())


def join(reference, own, path, trials=TRIALS, axes=AXES):
    """Tune a user's scheme, and write the league with it as a study file. Returns its path."""
    keys = flatten(anchor_paths({"scheme": reference}, Path()))
    label = reference.rpartition(":")[2]
    study_path = path.with_suffix(".toml")
    if label in AXES["scheme"] or study_path.exists():
        raise SystemExit(f"The league already has {label!r}, or {study_path} exists.")
    tune(label, keys, own, path, trials, axes)
    schemes = {"scheme": AXES["scheme"] | {label: keys}}
    tables = league(AXES | schemes, LEAGUE["tuned"] + read_tuned(path))
    study_path.write_text(tomli_w.dumps(tables), encoding="utf-8")
    return study_path


def searched_key(text):
    key, _, ends = text.partition("=")
    low, high = (int(end) if end.isdigit() else float(end) for end in ends.split(":"))
    if not 0 <= low < high:
        raise ValueError(text)
    are_whole = isinstance(low, int) and isinstance(high, int)
    return key, Range(low if are_whole else float(low), high)


def main():
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("--out", type=Path, required=True, help="A CSV file of tuned keys.")
    parser.add_argument("--tasks", nargs="+", choices=AXES["task"], default=list(AXES["task"]))
    parser.add_argument("--trials", type=int, default=TRIALS)
    who = parser.add_mutually_exclusive_group()
    who.add_argument("--only", nargs="+", choices=AXES["scheme"], default=list(AXES["scheme"]))
    who.add_argument("--join", metavar="FILE.py:CLASS", help="Your own scheme.")
    parser.add_argument(
        "--search",
        type=searched_key,
        nargs="+",
        default=[],
        metavar="KEY=LOW:HIGH",
        help="More keys to search. Whole ends give whole numbers.",
    )
    options = parser.parse_args()
    own = dict(options.search)
    axes = AXES | {"task": {task: AXES["task"][task] for task in options.tasks}}
    if options.join:
        print("sdr-otac study", join(options.join, own, options.out, options.trials, axes))
        return
    for label in options.only:
        searched = OWN.get(label, {}) | own
        tune(label, AXES["scheme"][label], searched, options.out, options.trials, axes)


if __name__ == "__main__":
    main()
