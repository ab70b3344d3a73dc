"""The report of a calibration: one HTML page."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from calibration import comb
from calibration.estimates import to_db
from calibration.findings import Diagnosis
from calibration.linearity import AMPLITUDES, LIMIT_DB
from calibration.measurements import Measurements
from calibration.tables import link_summary, radio_table
from sdr_otac.bench.profile import Profile
from sdr_otac.results.reports.page import Page
from sdr_otac.results.reports.style import (
    COLOURS,
    GUIDE,
    PAGE_IN,
    add_legend,
    as_text,
    line_styles,
    new_figure,
    paper_style,
    tidy,
)
from sdr_otac.support.arrays import Floats

#: Beyond this many radios, matrices lose their numbers and curves their legend.
_MOST_LABELLED = len(COLOURS)


def report_page(profile: Profile, findings: Sequence[Diagnosis], measured: Measurements) -> str:
    """The page, as HTML that needs no other file."""
    names = [as_text(radio.name, 10) for radio in profile.radios]
    drivers = ", ".join(sorted({radio.driver for radio in profile.radios}))
    page = Page("Calibration report")
    page.paragraph(
        f"{len(names)} radios (driver: {drivers}) at {profile.frequency_hz / 1e6:g} MHz and "
        f"{profile.rate_hz / 1e6:g} MS/s, with sync = {profile.sync}. All values hold at the "
        "gains in the table."
    )
    page.heading("Findings")
    for finding in findings:
        page.paragraph(str(finding))
    if not findings:
        page.paragraph("Nothing needs mending.")
    page.heading("Radios")
    page.table(*radio_table(profile, measured))
    page.paragraph(
        "Carrier, clock and timing are against the bench's mean. Noise includes foreign signals "
        "and the floor does not. The linear range ends at 1 dB of compression. Headroom is of "
        "the peaks, while all others send."
    )
    page.heading("Links")
    page.paragraph(link_summary(measured))
    page.paragraph(
        "The SNR counts foreign signals as noise. A link's asymmetry is its gain over the "
        "reverse link's."
    )
    page.figure(
        _links_figure(names, measured),
        "Link SNR, and the asymmetry of links before and after trimming",
        "links.pdf",
    )
    page.heading("Noise, frequency response and linearity")
    page.figure(
        _curves_figure(names, profile.rate_hz, measured),
        "Noise spectra, link responses and compression",
        "radios.pdf",
    )
    return page.html()


@paper_style()
def _links_figure(names: Sequence[str], measured: Measurements) -> Figure:
    figure = new_figure(PAGE_IN, 2.6)
    before_db = measured.untrimmed_asymmetry_db
    after_db = measured.survey.asymmetry_db
    most_db = max(1.0, *(np.abs(np.nan_to_num(each)).max() for each in (before_db, after_db)))
    signed = {"cmap": "RdBu_r", "vmin": -most_db, "vmax": most_db}
    panels = figure.subplots(1, 3)
    _draw_matrix(panels[0], "SNR (dB)", names, measured.survey.snr_db, cmap="viridis")
    _draw_matrix(panels[1], "Link asymmetry, untrimmed (dB)", names, before_db, **signed)
    _draw_matrix(panels[2], "Link asymmetry, trimmed (dB)", names, after_db, **signed)
    panels[0].set_ylabel("Listener")
    return figure


def _draw_matrix(
    axes: Any, title: str, names: Sequence[str], values: Floats, **colours: Any
) -> None:
    image = axes.imshow(np.ma.masked_invalid(values), **colours)
    axes.set_title(title)
    axes.set(xlabel="Sender", facecolor="#dddddd")
    if len(names) > _MOST_LABELLED:
        axes.figure.colorbar(image, ax=axes, shrink=0.6)
        return
    axes.set_xticks(range(len(names)), names, rotation=30, ha="right", rotation_mode="anchor")
    axes.set_yticks(range(len(names)), names)
    for row, column in np.argwhere(np.isfinite(values)):
        value = values[row, column]
        brightness = np.dot(image.to_rgba(value)[:3], (0.3, 0.6, 0.1))
        ink = "black" if brightness > 0.5 else "white"
        axes.text(
            column,
            row,
            f"{value:z.1f}",
            ha="center",
            va="center",
            color=ink,
            fontsize=min(8, 50 / len(names)),
        )


@paper_style()
def _curves_figure(names: Sequence[str], rate_hz: float, measured: Measurements) -> Figure:
    figure = new_figure(PAGE_IN, 2.4)
    noise, response, linearity = figure.subplots(1, 3)
    seen = measured.survey
    bins_khz = np.fft.fftshift(np.fft.fftfreq(comb.PERIOD)) * rate_hz / 1e3
    for k, (name, style) in enumerate(zip(names, line_styles(), strict=False)):
        thin = {"color": style["color"], "linestyle": style["linestyle"], "linewidth": 0.7}
        density = np.fft.fftshift(seen.background.spectrum[k]) * comb.PERIOD / rate_hz
        density_db = to_db(np.where(density > 0, density, np.nan))
        noise.plot(bins_khz, density_db, color=style["color"], linewidth=0.4)
        for listener in np.flatnonzero(seen.heard[:, k])[:_MOST_LABELLED]:
            shape = seen.response[listener, k] / seen.gain[listener, k]
            response.plot(comb.CELLS * rate_hz / 1e3, to_db(np.maximum(shape, 1e-3)), **thin)
        curve = measured.compression[k]
        if curve is None:  # it still needs its place in the legend
            linearity.plot([], [], label=name, **style)
        else:
            linearity.plot(AMPLITUDES, curve.gain_db, label=name, **style)
    linearity.axhline(-LIMIT_DB, label=f"{LIMIT_DB:g} dB compression", **GUIDE)
    response.set_ylim(min(response.get_ylim()[0], -1), max(response.get_ylim()[1], 1))
    noise.set_title("Noise, while nobody sends")
    tidy(noise, "Offset from the carrier (kHz)", "Power density (dBFS/Hz)")
    response.set_title("Response of each link, by sender")
    tidy(response, "Offset from the carrier (kHz)", "Gain over its mean (dB)")
    linearity.set_title("Linearity of each transmitter")
    tidy(linearity, "Amplitude (full scale = 1)", "Gain over small signals (dB)")
    if len(names) <= _MOST_LABELLED:
        add_legend(figure, linearity)
    return figure
