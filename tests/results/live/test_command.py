"""`run --watch`, and the progress bar."""

import re
import sys

from typer.testing import CliRunner

import sdr_otac as otac
from sdr_otac.cli.main import build_app
from sdr_otac.results.reports import runs as reports


def test_the_bar_and_the_page_have_the_figures_of_the_summary(tmp_path, monkeypatch):
    monkeypatch.setattr(reports, "save_plots", lambda result, folder: None)
    monkeypatch.setenv("FORCE_COLOR", "1")
    monkeypatch.setenv("TERM", "xterm")
    monkeypatch.setenv("COLUMNS", "80")
    tmp_path /= "longer-than-a-line-" * 5
    words = "run solve --bench sim-clean --set iterations=12 --watch"
    words += " --set bench.air.drop_probability=0.3 --out"
    done = CliRunner().invoke(build_app(), [*words.split(), str(tmp_path)])
    # Numba's, which at exit would write to the runner's output.
    if colorama := sys.modules.get("colorama.initialise"):
        colorama.orig_stdout = None
    assert done.exit_code == 0, done.output
    summary = otac.load_run(tmp_path).summary
    share = summary["lost_rounds"] / summary["listens"]
    assert share > 0.1
    line = f"NMSE {summary['nmse_db']:.1f} dB  Disagreement {summary['disagreement']:.3g}"
    line += f"  Lost {share:.0%}"
    assert line in done.output
    assert (tmp_path / "live.html").as_uri() in done.output
    radios = re.findall(r"<tr><td>sim\d</td>(.*)</tr>", (tmp_path / "live.html").read_text())
    reasons = [found for row in radios for found in re.findall(r"(\d+) [a-z_]+", row)]
    assert (len(radios), sum(map(int, reasons))) == (5, summary["lost_rounds"])
