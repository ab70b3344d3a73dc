"""Charts drawn as SVG, for the live page.

Matplotlib would hold the interpreter's lock for a good part of a second at each refresh, and rounds
would wait for it.
"""

from html import escape
from math import ceil, floor, isnan, log10

import numpy as np

from sdr_otac.results.reports.curves import Chart, Curve, Range, drawable
from sdr_otac.support.arrays import Floats

STYLE = """
.charts { display: grid; grid-template-columns: repeat(auto-fill, minmax(20rem, 1fr)) }
.charts { gap: 1rem; margin: 1.5rem 0 }
svg { font-size: 12px } svg .title { font-size: 14px; font-weight: 600 } svg path { fill: none }
.grid { stroke: #ddd } .earlier { stroke: #bbb } .now { stroke: #0072B2; stroke-width: 1.6 }
.now, .earlier { stroke-linecap: round; stroke-linejoin: round }
"""
_WIDTH = 360
_HEIGHT = 220
_LEFT = 54
_RIGHT = 336
_TOP = 28
_BOTTOM = 182
_MOST_POINTS = 256
#: A narrower span of values is drawn as a level line.
_SMALLEST_SPAN = 1e-100


def as_svg(chart: Chart) -> str:
    """A chart under its y label, with the last curve in colour and the earlier ones in grey.

    The page shows single runs, so only the curves' means are drawn. They have gaps where a value
    cannot be.
    """
    lines = [_points(curve, chart.logarithmic) for curve in chart.curves]
    left, right = chart.x_range or _range_of(np.concatenate([x for x, _ in lines]), False)
    low, high = chart.y_range or _range_of(np.concatenate([y for _, y in lines]), chart.logarithmic)

    def across(x: Floats) -> Floats:
        return _LEFT + (x - left) / (right - left) * (_RIGHT - _LEFT)

    def down(y: Floats) -> Floats:
        return _BOTTOM - np.clip((y - low) / (high - low), 0, 1) * (_BOTTOM - _TOP)

    title = escape(chart.y_label)
    parts = [
        f'<svg role="img" aria-label="{title}" viewBox="0 0 {_WIDTH} {_HEIGHT}">',
        f'<text class="title" x="{_LEFT}" y="16">{title}</text>',
        _centred(chart.x_label, (_LEFT + _RIGHT) // 2, _HEIGHT - 4),
    ]
    ticks = _ticks(left, right, whole=left == 0)
    for tick, x in zip(ticks, across(ticks).round(1), strict=True):
        parts.append(f'<path class="grid" d="M{x} {_TOP}V{_BOTTOM}"/>')
        parts.append(_centred(_number(tick), x, _BOTTOM + 16))
    ticks = _ticks(low, high, whole=chart.logarithmic)
    for tick, y in zip(ticks, down(ticks).round(1), strict=True):
        text = _number(10.0**tick if chart.logarithmic else tick)
        parts.append(f'<path class="grid" d="M{_LEFT} {y}H{_RIGHT}"/>')
        parts.append(f'<text x="{_LEFT - 6}" y="{y}" dy="4" text-anchor="end">{text}</text>')
    for number, (x, y) in enumerate(lines, 1):
        kind = "now" if number == len(lines) else "earlier"
        parts.append(f'<path class="{kind}" d="{_path(across(x), down(y))}"/>')
    return "".join([*parts, "</svg>"])


def _centred(text: str, x: float, y: float) -> str:
    return f'<text x="{x}" y="{y}" text-anchor="middle">{escape(text)}</text>'


def _points(curve: Curve, logarithmic: bool) -> tuple[Floats, Floats]:
    """The x and y of an even sample of a curve's points. On a logarithmic axis y is log₁₀."""
    count = len(curve.band.mean)
    kept = np.linspace(0, count - 1, min(count, _MOST_POINTS)).round().astype(int)
    y = drawable(curve.band.mean[kept])
    if logarithmic:
        y = np.log10(np.where(y > 0, y, np.nan))
    return curve.x[kept], y


def _range_of(values: Floats, logarithmic: bool) -> Range:
    """Round limits for an axis that shows these values."""
    values = values[np.isfinite(values)]
    low = float(values.min()) if len(values) else 0.0
    high = float(values.max()) if len(values) else 1.0
    if logarithmic:
        return floor(low), max(ceil(high), floor(low) + 1)
    if high - low <= 1e-4 * abs(high) + _SMALLEST_SPAN:
        return low - (abs(low) / 10 or 1), high + (abs(high) / 10 or 1)
    step = _step(high - low)
    return step * floor(low / step), step * ceil(high / step)


def _step(span: float) -> float:
    """1, 2 or 5 times a power of ten, which cuts `span` into at most six parts."""
    power = 10.0 ** floor(log10(span / 6))
    return next(digit * power for digit in (1, 2, 5, 10, 20) if span <= 6 * digit * power)


def _ticks(low: float, high: float, *, whole: bool) -> Floats:
    step = max(_step(high - low), 1.0 if whole else 0.0)
    return step * np.arange(ceil(low / step - 1e-9), floor(high / step + 1e-9) + 1)


def _number(value: float) -> str:
    return f"{value:zg}".replace("-", "−")


def _path(x: Floats, y: Floats) -> str:
    """A stroke starts with a step of no length, so that a lone point shows as a dot."""
    steps = []
    drawing = False
    for left, top in zip(x.tolist(), y.tolist(), strict=True):
        if isnan(top):
            drawing = False
        elif drawing:
            steps.append(f"L{left:.1f} {top:.1f}")
        else:
            steps.append(f"M{left:.1f} {top:.1f}h0")
            drawing = True
    return "".join(steps)
