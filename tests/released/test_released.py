"""The runs, studies, recordings and settings that users stored with a release work today."""

import numpy as np
import pytest

import sdr_otac as otac
from sdr_otac.bench.opening import open_radios
from sdr_otac.bench.profile import load_profile
from sdr_otac.bench.settings import load_bench
from sdr_otac.support.files.settings import flatten
from tests.released.stored import (
    RELEASES,
    assert_holds,
    assert_is_the_run_in,
    every_release,
    for_each,
    length_of,
    printed_json,
    read_csv,
    read_json,
    read_toml,
    release_of,
    stored_paths,
)

#: The first release, whose files are all of format version 1.
RELEASE = RELEASES[0]
#: They come from the scatter of the repeats, which release 436aa51 did not always judge rightly.
STANDARD_ERRORS = ("standard_error", "scatter", "low", "high")

pytestmark = pytest.mark.usefixtures("blank_figures")


@every_release
def test_every_run_folder_loads_with_its_whole_summary(release):
    folders = [path.parent for path in release.glob("**/result.npz")]
    assert len(folders) > 10
    for folder in folders:
        result = otac.load_run(folder)
        assert_is_the_run_in(result, folder)
        for key, value in read_json(folder / "summary.json").items():
            assert result.summary[key] == value, f"{folder}: {key}"  # the warnings too


@for_each("folder", stored_paths("finished/*"))
def test_a_finished_run_repeats(folder):
    result = otac.run(folder / "experiment.toml")
    assert_is_the_run_in(result, folder)
    if not folder.name.startswith("field"):  # those end far from agreement, and now say so
        then = read_json(folder / "summary.json").get("warnings", [])
        assert len(result.summary["warnings"]) == len(then)


@for_each("stored", stored_paths("interrupted/*"))
def test_an_interrupted_run_goes_on_from_its_checkpoint(stored, copy_of):
    folder = copy_of(stored)
    rounds = []
    result = otac.run(folder, out=folder, resume=True, progress=lambda done, _: rounds.append(done))
    assert_is_the_run_in(result, release_of(stored) / "finished" / stored.name)
    assert rounds[0] > 1.5 * length_of(stored)["iterations"]  # the second run was saved half-way


@every_release
@pytest.mark.parametrize(
    ("preset", "protocol"),
    [("solve", "paper"), ("average", "robust")],
)
def test_the_first_command_resumes_a_run_whatever_the_defaults_are_now(
    release, preset, protocol, copy_of
):
    name = f"{preset}-{protocol}"
    folder = copy_of(release / "interrupted" / name)
    keys = length_of(folder) | {"protocol": protocol}
    result = otac.run(preset, overrides=keys, out=folder, resume=True)
    assert_is_the_run_in(result, release / "finished" / name)


@every_release
def test_an_interrupted_run_on_a_bench_keeps_its_finished_run(release, copy_of):
    folder = copy_of(release / "bench-interrupted")
    first = (folder / "runs/run-000.npz").read_bytes()
    on_bench = {"bench": "sim-impaired", "profile": release / "profiles/sim-impaired.toml"}
    result = otac.run("solve", overrides=length_of(folder), out=folder, resume=True, **on_bench)
    assert (folder / "runs/run-000.npz").read_bytes() == first
    assert (result.metrics["nmse"][:, -1] < 0.01).all()


@every_release
def test_a_report_is_made_of_stored_runs(release, tmp_path, monkeypatch):
    monkeypatch.undo()  # so that its figures are drawn
    folder = release / "finished/field-robust"
    otac.report([folder, release / "recorded/tones"], tmp_path / "report.html")
    nmse_db = read_json(folder / "summary.json")["nmse_db"]
    assert f"{abs(nmse_db):.1f}"[:-1] in (tmp_path / "report.html").read_text()


def assert_keeps_its_tables(folder, stored):
    """A study's tables may have gained columns at their ends."""
    for path in stored.glob("*.csv"):
        then = path.read_text().splitlines()[0]
        assert (folder / path.name).read_text().startswith(then), path.name
    assert {"curves.png", "final.pdf", "report.html"} <= {path.name for path in folder.iterdir()}


@for_each("stored", stored_paths("study-finished", "study-interrupted"))
def test_a_study_resumes(stored, copy_of):
    folder = copy_of(stored)
    finished = release_of(stored) / "study-finished"
    results = otac.study(folder / "study.toml", out=folder, resume=True, workers=1)
    assert len(results) == 4
    for result in results.values():
        assert_is_the_run_in(result, finished / "points" / result.folder.name)
    assert_keeps_its_tables(folder, finished)


@for_each("stored", stored_paths("bench-study-finished", "bench-study-interrupted"))
def test_a_study_on_a_bench_resumes_and_keeps_the_runs_that_it_has(stored, copy_of):
    folder = copy_of(stored)
    on_bench = {"bench": "sim-impaired", "profile": stored / "profile.toml"}
    results = otac.study(folder / "study.toml", out=folder, resume=True, **on_bench)
    assert len(results) == 2
    for result in results.values():
        assert (result.metrics["mse"][:, -1] < 0.01).all()
    records = list(stored.glob("points/*/runs/run-00?.npz"))
    assert records
    for path in records:
        assert (folder / path.relative_to(stored)).read_bytes() == path.read_bytes()
    assert len(read_csv(folder / "order.csv")) == 4
    assert_keeps_its_tables(folder, release_of(stored) / "bench-study-finished")


@for_each("folder", stored_paths("recorded/*"))
def test_a_recording_replays(folder):
    replayed = otac.replay(folder)
    assert replayed.difference is None
    assert_is_the_run_in(replayed.result, folder)
    assert_is_the_run_in(replayed.recorded, folder)


@for_each("path", stored_paths("json/inspect-*.json"))
def test_a_recording_shows_its_frames(path):
    folder = release_of(path) / "recorded" / path.stem.removeprefix("inspect-")
    then = {key: value for key, value in read_json(path).items() if "recorded/" not in str(value)}
    assert then["frames"] > 0
    assert_holds(printed_json("inspect", folder / "recordings/run-000/sim0.sigmf-meta"), then)


@for_each("stored", stored_paths("recording-interrupted"))
def test_an_interrupted_recording_goes_on_with_its_copies_of_the_plug_ins(stored, copy_of):
    folder = copy_of(stored)
    rounds = []
    options = {"bench": folder / "bench.toml", "out": folder, "record": True, "resume": True}
    otac.run(folder, progress=lambda done, _: rounds.append(done), **options)
    assert rounds == [5, 6, 7, 8]
    for path in stored.glob("recordings/run-000/*.sigmf-data"):
        assert (folder / path.relative_to(stored)).read_bytes().startswith(path.read_bytes())
    assert otac.replay(folder).difference is None


@every_release
def test_json_output_keeps_its_keys(release, tmp_path):
    printed = printed_json("run", release / "finished/solve-paper", "--out", tmp_path / "run")
    assert_holds(printed, read_json(release / "json/run.json"))
    printed = printed_json("replay", release / "recorded/tones")
    assert_holds(printed, read_json(release / "json/replay.json"))


@for_each("stored", stored_paths("computation"))
def test_a_computation_gives_its_estimate_and_its_files(stored, tmp_path):
    release = release_of(stored)
    words = ["compute", release / "tutorial/values.csv", "--function", "sum", "--repeats", 64]
    printed = printed_json(*words, "--set", "compute.value_range=[-1, 1]", "--out", tmp_path)
    answers = [
        (printed, read_json(release / "json/compute.json")),
        (read_json(tmp_path / "summary.json"), read_json(stored / "summary.json")),
    ]
    for now, then in answers:
        for key in STANDARD_ERRORS:
            assert np.shape(now[key]) == np.shape(then.pop(key))
        assert_holds(now, then)
    columns = (stored / "estimate.csv").read_text().splitlines()[0]
    assert (tmp_path / "estimate.csv").read_text().startswith(columns)
    estimates = [float(row["estimate"]) for row in read_csv(tmp_path / "estimate.csv")]
    assert_holds(estimates, printed["estimate"])


@for_each("path", stored_paths("profiles/*.toml"))
def test_a_profile_still_calibrates_its_preset(path):
    summary = otac.run("solve", overrides={"iterations": 60}, bench=path.stem, profile=path).summary
    assert summary["lost_rounds"] < 0.1 * summary["listens"]  # without a profile most are lost
    assert summary["nmse_db"] < -10


@every_release
def test_settings_files_keep_every_key(release, tmp_path):
    loaders = {
        "benches/*.toml": load_bench,
        "**/bench.toml": load_bench,
        "tutorial/pair.toml": load_bench,
        "profiles/*.toml": load_profile,
        "**/experiment.toml": otac.load_experiment,
    }
    for pattern, load in loaders.items():
        for path in release.glob(pattern):
            now = flatten(load(path).to_table())
            for key, value in flatten(read_toml(path)).items():
                if str(value).startswith("code/"):  # a plug-in's path starts from the file's folder
                    assert now[key].endswith(value), f"{path}: {key}"
                elif value != {} and key != "format_version":
                    assert_holds(now[key], value, f"{path}: {key}")
    study = release / "init/study.toml"
    results = otac.study(study, overrides={"iterations": 5}, out=tmp_path, workers=1)
    assert len(results) > 1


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
        "air.interference": {
            "tone_offset_hz": 1e5,
            "bursts_length_s": 1e-4,
            "bursts_duty": 0.1,
            "recording_db": -30,
        },
        "air.interference.recording": str(tmp_path / "wifi.cf32"),
        "air.interference.recording_rate_hz": 2e6,
        "radios.0.options.timed": False,
        "radios.4.options.cyclic": False,
        "radios.4.receive_only": True,
        "require_frame": False,
    }
    with open_radios(load_bench("sim-clean", bench)) as radios:
        found = [(each.capabilities.timed, each.capabilities.cyclic) for each in radios[::4]]
    assert found == [(False, True), (True, False)]


@pytest.mark.parametrize(
    ("preset", "keys"),
    [
        ("gulf", {"data.select.depth": 50, "field.bounds": [[0, 1], [0, 1], [0, 1], [0, 30]]}),
        ("digits", {"data.label": "species", "data.ignore": ["site"], "data.header": True}),
        ("digits", {"digits.batch_size": 4, "digits.cost_scale": 0.5}),
        ("digits", {"digits.classes": ["a", "b"], "digits.centre": [2], "digits.spread": [5]}),
        ("mean", {"aggregate.reference_slots": 3}),
    ],
)
def test_keys_that_came_with_the_second_release_are_still_taken(preset, keys, tmp_path):
    overrides = dict(keys)
    if preset != "mean":
        overrides["data.path"] = str(tmp_path / "table.csv")
    assert_holds(flatten(otac.load_experiment(preset, overrides).to_table()), keys)
