"""The result of an experiment, gathered from the records of its runs."""

import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from sdr_otac.support.arrays import Floats, Ints, State
from sdr_otac.support.errors import InputError
from sdr_otac.support.notices import add_notices
from sdr_otac.support.version import __version__

FORMAT_VERSION = 1
METRICS = ("nmse", "disagreement", "nonzero_fraction", "tx_energy", "channel_uses", "lost_rounds")
MOST_PROBLEM_METRICS = 24
_SMALLEST_NMSE = 1e-30
#: The keys of a summary and the columns of its tables, which a problem's metric cannot be called.
_TAKEN = re.compile(
    r"(format_)?version|problem(_metrics)?|scheme(_label)?|protocol|agents|iterations|runs?|round|seed|bench|listens"
    r"|data(_points|_positions|_columns|_description)?|(constant_)?nmse(_low|_high)?_db|lost_by_reason|nothing_heard"
    r"|(shared_)?radios|radio|nodes|own_agents|start_unix_s|round_period_s|skipped_(rounds|by_cause)|on_air_s"
    r"|frames_(sent|unsent|overran)|lost_share|clock_corrections"
    rf"|warnings|notices|loop_seconds|matches|{'|'.join(METRICS)}"
)


@dataclass(frozen=True)
class Result:
    """What an experiment gave.

    >>> from sdr_otac import run
    >>> result = run("solve", overrides={"iterations": 10, "runs": 2})
    >>> result.states.shape, result.metrics["nmse"].shape
    ((2, 5, 8), (2, 11))

    Attributes:
        settings: The experiment, as the tables of `experiment.toml`.
        summary: The figures of the last round, as in `summary.json`.
        rounds: (logged,) the rounds at which metrics were taken.
        metrics: (runs, logged) arrays by name. `nmse` is a ratio, and NaN where the problem knows
            no truth. The problem's own metrics follow ours.
        states: (runs, agents, M) the final states.
        field: For a field experiment, the first run's `coordinates`, `true` and `learnt` values,
            and `labels`.
        folder: The run folder, if there is one.
        images: The first run's `images` and their `titles`, if that is the problem's picture.
    """

    settings: dict[str, Any]
    summary: dict[str, Any]
    rounds: Ints
    metrics: dict[str, Floats]
    states: Floats
    field: State | None = None
    folder: Path | None = None
    images: State | None = None

    @property
    def problem_metrics(self) -> list[str]:
        """The names of the problem's own metrics."""
        return [name for name in self.metrics if name not in METRICS]

    def __repr__(self) -> str:
        return f"Result({self.summary})"


def to_db(ratio: Any) -> Any:
    """10·log₁₀ of an error ratio, at least −300 dB."""
    return 10 * np.log10(np.maximum(ratio, _SMALLEST_NMSE))


def check_metric_name(name: object, earlier: int) -> None:
    """Refuse a metric's name that could not be a key of the summary, a column and a part of a
    file's name.
    """
    if not isinstance(name, str) or not re.fullmatch(r"[A-Za-z][A-Za-z0-9_]{0,59}", name):
        raise InputError(
            "A metric's name is up to 60 letters, digits and underscores, such as test_loss, not "
            f"{name!r:.70}."
        )
    if _TAKEN.fullmatch(name):
        raise InputError(
            f"The summary already has a {name!r}. Give the problem's metric another name."
        )
    if earlier == MOST_PROBLEM_METRICS:
        raise InputError(
            f"A problem can have up to {MOST_PROBLEM_METRICS} metrics, and {name!r} is one more."
        )


def gather(
    settings: dict[str, Any],
    rounds: Sequence[int],
    records: Sequence[State],
    folder: Path | None,
    warnings: Sequence[str] = (),
    **facts: Any,
) -> Result:
    """Combine the records of all runs.

    `facts` go into the summary as they are, and `warnings` before the runs' own.
    """
    stacked = np.stack([record["metrics"] for record in records])
    metrics = {name: stacked[..., column] for column, name in enumerate(METRICS)}
    own = [record.get("problem_metrics", {}) for record in records]
    names = list(dict.fromkeys(name for each in own for name in each))
    unknown = np.full(len(rounds), np.nan)
    metrics |= {name: np.stack([each.get(name, unknown) for each in own]) for name in names}
    last = {name: float(values[:, -1].mean()) for name, values in metrics.items()}
    lost = sum((Counter(record["lost"]) for record in records), Counter[str]())
    constants = [record["constant_nmse"] for record in records]
    summary = {
        "format_version": FORMAT_VERSION,
        "version": __version__,
        **{
            key: settings[key]
            for key in ("problem", "scheme", "protocol", "agents", "iterations", "runs", "seed")
        },
        **facts,
        "nmse_db": float(to_db(last["nmse"])) if np.isfinite(last["nmse"]) else None,
        "constant_nmse_db": None if None in constants else float(to_db(np.mean(constants))),
        "problem_metrics": names,
        **{name: last[name] if np.isfinite(last[name]) else None for name in names},
        "disagreement": last["disagreement"],
        "tx_energy": last["tx_energy"],
        "channel_uses": round(last["channel_uses"]),
        "nonzero_fraction": last["nonzero_fraction"],
        "listens": sum(record["listens"] for record in records),
        "lost_rounds": lost.total(),
        "lost_by_reason": dict(sorted(lost.items())),
        "nothing_heard": next(
            (record["nothing_heard"] for record in records if record["nothing_heard"]), None
        ),
        "loop_seconds": sum(record["loop_seconds"] for record in records),
    }
    of_runs = [said for record in records for said in record.get("warnings", [])]
    add_notices(summary, [*warnings, *of_runs])
    states = np.stack([record["states"] for record in records])
    picture = records[0]["picture"]
    field, images = (None, picture) if picture and "images" in picture else (picture, None)
    return Result(settings, summary, np.array(rounds), metrics, states, field, folder, images)


def mean_with_band(values: Floats, *, skewed: bool = True) -> tuple[Floats, Floats, Floats]:
    """The mean over the first axis, runs, and the ends of its 95 % confidence interval.

    The interval is Student's. If `skewed`, as errors are, it is taken on the logarithm of the mean.
    """
    from scipy.special import stdtrit

    mean = values.mean(axis=0)
    runs = len(values)
    if runs < 2:
        return mean, mean, mean
    half_width = stdtrit(runs - 1, 0.975) * values.std(axis=0, ddof=1) / np.sqrt(runs)
    if not skewed:
        return mean, mean - half_width, mean + half_width
    factor = np.exp(half_width / np.where(mean > 0, mean, np.inf))
    return mean, mean / factor, mean * factor
