"""The figures of a study."""

from collections.abc import Mapping, Sequence
from math import ceil
from textwrap import fill
from typing import Any

import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import NullLocator

from sdr_otac.experiments.studies.settings import Point, describe
from sdr_otac.results.reports import plots
from sdr_otac.results.reports.bands import Band, band_of, draw_band, shown_band
from sdr_otac.results.reports.labels import key_label, place_label
from sdr_otac.results.reports.style import (
    COLUMN_IN,
    PAGE_IN,
    add_legend,
    as_text,
    line_styles,
    make_logarithmic,
    new_figure,
    paper_style,
    tidy,
)
from sdr_otac.results.result import Result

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


def final_band(result: Result, metric: str) -> list[float]:
    """The last round's mean over runs, and the ends of its 95 % interval."""
    return [float(end[-1]) for end in band_of(result, metric)]


def study_figures(points: Sequence[Point], results: Mapping[str, Result]) -> dict[str, Figure]:
    """`curves`, and `final` if an axis is one of numbers. Lines and panels beyond what can be read
    are left out.

    They show the NMSE, or else the problem's first metric. Its other metrics get `curves-NAME` and
    `final-NAME`.
    """
    values = {
        axis: list(dict.fromkeys(_key(point.place[axis]) for point in points))
        for axis in points[0].place
    }
    varied = [axis for axis in values if len(values[axis]) > 1]
    numeric = [
        axis for axis in varied if all(type(value) in (int, float) for value in values[axis])
    ]
    scored = all(result.summary["nmse_db"] is not None for result in results.values())
    metrics = [*(["nmse"] if scored else []), *plots.problem_metrics(results)]
    metrics = [
        each
        for each in metrics
        if not (each.endswith(_THEORY) and each.removesuffix(_THEORY) in metrics)
    ]
    if not (varied and metrics):
        return {"curves": plots.curves_figure(dict(list(results.items())[:_MOST_LINES]))}

    def lines_along(axis: str) -> Lines:
        lines: Lines = {}
        labels = _distinct(
            [{other: point.place[other] for other in varied if other != axis} for point in points]
        )
        for point, label in zip(points, labels, strict=True):
            lines.setdefault(label, {})[_key(point.place[axis])] = results[point.label]
        return dict(list(lines.items())[:_MOST_LINES])

    first = (numeric or varied)[0]
    lines = lines_along(first)
    along = {axis: lines_along(axis) for axis in numeric[:_MOST_NUMERIC_AXES]}
    ends = {metric: f"-{metric}" if number else "" for number, metric in enumerate(metrics)}
    figures = {
        f"final{end}": _final_figure(along, metric) for metric, end in ends.items() if numeric
    }
    if len(varied) > 1:
        shown = values[first][:_MOST_PANELS]
        return figures | {
            f"curves{end}": _panels_figure(first, shown, lines, metric)
            for metric, end in ends.items()
        }
    shown = values[first][:_MOST_LINES]
    labelled = dict(
        zip(_distinct([{first: value} for value in shown]), lines[""].values(), strict=False)
    )
    return figures | {"curves": plots.curves_figure(labelled)}


def _key(value: Any) -> Any:
    return str(value) if isinstance(value, list) else value


def _distinct(places: Sequence[Mapping[str, Any]]) -> list[str]:
    """The places in words or, if two would then read the same, as they were written."""
    in_words = [place_label(place) for place in places]
    as_written = [describe(place) for place in places]
    return in_words if len(set(in_words)) == len(set(as_written)) else as_written


def _is_wide(lines: Lines, metric: str) -> bool:
    means = (final_band(result, metric)[0] for line in lines.values() for result in line.values())
    return plots.suits_log_axis(metric, means, _WIDE)


@paper_style()
def _final_figure(along: Mapping[str, Lines], metric: str) -> Figure:
    """The last round's metric, in a panel for each axis of numbers.

    With a closed form, that is the line.
    """
    figure = new_figure(COLUMN_IN if len(along) == 1 else PAGE_IN, 2.4)
    parts = figure.subfigures(1, len(along), squeeze=False).ravel()
    for part, (axis, lines) in zip(parts, along.items(), strict=True):
        panel = part.subplots()
        predicted = False
        for (label, line), style in zip(lines.items(), line_styles(), strict=False):
            x = sorted(line)
            bands = [shown_band(line[value], metric) for value in x]
            mean, low, high = np.array([[end[-1] for end in band[:3]] for band in bands]).T
            meaning = " or ".join(dict.fromkeys(band.meaning for band in bands if band.meaning))
            theory = np.array([final_band(line[value], metric + _THEORY)[0] for value in x])
            if np.isfinite(theory).any():
                panel.plot(x, theory, color=style["color"], linewidth=0.8)
                style["linestyle"] = "none"
                predicted = True
            draw_band(panel, x, Band(mean, low, high, meaning), label, **style)
        if predicted:
            panel.plot([], [], color="#444444", linewidth=0.8, label="Closed form")
        _scale_x(panel, x)
        if _is_wide(lines, metric):
            make_logarithmic(panel)
        if metric == "nmse":
            plots.draw_constant_guess(
                panel, [result for line in lines.values() for result in line.values()]
            )
        tidy(
            panel,
            as_text(key_label(axis, others=along)),
            plots.metric_label(metric, " in the last round"),
        )
        add_legend(part, panel)
    return figure


def _scale_x(panel: Any, x: Sequence[float]) -> None:
    """Logarithmic for values that span decades or grow by a factor, and without fractions between
    whole numbers.
    """
    if x[0] > 0 and x[-1] >= 100 * x[0]:
        panel.set_xscale("log")
    elif len(x) > 3 and x[0] > 0 and np.allclose(np.divide(x[1:], x[:-1]), x[1] / x[0]):
        panel.set_xscale("log")
        panel.set_xticks(x, [f"{value:g}" for value in x])
        panel.xaxis.set_minor_locator(NullLocator())
    elif len(x) <= 8 and np.diff(x).min() >= (x[-1] - x[0]) / 10:
        panel.set_xticks(x)
    else:
        panel.locator_params(axis="x", integer=all(isinstance(value, int) for value in x))


@paper_style()
def _panels_figure(axis: str, values: list[Any], lines: Lines, metric: str) -> Figure:
    """A metric by round, in a panel for each value of an axis."""
    rows = ceil(len(values) / (5 if len(values) == 5 else 4))
    columns = ceil(len(values) / rows)
    figure = new_figure(PAGE_IN, 0.5 + 1.8 * rows)
    panels = figure.subplots(rows, columns, sharey=True, squeeze=False).ravel()
    titles = _distinct([{axis: value} for value in values])
    for number, (panel, value, title) in enumerate(zip(panels, values, titles, strict=False)):
        for order, ((label, line), style) in enumerate(
            zip(lines.items(), line_styles(), strict=False)
        ):
            result = line[value]
            every = plots.spaced_markers(len(result.rounds), order, len(lines), markers=4)
            draw_band(
                panel, result.rounds, shown_band(result, metric), label, markevery=every, **style
            )
        if metric == "nmse":
            plots.draw_constant_guess(panel, [line[value] for line in lines.values()])
        is_lowest = number + columns >= len(values)
        tidy(
            panel,
            "Round" if is_lowest else "",
            "" if number % columns else plots.metric_label(metric),
        )
        panel.locator_params(axis="x", nbins=3, integer=True)
        panel.set_title(fill(as_text(title), 110 // columns))
    if _is_wide(lines, metric):
        make_logarithmic(panels[0])
    for panel in panels[len(values) :]:
        panel.remove()
    add_legend(figure, panels[0])
    return figure
