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
from sdr_otac.results.reports.curves import Chart, Curve, Range, in_shown_unit, metric_chart
from sdr_otac.results.reports.page import Page
from sdr_otac.support.arrays import Floats

#: The page is loaded anew after so many seconds.
RELOAD_S = 2
#: The page gives the run up if it has not been written for so many seconds.
SILENT_S = 15
#: The run under way is drawn in front of the ones before it, up to so many in all.
MOST_RUNS = 8
_MOST_SPECTRA = 24
_SPECTRUM_RANGE_DB = 80

_STYLE = """
#state { padding: .5rem .8rem; border-left: 4px solid #0072B2; background: #e8f2f9 }
#state.finished { border-color: #009E73; background: #e6f5f0 }
#state.interrupted, #state.failed, #state.silent { border-color: #D55E00; background: #fdf1e8 }
h1, #state { overflow-wrap: anywhere } progress { width: 100% }
"""
_WATCHDOG = """<script>
const state = document.getElementById("state");
const written = new Date(1000 * state.dataset.written);
if (Date.now() - written > 1000 * state.dataset.patience) {
  state.className = "silent";
  state.textContent = `No news since ${written.toLocaleString()}. The run has died, is ` +
    "suspended, or cannot write to its folder. If it has died, repeat its command with " +
    "--resume.";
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
    """How a run ended. `warnings` are notices of any severity, or plain sentences."""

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
        page.markup(_side_by_side(_metric_charts(outline.rounds, runs)))
        if len(runs) > 1:
            page.paragraph(
                "The numbers and the blue lines are the latest run's. Grey lines are the runs "
                "before it."
            )
        if runs[-1].radios:
            _add_radios(page, runs[-1].radios)
    # A run that has stopped short may be resumed, and the page then follows it again.
    finished = ending is not None and ending.kind == "finished"
    reload = "" if finished else f'<meta http-equiv="refresh" content="{RELOAD_S}">'
    return page.html(f"{reload}<style>{_STYLE}{charts.STYLE}</style>")


def _state(outline: Outline, status: Status | None, idle_s: float, ending: Ending | None) -> str:
    """The line that says how far the run is, and its progress bar."""
    rounds = int(outline.rounds[-1])
    done = 0
    place = "before the first round"
    if status is not None:
        done = status.run_index * rounds + status.round_index
        place = f"at round {status.round_index:,} of {rounds:,}"
        if outline.runs > 1:
            place += f", in run {status.run_index + 1:,} of {outline.runs:,}"
    bar = f'<progress value="{done}" max="{outline.runs * rounds}"></progress>'
    if ending is not None:
        now = time.strftime("%Y-%m-%d at %H:%M:%S")
        text = f"{ending.kind.capitalize()} {place}, on {now}. {ending.message}"
        return f'<p id="state" class="{ending.kind}">{escape(text)}</p>{bar}'
    text = f"Running, {place}."
    if idle_s > SILENT_S:
        text += f" It has been there for {idle_s:,.0f} s."
    stamp = f'data-written="{time.time():.3f}" data-patience="{SILENT_S}"'
    return f'<p id="state" class="running" {stamp}>{text}</p>{bar}{_WATCHDOG}'


def _side_by_side(shown: Iterable[Chart]) -> str:
    parts = []
    for chart in shown:
        parts.append(charts.as_svg(chart))
        time.sleep(0)  # A round that wants the interpreter's lock gets it now.
    return f'<div class="charts">{"".join(parts)}</div>'


def _metric_charts(rounds: Floats, runs: Sequence[Status]) -> Iterator[Chart]:
    """A chart for each metric that the latest run has, with a curve for each run."""
    now = runs[-1]
    metrics = [*now.errors, "disagreement"]
    if now.lost_rounds:
        metrics.append("lost_rounds")
    for metric in metrics:
        if metric not in now.metrics:
            continue
        logged = [run.metrics[metric] for run in runs if metric in run.metrics]
        curves = [Curve.line(rounds[: len(each)], in_shown_unit(metric, each)) for each in logged]
        yield metric_chart(metric, curves, last_round=rounds[-1])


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
    captured = zip(radios, levels, strict=True)
    shown = [(radio, each.spectrum_dbfs) for radio, each in captured if each][:_MOST_SPECTRA]
    if shown:
        spectra = np.array([spectrum for _, spectrum in shown])
        top = 10 * floor(spectra.max() / 10) + 10
        bottom = max(10 * ceil(spectra.min() / 10) - 10, top - _SPECTRUM_RANGE_DB)
        limits = (bottom, top)
        page.markup(_side_by_side(_spectrum(radio, spectrum, limits) for radio, spectrum in shown))


def _radio_row(radio: RadioReport, levels: Levels | None) -> list[str]:
    lost = sum(radio.lost.values())
    reasons = sorted(radio.lost.items(), key=lambda item: item[1], reverse=True)
    return [
        radio.name,
        _level(levels.mean_dbfs if levels else None),
        _level(levels.peak_dbfs if levels else None),
        _level(radio.snr_db),
        f"{radio.heard:,}",
        percent(lost / max(lost + radio.heard, 1)),
        ", ".join(f"{count:,} {reason}" for reason, count in reasons),
    ]


def _level(value_db: float | None) -> str:
    return "-" if value_db is None else f"{value_db:z.1f}"


def _spectrum(radio: RadioReport, spectrum_dbfs: Floats, limits_dbfs: Range) -> Chart:
    edge_khz = radio.rate_hz / 2e3
    offsets_khz = np.linspace(-edge_khz, edge_khz, BINS, endpoint=False)
    return Chart(
        x_label="Offset from the carrier (kHz)",
        y_label=f"{radio.name}: power per bin (dBFS)",
        curves=[Curve.line(offsets_khz, spectrum_dbfs)],
        x_range=(-edge_khz, edge_khz),
        y_range=limits_dbfs,
    )
