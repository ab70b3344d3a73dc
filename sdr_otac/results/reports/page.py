"""Self-contained HTML pages. Every piece of text is escaped, and pictures are embedded."""

from __future__ import annotations

import base64
from collections.abc import Iterable, Sequence
from html import escape
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from matplotlib.figure import Figure

#: A figure is sized for print, and is shown at so many pixels to the inch.
_SHOWN_DPI = 140
_STYLE = """
body { font: 15px/1.5 system-ui, sans-serif; max-width: 68rem; margin: 2rem auto; padding: 0 1rem; color: #1b1b1b }
table { border-collapse: collapse; font-variant-numeric: tabular-nums; display: block; overflow-x: auto }
th, td { padding: .3rem .8rem; border-bottom: 1px solid #ddd; text-align: right }
th:first-child, td:first-child { text-align: left }
tr:has(td + td) td:first-child { white-space: nowrap }
.warning { border-left: 4px solid #D55E00; background: #fdf1e8; padding: .4rem .8rem }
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
        self._parts.append(f'<p class="warning">{escape(text)}</p>')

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
            link = (
                f"data:application/pdf;base64,{base64.b64encode(rendered(figure, 'pdf')).decode()}"
            )
            self._parts.append(
                f'<p><a download="{escape(pdf_name)}" href="{link}">Save this figure as PDF</a></p>'
            )

    def markup(self, html: str) -> None:
        """Add HTML as it is. The caller has escaped any user's text in it."""
        self._parts.append(html)

    def html(self, more_head: str = "") -> str:
        head = (
            f'<meta charset="utf-8"><title>{self._title}</title><style>{_STYLE}</style>{more_head}'
        )
        body = "\n".join(self._parts)
        return f'<!DOCTYPE html>\n<html lang="en">\n<head>{head}</head>\n<body>\n{body}\n</body>\n</html>\n'


def _row(tag: str, cells: Sequence[object]) -> str:
    return "<tr>" + "".join(f"<{tag}>{escape(str(cell))}</{tag}>" for cell in cells) + "</tr>"
