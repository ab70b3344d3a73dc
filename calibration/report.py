"""The report of a calibration: one HTML page."""

from collections.abc import Sequence
from itertools import cycle
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from calibration import comb
from calibration.estimates import to_db
from calibration.findings import Diagnosis
from calibration.linearity import AMPLITUDES, LIMIT_DB
from calibration.measurements import Measurements
from calibration.tables import link_summary, radio_table
from sdr_otac.arrays import Floats
from sdr_otac.bench.profile import Profile
from sdr_otac.reports.page import Page
from sdr_otac.reports.plots import COLOURS, MARKERS, as_text, tidy

#: Beyond this many radios, matrices lose their numbers and curves their legend.
_MOST_LABELLED = len(COLOURS)


def report_page(profile: Profile, findings: Sequence[Diagnosis], measured: Measurements) -> str:
    names = [as_text(_shortened(radio.name)) for radio in profile.radios]
    drivers = ", ".join(sorted({radio.driver for radio in profile.radios}))
    page = Page("Calibration report")
    page.paragraph(
        f"{len(names)} radios (driver: {drivers}) at {profile.frequency_hz / 1e6:g} MHz and "
        f"{profile.rate_hz / 1e6:g} MS/s, with sync = {profile.sync}. All values hold at the gains in the table."
    )
    page.heading("Findings")
    for text in [*map(str, findings)] or ["Nothing needs mending."]:
        page.paragraph(text)
    page.heading("Radios")
    page.table(*radio_table(profile, measured))
    page.paragraph(
        "Carrier, clock and timing are against the bench's mean. Noise includes foreign signals and the floor does "
        "not. The linear range ends at 1 dB of compression. Headroom is of the peaks, while all others send."
    )
    page.heading("Links")
    page.paragraph(link_summary(measured))
    page.figure(_links_figure(names, measured), "Link SNR, and the asymmetry of links before and after trimming")
    page.heading("Noise, frequency response and linearity")
    page.figure(_curves_figure(names, profile.rate_hz, measured), "Noise spectra, link responses and compression")
    return page.html()


def _shortened(name: str) -> str:
    return name if len(name) <= 10 else f"{name[:4]}…{name[-5:]}"


def _links_figure(names: Sequence[str], measured: Measurements) -> Figure:
    figure = Figure(figsize=(11, 3.7))
    figure.subplots_adjust(left=0.1, right=0.97, bottom=0.2, top=0.9, wspace=0.4)
    before_db, after_db = measured.untrimmed_asymmetry_db, measured.survey.asymmetry_db
    most_db = max(1.0, *(np.abs(np.nan_to_num(each)).max() for each in (before_db, after_db)))
    signed = {"cmap": "RdBu_r", "vmin": -most_db, "vmax": most_db}
    panels = figure.subplots(1, 3)
    _draw_matrix(panels[0], "SNR, with foreign signals (dB)", names, measured.survey.snr_db, cmap="viridis")
    _draw_matrix(panels[1], "Over its way back, untrimmed (dB)", names, before_db, **signed)
    _draw_matrix(panels[2], "Over its way back, trimmed (dB)", names, after_db, **signed)
    panels[0].set_ylabel("Listener")
    return figure


def _draw_matrix(axes: Any, title: str, names: Sequence[str], values: Floats, **colours: Any) -> None:
    image = axes.imshow(np.ma.masked_invalid(values), **colours)
    axes.set_title(title, fontsize=10)
    axes.set(xlabel="Sender", facecolor="#dddddd")
    if len(names) > _MOST_LABELLED:
        axes.figure.colorbar(image, ax=axes, shrink=0.6)
        return
    axes.set_xticks(range(len(names)), names, rotation=30, ha="right", fontsize=8)
    axes.set_yticks(range(len(names)), names, fontsize=8)
    for row, column in np.argwhere(np.isfinite(values)):
        value = values[row, column]
        ink = "black" if np.dot(image.to_rgba(value)[:3], (0.3, 0.6, 0.1)) > 0.5 else "white"
        axes.text(column, row, f"{value:z.1f}", ha="center", va="center", color=ink, fontsize=min(9, 60 / len(names)))


def _curves_figure(names: Sequence[str], rate_hz: float, measured: Measurements) -> Figure:
    figure = Figure(figsize=(11, 3.7))
    figure.subplots_adjust(left=0.07, right=0.98, bottom=0.14, top=0.82, wspace=0.3)
    noise, response, linearity = figure.subplots(1, 3)
    seen = measured.survey
    bins_khz = np.fft.fftshift(np.fft.fftfreq(comb.PERIOD)) * rate_hz / 1e3
    for k, (name, colour, marker) in enumerate(zip(names, cycle(COLOURS), cycle(MARKERS), strict=False)):
        density = np.fft.fftshift(seen.background.spectrum[k]) * comb.PERIOD / rate_hz
        noise.plot(bins_khz, to_db(np.where(density > 0, density, np.nan)), color=colour, linewidth=0.6, label=name)
        for listener in np.flatnonzero(seen.heard[:, k])[:_MOST_LABELLED]:
            shape = seen.response[listener, k] / seen.gain[listener, k]
            response.plot(comb.CELLS * rate_hz / 1e3, to_db(np.maximum(shape, 1e-3)), color=colour, linewidth=0.8)
        if curve := measured.compression[k]:
            linearity.plot(AMPLITUDES, curve.gain_db, color=colour, marker=marker, markersize=4, linewidth=1)
    linearity.axhline(-LIMIT_DB, color="#555555", linewidth=1, linestyle=":")
    response.set_ylim(min(response.get_ylim()[0], -1), max(response.get_ylim()[1], 1))
    for axes, title, x_label, y_label in (
        (noise, "While nobody sends", "Offset from the carrier (kHz)", "Density (dBFS/Hz)"),
        (response, "Each link, coloured by sender", "Offset from the carrier (kHz)", "Gain over its mean (dB)"),
        (linearity, "Each transmitter", "Amplitude (full scale = 1)", "Gain over small signals (dB)"),
    ):
        axes.set_title(title, fontsize=10)
        tidy(axes, x_label, y_label)
    if len(names) <= _MOST_LABELLED:
        for line in figure.legend(loc="upper center", ncols=len(names), frameon=False, fontsize=8).get_lines():
            line.set_linewidth(2)
    return figure
