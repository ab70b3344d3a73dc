"""The figures of runs. They are drawn without pyplot, so no display or global state is involved."""

from collections.abc import Mapping
from itertools import cycle
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from sdr_otac.arrays import Floats, State
from sdr_otac.results.result import Result, mean_with_band, to_db

#: Okabe and Ito's colours, which readers with any colour vision can tell apart.
COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000", "#888888")
MARKERS = ("o", "s", "^", "D", "v", "P", "X")
_ACRONYMS = ("mse", "nmse", "rmse", "snr", "ber")
_SMALLEST_DISAGREEMENT = 1e-9
_MOST_DRAWN_POINTS = 20_000


def as_text(label: object) -> str:
    """A user's text, made safe from Matplotlib's mathematics and from its hiding of `_names` in legends."""
    text = str(label).replace("$", r"\$")
    return " " + text if text.startswith("_") else text


def tidy(axes: Any, x_label: str, y_label: str) -> None:
    axes.set(xlabel=x_label, ylabel=y_label)
    axes.grid(alpha=0.3, linewidth=0.6)
    axes.spines[["top", "right"]].set_visible(False)


def draw_band(axes: Any, x: Any, band: tuple[Floats, Floats, Floats], label: str, **style: Any) -> None:
    """A mean line in its confidence band."""
    mean, low, high = band
    axes.plot(x, mean, label=as_text(label), linewidth=1.4, markersize=4, **style)
    axes.fill_between(x, low, high, color=style["color"], alpha=0.16, linewidth=0)


def band_db(nmse: Floats) -> tuple[Floats, Floats, Floats]:
    """`mean_with_band` of (runs, ...) error ratios, in dB."""
    mean, low, high = mean_with_band(nmse)
    return to_db(mean), to_db(low), to_db(high)


def band_of(result: Result, metric: str) -> tuple[Floats, Floats, Floats]:
    """The band by round of "nmse", in dB, or of a problem's own metric. It is NaN where a result lacks that."""
    if metric == "nmse":
        return band_db(result.metrics[metric])
    return mean_with_band(result.metrics.get(metric, np.full((1, len(result.rounds)), np.nan)), skewed=False)


def problem_metrics(results: Mapping[str, Result]) -> list[str]:
    """The names of the problems' own metrics that any of the results has."""
    return list(dict.fromkeys(name for result in results.values() for name in result.problem_metrics))


def metric_label(metric: str, when: str = "") -> str:
    """A metric's name in words: `test_loss_db` is "Test loss (dB)"."""
    name = "nmse_db" if metric == "nmse" else metric
    words = " ".join(word.upper() if word in _ACRONYMS else word for word in name.removesuffix("_db").split("_"))
    return f"{words[:1].upper()}{words[1:]}{when}{' (dB)' if name.endswith('_db') else ''}"


def draw_constant_guess(axes: Any, results: list[Result]) -> None:
    """A line at what a constant guess scores, if the results agree on one."""
    scores = [score for result in results if (score := result.summary.get("constant_nmse_db")) is not None]
    if scores and np.ptp(scores) < 0.5:
        axes.axhline(np.mean(scores), color="#555555", linewidth=1, linestyle=(0, (1, 2)), label="constant guess")


def add_legend(figure: Figure, axes: Any) -> None:
    handles, labels = axes.get_legend_handles_labels()
    if labels:
        columns = int(figure.get_figwidth() * 11 // (max(map(len, labels)) + 7))
        figure.legend(handles, labels, loc="outside upper center", ncols=min(max(columns, 1), 8), frameon=False)


def curves_figure(results: Mapping[str, Result]) -> Figure:
    """The error, the problem's own metrics and the disagreement by round: means over runs, with 95 % bands."""
    scored = any(result.summary["nmse_db"] is not None for result in results.values())
    metrics = [*(["nmse"] if scored else []), *problem_metrics(results)]
    rows = len(metrics) // 3 + 1
    columns = len(metrics) // rows + 1
    figure = Figure(figsize=(2 + 4 * columns, 0.6 + 3.6 * rows), layout="constrained")
    panels = [figure.add_subplot(rows, columns, number + 1) for number in range(len(metrics) + 1)]
    styles = zip(cycle(COLOURS), cycle(MARKERS), results.items(), strict=False)
    for number, (colour, marker, (label, result)) in enumerate(styles):
        every = max(len(result.rounds) // 10, 1)
        style = {"color": colour, "marker": marker, "markevery": (number * every // len(results), every)}
        for axes, metric in zip(panels, metrics, strict=False):
            draw_band(axes, result.rounds, band_of(result, metric), label, **style)
        mean, low, high = mean_with_band(result.metrics["disagreement"])
        shown = np.where(mean > _SMALLEST_DISAGREEMENT, 1.0, np.nan)  # exact agreement has no place on a log axis
        draw_band(panels[-1], result.rounds, (mean * shown, low * shown, high * shown), label, **style)
    if scored:
        draw_constant_guess(panels[0], list(results.values()))
    for axes, metric in zip(panels, metrics, strict=False):
        tidy(axes, "Round", metric_label(metric))
        means = np.concatenate([band_of(result, metric)[0] for result in results.values()])
        means = means[np.isfinite(means)]
        if metric != "nmse" and not metric.endswith("_db") and len(means) and means.max() > 100 * means.min() > 0:
            axes.set_yscale("log")
    if any(np.any(each.metrics["disagreement"].mean(axis=0) > _SMALLEST_DISAGREEMENT) for each in results.values()):
        panels[-1].set_yscale("log")
    tidy(panels[-1], "Round", "Disagreement (RMS)")
    for axes in panels:
        axes.locator_params(axis="x", nbins=5)
    add_legend(figure, panels[0])
    return figure


def images_figure(picture: State) -> Figure:
    """Images side by side, on one scale of colour. It is centred on 0 if they have both signs."""
    images, finite = picture["images"], np.nan_to_num(picture["images"], posinf=0, neginf=0)
    low, high = finite.min(), finite.max()
    peak = max(-low, high)
    colours = {"cmap": "RdBu_r", "vmin": -peak, "vmax": peak} if low < 0 < high else {"vmin": low, "vmax": high}
    rows = (len(images) - 1) // 5 + 1
    columns = (len(images) - 1) // rows + 1
    figure = Figure(figsize=(1.5 + 1.8 * columns, 0.3 + 2 * rows), layout="constrained")
    for number, (image, title) in enumerate(zip(images, picture["titles"], strict=True), 1):
        axes = figure.add_subplot(rows, columns, number, xticks=[], yticks=[])
        shown = axes.imshow(image, **colours)
        axes.set_title(as_text(title), fontsize=10)
    figure.colorbar(shown, ax=figure.axes, shrink=0.8)
    return figure


def field_figure(field: State) -> Figure:
    """The true field beside the learnt one: a map of the top level, and a section through the depths."""
    coordinates, true, learnt = field["coordinates"], field["true"], field["learnt"]
    labels = [as_text(label) for label in field["labels"]]
    views = [(_slice(coordinates[:, 2], top=True), 1, 2)]
    if np.ptp(coordinates[:, 2]) > 0:
        views.append((_slice(coordinates[:, 1], top=False), 2, 1))
    figure = Figure(figsize=(9, 3.3 * len(views)), layout="constrained")
    panels = figure.subplots(len(views), 2, sharex=True, sharey="row", squeeze=False)
    for row, (chosen, up, fixed) in zip(panels, views, strict=True):
        x, y, level = coordinates[chosen, 0], coordinates[chosen, up], coordinates[chosen, fixed]
        where = f"{level[0]:g}" if np.ptp(level) == 0 else f"{level.min():.3g} to {level.max():.3g}"
        for axes, name, values in zip(row, ("True", "Learnt"), (true, learnt), strict=True):
            shown = _draw_values(axes, x, y, values[chosen], cmap="viridis", vmin=true.min(), vmax=true.max())
            axes.set_title(f"{name}, {labels[fixed]} = {where}" if len(views) > 1 else name, fontsize=10)
        row[0].set_ylabel(labels[up])
        if up == 2 and labels[2].lower().startswith("depth"):
            row[0].invert_yaxis()
    for axes in panels[-1]:
        axes.set_xlabel(labels[0])
    figure.colorbar(shown, ax=panels, label=labels[3], shrink=0.8, extend="both")
    return figure


def _slice(levels: Floats, *, top: bool) -> Any:
    """The points of the top or the fullest level of a grid. Of scattered points, a fifth from the top or the middle."""
    distinct, counts = np.unique(levels, return_counts=True)
    if counts.mean() >= 8:
        return levels == distinct[0 if top else counts.argmax()]
    low, high = np.quantile(levels, (0, 0.2) if top else (0.4, 0.6), method="nearest")
    return (low <= levels) & (levels <= high)


def _draw_values(axes: Any, x: Floats, y: Floats, values: Floats, **colours: Any) -> Any:
    """Cells where the points lie on a grid, and dots where they do not."""
    (columns, across), (rows, up) = np.unique(x, return_inverse=True), np.unique(y, return_inverse=True)
    if min(len(columns), len(rows)) > 1 and len(columns) * len(rows) <= 5 * len(x):
        grid = np.full((len(rows), len(columns)), np.nan)
        grid[up, across] = values
        return axes.pcolormesh(columns, rows, grid, shading="nearest", rasterized=True, **colours)
    every = len(x) // _MOST_DRAWN_POINTS + 1
    return axes.scatter(x[::every], y[::every], c=values[::every], s=14, rasterized=True, **colours)
