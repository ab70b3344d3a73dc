"""Small line charts as SVG.

Matplotlib would hold the interpreter's lock for a good part of a second at each refresh, and rounds
would wait for it.
"""

from collections.abc import Sequence
from html import escape
from math import ceil, floor, log10

import numpy as np

from sdr_otac.support.arrays import Floats

STYLE = """
.charts { display: grid; grid-template-columns: repeat(auto-fill, minmax(20rem, 1fr)); gap: 1rem; margin: 1.5rem 0 }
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
#: Anything beyond it has diverged, and is left out like NaN.
_LARGEST = 1e100

Range = tuple[float, float]


def chart(
    title: str,
    x_label: str,
    x_range: Range,
    lines: Sequence[tuple[Floats, Floats]],
    *,
    y_range: Range | None = None,
    logarithmic: bool = False,
) -> str:
    """The (x, y) lines, with the last in colour. They have gaps where a value cannot be drawn."""
    lines = [_prepared(x, y, logarithmic) for x, y in lines]
    low, high = y_range or _range_of(np.concatenate([y for _, y in lines]), logarithmic)

    def across(x: Floats) -> Floats:
        return _LEFT + (x - x_range[0]) / (x_range[1] - x_range[0]) * (_RIGHT - _LEFT)

    def down(y: Floats) -> Floats:
        return _BOTTOM - np.clip((y - low) / (high - low), 0, 1) * (_BOTTOM - _TOP)

    parts = [
        f'<text class="title" x="{_LEFT}" y="16">{escape(title)}</text>',
        f'<text x="{(_LEFT + _RIGHT) // 2}" y="{_HEIGHT - 4}" text-anchor="middle">{escape(x_label)}</text>',
    ]
    ticks = _ticks(*x_range, whole=x_range[0] == 0)
    for tick, x in zip(ticks, across(ticks).round(1), strict=True):
        parts.append(f'<path class="grid" d="M{x} {_TOP}V{_BOTTOM}"/>')
        parts.append(
            f'<text x="{x}" y="{_BOTTOM + 16}" text-anchor="middle">{_number(tick)}</text>'
        )
    ticks = _ticks(low, high, whole=logarithmic)
    for tick, y in zip(ticks, down(ticks).round(1), strict=True):
        text = _number(10.0**tick if logarithmic else tick)
        parts.append(f'<path class="grid" d="M{_LEFT} {y}H{_RIGHT}"/>')
        parts.append(f'<text x="{_LEFT - 6}" y="{y}" dy="4" text-anchor="end">{text}</text>')
    for number, (x, y) in enumerate(lines, 1):
        parts.append(
            f'<path class="{"now" if number == len(lines) else "earlier"}" d="{_path(across(x), down(y))}"/>'
        )
    return f'<svg role="img" aria-label="{escape(title)}" viewBox="0 0 {_WIDTH} {_HEIGHT}">{"".join(parts)}</svg>'


def _prepared(x: Floats, y: Floats, logarithmic: bool) -> tuple[Floats, Floats]:
    kept = np.linspace(0, len(y) - 1, min(len(y), _MOST_POINTS)).round().astype(int)
    x = x[kept]
    y = np.where(np.abs(y[kept]) < _LARGEST, y[kept], np.nan)
    return x, np.log10(np.where(y > 0, y, np.nan)) if logarithmic else y


def _range_of(values: Floats, logarithmic: bool) -> Range:
    values = values[np.isfinite(values)]
    low, high = (float(values.min()), float(values.max())) if len(values) else (0.0, 1.0)
    if logarithmic:
        return floor(low), max(ceil(high), floor(low) + 1)
    if high - low <= 1e-4 * abs(high) + 1 / _LARGEST:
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
        if top == top:
            steps.append(f"L{left:.1f} {top:.1f}" if drawing else f"M{left:.1f} {top:.1f}h0")
        drawing = top == top
    return "".join(steps)
