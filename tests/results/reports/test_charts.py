"""One description of curves for both renderers, and what pages say beside them."""

import csv
import importlib
import re
from dataclasses import replace
from types import SimpleNamespace

import numpy as np
import pytest

import sdr_otac as otac
from sdr_otac.experiments.studies import outputs
from sdr_otac.results.live.page import Outline, live_page
from sdr_otac.results.live.status import Status
from sdr_otac.results.live.view import LiveView
from sdr_otac.results.reports import recordings, studies
from sdr_otac.results.reports.page import Page
from sdr_otac.results.reports.plots import curves_figure
from sdr_otac.results.reports.runs import comparison_page, summary_table
from sdr_otac.support.notices import Notice, Severity, add_notices
from tests.results.reports.test_figures import FALLING, ROUNDS, result_of

SAID = [
    Notice("Mild <b>.", "mild", Severity.NOTE),
    Notice("Odd.", "odd", Severity.WARNING),
    Notice("Void.", "void", Severity.FAILURE),
]
SHOWN = [
    ("failure", "Failure: Void."),
    ("warning", "Warning: Odd."),
    ("note", "Note: Mild &lt;b&gt;."),
]


def notices_in(html):
    return re.findall(r'<p class="(note|warning|failure)">(.*?)</p>', html)


def with_notices():
    result = result_of(FALLING)
    result.summary["lost_rounds"] = 0
    add_notices(result.summary, SAID)
    return result


@pytest.mark.parametrize(
    ("values", "logarithmic"),
    [(np.linspace(0.05, 0.95, len(ROUNDS)), False), (FALLING**2, True)],
)
def test_both_renderers_draw_a_metric_on_the_same_kind_of_axis(values, logarithmic):
    _, axes, _ = curves_figure({"a": result_of(FALLING, score=[values])}).axes
    assert axes.get_yscale() == ("log" if logarithmic else "linear")
    np.testing.assert_array_equal(axes.lines[0].get_xydata().T, [ROUNDS, values])

    html = live_page(Outline("", "", ROUNDS, 1), [Status(0, 100, {"score": values})], 0)
    path = re.search(r'aria-label="Score".*?class="now" d="(.*?)"', html)[1]
    heights = np.array(re.findall(r" ([^MLh]+)", path), float)
    # Each curve is straight on its own kind of axis. Heights are rounded to 0.1.
    np.testing.assert_allclose(heights, np.linspace(heights[0], heights[-1], len(ROUNDS)), atol=0.1)
    assert abs(heights[0] - heights[-1]) > 100


def test_a_report_shows_notices_by_severity(monkeypatch):
    monkeypatch.setattr(Page, "figure", lambda *arguments: None)
    assert notices_in(comparison_page("", {"a": with_notices()}).html()) == SHOWN


def test_the_live_page_shows_notices_by_severity_and_any_failure_as_one(tmp_path):
    facts = {"problem": "mine", "scheme_label": "otac"}
    with LiveView(tmp_path, facts, ROUNDS, 1, watch=True) as view:
        view.finish(with_notices())
    view._writer.join()
    html = (tmp_path / "live.html").read_text()
    assert notices_in(html) == SHOWN
    assert '<p id="state" class="failed">' in html


@pytest.mark.parametrize("seeks_consensus", [True, False])
def test_the_disagreement_is_shown_only_if_the_scheme_seeks_consensus(tmp_path, seeks_consensus):
    facts = {"problem": "mine", "scheme_label": "mine", "seeks_consensus": seeks_consensus}
    result = with_notices()
    result.summary.update(facts)
    with LiveView(tmp_path, facts, ROUNDS, 1, watch=True) as view:
        view.finish(result)
    view._writer.join()
    assert ("RMS disagreement" in (tmp_path / "live.html").read_text()) == seeks_consensus
    assert len(curves_figure({"a": result}).axes) == (2 if seeks_consensus else 1)


def test_the_live_page_does_not_call_a_users_medium_simulated(tmp_path):
    facts = {"problem": "mine", "scheme_label": "otac", "channel_medium": "custom"}
    with LiveView(tmp_path, facts, ROUNDS, 1, watch=True) as view:
        view.finish(with_notices())
    view._writer.join()
    assert "On your own medium." in (tmp_path / "live.html").read_text()


def test_channel_uses_are_shown_as_counted_and_never_move_a_curve():
    uneven = np.where(ROUNDS < 50, 0, ROUNDS**2)
    results = {}
    for label, uses in (("silent", 0 * ROUNDS), ("uneven", uneven)):
        result = result_of(FALLING, channel_uses=[uses])
        results[label] = replace(result, summary={"nmse_db": 0.0, "channel_uses": int(uses[-1])})
    header, rows = summary_table(results)
    assert [row[header.index("Channel uses")] for row in rows] == ["0", "10,000"]
    for line in curves_figure(results).axes[0].lines:
        np.testing.assert_allclose(line.get_xydata().T, [ROUNDS, -ROUNDS / 5], atol=1e-9)


@pytest.mark.parametrize(("lines", "said"), [(16, []), (17, ["16 of 17 lines"])])
def test_a_study_is_drawn_from_plain_data_and_says_what_it_leaves_out(lines, said):
    points = [SimpleNamespace(place={"k": k}, label=str(k)) for k in range(lines)]
    results = {str(k): result_of(FALLING / 10**k) for k in range(lines)}
    figures = studies.study_figures(points, results)
    (final,) = figures["final"].axes[0].lines
    np.testing.assert_allclose(final.get_xydata(), [(k, -20 - 10 * k) for k in range(lines)])
    texts = [text.get_text() for text in figures["curves"].texts]
    assert texts == [f"Only the first {words} are drawn." for words in said]


def test_a_failed_point_is_marked_wherever_its_numbers_are_shown():
    places = [{"k": k, "kind": kind} for k in (1, 2) for kind in "ab"]
    points = [SimpleNamespace(place=each, label=f"{each['k']}{each['kind']}") for each in places]
    results = {point.label: result_of(FALLING) for point in points} | {"1b": with_notices()}
    labels = ["1a", "1b (failed)", "2a", "2b"]
    assert [row[0] for row in summary_table(results)[1]] == labels
    assert [line.get_label() for line in curves_figure(results).axes[0].lines] == labels
    figures = studies.study_figures(points, results)
    assert [line.get_label() for line in figures["final"].axes[0].lines] == ["a", "b (failed at 1)"]
    assert [axes.get_title() for axes in figures["curves"].axes] == ["k = 1 (failed: b)", "k = 2"]
    assert [text.get_text() for text in figures["curves"].legends[0].texts] == ["a", "b"]


def test_a_study_s_table_says_which_points_failed_or_warned(tmp_path, monkeypatch):
    monkeypatch.setattr(outputs, "study_figures", lambda *arguments: {})
    monkeypatch.setattr(Page, "figure", lambda *arguments: None)
    result = otac.run("solve", overrides={"scheme": "cen", "iterations": 2})
    sound = replace(result, summary=result.summary | {"notices": [], "warnings": []})
    failed = replace(sound, summary=dict(sound.summary))
    add_notices(failed.summary, SAID)
    points = [SimpleNamespace(place={"kind": label}, label=label) for label in "ab"]
    outputs.write_outputs("", points, {"a": sound, "b": failed}, tmp_path)
    rows = csv.DictReader((tmp_path / "summary.csv").read_text().splitlines())
    assert [(row["has_failed"], row["warnings"]) for row in rows] == [("0", "0"), ("1", "1")]


@pytest.mark.parametrize(("medium", "shown"), [("wmac", True), ("bench", False), ("custom", False)])
def test_a_report_states_an_snr_only_if_the_channel_was_simulated(monkeypatch, medium, shown):
    monkeypatch.setattr(Page, "figure", lambda *arguments: None)
    result = replace(result_of(FALLING), settings={"channel": {"medium": medium, "snr_db": 3}})
    assert ("channel.snr_db" in comparison_page("", {"a": result}).html()) == shown


def test_a_spectrum_is_drawn_from_plain_data():
    seen = SimpleNamespace(frequencies=np.array([-0.5, 0]), spectrum=[0.01, 0], rate_hz=2e6)
    (line,) = recordings.spectrum_figure(seen).axes[0].lines
    assert line.get_xydata().tolist() == [[-1, -20], [0, -200]]


def test_the_figures_import_under_their_released_paths():
    assert importlib.import_module("sdr_otac.studies.figures") is studies
    assert importlib.import_module("sdr_otac.recording.figures") is recordings
