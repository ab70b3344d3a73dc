"""What users stored with a release, and the programs that they wrote for it, work today.

`make_fixtures.py` made each folder here with the release that it is named after. Never edit or remake one.
"""

import csv
import inspect
import json
import runpy
import shutil
import subprocess
import sys
import tomllib
from pathlib import Path

import numpy as np
import pytest
import typer
import yaml

import sdr_otac as otac
from sdr_otac.bench.opening import open_radios
from sdr_otac.bench.profile import load_profile
from sdr_otac.bench.settings import load_bench
from sdr_otac.cli.main import build_app
from sdr_otac.files.settings import flatten
from sdr_otac.radios.base import Radio
from tests.support import ROOT, cli

RELEASE = Path(__file__).parent / "0.1.0"
RUNS = sorted(path.name for path in (RELEASE / "finished").iterdir())
#: Another processor rounds the single-precision slot energies differently.
CLOSE = {"rtol": 1e-3, "atol": 1e-5}


@pytest.fixture
def copy_of(tmp_path):
    return lambda name: Path(shutil.copytree(RELEASE / name, tmp_path / name))


def stored_json(name):
    return json.loads((RELEASE / name).read_text())


def assert_holds(now, then, where=""):
    """Every key of a stored answer is still there, with its value. Keys may have been added."""
    if isinstance(then, dict):
        for key in then.keys() - {"loop_seconds", "version"}:
            assert_holds(now[key], then[key], f"{where}.{key}")
    elif isinstance(then, list):
        for index, pair in enumerate(zip(now, then, strict=True)):
            assert_holds(*pair, f"{where}.{index}")
    elif isinstance(then, float):
        np.testing.assert_allclose(now, then, err_msg=where, **CLOSE)
    else:
        assert now == then, where


def assert_is_the_run_in(result, folder):
    """The files are read with plain tools, so that a fault of `load_run` cannot hide itself."""
    np.testing.assert_allclose(result.states, np.load(folder / "states.npy"), **CLOSE)
    assert_holds(result.summary, json.loads((folder / "summary.json").read_text()))
    rows = list(csv.DictReader((folder / "metrics.csv").read_text().splitlines()))
    for name in rows[0].keys() - {"run", "round", "nmse_db"}:
        np.testing.assert_allclose(result.metrics[name].ravel(), [float(row[name]) for row in rows], **CLOSE)


@pytest.mark.parametrize("name", RUNS)
def test_a_finished_run_opens_and_repeats(name):
    folder = RELEASE / "finished" / name
    assert_is_the_run_in(otac.load_run(folder), folder)
    assert_is_the_run_in(otac.run(folder / "experiment.toml"), folder)


@pytest.mark.parametrize("name", RUNS)
def test_an_interrupted_run_goes_on_from_its_checkpoint(name, copy_of):
    folder, rounds = copy_of(f"interrupted/{name}"), []
    result = otac.run(folder, out=folder, resume=True, progress=lambda done, total: rounds.append(done))
    assert_is_the_run_in(result, RELEASE / "finished" / name)
    assert rounds[0] > 300  # the second run was saved at its round 100


@pytest.mark.parametrize(("name", "preset"), [("solve-paper", "solve"), ("average-robust", "average")])
def test_the_first_command_resumes_a_run_whatever_the_defaults_are_now(name, preset, copy_of):
    keys = {"iterations": 200, "log_every": 50, "runs": 2, "protocol": name.split("-")[1]}
    result = otac.run(preset, overrides=keys, out=copy_of(f"interrupted/{name}"), resume=True)
    assert_is_the_run_in(result, RELEASE / "finished" / name)


def test_an_interrupted_run_on_a_bench_keeps_its_finished_run(copy_of):
    folder, keys = copy_of("bench-interrupted"), {"iterations": 200, "log_every": 50, "runs": 2}
    first = (folder / "runs/run-000.npz").read_bytes()
    profile = RELEASE / "profiles/sim-impaired.toml"
    result = otac.run("solve", overrides=keys, bench="sim-impaired", profile=profile, out=folder, resume=True)
    assert (folder / "runs/run-000.npz").read_bytes() == first
    assert (result.metrics["nmse"][:, -1] < 0.01).all()


def test_a_report_is_made_of_stored_runs(tmp_path):
    otac.report([RELEASE / "finished/field-robust", RELEASE / "recorded/tones"], tmp_path / "report.html")
    nmse_db = stored_json("finished/field-robust/summary.json")["nmse_db"]
    assert f"{abs(nmse_db):.1f}"[:-1] in (tmp_path / "report.html").read_text()


@pytest.mark.parametrize("name", ["study-finished", "study-interrupted"])
def test_a_study_resumes(name, copy_of):
    folder = copy_of(name)
    results = otac.study(folder / "study.toml", out=folder, resume=True, workers=1)
    assert len(results) == 4
    for result in results.values():
        assert_is_the_run_in(result, RELEASE / "study-finished/points" / result.folder.name)


@pytest.mark.parametrize("waveform", ["tones", "burst"])
def test_a_recording_replays_and_shows_its_frames(waveform):
    folder = RELEASE / "recorded" / waveform
    replayed = otac.replay(folder)
    assert replayed.difference is None
    assert_is_the_run_in(replayed.result, folder)
    found = cli("inspect", folder / "recordings/run-000/sim0.sigmf-meta", "--json").stdout
    stored = stored_json(f"json/inspect-{waveform}.json")
    assert stored["frames"] > 0
    assert_holds(json.loads(found), {key: value for key, value in stored.items() if "recorded/" not in str(value)})


def test_json_output_keeps_its_keys(tmp_path):
    printed = cli("run", RELEASE / "finished/solve-paper", "--out", tmp_path / "run", "--json").stdout
    assert_holds(json.loads(printed), stored_json("json/run.json"))
    assert_holds(
        json.loads(cli("replay", RELEASE / "recorded/tones", "--json").stdout), stored_json("json/replay.json")
    )


@pytest.mark.parametrize("path", sorted((RELEASE / "profiles").iterdir()), ids=lambda path: path.stem)
def test_a_profile_still_calibrates_its_preset(path):
    result = otac.run("solve", overrides={"iterations": 60}, bench=path.stem, profile=path)
    assert result.summary["lost_rounds"] < 0.1 * result.summary["listens"]  # without a profile most are lost
    assert result.summary["nmse_db"] < -10


def test_settings_files_keep_every_key(tmp_path):
    files = dict.fromkeys([*RELEASE.glob("benches/*.toml"), *RELEASE.glob("**/bench.toml")], load_bench)
    files |= dict.fromkeys(RELEASE.glob("profiles/*.toml"), load_profile)
    files |= dict.fromkeys(RELEASE.glob("**/experiment.toml"), otac.load_experiment)
    for path, load in files.items():
        stored = {key: value for key, value in flatten(tomllib.loads(path.read_text())).items() if value != {}}
        stored.pop("format_version", None)
        assert_holds(flatten(load(path).to_table()), stored, str(path))
    results = otac.study(RELEASE / "init/study.toml", overrides={"iterations": 5}, out=tmp_path / "study", workers=1)
    assert len(results) > 1


@pytest.mark.parametrize("path", sorted((RELEASE / "programs").iterdir()), ids=lambda path: path.stem)
def test_the_manuals_programs_run(path, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    if path.stem.startswith(("gnuradio", "emulators")):  # they load libraries that a process cannot unload
        subprocess.run([sys.executable, path], check=True, timeout=120)
    else:
        runpy.run_path(str(path), run_name="__main__")
        assert capsys.readouterr().out


def test_names_arguments_flags_and_block_parameters_are_kept():
    interface = stored_json("json/interface.json")
    for name, then in interface["python"].items():
        thing = getattr(otac, name)
        if then is not None and name not in ("Loss", "Experiment"):  # their signatures are a library's
            now = [[each.name, each.kind.name] for each in inspect.signature(thing).parameters.values()]
            positional = [each for each in then if each[1] != "KEYWORD_ONLY"]
            assert now[: len(positional)] == positional, name
            assert [each for each in then if each not in now] == [], name
    commands = typer.main.get_command(build_app()).commands
    for name, flags in interface["flags"].items():
        assert set(flags) <= {flag for each in commands[name].params for flag in each.opts}, name
    for name, parameters in interface["blocks"].items():
        block = yaml.safe_load((ROOT / f"sdr_otac/grc/definitions/{name}.block.yml").read_text())
        ids = {each.get("id") for part in ("parameters", "inputs", "outputs") for each in block.get(part, [])}
        assert set(parameters) <= ids, name


def test_the_manuals_dotted_names_and_members_take_their_arguments():
    script = Path(__file__).with_name("documented.py")  # GNU Radio's libraries stay out of this process
    today = json.loads(subprocess.check_output([sys.executable, script], timeout=120))
    for name, then in json.loads(script.with_suffix(".json").read_text()).items():
        positional, now = [argument for argument, by_position, _ in then if by_position], today[name]
        assert [argument for argument, by_position, _ in now if by_position][: len(positional)] == positional, name
        assert {each[0] for each in then} <= {each[0] for each in now}, name
        assert {each[0] for each in now if each[2]} <= {each[0] for each in then if each[2]}, name


def test_a_driver_needs_to_write_no_more_than_it_did():
    written = {"open", "close", "capabilities", "tuning", "_apply_gains", "set_carrier_trim", "capture", "silence"}
    assert Radio.__abstractmethods__ == written
    assert (otac.Problem.__abstractmethods__, otac.Medium.__abstractmethods__) == ({"cost"}, {"exchange"})


def test_keys_that_no_stored_file_holds_are_still_taken(tmp_path):
    experiment = {
        "channel.gains": [[0, 1], [1, 0]],
        "agents": 2,
        "dropout.absences": [{"agent": 1, "start": 100, "stop": 300}],
        "data.path": str(tmp_path / "sea.csv"),
        "data.region": [-98, -80, 18, 31],
        "data.decimal": ",",
        "data.missing_values": [-999],
        **{f"data.columns.{key}": key.upper() for key in ("x", "y", "z", "value")},
    }
    assert_holds(flatten(otac.load_experiment("gulf", experiment).to_table()), experiment)
    np.exp(0.1j * np.arange(4096)).astype(np.complex64).tofile(tmp_path / "wifi.cf32")
    bench = {
        "air.links_db": np.zeros((5, 5)).tolist(),
        "air.multipath_delay_samples": 2,
        "air.drift_period_s": 3,
        "air.interference": {"tone_offset_hz": 1e5, "bursts_length_s": 1e-4, "bursts_duty": 0.1, "recording_db": -30},
        "air.interference.recording": str(tmp_path / "wifi.cf32"),
        "air.interference.recording_rate_hz": 2e6,
        "radios.0.options.timed": False,
        "radios.4.options.cyclic": False,
        "radios.4.receive_only": True,
        "require_frame": False,
    }
    with open_radios(load_bench("sim-clean", bench)) as radios:
        assert [(each.capabilities.timed, each.capabilities.cyclic) for each in radios[::4]] == [(0, 1), (1, 0)]


def test_a_studys_tables_keep_their_columns(tmp_path):
    otac.study(RELEASE / "study-finished/study.toml", overrides={"iterations": 50}, out=tmp_path, workers=1)
    for name in ("summary.csv", "metrics.csv"):
        now, then = ((each / name).read_text().splitlines()[0] for each in (tmp_path, RELEASE / "study-finished"))
        assert now.startswith(then)
    assert {"curves.png", "final.pdf", "report.html"} <= {path.name for path in tmp_path.iterdir()}
