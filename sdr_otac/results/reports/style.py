"""The one style of all figures: for print at their own size in two columns, also in grey.

Figures are drawn without pyplot. The style holds only while one is built or saved, so the user's
own Matplotlib settings neither change nor leak in.
"""

from collections.abc import Iterator
from contextlib import contextmanager
from io import BytesIO
from itertools import count, pairwise
from math import ceil
from pathlib import Path
from textwrap import fill
from typing import Any

import matplotlib.style
from matplotlib.figure import Figure
from matplotlib.patches import Patch
from matplotlib.ticker import FuncFormatter, LogLocator, NullFormatter

from sdr_otac.support.files.writing import replacing

#: The widths of a column and of the page in IEEE's journals, in inches.
COLUMN_IN = 3.5
PAGE_IN = 7.16
#: Okabe and Ito's colours, which readers with any colour vision can tell apart.
COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000", "#888888")
#: Their numbers have no common factor, so that 35 lines differ without their colours.
MARKERS = ("o", "s", "^", "D", "v", "P", "X")
DASHES = ("-", (0, (4, 1.5)), (0, (5, 1.2, 1, 1.2)), (0, (2, 1)), (0, (4, 1, 1, 1, 1, 1)))
#: For a line that is no result, such as a limit.
GUIDE: dict[str, Any] = {"color": "#444444", "linewidth": 0.8, "linestyle": (0, (1, 2))}
BAND_OPACITY = 0.18

_FONT_PT = 9
_LEGEND_PT = 8
_SETTINGS: dict[str, Any] = {
    "pdf.fonttype": 42,  # TrueType. IEEE's and ACM's checks reject the default, Type 3.
    "ps.fonttype": 42,
    # Both come with Matplotlib, and the first matches Times.
    "font.family": ["STIXGeneral", "DejaVu Sans"],
    "mathtext.fontset": "stix",
    "font.size": _FONT_PT,
    "axes.titlesize": _FONT_PT,
    "xtick.labelsize": _LEGEND_PT,
    "ytick.labelsize": _LEGEND_PT,
    "legend.fontsize": _LEGEND_PT,
    "legend.frameon": False,
    "legend.handlelength": 3.0,
    "legend.handletextpad": 0.5,
    "legend.columnspacing": 1.2,
    "legend.labelspacing": 0.3,
    "legend.borderaxespad": 0.1,
    "axes.linewidth": 0.6,
    "axes.formatter.useoffset": False,
    "axes.formatter.use_mathtext": True,
    "axes.formatter.limits": (-4, 6),
    "xtick.major.width": 0.6,
    "ytick.major.width": 0.6,
    "grid.color": "#dddddd",
    "grid.linewidth": 0.5,
    "lines.linewidth": 1.1,
    "lines.markersize": 3.5,
    "figure.constrained_layout.wspace": 0.04,
    "savefig.dpi": 300,
}
#: A legend's entry takes about so many inches for its line, and so many for each letter.
_HANDLE_IN = 0.53
_LETTER_IN = 0.054
_LEGEND_ROW_IN = 0.145


@contextmanager
def paper_style() -> Iterator[None]:
    """The style, for a block or, as `@paper_style()`, for a function that builds a figure."""
    with matplotlib.style.context(["default", _SETTINGS]):
        yield


class PaperFigure(Figure):
    """A figure that keeps the style when it is saved, by us or by the user.

    Build it under `paper_style`.
    """

    def savefig(self, *arguments: Any, **options: Any) -> None:
        with paper_style():
            super().savefig(*arguments, **options)


def new_figure(width_in: float, height_in: float) -> Figure:
    """An empty figure. `add_legend` adds the height that a legend needs."""
    return PaperFigure(figsize=(width_in, height_in), layout="constrained")


def rendered(figure: Figure, kind: str) -> bytes:
    """A finished figure as "png" or "pdf".

    Its layout is then fixed, since that takes as long as the drawing.
    """
    file = BytesIO()
    with paper_style():
        figure.savefig(file, format=kind, dpi=200 if kind == "png" else 300)
        figure.set_layout_engine(None)
    return file.getvalue()


def save_figure(figure: Figure, stem: Path) -> None:
    """Write a figure as PNG and as PDF."""
    for kind in ("png", "pdf"):
        with replacing(stem.with_name(f"{stem.name}.{kind}")) as file:
            file.write(rendered(figure, kind))


def line_styles() -> Iterator[dict[str, Any]]:
    """The keywords of `Axes.plot` for the first line, the second, and so on."""
    for number in count():
        yield {
            "color": COLOURS[number % len(COLOURS)],
            "marker": MARKERS[number % len(MARKERS)],
            "linestyle": DASHES[number % len(DASHES)],
        }


def as_text(label: object, longest: int = 60) -> str:
    """A user's text on one line, as Matplotlib must get it to show it unchanged.

    It would take `$` for mathematics, and leave a name that starts with `_` out of a legend.
    """
    text = "".join(letter if letter.isprintable() else " " for letter in str(label))
    if len(text) > longest:
        head = longest // 2
        tail = longest - head - 1
        text = f"{text[:head]}…{text[-tail:]}"
    text = text.replace("$", r"\$")
    return " " + text if text.startswith("_") else text


def tidy(axes: Any, x_label: str, y_label: str) -> None:
    """Label a panel. Pass users' text through `as_text` first."""
    axes.set(xlabel=x_label, ylabel=y_label, axisbelow=True)
    axes.grid()
    axes.spines[["top", "right"]].set_visible(False)


def make_logarithmic(axes: Any) -> None:
    """Put a panel's finished curves on a logarithmic axis.

    Under two decades it is numbered at 1, 2 and 5.
    """
    axes.set_yscale("log")
    bottom, top = axes.get_ylim()
    if top < 100 * bottom:
        axes.yaxis.set_major_locator(LogLocator(subs=(1, 2, 5)))
        axes.yaxis.set_major_formatter(FuncFormatter(lambda value, _: f"{value:g}"))
        axes.yaxis.set_minor_formatter(NullFormatter())


def add_legend(figure: Any, axes: Any) -> None:
    """Put a panel's legend above its figure or subfigure, and say in it what the bands are."""
    handles, labels = axes.get_legend_handles_labels()
    for meaning in dict.fromkeys(filter(None, (band.get_gid() for band in axes.collections))):
        handles.append(Patch(color="black", alpha=BAND_OPACITY, linewidth=0))
        labels.append(meaning)
    if not labels:
        return
    width_in = figure.bbox.width / figure.dpi
    rows = 1
    labels = [fill(label, int((width_in - _HANDLE_IN) / _LETTER_IN)) for label in labels]
    while rows < len(labels) and _legend_width_in(labels, ceil(len(labels) / rows)) > width_in:
        rows += 1
    figure.legend(handles, labels, loc="outside upper center", ncols=ceil(len(labels) / rows))
    whole = figure.figure
    text_lines = rows + sum(label.count("\n") for label in labels)
    # Each subfigure adds its share of the height.
    added_in = text_lines * _LEGEND_ROW_IN * figure.bbox.width / whole.bbox.width
    whole.set_figheight(whole.get_figheight() + added_in)


def _legend_width_in(labels: list[str], columns: int) -> float:
    """Matplotlib fills a legend column by column, and the first columns are the longer ones."""
    rows, longer = divmod(len(labels), columns)
    starts = [column * rows + min(column, longer) for column in range(columns + 1)]
    return sum(_HANDLE_IN + _LETTER_IN * max(map(len, labels[a:b])) for a, b in pairwise(starts))
