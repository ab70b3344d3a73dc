"""The figures of a study."""

from collections.abc import Mapping, Sequence
from itertools import cycle
from math import ceil
from typing import Any

import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import NullLocator

from sdr_otac.arrays import Floats
from sdr_otac.reports import plots
from sdr_otac.results.result import Result, mean_with_band
from sdr_otac.studies.settings import Point, describe

_MOST_PANELS = 24
_MOST_LINES = 16
_MOST_NUMERIC_AXES = 2
#: A metric whose name ends so is what theory says of the metric without that ending, and is drawn beside it.
_THEORY = "_closed_form"
#: A positive metric gets a logarithmic axis if its last values span this factor.
_WIDE = 20
#: The name and the unit of keys that are often an axis. Any other goes by its key.
_AXES = {
    "channel.snr_db": ("SNR", "dB"),
    "agents": ("Agents", ""),
    "senders": ("Senders", ""),
    "iterations": ("Rounds", ""),
    "frame.symbols_per_slot": ("Symbols per slot", ""),
    "bench.tx_offset_db": ("Relative transmit power", "dB"),
    "bench.air.link_snr_db": ("Link SNR", "dB"),
}

#: Results by the label of their line, and then by their value on one axis.
Lines = dict[str, dict[Any, Result]]


def final_band(result: Result, metric: str) -> list[float]:
    """The last round's mean over runs, and the ends of its 95 % interval."""
    return [float(end[-1]) for end in _band(result, metric)]


def _band(result: Result, metric: str) -> tuple[Floats, Floats, Floats]:
    """A mean square error is as skewed as the NMSE, and gets the same interval."""
    if metric.removesuffix(_THEORY) == "mse" and metric in result.metrics:
        return mean_with_band(result.metrics[metric])
    return plots.band_of(result, metric)


def study_figures(points: Sequence[Point], results: Mapping[str, Result]) -> dict[str, Figure]:
    """`curves`, and `final` if an axis is one of numbers. Lines and panels beyond what can be read are left out.

    They show the NMSE, or else the problem's first metric. Its other metrics get `curves-NAME` and `final-NAME`.
    """
    values = {axis: list(dict.fromkeys(_key(point.place[axis]) for point in points)) for axis in points[0].place}
    varied = [axis for axis in values if len(values[axis]) > 1]
    numeric = [axis for axis in varied if all(type(value) in (int, float) for value in values[axis])]
    scored = all(result.summary["nmse_db"] is not None for result in results.values())
    metrics = [*(["nmse"] if scored else []), *plots.problem_metrics(results)]
    metrics = [each for each in metrics if not (each.endswith(_THEORY) and each.removesuffix(_THEORY) in metrics)]
    if not (varied and metrics):
        return {"curves": plots.curves_figure(dict(list(results.items())[:_MOST_LINES]))}

    def lines_along(axis: str) -> Lines:
        lines: Lines = {}
        for point in points:
            others = _in_words({other: point.place[other] for other in varied if other != axis})
            lines.setdefault(others, {})[_key(point.place[axis])] = results[point.label]
        return dict(list(lines.items())[:_MOST_LINES])

    first = (numeric or varied)[0]
    lines, along = lines_along(first), {axis: lines_along(axis) for axis in numeric[:_MOST_NUMERIC_AXES]}
    ends = {metric: f"-{metric}" if number else "" for number, metric in enumerate(metrics)}
    figures = {f"final{end}": _final_figure(along, metric) for metric, end in ends.items() if numeric}
    if len(varied) > 1:
        shown = values[first][:_MOST_PANELS]
        return figures | {f"curves{end}": _panels_figure(first, shown, lines, metric) for metric, end in ends.items()}
    labelled = {_in_words({first: value}): result for value, result in list(lines[""].items())[:_MOST_LINES]}
    return figures | {"curves": plots.curves_figure(labelled)}


def _key(value: Any) -> Any:
    return str(value) if isinstance(value, list) else value


def _in_words(place: Mapping[str, Any]) -> str:
    return ", ".join(
        f"{_AXES[axis][0]} {value} {_AXES[axis][1]}".replace(" -", " −").strip()
        if axis in _AXES and not isinstance(value, str)
        else describe({axis: value})
        for axis, value in place.items()
    )


def _axis_label(axis: str) -> str:
    name, unit = _AXES.get(axis, (axis, ""))
    return f"{name} ({unit})" if unit else plots.as_text(name)


def _styles() -> Any:
    styles = zip(cycle(plots.COLOURS), cycle(plots.MARKERS), strict=False)
    return ({"color": colour, "marker": marker} for colour, marker in styles)


def _is_wide(lines: Lines, metric: str) -> bool:
    if metric == "nmse" or metric.endswith("_db"):
        return False
    means = np.array([final_band(result, metric)[0] for line in lines.values() for result in line.values()])
    means = means[np.isfinite(means)]
    return len(means) > 0 and means.max() > _WIDE * means.min() > 0


def _final_figure(along: Mapping[str, Lines], metric: str) -> Figure:
    """The last round's metric, in a panel for each axis of numbers. With a closed form, that is the line."""
    figure = Figure(figsize=(6.4 if len(along) == 1 else 5.0 * len(along), 4.4), layout="constrained")
    parts = figure.subfigures(1, len(along), squeeze=False).ravel()
    for part, (axis, lines) in zip(parts, along.items(), strict=True):
        panel, predicted = part.subplots(), False
        for (label, line), style in zip(lines.items(), _styles(), strict=False):
            x = sorted(line)
            mean, low, high = np.array([final_band(line[value], metric) for value in x]).T
            theory = np.array([final_band(line[value], metric + _THEORY)[0] for value in x])
            if np.isfinite(theory).any():
                panel.plot(x, theory, color=style["color"], linewidth=1.1, linestyle="--")
                style["linestyle"], predicted = "none", True
            plots.draw_band(panel, x, (mean, low, high), label, **style)
        if predicted:
            panel.plot([], [], color="#555555", linewidth=1.1, linestyle="--", label="Closed form")
        if x[0] > 0 and x[-1] >= 100 * x[0]:
            panel.set_xscale("log")
        elif len(x) > 3 and x[0] > 0 and np.allclose(np.divide(x[1:], x[:-1]), x[1] / x[0]):
            panel.set_xscale("log")
            panel.set_xticks(x, [f"{value:g}" for value in x])
            panel.xaxis.set_minor_locator(NullLocator())
        if _is_wide(lines, metric):
            panel.set_yscale("log")
        if metric == "nmse":
            plots.draw_constant_guess(panel, [result for line in lines.values() for result in line.values()])
        plots.tidy(panel, _axis_label(axis), plots.metric_label(metric, " in the last round"))
        handles, labels = panel.get_legend_handles_labels()
        if labels:
            columns = int(figure.get_figwidth() / len(along) * 11 // (max(map(len, labels)) + 7))
            part.legend(handles, labels, loc="outside upper center", ncols=min(max(columns, 1), 8), frameon=False)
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
            every = max(len(result.rounds) // 5, 1)
            plots.draw_band(panel, result.rounds, _band(result, metric), label, markevery=every, **style)
        if metric == "nmse":
            plots.draw_constant_guess(panel, [line[value] for line in lines.values()])
        plots.tidy(panel, "Round", "" if number % columns else plots.metric_label(metric))
        panel.locator_params(axis="x", nbins=3)
        panel.set_title(plots.as_text(_in_words({axis: value})), fontsize=10)
    if _is_wide(lines, metric):
        panels[0].set_yscale("log")
    for panel in panels[len(values) :]:
        panel.remove()
    plots.add_legend(figure, panels[0])
    return figure
