"""Self-contained HTML pages. Every piece of text is escaped, and pictures are embedded."""

from __future__ import annotations

import base64
from collections.abc import Iterable, Sequence
from html import escape
from typing import TYPE_CHECKING

from sdr_otac.support.notices import Notice

if TYPE_CHECKING:
    from matplotlib.figure import Figure

#: A figure is sized for print, and is shown at so many pixels to the inch.
_SHOWN_DPI = 140
_STYLE = """
body { font: 15px/1.5 system-ui, sans-serif; max-width: 68rem; margin: 2rem auto; padding: 0 1rem }
body { color: #1b1b1b }
table { border-collapse: collapse; font-variant-numeric: tabular-nums }
table { display: block; overflow-x: auto }
th, td { padding: .3rem .8rem; border-bottom: 1px solid #ddd; text-align: right }
th:first-child, td:first-child { text-align: left }
tr:has(td + td) td:first-child { white-space: nowrap }
.note, .warning, .failure { border-left: 4px solid; padding: .4rem .8rem }
.note { border-color: #888888; background: #f3f3f3 }
.warning { border-color: #D55E00; background: #fdf1e8 }
.failure { border-color: #A00000; background: #fbe4e4; font-weight: 600 }
img { display: block; max-width: 100%; margin: 1rem 0 }
"""


class Page:
    """A page, built from the top down."""

    def __init__(self, title: str) -> None:
        self._title = escape(title)
        self._parts = [f"<h1>{self._title}</h1>"]

    def heading(self, text: str) -> None:
        self._parts.append(f"<h2>{escape(text)}</h2>")

    def paragraph(self, text: str) -> None:
        self._parts.append(f"<p>{escape(text)}</p>")

    def warning(self, text: str) -> None:
        """A paragraph in the colour of its severity. A plain sentence is a warning."""
        severity = Notice.of(text).severity.name.lower()
        self._parts.append(f'<p class="{severity}">{escape(text)}</p>')

    def table(self, header: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
        lines = [_row("th", header), *(_row("td", row) for row in rows)]
        self._parts.append("<table>\n" + "\n".join(lines) + "\n</table>")

    def figure(self, figure: Figure, description: str, pdf_name: str | None = None) -> None:
        """Embed a figure and, with `pdf_name`, a link that saves it as that PDF file."""
        from sdr_otac.results.reports.style import rendered

        png = base64.b64encode(rendered(figure, "png")).decode()
        width = round(_SHOWN_DPI * figure.get_figwidth())
        self._parts.append(
            f'<img alt="{escape(description)}" width="{width}" src="data:image/png;base64,{png}">'
        )
        if pdf_name is not None:
            pdf = base64.b64encode(rendered(figure, "pdf")).decode()
            link = f"data:application/pdf;base64,{pdf}"
            self._parts.append(
                f'<p><a download="{escape(pdf_name)}" href="{link}">Save this figure as PDF</a></p>'
            )

    def markup(self, html: str) -> None:
        """Add HTML as it is. The caller has escaped any user's text in it."""
        self._parts.append(html)

    def html(self, more_head: str = "") -> str:
        """The whole page, with `more_head` added to its head as it is."""
        title = f"<title>{self._title}</title>"
        lines = [
            "<!DOCTYPE html>",
            '<html lang="en">',
            f'<head><meta charset="utf-8">{title}<style>{_STYLE}</style>{more_head}</head>',
            "<body>",
            *self._parts,
            "</body>",
            "</html>",
        ]
        return "\n".join(lines) + "\n"


def _row(tag: str, cells: Sequence[object]) -> str:
    return "<tr>" + "".join(f"<{tag}>{escape(str(cell))}</{tag}>" for cell in cells) + "</tr>"
