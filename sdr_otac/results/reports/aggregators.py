"""The figure of `sdr-otac compare`: the MSE of aggregators, in a panel for each swept key."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from sdr_otac.results.reports import style

_AXES = {
    "snr_db": "SNR of a link (dB)",
    "senders": "Senders",
    "antennas": "Receive antennas",
    "phase_error_deg": "RMS phase error (°)",
}
_COUNTS = ("senders", "antennas")
#: An aggregator whose every MSE is under this is exact, and has no line.
_EXACT_DB = -200
#: The axis goes no further than this under, and over, the MSE of answering 0.
_DEPTH_DB = 40
_HEIGHT_DB = 25
_MARGIN_DB = 2
_LONGEST_CAPTION = 600
_OVER_BUDGET = 1.02
_ZERO_LINE = style.GUIDE | {"color": "black", "linewidth": 1.3, "zorder": 3}
_PANEL_IN = style.PAGE_IN / len(_AXES)

Row = Mapping[str, Any]


@style.paper_style()
def mse_figure(rows: Sequence[Row], setting: str, uses_per_value: float) -> Figure:
    """From the rows of `mse.csv`. `setting` is the caption.

    The legend says what an aggregator was given, and if it took more than `uses_per_value`.
    """
    axes_names = list(dict.fromkeys(row["axis"] for row in rows))
    figure = style.new_figure(max(_PANEL_IN * len(axes_names), style.COLUMN_IN), 3)
    panels = figure.subplots(1, len(axes_names), sharey=True, squeeze=False)[0]
    by_name: dict[str, list[Row]] = {}
    for row in rows:
        by_name.setdefault(row["aggregator"], []).append(row)
    exact = [name for name, own in by_name.items() if _mse_db(own).max() < _EXACT_DB]
    drawn = {name: own for name, own in by_name.items() if name not in exact}

    for panel, axis in zip(panels, axes_names, strict=True):
        for (name, own), line in zip(drawn.items(), style.line_styles(), strict=False):
            points = [row for row in own if row["axis"] == axis]
            _draw(panel, points, _label(name, own, uses_per_value), line)
        senders = {row["value"]: row["senders"] for row in rows if row["axis"] == axis}
        zero_db = _zero_db(list(senders.values()))
        panel.plot(list(senders), zero_db, label="answering 0", **_ZERO_LINE)
        if axis in _COUNTS:
            panel.set_xscale("log")
            panel.set_xticks(list(senders), [f"{value:g}" for value in senders])
            panel.minorticks_off()
        else:
            panel.locator_params(axis="x", nbins=5, steps=[1, 2, 3, 5, 10])
        style.tidy(panel, _AXES[axis], "MSE of the mean (dB)" if panel is panels[0] else "")

    zeros_db = _zero_db([row["senders"] for row in rows])
    all_db = np.concatenate([zeros_db, *map(_mse_db, drawn.values())])
    lowest_db = max(all_db.min(), np.median(zeros_db) - _DEPTH_DB)
    highest_db = min(all_db.max(), np.median(zeros_db) + _HEIGHT_DB)
    panels[0].set_ylim(lowest_db - _MARGIN_DB, max(highest_db, zeros_db.max()) + _MARGIN_DB)
    style.add_legend(figure, panels[0])
    caption = style.as_text(setting, _LONGEST_CAPTION)
    if exact:
        caption += f" No error: {', '.join(map(style.as_text, exact))}."
    figure.supxlabel(caption, fontsize=8, wrap=True)
    return figure


def _draw(panel: Any, points: Sequence[Row], label: str, line: Mapping[str, Any]) -> None:
    """A line, in a band of two standard errors."""
    values = [row["value"] for row in points]
    mse_db = _mse_db(points)
    shares = [row["standard_error"] / (row["mse"] or 1) for row in points]
    half_db = 2 * 10 / np.log(10) * np.array(shares)
    panel.plot(values, mse_db, label=label, **line)
    band = {"color": line["color"], "alpha": style.BAND_OPACITY, "linewidth": 0}
    panel.fill_between(values, mse_db - half_db, mse_db + half_db, gid="±2 standard errors", **band)


def _label(name: str, rows: Sequence[Row], uses_per_value: float) -> str:
    terms = [rows[0]["given"]] if rows[0]["given"] else []
    most_uses = max(row["channel_uses"] - row["pilot_uses"] for row in rows)
    if most_uses > _OVER_BUDGET * uses_per_value:
        terms.append(f"{most_uses:.3g} uses")
    return style.as_text(name, 30) + (f" ({', '.join(terms)})" if terms else "")


def _mse_db(rows: Sequence[Row]) -> np.ndarray:
    return 10 * np.log10(np.maximum([row["mse"] for row in rows], 1e-300))


def _zero_db(senders: Sequence[int]) -> np.ndarray:
    """The mean of K independent values, uniform in [−1, 1], has the power 1/3K."""
    return -10 * np.log10(3 * np.array(senders))
