"""What a finished study leaves: tidy tables, figures and a report."""

from collections.abc import Mapping
from itertools import cycle
from math import ceil
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from sdr_otac.files.tables import csv_text
from sdr_otac.files.writing import replace_text
from sdr_otac.reports import plots
from sdr_otac.reports.runs import comparison_page, save_figure
from sdr_otac.results.folder import COLUMNS, metric_rows
from sdr_otac.results.result import METRICS, Result
from sdr_otac.studies.settings import Point, describe

_SUMMARY = ("constant_nmse_db", *METRICS[1:], "loop_seconds")
_MOST_PANELS = 24
_MOST_LINES = 16

#: Results by the label of their line, and then by their value on the first axis.
Lines = dict[str, dict[Any, Result]]


def write_outputs(name: str, points: list[Point], results: Mapping[str, Result], folder: Path) -> None:
    """Write the tables and figures. The report comes last, and marks the study as finished."""
    axes = list(points[0].place)
    placed = [(list(point.place.values()), results[point.label]) for point in points]
    own = plots.problem_metrics(results)
    rows = ([*place, *row] for place, result in placed for row in metric_rows(result, own))
    replace_text(folder / "metrics.csv", csv_text([*axes, *COLUMNS, *own], rows))
    header = [
        *axes,
        "nmse_db",
        "nmse_low_db",
        "nmse_high_db",
        *_SUMMARY,
        *(name + end for name in own for end in ("", "_low", "_high")),
    ]
    rows = (
        [
            *place,
            *_final_band(each, "nmse"),
            *(each.summary[key] for key in _SUMMARY),
            *(end for name in own for end in _final_band(each, name)),
        ]
        for place, each in placed
    )
    replace_text(folder / "summary.csv", csv_text(header, rows))

    figures = _figures(points, results)
    for stem, figure in figures.items():
        save_figure(figure, folder / stem)
    replace_text(folder / "report.html", comparison_page(f"Study: {name}", results, list(figures.values())).html())


def _final_band(result: Result, metric: str) -> list[float]:
    return [float(end[-1]) for end in plots.band_of(result, metric)]


def _figures(points: list[Point], results: Mapping[str, Result]) -> dict[str, Figure]:
    """`curves`, and `final` if an axis is one of numbers. Lines and panels beyond what can be read are left out.

    They show the NMSE, or else the problem's first metric. Its other metrics get `curves-NAME` and `final-NAME`.
    """
    values = {axis: list(dict.fromkeys(_key(point.place[axis]) for point in points)) for axis in points[0].place}
    varied = [axis for axis in values if len(values[axis]) > 1]
    numeric = [axis for axis in varied if all(type(value) in (int, float) for value in values[axis])]
    scored = all(result.summary["nmse_db"] is not None for result in results.values())
    metrics = [*(["nmse"] if scored else []), *plots.problem_metrics(results)]
    if not (varied and metrics):
        return {"curves": plots.curves_figure(dict(list(results.items())[:_MOST_LINES]))}
    first = (numeric or varied)[0]
    lines: Lines = {}
    for point in points:
        others = describe({axis: point.place[axis] for axis in varied if axis != first})
        lines.setdefault(others, {})[_key(point.place[first])] = results[point.label]
    lines = dict(list(lines.items())[:_MOST_LINES])
    ends = {metric: f"-{metric}" if number else "" for number, metric in enumerate(metrics)}
    figures = {f"final{end}": _final_figure(first, lines, metric) for metric, end in ends.items() if numeric}
    if len(varied) > 1:
        shown = values[first][:_MOST_PANELS]
        return figures | {f"curves{end}": _panels_figure(first, shown, lines, metric) for metric, end in ends.items()}
    labelled = {describe({first: value}): result for value, result in list(lines[""].items())[:_MOST_LINES]}
    return figures | {"curves": plots.curves_figure(labelled)}


def _key(value: Any) -> Any:
    return str(value) if isinstance(value, list) else value


def _styles() -> Any:
    styles = zip(cycle(plots.COLOURS), cycle(plots.MARKERS), strict=False)
    return ({"color": colour, "marker": marker} for colour, marker in styles)


def _final_figure(axis: str, lines: Lines, metric: str) -> Figure:
    """The last round's metric along an axis of numbers."""
    figure = Figure(figsize=(6.4, 4.2), layout="constrained")
    panel = figure.subplots()
    for (label, line), style in zip(lines.items(), _styles(), strict=False):
        x = sorted(line)
        mean, low, high = np.array([_final_band(line[value], metric) for value in x]).T
        plots.draw_band(panel, x, (mean, low, high), label, **style)
    if x[0] > 0 and x[-1] >= 100 * x[0]:
        panel.set_xscale("log")
    if metric == "nmse":
        plots.draw_constant_guess(panel, [result for line in lines.values() for result in line.values()])
    plots.tidy(panel, plots.as_text(axis), plots.metric_label(metric, " in the last round"))
    plots.add_legend(figure, panel)
    return figure


def _panels_figure(axis: str, values: list[Any], lines: Lines, metric: str) -> Figure:
    """A metric by round, in a panel for each value of an axis."""
    rows = ceil(len(values) / 5)
    columns = ceil(len(values) / rows)
    figure = Figure(figsize=(max(2.6 * columns, 7), 0.6 + 2.7 * rows), layout="constrained")
    panels = figure.subplots(rows, columns, sharey=True, squeeze=False).ravel()
    for number, (panel, value) in enumerate(zip(panels, values, strict=False)):
        for (label, line), style in zip(lines.items(), _styles(), strict=False):
            result = line[value]
            band, every = plots.band_of(result, metric), max(len(result.rounds) // 5, 1)
            plots.draw_band(panel, result.rounds, band, label, markevery=every, **style)
        if metric == "nmse":
            plots.draw_constant_guess(panel, [line[value] for line in lines.values()])
        plots.tidy(panel, "Round", "" if number % columns else plots.metric_label(metric))
        panel.locator_params(axis="x", nbins=3)
        panel.set_title(plots.as_text(describe({axis: value})), fontsize=10)
    for panel in panels[len(values) :]:
        panel.remove()
    plots.add_legend(figure, panels[0])
    return figure
