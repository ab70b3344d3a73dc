"""The result of an experiment, gathered from the records of its runs."""

import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from sdr_otac.results.pictures import with_fitting_names
from sdr_otac.support.arrays import Floats, Ints, State
from sdr_otac.support.errors import InputError
from sdr_otac.support.notices import Notice, add_notices
from sdr_otac.support.version import __version__

FORMAT_VERSION = 1
METRICS = ("nmse", "disagreement", "nonzero_fraction", "tx_energy", "channel_uses", "lost_rounds")
MOST_PROBLEM_METRICS = 24
_SMALLEST_NMSE = 1e-30
#: The keys of a summary and the columns of its tables, which a problem's metric cannot be called.
_TAKEN = re.compile(
    r"(format_)?version|problem(_metrics)?|scheme(_label)?|protocol|agents|iterations|runs?|round"
    r"|seed|seeks_consensus|bench|channel_medium|data(_points|_positions|_columns|_description)?"
    r"|(constant_)?nmse(_low|_high)?_db|listens|lost_by_reason|lost_share|loop_seconds"
    r"|(shared_)?radios|radio|nodes|own_agents|start_unix_s|round_period_s|clock_corrections"
    r"|skipped_(rounds|by_cause)|on_air_s|frames_(sent|unsent|overran)"
    rf"|nothing_heard|warnings|notices|matches|{'|'.join(METRICS)}"
)
#: The keys of an experiment that its summary repeats.
_REPEATED = ("problem", "scheme", "protocol", "agents", "iterations", "runs", "seed")


@dataclass(frozen=True)
class Result:
    """What an experiment gave: the metrics of each run by round, and a summary of the last round.

    Over K agents with states hₖ, a run's `nmse` is by default Σₖ‖hₖ − h*‖² / (K·‖h*‖²), for the
    problem's truth h*. The summary's `nmse_db` is 10·log₁₀ of its mean over the runs. Read the
    summary's `notices` before you trust a number.

    >>> from sdr_otac import run
    >>> result = run("solve", overrides={"iterations": 10, "runs": 2})
    >>> result.states.shape, result.metrics["nmse"].shape
    ((2, 5, 8), (2, 11))
    >>> mean_db = 10 * np.log10(result.metrics["nmse"][:, -1].mean())
    >>> bool(np.isclose(mean_db, result.summary["nmse_db"]))
    True

    Attributes:
        settings: The experiment, as the tables of `experiment.toml`.
        summary: The figures of the last round, as in `summary.json`.
        rounds: (logged,) the rounds at which metrics were taken.
        metrics: (runs, logged) arrays by name. `nmse` is a ratio, and NaN where the problem knows
            no truth. `disagreement` is in the states' unit. `tx_energy`, in symbols at peak power,
            `channel_uses` and `lost_rounds` count from round 0. The problem's own follow ours.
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
    """Refuse a name that cannot be a key of the summary, a column and a part of a file's name.

    Args:
        earlier: How many metrics the problem has named before it.
    """
    if not isinstance(name, str) or not re.fullmatch(r"[A-Za-z][A-Za-z0-9_]{0,59}", name):
        raise InputError(
            "A metric's name is up to 60 letters, digits and underscores, such as test_loss, not "
            f"{name!r:.70}."
        )
    if _TAKEN.fullmatch(name):
        raise InputError(f"The summary already has a {name!r}. Give the metric another name.")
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
    metrics = _metrics_by_name(records, len(rounds))
    summary: dict[str, Any] = {"format_version": FORMAT_VERSION, "version": __version__}
    summary |= {key: settings[key] for key in _REPEATED}
    summary |= facts
    summary |= _last_figures(metrics, records)
    of_runs = [said for record in records for said in record.get("warnings", [])]

    picture = records[0]["picture"]
    has_images = picture is not None and "images" in picture
    of_picture: list[Notice] = []
    if has_images:
        picture, of_picture = with_fitting_names(picture)
    add_notices(summary, [*warnings, *of_runs, *of_picture])
    return Result(
        settings=settings,
        summary=summary,
        rounds=np.array(rounds),
        metrics=metrics,
        states=np.stack([record["states"] for record in records]),
        field=None if has_images else picture,
        folder=folder,
        images=picture if has_images else None,
    )


def _metrics_by_name(records: Sequence[State], logged: int) -> dict[str, Floats]:
    """(runs, logged) arrays: ours, then the problem's, which are NaN in a run that lacks one."""
    ours = np.stack([record["metrics"] for record in records])
    metrics = {name: ours[..., column] for column, name in enumerate(METRICS)}
    of_problem = [record.get("problem_metrics", {}) for record in records]
    unknown = np.full(logged, np.nan)
    for name in dict.fromkeys(name for of_run in of_problem for name in of_run):
        metrics[name] = np.stack([of_run.get(name, unknown) for of_run in of_problem])
    return metrics


def _last_figures(metrics: dict[str, Floats], records: Sequence[State]) -> dict[str, Any]:
    """The summary's figures. Metrics are averaged over the runs, and receptions are summed."""
    last = {name: float(values[:, -1].mean()) for name, values in metrics.items()}
    of_problem = [name for name in metrics if name not in METRICS]
    constants = [record["constant_nmse"] for record in records]
    lost = sum((Counter(record["lost"]) for record in records), Counter[str]())
    unheard = [str(record["nothing_heard"]) for record in records if record["nothing_heard"]]
    return {
        "nmse_db": float(to_db(last["nmse"])) if np.isfinite(last["nmse"]) else None,
        "constant_nmse_db": None if None in constants else float(to_db(np.mean(constants))),
        "problem_metrics": of_problem,
        **{name: last[name] if np.isfinite(last[name]) else None for name in of_problem},
        "disagreement": last["disagreement"],
        "tx_energy": last["tx_energy"],
        "channel_uses": round(last["channel_uses"]),
        "nonzero_fraction": last["nonzero_fraction"],
        "listens": sum(record["listens"] for record in records),
        "lost_rounds": lost.total(),
        "lost_by_reason": dict(sorted(lost.items())),
        "nothing_heard": unheard[0] if unheard else None,
        "loop_seconds": sum(record["loop_seconds"] for record in records),
    }


def mean_with_band(values: Floats, *, skewed: bool = True) -> tuple[Floats, Floats, Floats]:
    """The mean over the first axis, runs, and the ends of its 95 % confidence interval.

    The interval is Student's. If `skewed`, as errors are, it is taken on the logarithm of the mean.
    """
    mean = values.mean(axis=0)
    runs = len(values)
    if runs < 2:
        return mean, mean, mean

    from scipy.special import stdtrit  # slow to import, and one run does without it

    half_width = stdtrit(runs - 1, 0.975) * values.std(axis=0, ddof=1) / np.sqrt(runs)
    if not skewed:
        return mean, mean - half_width, mean + half_width
    factor = np.exp(half_width / np.where(mean > 0, mean, np.inf))
    return mean, mean / factor, mean * factor
