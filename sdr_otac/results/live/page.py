"""The page that follows a run.

It reloads itself from the disk, and notices when nobody writes it any more.
"""

import time
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from html import escape
from math import ceil, floor
from typing import Literal

import numpy as np

from sdr_otac.method.protocol.medium import RadioReport
from sdr_otac.results.live import charts
from sdr_otac.results.live.levels import BINS, Levels, measure
from sdr_otac.results.live.status import Status, percent
from sdr_otac.results.reports.labels import key_label, name_and_unit
from sdr_otac.results.reports.page import Page
from sdr_otac.results.result import to_db
from sdr_otac.support.arrays import Floats

#: The page is loaded anew after so many seconds, and gives the run up if it has not been written
#: for so many.
RELOAD_S, SILENT_S = 2, 15
#: The run under way is drawn in front of the ones before it, up to so many in all.
MOST_RUNS = 8
_MOST_SPECTRA = 24
_SPECTRUM_RANGE_DB = 80
_SMALLEST_DISAGREEMENT = 1e-9

_STYLE = """
#state { padding: .5rem .8rem; border-left: 4px solid #0072B2; background: #e8f2f9; overflow-wrap: anywhere }
#state.finished { border-color: #009E73; background: #e6f5f0 }
#state.interrupted, #state.failed, #state.silent { border-color: #D55E00; background: #fdf1e8 }
h1 { overflow-wrap: anywhere } progress { width: 100% }
"""
_WATCHDOG = """<script>
const state = document.getElementById("state"), written = new Date(1000 * state.dataset.written);
if (Date.now() - written > 1000 * state.dataset.patience) {
  state.className = "silent";
  state.textContent = `No news since ${written.toLocaleString()}. The run has died, is suspended, or cannot write to ` +
    "its folder. If it has died, repeat its command with --resume.";
}
</script>"""


@dataclass(frozen=True)
class Outline:
    """What is known of an experiment before it runs. `rounds` are the logged ones."""

    title: str
    description: str
    rounds: Floats
    runs: int


@dataclass(frozen=True)
class Ending:
    """How a run ended."""

    kind: Literal["finished", "interrupted", "failed"]
    message: str
    warnings: Sequence[str] = ()


def live_page(
    outline: Outline, runs: Sequence[Status], idle_s: float, ending: Ending | None = None
) -> str:
    """The page for the last of these runs, whose last news is `idle_s` old."""
    page = Page(outline.title)
    page.paragraph(outline.description)
    page.markup(_state(outline, runs[-1] if runs else None, idle_s, ending))
    for warning in ending.warnings if ending else ():
        page.warning(warning)
    if runs:
        names, values = zip(*runs[-1].figures(), strict=True)
        page.table(names, [values])
        page.markup(_side_by_side(_curves(outline.rounds, runs)))
        if len(runs) > 1:
            page.paragraph(
                "The numbers and the blue lines are the latest run's. Grey lines are the runs "
                "before it."
            )
        if runs[-1].radios:
            _add_radios(page, runs[-1].radios)
    # A run that has stopped short may be resumed, and the page then follows it again.
    reload = (
        ""
        if ending and ending.kind == "finished"
        else f'<meta http-equiv="refresh" content="{RELOAD_S}">'
    )
    return page.html(f"{reload}<style>{_STYLE}{charts.STYLE}</style>")


def _state(outline: Outline, status: Status | None, idle_s: float, ending: Ending | None) -> str:
    rounds = int(outline.rounds[-1])
    done = 0
    place = "before the first round"
    if status is not None:
        done = status.run_index * rounds + status.round_index
        place = f"at round {status.round_index:,} of {rounds:,}"
        place += (
            f", in run {status.run_index + 1:,} of {outline.runs:,}" if outline.runs > 1 else ""
        )
    bar = f'<progress value="{done}" max="{outline.runs * rounds}"></progress>'
    if ending is not None:
        text = f"{ending.kind.capitalize()} {place}, on {time.strftime('%Y-%m-%d at %H:%M:%S')}. {ending.message}"
        return f'<p id="state" class="{ending.kind}">{escape(text)}</p>{bar}'
    text = f"Running, {place}." + (
        f" It has been there for {idle_s:,.0f} s." if idle_s > SILENT_S else ""
    )
    stamp = f'data-written="{time.time():.3f}" data-patience="{SILENT_S}"'
    return f'<p id="state" class="running" {stamp}>{text}</p>{bar}{_WATCHDOG}'


def _side_by_side(drawn: Iterable[str]) -> str:
    parts = []
    for each in drawn:
        parts.append(each)
        time.sleep(0)  # a round that wants the interpreter's lock gets it now
    return f'<div class="charts">{"".join(parts)}</div>'


def _curves(rounds: Floats, runs: Sequence[Status]) -> Iterator[str]:
    now = runs[-1]
    for metric in [*now.errors, "disagreement", *(["lost_rounds"] if now.lost_rounds else [])]:
        if metric not in now.metrics:
            continue
        curves = [run.metrics[metric] for run in runs if metric in run.metrics]
        if metric == "nmse":
            curves = [to_db(curve) for curve in curves]
        if metric == "disagreement" and any(
            np.any(curve > _SMALLEST_DISAGREEMENT) for curve in curves
        ):
            curves = [np.where(curve > _SMALLEST_DISAGREEMENT, curve, np.nan) for curve in curves]
        values = np.concatenate(curves)
        values = values[np.isfinite(values)]
        wide = len(values) > 0 and bool(values.max() / 10 > values.min() > 0)
        logarithmic = (
            wide and metric != "lost_rounds" and not name_and_unit(metric)[1].startswith("dB")
        )
        lines = [(rounds[: len(curve)], curve) for curve in curves]
        yield charts.chart(
            key_label(metric), "Round", (0, rounds[-1]), lines, logarithmic=logarithmic
        )


def _add_radios(page: Page, radios: Sequence[RadioReport]) -> None:
    levels = [None if radio.samples is None else measure(radio.samples) for radio in radios]
    page.heading("Radios")
    page.table(
        ["Radio", "Level (dBFS)", "Peak (dBFS)", "SNR (dB)", "Rounds heard", "Lost", "Lost as"],
        map(_radio_row, radios, levels),
    )
    page.paragraph(
        "Level, peak and spectrum are of the radio's last capture while others sent. A peak of 0 "
        "dBFS clips. The SNR is that of a slot at peak power, averaged over the run."
    )
    shown = [
        (radio, each.spectrum_dbfs) for radio, each in zip(radios, levels, strict=True) if each
    ][:_MOST_SPECTRA]
    if shown:
        spectra = np.array([spectrum for _, spectrum in shown])
        top = 10 * floor(spectra.max() / 10) + 10
        limits = max(10 * ceil(spectra.min() / 10) - 10, top - _SPECTRUM_RANGE_DB), top
        page.markup(_side_by_side(_spectrum(radio, spectrum, limits) for radio, spectrum in shown))


def _radio_row(radio: RadioReport, levels: Levels | None) -> list[str]:
    lost = sum(radio.lost.values())
    decibels = [*(levels[:2] if levels else (None, None)), radio.snr_db]
    return [
        radio.name,
        *("-" if value is None else f"{value:z.1f}" for value in decibels),
        f"{radio.heard:,}",
        percent(lost / max(lost + radio.heard, 1)),
        ", ".join(
            f"{count:,} {reason}"
            for reason, count in sorted(radio.lost.items(), key=lambda item: -item[1])
        ),
    ]


def _spectrum(radio: RadioReport, spectrum_dbfs: Floats, limits: charts.Range) -> str:
    edge_khz = radio.rate_hz / 2e3
    line = np.linspace(-edge_khz, edge_khz, BINS, endpoint=False), spectrum_dbfs
    title = f"{radio.name}: power per bin (dBFS)"
    return charts.chart(
        title, "Offset from the carrier (kHz)", (-edge_khz, edge_khz), [line], y_range=limits
    )
