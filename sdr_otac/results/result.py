"""The result of an experiment, gathered from the records of its runs."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from sdr_otac import __version__
from sdr_otac.arrays import Floats, Ints, State

FORMAT_VERSION = 1
METRICS = ("nmse", "disagreement", "nonzero_fraction", "tx_energy", "channel_uses", "lost_rounds")
_SMALLEST_NMSE = 1e-30


@dataclass(frozen=True)
class Result:
    """What an experiment gave.

    Attributes:
        settings: The experiment, as the tables of `experiment.toml`.
        summary: The figures of the last round, as in `summary.json`.
        rounds: (logged,) the rounds at which metrics were taken.
        metrics: (runs, logged) arrays by name. `nmse` is a ratio, and NaN where the problem knows no truth.
        states: (runs, agents, M) the final states.
        field: For a field experiment, the first run's `coordinates`, `true` and `learnt` values, and `labels`.
        folder: The run folder, if there is one.
    """

    settings: dict[str, Any]
    summary: dict[str, Any]
    rounds: Ints
    metrics: dict[str, Floats]
    states: Floats
    field: State | None = None
    folder: Path | None = None

    def __repr__(self) -> str:
        return f"Result({self.summary})"


def to_db(ratio: Any) -> Any:
    """10·log₁₀ of an error ratio, at least −300 dB."""
    return 10 * np.log10(np.maximum(ratio, _SMALLEST_NMSE))


def gather(
    settings: dict[str, Any], rounds: Sequence[int], records: Sequence[State], folder: Path | None, **facts: Any
) -> Result:
    """Combine the records of all runs. `facts` go into the summary as they are."""
    stacked = np.stack([record["metrics"] for record in records])
    metrics = {name: stacked[..., column] for column, name in enumerate(METRICS)}
    last = {name: float(values[:, -1].mean()) for name, values in metrics.items()}
    lost = sum((Counter(record["lost"]) for record in records), Counter[str]())
    constants = [record["constant_nmse"] for record in records]
    summary = {
        "format_version": FORMAT_VERSION,
        "version": __version__,
        **{key: settings[key] for key in ("problem", "scheme", "protocol", "agents", "iterations", "runs", "seed")},
        **facts,
        "nmse_db": float(to_db(last["nmse"])) if np.isfinite(last["nmse"]) else None,
        "constant_nmse_db": None if None in constants else float(to_db(np.mean(constants))),
        "disagreement": last["disagreement"],
        "tx_energy": last["tx_energy"],
        "channel_uses": round(last["channel_uses"]),
        "nonzero_fraction": last["nonzero_fraction"],
        "listens": sum(record["listens"] for record in records),
        "lost_rounds": lost.total(),
        "lost_by_reason": dict(sorted(lost.items())),
        "nothing_heard": next((record["nothing_heard"] for record in records if record["nothing_heard"]), None),
        "loop_seconds": sum(record["loop_seconds"] for record in records),
    }
    states = np.stack([record["states"] for record in records])
    return Result(settings, summary, np.array(rounds), metrics, states, records[0]["picture"], folder)


def mean_with_band(values: Floats) -> tuple[Floats, Floats, Floats]:
    """The mean over the first axis, runs, and the ends of its 95 % confidence interval.

    The interval is Student's, taken on the logarithm of the mean, as errors are positive and skewed.
    """
    from scipy.special import stdtrit

    mean, runs = values.mean(axis=0), len(values)
    if runs < 2:
        return mean, mean, mean
    half_width = stdtrit(runs - 1, 0.975) * values.std(axis=0, ddof=1) / np.sqrt(runs)
    factor = np.exp(half_width / np.where(mean > 0, mean, np.inf))
    return mean, mean / factor, mean * factor
