"""Charts drawn with Matplotlib, and the figure of runs' curves."""

from collections.abc import Mapping
from math import ceil
from textwrap import fill
from typing import Any

from matplotlib.figure import Figure

from sdr_otac.results.reports.bands import draw_band
from sdr_otac.results.reports.curves import Chart, results_chart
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

#: So many letters of a label fit beside a panel.
_LABEL_LETTERS = 34
_MOST_COLUMNS = 3
_THEORY_WIDTH_PT = 0.8


def draw_chart(axes: Any, chart: Chart, markers: int | None = 8) -> None:
    """Draw a chart in a panel, with about so many `markers` on a curve, or one at every point."""
    for number, (curve, style) in enumerate(zip(chart.curves, line_styles(), strict=False)):
        if markers is not None:
            style["markevery"] = spaced_markers(len(curve.x), number, len(chart.curves), markers)
        if curve.theory is not None:
            axes.plot(curve.x, curve.theory, color=style["color"], linewidth=_THEORY_WIDTH_PT)
            style["linestyle"] = "none"
        draw_band(axes, curve.x, curve.band, curve.label, **style)
    if any(curve.theory is not None for curve in chart.curves):
        axes.plot([], [], color=GUIDE["color"], linewidth=_THEORY_WIDTH_PT, label="Closed form")
    if chart.x_range is not None:
        axes.update_datalim([(x, 0) for x in chart.x_range], updatey=False)
    if chart.logarithmic:
        make_logarithmic(axes)
    if chart.constant_guess is not None:
        axes.axhline(chart.constant_guess, label="Constant guess", **GUIDE)
    if chart.y_range is not None:
        axes.set_ylim(chart.y_range)
    tidy(axes, chart.x_label, fill(chart.y_label, _LABEL_LETTERS))


def spaced_markers(points: int, line: int, lines: int, markers: int = 8) -> tuple[int, int]:
    """`markevery` for one of several lines, so that their markers do not cover one another."""
    every = max(points // markers, 1)
    return line * every // lines, every


@paper_style()
def curves_figure(results: Mapping[str, Result]) -> Figure:
    """The error, the problem's own metrics and the disagreement by round, in a panel each."""
    metrics = problem_metrics(results)
    if any(result.summary["nmse_db"] is not None for result in results.values()):
        metrics.insert(0, "nmse")
    if seek_consensus(results) or not metrics:
        metrics.append("disagreement")
    rows = ceil(len(metrics) / _MOST_COLUMNS)
    columns = ceil(len(metrics) / rows)
    figure = new_figure(PAGE_IN if columns > 1 else COLUMN_IN, 2.3 * rows)
    for number, metric in enumerate(metrics, 1):
        axes = figure.add_subplot(rows, columns, number)
        draw_chart(axes, results_chart(metric, results))
        axes.locator_params(axis="x", nbins=5, integer=True)
    add_legend(figure, figure.axes[0])
    return figure


def problem_metrics(results: Mapping[str, Result]) -> list[str]:
    """The names of the problems' own metrics that any of the results has."""
    names = (name for result in results.values() for name in result.problem_metrics)
    return list(dict.fromkeys(names))


def seek_consensus(results: Mapping[str, Result]) -> bool:
    """Whether the disagreement says anything of these runs. An older summary does not tell."""
    return any(result.summary.get("seeks_consensus", True) for result in results.values())
