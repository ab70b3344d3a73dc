"""What a chart of curves shows, whoever draws it.

`plots.draw_chart` draws a `Chart` with Matplotlib, and `live.charts.as_svg` as SVG. This module
imports neither.
"""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from sdr_otac.results.reports.labels import key_label, name_and_unit
from sdr_otac.results.result import Result, mean_with_band, to_db
from sdr_otac.support.arrays import Floats
from sdr_otac.support.notices import has_failed

#: With fewer runs Student's interval is many times as wide as the runs lie apart: 12.7 times, for
#: two.
FEWEST_RUNS_FOR_INTERVAL = 5
BANDS_IN_WORDS = (
    f"Bands are 95 % confidence intervals of the mean. With fewer than {FEWEST_RUNS_FOR_INTERVAL} "
    "runs they reach from the lowest run to the highest."
)
#: Metrics that are as skewed as the NMSE, and get the same interval.
_SKEWED = ("nmse", "disagreement", "mse", "mse_closed_form")
#: Anything beyond it has diverged, and would overflow the axis.
_LARGEST = 1e100
#: Less than this is exact agreement, which has no place on a logarithmic axis.
_SMALLEST_DISAGREEMENT = 1e-9
#: Constant guesses that lie closer than this are drawn as one line.
_SAME_GUESS_DB = 0.5

Range = tuple[float, float]


class Band(NamedTuple):
    """A mean, the ends of its band, and what those are, for the legend.

    One run has no band, and no `meaning`.
    """

    mean: Floats
    low: Floats
    high: Floats
    meaning: str = ""


@dataclass(frozen=True)
class Curve:
    """A line in its band.

    Attributes:
        theory: The values of a closed form. They are then the line, and the mean is only marked.
    """

    label: str
    x: Floats
    band: Band
    theory: Floats | None = None

    @classmethod
    def line(cls, x: Floats, y: Floats) -> "Curve":
        """A curve with no label and no band."""
        return cls("", x, Band(y, y, y))


@dataclass(frozen=True)
class Chart:
    """Curves on one pair of axes.

    Attributes:
        logarithmic: Whether the y axis is.
        x_range, y_range: What an axis must show. By default it follows the curves.
        constant_guess: The y of a level line: what a guess that needs no learning scores.
    """

    x_label: str
    y_label: str
    curves: Sequence[Curve]
    logarithmic: bool = False
    x_range: Range | None = None
    y_range: Range | None = None
    constant_guess: float | None = None


def metric_chart(metric: str, curves: Sequence[Curve], last_round: float) -> Chart:
    """The chart of a metric by round, on the kind of axis that suits its curves.

    >>> falling = Curve.line(np.arange(3.0), np.array([1, 0.1, 0.001]))
    >>> chart = metric_chart("loss", [falling], last_round=2)
    >>> chart.y_label, chart.logarithmic
    ('Loss', True)
    """
    if metric == "disagreement":
        apart = [_without_agreement(curve) for curve in curves]
        logarithmic = suits_log_axis(metric, (curve.band.mean for curve in apart), factor=10)
        if logarithmic:
            curves = apart
    else:
        logarithmic = suits_log_axis(metric, (curve.band.mean for curve in curves))
    return Chart("Round", key_label(metric), curves, logarithmic, x_range=(0, last_round))


def results_chart(metric: str, results: Mapping[str, Result]) -> Chart:
    """`metric_chart` of results by their labels: the means over runs, in their bands."""
    curves = [
        Curve(with_verdict(label, result), result.rounds.astype(float), shown_band(result, metric))
        for label, result in results.items()
    ]
    chart = metric_chart(metric, curves, max(curve.x[-1] for curve in curves))
    return replace(chart, constant_guess=constant_guess(metric, results.values()))


def with_verdict(label: str, result: Result) -> str:
    """A result's label, which says so if its numbers are no result."""
    return f"{label} (failed)" if has_failed(result.summary) else label


def in_shown_unit(metric: str, values: Floats) -> Floats:
    """The NMSE is stored as a ratio, and shown in dB."""
    return to_db(values) if metric == "nmse" else values


def drawable(values: Floats) -> Floats:
    """The values, with NaN for those of a run that has diverged."""
    return np.where(np.abs(values) < _LARGEST, values, np.nan)


def suits_log_axis(metric: str, means: Iterable[Any], factor: float = 100) -> bool:
    """Whether a metric is positive, is no count and not in decibels, and spans that factor."""
    if metric == "lost_rounds" or name_and_unit(metric)[1].startswith("dB"):
        return False
    values = np.concatenate([np.ravel(each) for each in means])
    values = values[np.isfinite(values)]
    return len(values) > 0 and bool(values.max() / factor > values.min() > 0)


def constant_guess(metric: str, results: Iterable[Result]) -> float | None:
    """For the NMSE, what a constant guess scores in dB, if all results that have one agree."""
    scored = [result.summary for result in results if result.summary["nmse_db"] is not None]
    scores_db = np.array([summary.get("constant_nmse_db") for summary in scored], float)
    if metric == "nmse" and scored and np.ptp(scores_db) < _SAME_GUESS_DB:
        return float(np.mean(scores_db))
    return None


@np.errstate(over="ignore", invalid="ignore")  # A run may have diverged.
def band_of(result: Result, metric: str) -> tuple[Floats, Floats, Floats]:
    """By round, a metric's mean and the ends of its 95 % interval, for tables.

    "nmse" is in dB, and a metric that is absent is NaN.
    """
    ends = mean_with_band(_runs_of(result, metric), skewed=metric in _SKEWED)
    mean, low, high = (in_shown_unit(metric, each) for each in ends)
    return mean, low, high


def shown_band(result: Result, metric: str) -> Band:
    """`band_of`, for figures: with few runs the band reaches from the lowest to the highest."""
    mean, low, high = band_of(result, metric)
    runs = in_shown_unit(metric, _runs_of(result, metric))
    if len(runs) >= FEWEST_RUNS_FOR_INTERVAL:
        return Band(mean, low, high, "95 % confidence")
    meaning = f"Range of {len(runs)} runs" if len(runs) > 1 else ""
    return Band(mean, runs.min(axis=0), runs.max(axis=0), meaning)


def _runs_of(result: Result, metric: str) -> Floats:
    return result.metrics.get(metric, np.full((1, len(result.rounds)), np.nan))


def _without_agreement(curve: Curve) -> Curve:
    mean = np.where(curve.band.mean > _SMALLEST_DISAGREEMENT, curve.band.mean, np.nan)
    return replace(curve, band=curve.band._replace(mean=mean))
