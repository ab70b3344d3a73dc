"""The figures of a problem's picture: a field, or images."""

from typing import Any

import numpy as np
from matplotlib.figure import Figure

from sdr_otac.results.reports.labels import key_label, name_and_unit
from sdr_otac.results.reports.style import COLUMN_IN, PAGE_IN, as_text, new_figure, paper_style
from sdr_otac.support.arrays import Floats, State

_MOST_DRAWN_POINTS = 20_000


@paper_style()
def images_figure(picture: State) -> Figure:
    """Images side by side, on one scale of colour. It is centred on 0 if they have both signs."""
    images = picture["images"]
    finite = np.nan_to_num(picture["images"], posinf=0, neginf=0)
    low = finite.min()
    high = finite.max()
    peak = max(-low, high)
    colours = (
        {"cmap": "RdBu_r", "vmin": -peak, "vmax": peak}
        if low < 0 < high
        else {"vmin": low, "vmax": high}
    )
    rows = (len(images) - 1) // (5 if len(images) <= 25 else 8) + 1
    columns = (len(images) - 1) // rows + 1
    width_in = COLUMN_IN if columns <= 2 else PAGE_IN
    side_in = (width_in - 0.8) / columns
    aspect = np.clip(images.shape[1] / images.shape[2], 0.3, 1)
    down, across = (_tick_names(picture.get(key, [])) for key in ("row_names", "column_names"))
    height_in = max(side_in * aspect, 0.14 * len(down)) + 0.06 * max(map(len, across), default=0)
    figure = new_figure(width_in, rows * (0.25 + height_in))
    for number, (image, title) in enumerate(zip(images, picture["titles"], strict=True), 1):
        axes = figure.add_subplot(rows, columns, number, xticks=[], yticks=[])
        shown = axes.imshow(image, aspect="auto" if down or across else None, **colours)
        axes.set_yticks(range(len(down)), down)
        axes.set_xticks(range(len(across)), across, rotation=90)
        axes.set_title(as_text(title, int(16 * side_in)))
    figure.colorbar(shown, ax=figure.axes, shrink=0.8)
    return figure


def _tick_names(names: list[str]) -> list[str]:
    """The names as they are drawn, or none if they would overlap."""
    return [as_text(name, 20) for name in names] if len(names) <= 14 else []


@paper_style()
def field_figure(field: State) -> Figure:
    """The true field beside the learnt one: a map of the top level, and a section through the
    depths.
    """
    coordinates = field["coordinates"]
    true = field["true"]
    learnt = field["learnt"]
    known = true[np.isfinite(true)]
    labels = [as_text(key_label(label), 40) for label in field["labels"]]
    views = [(_slice(coordinates[:, 2], top=True), 1, 2)]
    if np.ptp(coordinates[:, 2]) > 0:
        views.append((_slice(coordinates[:, 1], top=False), 2, 1))
    figure = new_figure(PAGE_IN, 0.4 + 2.1 * len(views))
    panels = figure.subplots(len(views), 2, sharex=True, sharey="row", squeeze=False)
    for row, (chosen, up, fixed) in zip(panels, views, strict=True):
        x = coordinates[chosen, 0]
        y = coordinates[chosen, up]
        level = coordinates[chosen, fixed]
        where = f"{level[0]:g}" if np.ptp(level) == 0 else f"{level.min():.3g} to {level.max():.3g}"
        across, unit = name_and_unit(field["labels"][fixed])
        place = (
            f": {as_text(across, 24)} = {where.replace('-', '−')} {unit}".rstrip()
            if len(views) > 1
            else ""
        )
        for axes, name, values in zip(row, ("True", "Learnt"), (true, learnt), strict=True):
            shown = _draw_values(
                axes, x, y, values[chosen], cmap="viridis", vmin=known.min(), vmax=known.max()
            )
            axes.set_title(name + place)
        row[0].set_ylabel(labels[up])
        if up == 2 and labels[2].lower().startswith("depth"):
            row[0].invert_yaxis()
    for axes in panels[-1]:
        axes.set_xlabel(labels[0])
    figure.colorbar(shown, ax=panels, label=labels[3], shrink=0.8, extend="both")
    return figure


def _slice(levels: Floats, *, top: bool) -> Any:
    """The points of the top or the fullest level of a grid.

    Of scattered points, a fifth from the top or the middle.
    """
    distinct, counts = np.unique(levels, return_counts=True)
    if counts.mean() >= 8:
        return levels == distinct[0 if top else counts.argmax()]
    low, high = np.quantile(levels, (0, 0.2) if top else (0.4, 0.6), method="nearest")
    return (low <= levels) & (levels <= high)


def _draw_values(axes: Any, x: Floats, y: Floats, values: Floats, **colours: Any) -> Any:
    """Cells where the points lie on a grid, and dots where they do not."""
    (columns, across) = np.unique(x, return_inverse=True)
    (rows, up) = np.unique(y, return_inverse=True)
    if min(len(columns), len(rows)) > 1 and len(columns) * len(rows) <= 5 * len(x):
        grid = np.full((len(rows), len(columns)), np.nan)
        grid[up, across] = values
        return axes.pcolormesh(columns, rows, grid, shading="nearest", rasterized=True, **colours)
    every = len(x) // _MOST_DRAWN_POINTS + 1
    return axes.scatter(
        x[::every], y[::every], c=values[::every], s=6, linewidths=0, rasterized=True, **colours
    )
