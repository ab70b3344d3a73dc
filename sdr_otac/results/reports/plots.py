"""The curves of runs."""

from collections.abc import Iterable, Mapping
from textwrap import fill
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from sdr_otac.results.reports.bands import Band, draw_band, shown_band
from sdr_otac.results.reports.labels import key_label, name_and_unit
from sdr_otac.results.reports.style import (
    COLUMN_IN,
    GUIDE,
    PAGE_IN,
    add_legend,
    line_styles,
    make_logarithmic,
    new_figure,
    paper_style,
    tidy,
)
from sdr_otac.results.result import Result

_SMALLEST_DISAGREEMENT = 1e-9
#: So many letters of a label fit beside a panel.
_LABEL_LETTERS = 34


def problem_metrics(results: Mapping[str, Result]) -> list[str]:
    """The names of the problems' own metrics that any of the results has."""
    return list(
        dict.fromkeys(name for result in results.values() for name in result.problem_metrics)
    )


def metric_label(metric: str, when: str = "") -> str:
    """The label of a metric's axis, on two lines if it is long."""
    return fill(key_label(metric, when), _LABEL_LETTERS)


def suits_log_axis(metric: str, means: Iterable[Any], factor: float = 100) -> bool:
    """Whether a metric is positive, is not in decibels, and spans that factor."""
    values = np.concatenate([np.ravel(each) for each in means])
    values = values[np.isfinite(values)]
    in_decibels = name_and_unit(metric)[1].startswith("dB")
    return not in_decibels and len(values) > 0 and bool(values.max() > factor * values.min() > 0)


def draw_constant_guess(axes: Any, results: list[Result]) -> None:
    """A line at what a constant guess scores, if all results with an NMSE agree on one."""
    scored = [result.summary for result in results if result.summary["nmse_db"] is not None]
    scores = np.array([summary.get("constant_nmse_db") for summary in scored], float)
    if scored and np.ptp(scores) < 0.5:
        axes.axhline(np.mean(scores), label="Constant guess", **GUIDE)


def spaced_markers(points: int, line: int, lines: int, markers: int = 8) -> tuple[int, int]:
    """`markevery` for one of several lines, so that their markers do not cover one another."""
    every = max(points // markers, 1)
    return line * every // lines, every


@paper_style()
def curves_figure(results: Mapping[str, Result]) -> Figure:
    """The error, the problem's own metrics and the disagreement by round: means over runs, in their
    bands.
    """
    scored = any(result.summary["nmse_db"] is not None for result in results.values())
    metrics = [*(["nmse"] if scored else []), *problem_metrics(results)]
    metrics += ["disagreement"] if seek_consensus(results) or not metrics else []
    rows = (len(metrics) - 1) // 3 + 1
    columns = (len(metrics) - 1) // rows + 1
    figure = new_figure(PAGE_IN if columns > 1 else COLUMN_IN, 2.3 * rows)
    for number, metric in enumerate(metrics, 1):
        axes = figure.add_subplot(rows, columns, number)
        bands = [shown_band(result, metric) for result in results.values()]
        if metric == "disagreement":
            shown = [_without_agreement(band) for band in bands]
            if logarithmic := suits_log_axis(metric, (band.mean for band in shown), 10):
                bands = shown
        else:
            logarithmic = suits_log_axis(metric, (band.mean for band in bands))
        for line, ((label, result), band, style) in enumerate(
            zip(results.items(), bands, line_styles(), strict=False)
        ):
            every = spaced_markers(len(result.rounds), line, len(results))
            draw_band(axes, result.rounds, band, label, markevery=every, **style)
        if logarithmic:
            make_logarithmic(axes)
        if metric == "nmse":
            draw_constant_guess(axes, list(results.values()))
        axes.update_datalim([(0, 0)], updatey=False)
        tidy(axes, "Round", metric_label(metric))
        axes.locator_params(axis="x", nbins=5, integer=True)
    add_legend(figure, figure.axes[0])
    return figure


def seek_consensus(results: Mapping[str, Result]) -> bool:
    """Whether the disagreement says anything of these runs.

    With `aggregate`, the senders keep their values.
    """
    return any(result.summary.get("scheme") != "aggregate" for result in results.values())


def _without_agreement(band: Band) -> Band:
    """Exact agreement has no place on a logarithmic axis."""
    return band._replace(mean=np.where(band.mean > _SMALLEST_DISAGREEMENT, band.mean, np.nan))
