"""The figures of a study."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from itertools import islice
from math import ceil
from textwrap import fill
from typing import Any, Protocol

import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import NullLocator

from sdr_otac.results.reports.curves import (
    Band,
    Chart,
    Curve,
    band_of,
    constant_guess,
    results_chart,
    shown_band,
    suits_log_axis,
)
from sdr_otac.results.reports.labels import describe, key_label, place_label
from sdr_otac.results.reports.plots import curves_figure, draw_chart, problem_metrics
from sdr_otac.results.reports.style import (
    COLUMN_IN,
    PAGE_IN,
    add_legend,
    as_text,
    make_logarithmic,
    new_figure,
    paper_style,
)
from sdr_otac.results.result import Result
from sdr_otac.support.notices import has_failed

_MOST_PANELS = 24
_MOST_LINES = 16
_MOST_NUMERIC_AXES = 2
#: A metric whose name ends so is what theory says of the metric without that ending, and is drawn
#: beside it.
_THEORY = "_closed_form"
#: A positive metric gets a logarithmic axis if its last values span this factor.
_WIDE = 20

#: Results by the label of their line, and then by their value on one axis.
Lines = dict[str, dict[Any, Result]]


class Placed(Protocol):
    """All that the figures need of a study's point: its value on each axis, and its label."""

    @property
    def place(self) -> Mapping[str, Any]: ...

    @property
    def label(self) -> str: ...


def final_band(result: Result, metric: str) -> list[float]:
    """The last round's mean over runs, and the ends of its 95 % interval."""
    return [float(end[-1]) for end in band_of(result, metric)]


def study_figures(points: Sequence[Placed], results: Mapping[str, Result]) -> dict[str, Figure]:
    """By name, the figure `curves`, and `final` if an axis is one of numbers.

    They show the NMSE, or else the problem's first metric. Its other metrics get `curves-NAME` and
    `final-NAME`. A figure with more lines or panels than can be read says how many it shows.
    """
    values = {}
    for axis in points[0].place:
        values[axis] = list(dict.fromkeys(_key(point.place[axis]) for point in points))
    varied = [axis for axis in values if len(values[axis]) > 1]
    numeric = [axis for axis in varied if all(type(each) in (int, float) for each in values[axis])]
    metrics = _drawn_metrics(results)
    if not (varied and metrics):
        return {"curves": _curves_figure(results)}

    along = {axis: _lines_along(axis, varied, points, results) for axis in varied}
    endings = {metric: f"-{metric}" for metric in metrics} | {metrics[0]: ""}
    figures = {}
    if numeric:
        along_numbers = {axis: along[axis] for axis in numeric[:_MOST_NUMERIC_AXES]}
        for metric, ending in endings.items():
            figures[f"final{ending}"] = _final_figure(along_numbers, metric)
    first = (numeric or varied)[0]
    if len(varied) == 1:
        (line,) = along[first].values()
        labels = _distinct([{first: value} for value in line])
        figures["curves"] = _curves_figure(dict(zip(labels, line.values(), strict=True)))
        return figures
    for metric, ending in endings.items():
        figures[f"curves{ending}"] = _panels_figure(first, values[first], along[first], metric)
    return figures


def _drawn_metrics(results: Mapping[str, Result]) -> list[str]:
    """The metrics that get figures of their own. A closed form is drawn beside its metric."""
    metrics = problem_metrics(results)
    if all(result.summary["nmse_db"] is not None for result in results.values()):
        metrics.insert(0, "nmse")
    theories = {metric + _THEORY for metric in metrics}
    return [metric for metric in metrics if metric not in theories]


def _lines_along(
    axis: str, varied: list[str], points: Sequence[Placed], results: Mapping[str, Result]
) -> Lines:
    """A line for each place on the other `varied` axes."""
    others = [other for other in varied if other != axis]
    labels = _distinct([{other: point.place[other] for other in others} for point in points])
    lines: Lines = {}
    for point, label in zip(points, labels, strict=True):
        lines.setdefault(label, {})[_key(point.place[axis])] = results[point.label]
    return lines


def _key(value: Any) -> Any:
    return str(value) if isinstance(value, list) else value


def _distinct(places: Sequence[Mapping[str, Any]]) -> list[str]:
    """The places in words or, if two would then read the same, as they were written."""
    in_words = [place_label(place) for place in places]
    as_written = [describe(place) for place in places]
    return in_words if len(set(in_words)) == len(set(as_written)) else as_written


def _first_lines(lines: Mapping[str, Any]) -> dict[str, Any]:
    return dict(islice(lines.items(), _MOST_LINES))


def _tell_of_left_out(figure: Any, lines: int, panels: int = 1) -> None:
    """Say under a figure or subfigure that it does not show all its lines or panels."""
    parts = []
    if lines > _MOST_LINES:
        parts.append(f"{_MOST_LINES} of {lines} lines")
    if panels > _MOST_PANELS:
        parts.append(f"{_MOST_PANELS} of {panels} panels")
    if parts:
        figure.supxlabel(f"Only the first {' and '.join(parts)} are drawn.", fontsize="small")


@paper_style()
def _curves_figure(results: Mapping[str, Result]) -> Figure:
    figure = curves_figure(_first_lines(results))
    _tell_of_left_out(figure, len(results))
    return figure


def _all_results(lines: Lines) -> list[Result]:
    return [result for line in lines.values() for result in line.values()]


def _is_wide(lines: Lines, metric: str) -> bool:
    means = (final_band(result, metric)[0] for result in _all_results(lines))
    return suits_log_axis(metric, means, _WIDE)


def _final_curve(label: str, line: Mapping[Any, Result], metric: str) -> Curve:
    """The last round's metric along an axis of numbers."""
    x = sorted(line)
    bands = [shown_band(line[value], metric) for value in x]
    final = Band(
        mean=np.array([band.mean[-1] for band in bands]),
        low=np.array([band.low[-1] for band in bands]),
        high=np.array([band.high[-1] for band in bands]),
        meaning=" or ".join(dict.fromkeys(band.meaning for band in bands if band.meaning)),
    )
    theory = np.array([final_band(line[value], metric + _THEORY)[0] for value in x])
    failed = [f"{value:g}" for value in x if has_failed(line[value].summary)]
    if failed:
        label = f"{label} (failed at {', '.join(failed)})".strip()
    return Curve(label, np.array(x, float), final, theory if np.isfinite(theory).any() else None)


@paper_style()
def _final_figure(along: Mapping[str, Lines], metric: str) -> Figure:
    """The last round's metric, in a panel for each axis of numbers."""
    figure = new_figure(COLUMN_IN if len(along) == 1 else PAGE_IN, 2.4)
    parts = figure.subfigures(1, len(along), squeeze=False).ravel()
    for part, (axis, all_lines) in zip(parts, along.items(), strict=True):
        lines = _first_lines(all_lines)
        chart = Chart(
            x_label=as_text(key_label(axis, others=along)),
            y_label=key_label(metric, " in the last round"),
            curves=[_final_curve(label, line, metric) for label, line in lines.items()],
            logarithmic=_is_wide(lines, metric),
            constant_guess=constant_guess(metric, _all_results(lines)),
        )
        panel = part.subplots()
        draw_chart(panel, chart, markers=None)
        _scale_x(panel, sorted({value for line in lines.values() for value in line}))
        add_legend(part, panel)
        _tell_of_left_out(part, len(all_lines))
    return figure


def _scale_x(panel: Any, x: Sequence[float]) -> None:
    """Give the x axis the scale and the ticks that suit the rising values `x`."""
    positive = x[0] > 0
    if positive and x[-1] >= 100 * x[0]:
        panel.set_xscale("log")
    elif positive and len(x) > 3 and np.allclose(np.divide(x[1:], x[:-1]), x[1] / x[0]):
        panel.set_xscale("log")
        panel.set_xticks(x, [f"{value:g}" for value in x])
        panel.xaxis.set_minor_locator(NullLocator())
    elif len(x) <= 8 and np.diff(x).min() >= (x[-1] - x[0]) / 10:
        panel.set_xticks(x)
    else:
        panel.locator_params(axis="x", integer=all(isinstance(value, int) for value in x))


@paper_style()
def _panels_figure(axis: str, all_values: list[Any], all_lines: Lines, metric: str) -> Figure:
    """A metric by round, in a panel for each value of an axis."""
    values = all_values[:_MOST_PANELS]
    lines = _first_lines(all_lines)
    rows = ceil(len(values) / (5 if len(values) == 5 else 4))
    columns = ceil(len(values) / rows)
    figure = new_figure(PAGE_IN, 0.5 + 1.8 * rows)
    panels = figure.subplots(rows, columns, sharey=True, squeeze=False).ravel()
    titles = _distinct([{axis: value} for value in values])
    for number, (panel, value, title) in enumerate(zip(panels, values, titles, strict=False)):
        chart = results_chart(metric, {label: line[value] for label, line in lines.items()})
        # The panels share their legend, and their y axis, whose kind is chosen for them all below.
        curves = [replace(each, label=name) for each, name in zip(chart.curves, lines, strict=True)]
        draw_chart(panel, replace(chart, curves=curves, logarithmic=False), markers=4)
        failed = [label for label, line in lines.items() if has_failed(line[value].summary)]
        title = as_text(title)
        if len(failed) == len(lines):
            title += " (all failed)"
        elif failed:
            title += f" (failed: {as_text('; '.join(failed))})"
        if number + columns < len(values):
            panel.set_xlabel("")
        if number % columns:
            panel.set_ylabel("")
        panel.locator_params(axis="x", nbins=3, integer=True)
        panel.set_title(fill(title, 110 // columns))
    if _is_wide(lines, metric):
        make_logarithmic(panels[0])
    for panel in panels[len(values) :]:
        panel.remove()
    add_legend(figure, panels[0])
    _tell_of_left_out(figure, len(all_lines), len(all_values))
    return figure
