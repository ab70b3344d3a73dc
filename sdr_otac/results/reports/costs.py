"""The figures of a study with a `cost_axis`: what each line achieved against what it spent."""

import re
from collections.abc import Mapping, Sequence
from string import ascii_lowercase
from textwrap import fill
from typing import Any

import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import NullLocator

from sdr_otac.results.reports import style
from sdr_otac.results.reports.curves import drawable, shown_band
from sdr_otac.results.reports.labels import describe, key_label, place_label
from sdr_otac.results.reports.studies import Placed
from sdr_otac.results.result import Result
from sdr_otac.support.notices import has_failed

_COSTS = {"channel_uses": "Channel uses", "tx_energy": "Transmit energy (symbols at peak power)"}
#: A notice whose subject starts so says what a scheme had that radios would lack.
_GIVEN = "given: "
_IN_WORDS = {"free downlink": "a server with a free downlink"}
#: An exact solution would squeeze all other curves, so a lower NMSE is drawn here.
_LOWEST_DB = -60
#: A bound is drawn if it lies within this share of the lines' span from them.
_BOUND_REACH = 0.1
_ACCURACY_TICKS = (0.1, 0.3, 0.5, 0.7, 0.8, 0.9, 0.95, 0.97, 0.98, 0.99)

#: By the title of a row of panels and then by the label of a line, its results.
Rows = dict[str, dict[str, list[Result]]]


def cost_figures(
    points: Sequence[Placed], results: Mapping[str, Result], cost_axis: str
) -> dict[str, Figure]:
    """By name, figures of the last round's metric against channel uses and against energy.

    A line joins the points along `cost_axis`. Of the other axes, the last gives the lines, the one
    before it the rows of panels, and any more give a figure each.
    """
    others = [axis for axis in points[0].place if axis != cost_axis]
    groups: dict[str, Rows] = {}
    for point in points:
        places = [{axis: point.place[axis]} for axis in others]
        name = "-".join(["cost", *map(describe, places[:-2])])
        title = ", ".join(map(place_label, places[:-1]))
        label = "".join(map(place_label, places[-1:]))
        rows = groups.setdefault(re.sub(r"[^\w.+-]+", "_", name), {})
        rows.setdefault(title, {}).setdefault(label, []).append(results[point.label])
    return {name: _figure(rows) for name, rows in groups.items()}


@style.paper_style()
def _figure(rows: Rows) -> Figure:
    by_label: dict[str, list[Result]] = {}
    for lines in rows.values():
        for label, line in lines.items():
            by_label.setdefault(label, []).extend(line)
    kinds = dict.fromkeys(what for line in by_label.values() for what in _given(line))
    letters = dict(zip(kinds, ascii_lowercase, strict=False))
    looks = {
        label: look | _marked(label, line, letters)
        for (label, line), look in zip(by_label.items(), style.line_styles(), strict=False)
    }
    metric = _metric([result for line in by_label.values() for result in line])

    figure = style.new_figure(style.PAGE_IN, 0.4 + 2.7 * len(rows))
    panels = figure.subplots(len(rows), 2, sharex="col", sharey="row", squeeze=False)
    for pair, (title, lines) in zip(panels, rows.items(), strict=True):
        for panel, cost in zip(pair, _COSTS, strict=True):
            # Bounds come last, since they are shown only near the other lines.
            for label in sorted(lines, key=lambda label: _is_bound(lines[label])):
                _draw(panel, lines[label], metric, cost, looks[label])
            panel.set(xscale="log", title=style.as_text(title))
            style.tidy(panel, _COSTS[cost], "")
        _scale_y(pair[0], metric)
    style.add_legend(figure, panels[0, 0])
    if letters:
        words = [f"({letter}) {_IN_WORDS.get(what, what)}" for what, letter in letters.items()]
        text = style.as_text(f"Given: {', '.join(words)}.", longest=400)
        figure.supxlabel(fill(text, 155), fontsize="small")
    return figure


def _marked(label: str, line: list[Result], letters: Mapping[str, str]) -> dict[str, Any]:
    """A line's label with the letters of what it was given. It is dashed if there are any."""
    marks = ", ".join(letter for what, letter in letters.items() if what in _given(line))
    label = style.as_text(label) + (f" ({marks})" if marks else "")
    if any(has_failed(result.summary) for result in line):
        label += " (some failed)"
    return {"label": label, "linestyle": style.DASHES[1] if marks else "-"}


def _is_bound(line: list[Result]) -> bool:
    return not any(result.summary["tx_energy"] for result in line)


def _given(results: list[Result]) -> list[str]:
    subjects = [each["subject"] for result in results for each in result.summary["notices"]]
    return [
        each.removeprefix(_GIVEN) for each in dict.fromkeys(subjects) if each.startswith(_GIVEN)
    ]


def _metric(results: list[Result]) -> str:
    """The NMSE, or else the first of the problem's own metrics."""
    if all(result.summary["nmse_db"] is not None for result in results):
        return "nmse"
    return next((name for result in results for name in result.problem_metrics), "disagreement")


def _draw(panel: Any, line: list[Result], metric: str, cost: str, look: dict[str, Any]) -> None:
    """A line with error bars. One that sends nothing is a bound, and is drawn level."""
    line = sorted(line, key=lambda result: result.summary["channel_uses"])
    last = [[end[-1] for end in shown_band(result, metric)[:3]] for result in line]
    mean, low, high = drawable(np.array(last).T)
    if metric == "nmse" and not _is_bound(line):
        mean, low, high = np.maximum([mean, low, high], _LOWEST_DB)
    if _is_bound(line):
        look = style.GUIDE | {"color": look["color"], "label": look["label"], "linewidth": 1.2}
        bottom, top = panel.dataLim.intervaly
        reach = _BOUND_REACH * (top - bottom)
        if bottom < top and not bottom - reach <= mean[-1] <= top + reach:
            panel.plot(
                [], [], **look | {"label": f"{look['label']}: {mean[-1]:.3g}, off the scale"}
            )
        else:
            panel.axhline(mean[-1], **look)
        return
    spent = [result.summary[cost] for result in line]
    # Where two lines coincide, the first is seen.
    panel.plot(spent, mean, zorder=3 - len(panel.lines) / 1000, **look)
    # The axis follows the means, and not a bar that flares.
    limits = panel.dataLim.frozen()
    panel.vlines(spent, low, high, color=look["color"], linewidth=0.5, alpha=0.6)
    panel.dataLim.set(limits)


def _scale_y(panel: Any, metric: str) -> None:
    """An accuracy gets a logit axis, on which good schemes can be told apart."""
    panel.set_ylabel(key_label(metric))
    bottom, top = panel.dataLim.intervaly
    if metric == "nmse" and bottom <= _LOWEST_DB:
        panel.set_ylabel(f"NMSE (dB, cut off at −{-_LOWEST_DB})")
    if metric == "accuracy" and 0 < bottom < top < 1:
        panel.set_yscale("logit")
        panel.set_yticks(_ACCURACY_TICKS, [f"{100 * tick:g}" for tick in _ACCURACY_TICKS])
        panel.yaxis.set_minor_locator(NullLocator())
        panel.set(ylabel="Accuracy (%)", ylim=(0.9 * bottom, 1 - 0.7 * (1 - top)))
