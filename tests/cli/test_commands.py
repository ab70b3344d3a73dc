"""`run`, `init` and `report`, as a user types them."""

import json
import re
import subprocess
import sys

import pytest
import typer
from typer.testing import CliRunner

from sdr_otac import load_run
from sdr_otac.cli.main import build_app
from sdr_otac.experiments.sources import presets
from sdr_otac.experiments.studies.presets import preset_names
from sdr_otac.results.reports.plots import curves_figure
from sdr_otac.support import plugins
from tests.support import cli

PROMISED = {
    "format_version",
    "iterations",
    "nmse_db",
    "disagreement",
    "tx_energy",
    "channel_uses",
    "nonzero_fraction",
}


def test_help_imports_nothing_heavy():
    command = [sys.executable, "-X", "importtime", "-m", "sdr_otac", "--help"]
    done = subprocess.run(command, capture_output=True, text=True, check=True)
    imported = set(re.findall(r"\| +(\w+)", done.stderr))
    assert "typer" in imported
    assert not imported & {
        "numpy",
        "scipy",
        "numba",
        "matplotlib",
        "pydantic",
        "sigmf",
        "dask",
        "adi",
        "gnuradio",
    }


def test_a_short_run_imports_neither_scipy_nor_numba(tmp_path):
    command = [sys.executable, "-X", "importtime", "-m", "sdr_otac", "run", "solve"]
    done = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True, check=True)
    imported = set(re.findall(r"\| +(\w+)", done.stderr))
    assert "matplotlib" in imported
    assert not imported & {"scipy", "numba"}


def test_run_leaves_a_folder_and_report_compares_folders(tmp_path):
    shown = cli(
        "run", "gulf", "--set", "iterations=300", "--set", "scheme=noc", cwd=tmp_path
    ).stdout
    assert all(words in shown for words in ("NMSE", "Constant guess", "NOAA"))
    (first,) = (tmp_path / "runs").iterdir()
    second = tmp_path / "<i>$a_$"
    names = {
        "experiment.toml",
        "summary.json",
        "metrics.csv",
        "states.npy",
        "curves.png",
        "curves.pdf",
        "field.png",
    }
    assert names <= {path.name for path in first.iterdir()}
    summary = json.loads(cli("run", "solve", "--out", second, "--json").stdout)
    assert summary == json.loads((second / "summary.json").read_text())
    assert PROMISED | {"lost_rounds", "loop_seconds"} <= summary.keys()

    (tmp_path / "report.html").write_text("mine")
    cli("report", first, second, cwd=tmp_path)
    page = (tmp_path / "report-2.html").read_text()
    assert f"{summary['nmse_db']:.2f}" in page
    assert "<i>" not in page
    assert set(re.findall(r'(?:src|href)="([^,]*)', page)) == {
        "data:image/png;base64",
        "data:application/pdf;base64",
    }
    assert (tmp_path / "report.html").read_text() == "mine"


@pytest.mark.parametrize(
    ("words", "status", "message"),
    [
        (["run", "gulff"], 2, "Did you mean 'gulf'"),
        (["run", "gulf", "--set", "data.path=absent.csv"], 2, "absent.csv"),
        (["run", "solve", "--record"], 2, "add --bench"),
        (["run", "solve", "--resume"], 2, "No folder"),
        (["run", "solve", "--set", "channel.snr_db=-150"], 1, "Nothing was heard"),
        (["report", "."], 2, "not a run folder"),
    ],
)
def test_errors_have_a_message_and_a_status(tmp_path, words, status, message):
    assert message in cli(*words, status=status, cwd=tmp_path).stderr


def shown_by(*words):
    """Standard output and standard error of a command, run in this process."""
    done = CliRunner().invoke(build_app(), list(map(str, words)))
    assert done.exit_code == 0, done.output
    return done.output


def test_help_names_every_preset_and_cuts_no_command_short():
    commands = typer.main.get_command(build_app()).commands
    for command, option, names in (
        ("run", "experiment", presets()),
        ("study", "name", preset_names()),
        ("compute", "bench", plugins.installed("benches")),
    ):
        (text,) = (each.help for each in commands[command].params if each.name == option)
        assert set(text.split("preset: ")[1].rstrip(".").split(", ")) == set(names)
    assert "..." not in shown_by("--help").split("Commands:")[1]


@pytest.mark.parametrize("command", ["run", "study"])
def test_the_data_is_described_once(command, tmp_path):
    (tmp_path / "study.toml").write_text(
        'experiment = "digits"\n[set]\nruns = 1\n[grid]\nseed = [0]'
    )
    source = ["digits"] if command == "run" else [tmp_path / "study.toml", "--workers", 1]
    shown = shown_by(command, *source, "--set", "iterations=2", "--out", tmp_path / "out")
    assert (shown.count("1,797 rows"), shown.count("Alpaydin")) == (1, 1)
    assert "Disagreement" in shown and "Non-zero" in shown


def test_a_computed_mean_shows_no_figures_of_consensus(tmp_path):
    shown = shown_by("run", "mean", "--set", "iterations=3", "--out", tmp_path / "out")
    assert "MSE" in shown and "Disagreement" not in shown and "Non-zero" not in shown
    figure = curves_figure({"mean": load_run(tmp_path / "out")})
    assert not any("disagreement" in axes.get_ylabel() for axes in figure.axes)
