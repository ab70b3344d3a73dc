"""The live view: the bar, the growing metrics.csv, and the page."""

import csv
import os
import re
import sys
import threading
from contextlib import contextmanager

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import sdr_otac as otac
from sdr_otac.experiments import single
from sdr_otac.results.live import page, view
from sdr_otac.results.live.charts import as_svg
from sdr_otac.results.live.levels import BINS, measure
from sdr_otac.results.live.nodes import pooled, sparingly
from sdr_otac.results.live.status import Status
from sdr_otac.results.reports import runs as reports
from sdr_otac.results.reports.curves import Chart, Curve
from tests.results.live.browser import chromium
from tests.support import assert_same_numbers, wait_for

SHORT = {"iterations": 40, "log_every": 10}


@pytest.fixture(autouse=True)
def quickly(monkeypatch):
    monkeypatch.setattr(reports, "save_plots", lambda result, folder: None)
    monkeypatch.setattr(view, "PERIOD_S", 0.02)


class Late(otac.Problem):
    """It knows no truth, and its metric appears only after a while."""

    dimension = 2

    def cost(self, round_index):
        return otac.Distance(otac.Ball(np.eye(self.agents, 2), 0.1))

    def metrics(self, states, round_index):
        return {"miss_m": float(np.abs(states).max())} if round_index > 15 else {}


def text_of(path):
    return path.read_text() if path.is_file() else ""


def state_of(folder):
    return re.search(
        r'<p id="state" class="(\w+)"[^>]*>(.*?)</p>', text_of(folder / "live.html"), re.DOTALL
    ).groups()


@contextmanager
def blocked(path):
    """Whoever opens `path` for writing hangs, as on a disk that does not answer.

    Afterwards they get an error.
    """

    def made():
        try:
            os.mkfifo(path)
        except FileExistsError:
            return False
        return True

    wait_for(made)
    try:
        yield
    finally:
        aside = path.rename(path.with_name("aside"))
        os.close(os.open(aside, os.O_RDONLY | os.O_NONBLOCK))
        aside.unlink()


def test_rows_reach_the_disk_as_they_are_logged_and_stay_right_after_resuming(
    tmp_path, monkeypatch
):
    options = {"overrides": {**SHORT, "runs": 2}, "problem": Late}
    path = tmp_path / "run" / "metrics.csv"
    otac.run(out=tmp_path / "whole", **options)
    whole = list(csv.DictReader(text_of(tmp_path / "whole" / "metrics.csv").splitlines()))

    def follow(done, total):
        rows = done // 10 + 1 + (done > 40 or (done == 40 and begun_second))
        wait_for(lambda: text_of(path).count("\n") == 1 + rows)
        seen = list(csv.DictReader(text_of(path).splitlines()))
        assert [{"miss_m": ""} | row for row in seen] == whole[:rows]
        told.append(done)
        if done == stop:
            raise KeyboardInterrupt

    # So the file is ahead of what can be resumed.
    monkeypatch.setattr(single, "CHECKPOINT_SECONDS", 1e9)
    told = []
    stop = 70
    begun_second = False
    with pytest.raises(KeyboardInterrupt):
        otac.run(
            out=path.parent,
            progress=lambda done, total: done == 40 or follow(done, total),
            **options,
        )
    with path.open("a") as file:
        file.write("1,40,half a ro")
    stop = None
    begun_second = True
    otac.run(out=path.parent, resume=True, progress=follow, **options)
    assert told == [0, 10, 20, 30, 50, 60, 70, 40, 50, 60, 70, 80]
    assert text_of(path) == text_of(tmp_path / "whole" / "metrics.csv")
    assert not (path.parent / "live.html").exists()


@pytest.mark.parametrize("name", ["live.html", "metrics.csv"])
def test_no_round_waits_for_a_disk_that_blocks(tmp_path, name, caplog):
    disk = blocked(tmp_path / f".{name}.partial")
    alone = otac.run("solve", overrides=SHORT)
    hanging = threading.Event()

    def announce(text):
        disk.__enter__()

    def writer_hangs():
        (writer,) = (each for each in threading.enumerate() if each.name == "live view")
        frame = sys._current_frames()[writer.ident]
        return frame.f_code.co_name == "open" and frame.f_locals["self"].is_fifo()

    def progress(done, total):
        if done == 0:
            wait_for(writer_hangs)
        if done == total:  # every round was run while the writer hung
            assert writer_hangs()
            hanging.set()
            disk.__exit__(None, None, None)
            wait_for(lambda: "at round 40" in text_of(tmp_path / "live.html"))
            wait_for(lambda: text_of(tmp_path / "metrics.csv").count("\n") == 6)

    result = otac.run(
        "solve", overrides=SHORT, out=tmp_path, watch=True, announce=announce, progress=progress
    )
    assert hanging.is_set()
    assert_same_numbers(result, alone)
    assert caplog.text.count("Cannot update") == 1


def test_a_disk_that_never_answers_does_not_keep_the_run_from_ending(tmp_path, monkeypatch, caplog):
    monkeypatch.setattr(view, "PATIENCE_S", 0.05)
    with blocked(tmp_path / ".live.html.partial"):
        otac.run("solve", overrides=SHORT, out=tmp_path, watch=True)
        (writer,) = (each for each in threading.enumerate() if each.name == "live view")
    writer.join()
    assert "does not answer" in caplog.text
    assert otac.load_run(tmp_path).rounds[-1] == 40


def test_the_page_follows_a_run_in_chromium(tmp_path, monkeypatch):
    monkeypatch.setattr(page, "RELOAD_S", 1)
    folder = tmp_path / "<i>run & #1"

    def shows(kind, words):
        in_words = "({className, textContent}) => `${className}: ${textContent}`"
        state = f"({in_words})(document.getElementById('state'))"
        wait_for(lambda: re.match(f"{kind}: .*{words}", tab.value(state) or ""))

    def progress(done, total):
        if done == 10:
            shows("running", "round 10 of 20")
        if done == 20:
            with monkeypatch.context() as patch:
                patch.setattr(page, "SILENT_S", 0.5)
                wait_for(lambda: 'patience="0.5"' in text_of(folder / "live.html"))
                # To the page, this is as if the process had been killed.
                with blocked(folder / ".live.html.partial"):
                    shows("silent", "has died")

    with chromium(tmp_path / "profile") as tab:
        result = otac.run(
            "solve",
            overrides={"iterations": 20, "log_every": 5},
            bench="sim-clean",
            out=folder,
            watch=True,
            progress=progress,
            announce=lambda text: tab.call(
                "Page.navigate", url=text.split()[-1]
            ),  # the only time that it is told to
        )
        shows("finished", "round 20 of 20")
        wait_for(lambda: tab.value("document.readyState") == "complete")
        charts = tab.value("[...document.querySelectorAll('svg')].map(each => each.ariaLabel)")
        assert charts == [
            "NMSE (dB)",
            "RMS disagreement",
            *(f"sim{k}: power per bin (dBFS)" for k in range(5)),
        ]
        assert (
            min(
                tab.value(
                    "[...document.querySelectorAll('.now')].map(each => each.getBBox().width)"
                )
            )
            > 150
        )
        assert (
            tab.value("document.querySelector('td').textContent")
            == f"{result.summary['nmse_db']:.1f} dB"
        )
        assert tab.value("document.querySelector('h1').textContent") == folder.name
        assert tab.value("document.querySelectorAll('meta[http-equiv], [src], [href]').length") == 0


def test_the_page_says_how_a_run_stopped_and_follows_it_when_it_is_resumed(tmp_path):
    def raising(error):
        def progress(done, total):
            if done == 20:
                raise error

        return progress

    options = {"overrides": SHORT, "out": tmp_path / "run", "resume": True}
    with pytest.raises(otac.RunError):
        otac.run("solve", watch=True, progress=raising(otac.RunError("<b> broke")), **options)
    assert re.fullmatch(
        r"failed Failed at round 20 of 40, .* &lt;b&gt; broke", " ".join(state_of(tmp_path / "run"))
    )
    with pytest.raises(KeyboardInterrupt):
        otac.run("solve", progress=raising(KeyboardInterrupt), **options)
    assert state_of(tmp_path / "run")[0] == "interrupted"
    otac.run("solve", **options)
    assert state_of(tmp_path / "run")[0] == "finished"


@pytest.mark.parametrize(("watch", "at"), [(False, 20), (True, None)])
def test_a_run_that_fails_before_it_has_anything_to_keep_leaves_no_folder(tmp_path, watch, at):
    def progress(done, total):
        if done == at:
            wait_for((tmp_path / "run" / "metrics.csv").exists)
            raise otac.RunError("broke")

    def no_medium(index, streams):
        raise otac.RunError("broke")

    medium = no_medium if at is None else None
    with pytest.MonkeyPatch.context() as patch, pytest.raises(otac.RunError, match="broke"):
        patch.setattr(single, "CHECKPOINT_SECONDS", 1e9)
        otac.run(
            "solve",
            overrides=SHORT,
            out=tmp_path / "run",
            watch=watch,
            progress=progress,
            medium=medium,
        )
    assert not (tmp_path / "run").exists()


def test_watching_needs_a_folder():
    with pytest.raises(otac.InputError, match="pass `out`"):
        otac.run("solve", watch=True)


def test_a_radios_level_is_that_of_what_it_receives():
    def levels(gain_db):
        told = []
        keys = {"iterations": 8, "bench.radios.1.rx_gain_db": gain_db}
        otac.run("solve", overrides=keys, bench="sim-clean", status=told.append)
        return np.array([measure(radio.samples).mean_dbfs for radio in told[-1].radios])

    assert levels(20) - levels(30) == pytest.approx([0, -10, 0, 0, 0], abs=1)


def test_levels_and_spectrum_of_a_tone():
    levels = measure((0.1 * np.exp(2j * np.pi * np.arange(50_000) / 8)).astype(np.complex64))
    assert levels[:2] == pytest.approx((-20, -20), abs=1e-3)
    assert levels.spectrum_dbfs.argmax() == BINS // 2 + BINS // 8
    assert np.sum(10 ** (levels.spectrum_dbfs / 10)) == pytest.approx(0.01)
    assert (
        measure(np.full(BINS, np.nan, np.complex64)) is measure(np.zeros(9, np.complex64)) is None
    )


@settings(max_examples=60, derandomize=True, deadline=None)
@given(st.lists(st.floats(), max_size=6), st.booleans())
def test_a_chart_keeps_any_numbers_within_its_frame(values, logarithmic):
    curve = Curve.line(np.arange(len(values)), np.array(values))
    svg = as_svg(Chart("", "<", [curve], logarithmic, x_range=(0, 5)))
    path = re.search(r'class="now" d="(.*?)"', svg)[1]
    heights = [float(each) for each in re.findall(r" ([^MLh]+)", path)]
    drawn = [value for value in values if abs(value) < 1e100 and (value > 0 or not logarithmic)]
    assert len(heights) == len(drawn)
    assert all(28 <= height <= 182 for height in heights)
    assert np.all(np.diff(np.array(heights)[np.argsort(drawn)]) <= 0)


def test_nodes_report_seldom_and_are_pooled_by_their_agents():
    sent = []
    counted = []
    tell = sparingly(sent.append, 1000, "all")
    for done in range(1, 1001):
        tell(Status(0, done, {"nmse": np.array([1, 0.4, 0.2]), "tx_energy": np.zeros(3)}, 10, 1))
    assert len(sent) < 100
    assert sent[-1].round_index == 1000
    for detail in ("rounds", "counts"):
        sparingly(counted.append, 1000, detail)(sent[-1])
    assert [(each.metrics, each.radios, each.lost_share) for each in counted] == [({}, [], 0.1)]
    both = pooled([sent[-1], None, Status(0, 700, {"nmse": np.array([1, 0.1])}, 30, 9)], agents=4)
    assert both.metrics["nmse"] == pytest.approx([1, (2 * 0.4 + 0.1) / 3])
    assert (both.round_index, str(both)) == (700, "NMSE -5.2 dB  Lost 25%")
