"""Figures that can go into a paper."""

import base64
import re
import subprocess
from itertools import islice

import matplotlib as mpl
import numpy as np
import pytest

from sdr_otac.results.pictures import checked_picture
from sdr_otac.results.reports import style
from sdr_otac.results.reports.bands import band_of, shown_band
from sdr_otac.results.reports.labels import key_label, place_label, scheme_name
from sdr_otac.results.reports.pictures import field_figure, images_figure
from sdr_otac.results.reports.plots import curves_figure
from sdr_otac.results.reports.runs import comparison_page
from sdr_otac.results.result import Result
from sdr_otac.support.errors import InputError

ROUNDS = np.arange(0, 101, 5)
#: It falls by 20 dB.
FALLING = 10 ** (-ROUNDS / 50)
ODD = r"_$\frac{a$ 50% & <b>"


def result_of(*runs, **own):
    nmse = np.array(runs)
    metrics = {
        "nmse": nmse,
        "disagreement": nmse**0.75,
        **{name: np.array(each) for name, each in own.items()},
    }
    return Result({}, {"nmse_db": 0.0}, ROUNDS, metrics, np.zeros((len(runs), 2, 1)))


def poppler(tool, *words):
    return subprocess.run(
        [tool, *map(str, words)], capture_output=True, text=True, check=True
    ).stdout


def assert_truetype(path):
    fonts = poppler("pdffonts", path).splitlines()[2:]
    assert fonts
    assert [font for font in fonts if "TrueType" not in font or font.split()[-5] != "yes"] == []


def test_a_pdf_has_embedded_truetype_and_the_users_text_whatever_their_settings(tmp_path):
    hostile = {"pdf.fonttype": 3, "text.usetex": True, "font.size": 30, "savefig.bbox": "tight"}
    with mpl.rc_context(hostile):
        before = dict(mpl.rcParams.copy())
        figure = curves_figure({ODD: result_of(FALLING, test_loss_db=[-ROUNDS])})
        figure.savefig(tmp_path / "own.pdf")  # as a user saves a figure that we gave them
        assert dict(mpl.rcParams.copy()) == before
    assert_truetype(tmp_path / "own.pdf")
    text = poppler("pdftotext", tmp_path / "own.pdf", "-")
    assert [
        each
        for each in (ODD, "NMSE (dB)", "Test loss (dB)", "RMS disagreement")
        if each not in text
    ] == []
    assert f"{7.16 * 72:g} x" in poppler("pdfinfo", tmp_path / "own.pdf")


def test_pictures_are_saved_with_names_and_units(tmp_path):
    places = np.random.default_rng(0).random((30, 3)) * [1, 1, 0]
    field = {
        "coordinates": places,
        "true": places[:, 0],
        "learnt": places[:, 1],
        "labels": ["lon", "y_m", "z", ODD],
    }
    field["true"] = np.where(places[:, 1] < 0.9, field["true"], np.nan)
    style.save_figure(field_figure(checked_picture(field)), tmp_path / "field")
    images_figure({"images": np.ones((1, 2, 2)), "titles": [ODD]}).savefig(tmp_path / "images.pdf")
    for name, labels in (("field", ["Longitude (°E)", "y (m)", ODD]), ("images", [ODD])):
        assert_truetype(tmp_path / f"{name}.pdf")
        text = poppler("pdftotext", tmp_path / f"{name}.pdf", "-")
        assert [label for label in labels if label not in text] == []


def test_a_report_holds_its_curves_as_a_pdf_even_of_runs_that_diverged(tmp_path):
    wild = np.r_[FALLING[:-3], 1e300, np.inf, np.nan]
    results = {
        "sound": result_of(FALLING),
        "wild": result_of(wild, FALLING, loss=[wild, -wild / 2]),
    }
    results["sound"].summary["constant_nmse_db"] = -3.0
    (data,) = re.findall(
        r'href="data:application/pdf;base64,(.*?)"', comparison_page("", results).html()
    )
    (tmp_path / "curves.pdf").write_bytes(base64.b64decode(data))
    assert_truetype(tmp_path / "curves.pdf")
    text = poppler("pdftotext", tmp_path / "curves.pdf", "-")
    assert "wild" in text
    assert "Constant guess" not in text  # it is not the other run's


@pytest.mark.parametrize("places", [np.zeros((0, 3)), np.full((2, 3), np.nan), None])
def test_a_picture_that_could_not_be_drawn_is_refused(places):
    values = np.zeros(0 if places is None else len(places))
    field = {"coordinates": places, "true": values, "learnt": values, "labels": "xyzv"}
    with pytest.raises(InputError, match="picture"):
        checked_picture(np.ones((2, 2)) if places is None else field)


@pytest.mark.parametrize("runs", [2, 3, 5, 8])
def test_bands_leave_the_curves_most_of_the_height(runs):
    spread = np.random.default_rng(runs).gamma(3, 1 / 3, (runs, len(ROUNDS)))
    spread[0, 7] = 1e-20  # one run happens to be exact
    for axes in curves_figure({"a": result_of(*(spread * FALLING))}).axes:
        to_height = (axes.transScale + axes.transLimits).transform
        axes.autoscale_view()
        assert np.ptp(to_height(axes.lines[0].get_xydata())[:, 1]) > 0.6


def test_a_band_of_few_runs_is_their_range_and_the_legend_says_so():
    two = result_of(FALLING, 10 * FALLING)
    five = result_of(*(k * FALLING for k in range(1, 6)))
    np.testing.assert_allclose(
        shown_band(two, "nmse")[1:3], [-ROUNDS / 5, 10 - ROUNDS / 5], atol=1e-9
    )
    np.testing.assert_equal(shown_band(five, "nmse")[:3], band_of(five, "nmse"))
    (legend,) = curves_figure({"one": result_of(FALLING), "two": two, "five": five}).legends
    assert [each.get_text() for each in legend.texts] == [
        "one",
        "two",
        "five",
        "Range of 2 runs",
        "95 % confidence",
    ]


def test_lines_differ_in_grey_print():
    assert (
        len({(each["marker"], each["linestyle"]) for each in islice(style.line_styles(), 35)}) == 35
    )


def test_a_long_legend_stays_on_the_page_and_takes_no_room_from_the_curves():
    figure = curves_figure(
        {f"{'A long label ' * (k % 11)}{k}": result_of(FALLING) for k in range(16)}
    )
    with style.paper_style():
        figure.draw_without_rendering()
    legend = figure.legends[0].get_window_extent()
    assert 0 <= legend.x0 < legend.x1 <= figure.bbox.width
    assert figure.axes[0].bbox.height / figure.dpi > 1.6


@pytest.mark.parametrize(
    ("key", "label"),
    [
        ("channel.snr_db", "SNR (dB)"),
        ("bench.air.carrier_drift_ppm_per_s", "Carrier drift (ppm/s)"),
        ("bench.air.interference.tone_db", "Interfering tone (dB)"),
        ("bench.radios.2.rx_gain_db", "RX gain of radio 2 (dB)"),
        ("bench.tones.fft_size", "FFT size"),
        ("bench.burst.margin_samples", "Margin (samples)"),
        ("step_size.scale", "Step size scale"),
        ("gossip.delay_ms", "Delay (ms)"),
        ("mine.num_samples", "Num samples"),
        ("mine.dimension_M", "Dimension M"),
        ("mine.k", "k"),
        ("position_rmse_m", "Position RMSE (m)"),
        ("Salinity [psu], v1.2", "Salinity [psu], v1.2"),
        ("", ""),
    ],
)
def test_keys_become_names_with_units(key, label):
    assert key_label(key) == label


def test_keys_that_would_read_the_same_are_told_apart():
    place = {"bench.tones.backoff_db": 12, "bench.burst.backoff_db": 9.5}
    assert place_label(place) == "Back-off, tones = 12 dB, Back-off, burst = 9.5 dB"
    assert [scheme_name(each) for each in ("lab/mine.py:Gossip, robust", "ratio 1:2")] == [
        "Gossip, robust",
        "ratio 1:2",
    ]
