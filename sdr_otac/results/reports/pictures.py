"""The figures of a problem's picture: a field, or images."""

from math import ceil
from typing import Any, NamedTuple

import numpy as np
from matplotlib.figure import Figure

from sdr_otac.results.reports.labels import key_label, name_and_unit
from sdr_otac.results.reports.style import COLUMN_IN, PAGE_IN, as_text, new_figure, paper_style
from sdr_otac.support.arrays import Floats, State

_MOST_DRAWN_POINTS = 20_000
#: The columns of a field's coordinates.
_X = 0
_Y = 1
_Z = 2


class _FieldSlice(NamedTuple):
    """A slice of a field: which points lie in it, the axis that is drawn upwards, and the other."""

    chosen: Any
    up: int
    fixed: int


@paper_style()
def images_figure(picture: State) -> Figure:
    """Images side by side, on one scale of colour. It is centred on 0 if they have both signs."""
    images = picture["images"]
    finite = np.nan_to_num(picture["images"], posinf=0, neginf=0)
    low = finite.min()
    high = finite.max()
    colours = {"vmin": low, "vmax": high}
    if low < 0 < high:
        peak = max(-low, high)
        colours = {"cmap": "RdBu_r", "vmin": -peak, "vmax": peak}
    rows = ceil(len(images) / (5 if len(images) <= 25 else 8))
    columns = ceil(len(images) / rows)
    width_in = COLUMN_IN if columns <= 2 else PAGE_IN
    side_in = (width_in - 0.8) / columns
    aspect = np.clip(images.shape[1] / images.shape[2], 0.3, 1)
    down = _tick_names(picture.get("row_names", []))
    across = _tick_names(picture.get("column_names", []))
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
    """The true field beside the learnt one: a map of the top level, and a vertical section."""
    coordinates = field["coordinates"]
    true = field["true"]
    learnt = field["learnt"]
    known = true[np.isfinite(true)]
    labels = [as_text(key_label(label), 40) for label in field["labels"]]
    views = [_FieldSlice(_slice(coordinates[:, _Z], top=True), up=_Y, fixed=_Z)]
    if np.ptp(coordinates[:, _Z]) > 0:
        views.append(_FieldSlice(_slice(coordinates[:, _Y], top=False), up=_Z, fixed=_Y))
    figure = new_figure(PAGE_IN, 0.4 + 2.1 * len(views))
    panels = figure.subplots(len(views), 2, sharex=True, sharey="row", squeeze=False)
    for row, (chosen, up, fixed) in zip(panels, views, strict=True):
        x = coordinates[chosen, _X]
        y = coordinates[chosen, up]
        place = ""
        if len(views) > 1:
            place = f": {_level_in_words(field['labels'][fixed], coordinates[chosen, fixed])}"
        for axes, name, values in zip(row, ("True", "Learnt"), (true, learnt), strict=True):
            shown = _draw_values(
                axes, x, y, values[chosen], cmap="viridis", vmin=known.min(), vmax=known.max()
            )
            axes.set_title(name + place)
        row[0].set_ylabel(labels[up])
        if up == _Z and labels[_Z].lower().startswith("depth"):
            row[0].invert_yaxis()
    for axes in panels[-1]:
        axes.set_xlabel(labels[_X])
    figure.colorbar(shown, ax=panels, label=labels[3], shrink=0.8, extend="both")
    return figure


def _level_in_words(heading: str, levels: Floats) -> str:
    """Where a slice lies, such as "Depth = 0 to 20 m"."""
    name, unit = name_and_unit(heading)
    where = f"{levels[0]:g}" if np.ptp(levels) == 0 else f"{levels.min():.3g} to {levels.max():.3g}"
    return f"{as_text(name, 24)} = {where.replace('-', '−')} {unit}".rstrip()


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
    columns, across = np.unique(x, return_inverse=True)
    rows, up = np.unique(y, return_inverse=True)
    if min(len(columns), len(rows)) > 1 and len(columns) * len(rows) <= 5 * len(x):
        grid = np.full((len(rows), len(columns)), np.nan)
        grid[up, across] = values
        return axes.pcolormesh(columns, rows, grid, shading="nearest", rasterized=True, **colours)
    every = len(x) // _MOST_DRAWN_POINTS + 1
    return axes.scatter(
        x[::every], y[::every], c=values[::every], s=6, linewidths=0, rasterized=True, **colours
    )
