"""Users' schemes and problems, named in files: their settings, their errors, and the copies that
folders keep.
"""

import csv
import json
import pickle
import shutil
from collections import deque
from pathlib import Path

import numpy as np
import pytest
from typer.testing import CliRunner

import sdr_otac as otac
from sdr_otac.cli.main import build_app
from sdr_otac.experiments import single
from sdr_otac.experiments.packing import PackedPlan
from sdr_otac.experiments.plan import Plan
from sdr_otac.experiments.studies import outputs, workers
from sdr_otac.method.loop.memory import pack, unpack
from sdr_otac.results.reports import runs as reports
from sdr_otac.support.files.store import load_state, save_state
from tests.experiments.test_runs import stop_at
from tests.support import ROOT, assert_same_numbers

LAB = '''
from dataclasses import dataclass

import numpy as np

import sdr_otac as otac


@dataclass
class Table:
    rows: np.ndarray


class Targets(otac.Problem):
    dimension = 2

    class Settings(otac.Settings):
        shift: float = 0.0

    defaults = {"agents": 3, "iterations": 60, "log_every": 20}

    @classmethod
    def read_data(cls, table):
        return Table(np.loadtxt(table.path))

    def cost(self, round_index):
        return otac.Gradient(lambda states: states - self.data.rows - self.settings.shift)

    def metrics(self, states, round_index):
        return {"first_entry": states[:, 0].mean()}

    def picture(self, states):
        return {"images": states[None], "titles": ["<b>"]}

    def warnings(self):
        return ["Mind <the> gap."]


class ServerVote(otac.Scheme):
    """Agent 0 listens to the signs of the others' gradients, and all get its answer."""

    central = True

    class Settings(otac.Settings):
        size: float = 0.01

    def start(self):
        self.slots, self.rng, self.steps = 2 * self.dimension, self.streams.generator("dither"), []

    def local_step(self, states, now):
        self.signs = np.sign(now.gradient(states))
        return states

    def roles(self, now):
        return np.arange(self.agents) > 0

    def send(self, states, now):
        return np.hstack([self.signs[now.senders] > 0, self.signs[now.senders] < 0])

    def receive(self, states, energies, now):
        self.steps.append(self.settings.size * self.rng.uniform(0.9, 1.1))
        return states - np.mean(self.steps) * np.sign(energies[:, :2] - energies[:, 2:])

    def finish(self, states, now):
        return np.tile(states[0], (len(states), 1))

    def metrics(self, states, round_index):
        return {"votes": len(self.steps)}
'''
EXPERIMENT = """problem = "lab.py:Targets"
scheme = "lab.py:ServerVote"
data.path = "rows.txt"
server_vote.size = 0.02
"""


@pytest.fixture
def lab(tmp_path):
    """An experiment file that names a problem, a scheme and data beside it."""
    folder = tmp_path / "lab"
    folder.mkdir()
    (folder / "lab.py").write_text(LAB)
    (folder / "rows.txt").write_text("0.1 0.1\n0.5 -0.3\n0.5 -0.3\n")
    (folder / "e.toml").write_text(EXPERIMENT)
    return folder / "e.toml"


@pytest.fixture
def no_plots(monkeypatch):
    monkeypatch.setattr(reports, "save_plots", lambda result, folder: None)
    monkeypatch.setattr(outputs, "write_outputs", lambda *arguments: None)


def test_a_scheme_with_a_server_reaches_the_senders_optimum_within_the_budget(lab):
    result = otac.run(lab, overrides={"targets.shift": 0.1})
    np.testing.assert_allclose(result.states[0], 3 * [[0.6, -0.2]], atol=0.025)  # within a step
    assert result.summary["listens"] == result.summary["votes"] == 60
    assert result.summary["channel_uses"] == 60 * 4 * (30 // 4)
    assert otac.run(lab, overrides={"scheme": "otac"}).summary["channel_uses"] == 60 * 30
    assert result.summary["tx_energy"] == 60 * 2 * 2 * (30 // 4)


def test_metrics_and_warnings_reach_every_output_and_reports_run_no_code(
    lab, tmp_path, monkeypatch
):
    monkeypatch.chdir(lab.parent)
    words = [
        "run",
        "lab.py:Targets",
        "--set",
        "scheme=cen",
        "--set",
        "data.path=rows.txt",
        "--out",
        "run",
    ]
    shown = CliRunner().invoke(build_app(), words, catch_exceptions=False).output
    assert "First entry" in shown
    assert "Warning: Mind <the> gap." in shown
    Path("run/code/lab.py").write_text("raise SystemExit")
    Path("lab.py").write_text("raise SystemExit")
    result = otac.load_run("run")
    rows = list(csv.DictReader(Path("run/metrics.csv").read_text().splitlines()))
    left = np.cumprod([1, 0.95**20, 0.95**20, 0.95**10 * 0.975**10])
    np.testing.assert_allclose([float(row["first_entry"]) for row in rows], (1 - left) * 1.1 / 3)
    assert (
        result.summary["first_entry"]
        == result.metrics["first_entry"][0, -1]
        == float(rows[-1]["first_entry"])
    )
    assert Path("run/images.png").exists()
    page = otac.report("run", "page.html").read_text()
    assert all(words in page for words in ("First entry", "Mind &lt;the&gt; gap."))


@pytest.mark.parametrize("named", [True, False])
def test_a_resumed_run_takes_the_folders_copy_and_the_schemes_memory(
    lab, tmp_path, monkeypatch, no_plots, caplog, named
):
    monkeypatch.setattr(single, "CHECKPOINT_SECONDS", 0)
    monkeypatch.setattr(single, "CHECKPOINT_SPACING", 0)
    monkeypatch.chdir(tmp_path)
    expected = otac.run(lab)
    out = "out" if named else True
    with pytest.raises(KeyboardInterrupt):
        otac.run(lab, out=out, progress=stop_at(40))
    lab.with_name("lab.py").write_text("broken(")
    done = []
    result = otac.run(lab, out=out, resume=True, progress=lambda rounds, total: done.append(rounds))
    np.testing.assert_equal([result.states, result.metrics], [expected.states, expected.metrics])
    assert done == [60]
    (new,) = set(result.summary["warnings"]) - set(expected.summary["warnings"])
    assert "lab.py has changed" in new
    assert "lab.py has changed" in caplog.text
    lab.with_name("lab.py").unlink()
    assert_same_numbers(otac.run(shutil.move(result.folder, "moved")), expected)


def test_a_file_that_is_edited_between_runs_changes_nothing(lab):
    expected = otac.run(lab, overrides={"runs": 2})
    edited = otac.run(
        lab,
        overrides={"runs": 2},
        progress=lambda *_: lab.with_name("lab.py").write_text("broken("),
    )
    assert_same_numbers(edited, expected)


def test_changed_data_of_a_users_problem_is_not_resumed(lab, tmp_path, no_plots):
    otac.run(lab, out=tmp_path / "run")
    lab.with_name("rows.txt").write_text("0 0\n" * 3)
    with pytest.raises(otac.InputError, match="data_sha256"):
        otac.run(lab, out=tmp_path / "run", resume=True)


def test_a_recorded_bench_run_replays_from_the_copy(lab, tmp_path, no_plots):
    lab.with_name("rows.txt").write_text("0.5 -0.3\n" * 5)
    lab.write_text(EXPERIMENT + 'iterations = 4\nlog_every = 2\nbench.waveform = "burst"\n')
    result = otac.run(lab, bench="sim-clean", out=tmp_path / "run", record=True)
    assert 'waveform = "burst"' in (tmp_path / "run/bench.toml").read_text()
    np.testing.assert_allclose(result.states[0], 5 * [[0.08, -0.08]], atol=0.01)
    lab.with_name("lab.py").unlink()
    assert otac.replay(tmp_path / "run").difference is None


def test_a_study_gives_each_point_its_own_table_and_resumes_without_the_file(lab, tmp_path):
    lab.with_name("s.toml").write_text(
        'experiment = "e.toml"\n[grid]\nscheme = ["lab.py:ServerVote", "otac"]\n'
    )
    options = {"out": tmp_path / "study", "workers": 1, "resume": True}
    expected = [otac.run(lab), otac.run(lab, overrides={"scheme": "otac"})]
    with pytest.raises(KeyboardInterrupt):
        otac.study(lab.with_name("s.toml"), progress=stop_at(1), **options)
    lab.with_name("lab.py").unlink()
    own, other = otac.study(lab.with_name("s.toml"), **options).values()
    assert_same_numbers(own, expected[0])
    np.testing.assert_equal(
        [other.states, other.metrics], [expected[1].states, expected[1].metrics]
    )
    assert "server_vote.size had no effect" in str(expected[1].summary["warnings"])
    assert "server_vote.size" not in str(other.summary["warnings"])  # another point used it
    assert len(otac.study(tmp_path / "study/study.toml", **options)) == 2
    rows = list(csv.DictReader((tmp_path / "study/summary.csv").read_text().splitlines()))
    assert [float(row["first_entry"]) for row in rows] == [
        each.summary["first_entry"] for each in expected
    ]


def test_two_files_of_one_name_are_both_kept(tmp_path, no_plots):
    text = (ROOT / "examples/own_scheme.py").read_text()
    for name, memory in (("a", "2.0"), ("b", "50.0")):
        (tmp_path / name).mkdir()
        (tmp_path / name / "s.py").write_text(text.replace("20.0", memory))
    grid = {"scheme": [f"{tmp_path}/{name}/s.py:Complement" for name in "ab"]}
    otac.study(
        {"experiment": "solve", "set": {"iterations": 5}, "grid": grid},
        out=tmp_path / "one",
        workers=1,
    )
    again = otac.study(tmp_path / "one", out=tmp_path / "two", workers=1)
    assert [each.settings["complement"]["memory"] for each in again.values()] == [2, 50]


def test_a_job_needs_no_file_where_it_is_done(lab):
    plan = Plan.of(otac.load_experiment(lab), None)
    expected = otac.run(lab)
    job = pickle.dumps(PackedPlan.of(plan))
    shutil.rmtree(lab.parent)
    record = workers.do("point", pickle.loads(job), 0)
    np.testing.assert_array_equal(record["states"], expected.states[0])


@pytest.mark.parametrize(
    ("old", "new", "kind", "message"),
    [
        ("central = True", "central = = True", otac.InputError, "line @: SyntaxError"),
        ("central = True", "central = Ture", otac.InputError, "line @: NameError"),
        (
            "np.loadtxt(table.path)",
            "np.loadtxt(table.file)",
            otac.RunError,
            "line @: AttributeError",
        ),
        ("self.signs = np", "self.signs = 1 / 0 + np", otac.RunError, "line @: ZeroDivisionError"),
        (
            "otac.Gradient(lambda",
            "otac.Box(1, 0) or (lambda",
            otac.InputError,
            "line @: A Box needs",
        ),
        (
            "return np.hstack(",
            "return 2 * np.hstack(",
            otac.RunError,
            "from 0 to 1.* agent 1 in round 0",
        ),
        (
            "return np.hstack(",
            "return np.vstack(",
            otac.InputError,
            r"send returns must have shape \(2, 4\)",
        ),
        (
            "return states - np",
            "return np.nan * np",
            otac.RunError,
            "receive gave NaN.* agent 0 in round 0",
        ),
        ("np.arange(self.agents) > 0", "[1, 2]", otac.InputError, "True or False"),
        ("def send(", "def sned(", otac.InputError, "must define send"),
        ("def cost(", "def cots(", otac.InputError, "must define cost"),
        ("class ServerVote", "class ServerVotes", otac.InputError, "Did you mean 'ServerVotes'"),
        ("(otac.Scheme)", "", otac.InputError, "subclass of Scheme"),
        ("size: float", "sizes: float", otac.InputError, "Did you mean 'server_vote.sizes'"),
        ("central = True", 'table = "channel"', otac.InputError, r"cannot be called \[channel\]"),
        ('"first_entry"', '"seed"', otac.InputError, "already has a 'seed'"),
        ('"first_entry"', '"=a/b"', otac.InputError, "letters, digits"),
        ("states[:, 0].mean()", "states[:, 0]", otac.InputError, "one real number"),
        ("states[None]", "states", otac.InputError, "picture must hold"),
    ],
)
def test_a_mistake_in_a_users_file_is_named(lab, tmp_path, old, new, kind, message):
    lab.with_name("lab.py").write_text(LAB.replace(old, new))
    line = LAB[: LAB.index(old)].count("\n") + 1
    with pytest.raises(kind, match=message.replace("line @", rf"lab\.py, line {line}")):
        otac.run(lab, out=tmp_path / "run")
    assert not (tmp_path / "run").exists()


@pytest.mark.parametrize(
    ("reference", "message"),
    [
        ("absent.py:A", "no file"),
        ("absent.py", "names no class"),
        ("no_such.module:A", "no module"),
        ("a/b:C", "neither"),
    ],
)
def test_a_reference_that_leads_nowhere_is_refused(reference, message):
    with pytest.raises(otac.InputError, match=message):
        otac.load_experiment("solve", {"scheme": reference})


def test_the_examples_run_by_module_and_by_file():
    assert len((ROOT / "examples/own_scheme.py").read_text().splitlines()) < 50
    assert (
        otac.run("solve", overrides={"scheme": "examples.own_scheme:Complement"}).summary["nmse_db"]
        < -20
    )
    keys = {"scheme": "cen", "iterations": 1000, "least_squares.noise": 0.3}
    summary = otac.run(f"{ROOT}/examples/least_squares.py:LeastSquares", overrides=keys).summary
    assert summary["nmse_db"] < -40
    assert (
        0.09 < summary["test_error"] < 0.09 * (1 + 4 * 8 / 111)
    )  # four times the mean excess of a fit to 120 readings


def test_a_schemes_memory_survives_a_checkpoint(tmp_path):
    rng = np.random.default_rng(0)
    kept = {
        3: (np.arange(3.0), None),
        "a": [1j, np.float32(2), {4}],
        (1, 2): deque([0.5], 2),
        "__array__": np.inf,
    }
    save_state(tmp_path / "state.npz", {"kept": pack(kept), "rng": pack(rng)})
    back = {name: unpack(value) for name, value in load_state(tmp_path / "state.npz").items()}
    assert repr(back["kept"]) == repr(kept)
    assert back["rng"].random() == rng.random()


def test_what_a_checkpoint_cannot_hold_is_warned_of(lab, tmp_path, monkeypatch, no_plots):
    monkeypatch.setattr(single, "CHECKPOINT_SECONDS", 0)
    monkeypatch.setattr(single, "CHECKPOINT_SPACING", 0)
    lab.with_name("lab.py").write_text(
        LAB.replace("self.signs = np", "self.odd = object()\n        self.signs = np")
    )
    with pytest.raises(KeyboardInterrupt):
        otac.run(lab, out=tmp_path / "run", progress=stop_at(20))
    otac.run(lab, out=tmp_path / "run", resume=True)
    assert (
        "without the scheme's odd"
        in json.loads((tmp_path / "run/summary.json").read_text())["warnings"][0]
    )


def test_a_key_of_a_bench_works_wherever_keys_do():
    keys = {"iterations": 3, "bench.waveform": "burst"}
    in_overrides = otac.run("solve", overrides=keys, bench="sim-clean")
    assert_same_numbers(otac.run({"problem": "solve", **keys}, bench="sim-clean"), in_overrides)
    with pytest.raises(otac.InputError, match=r"bench\.waveform.*add --bench"):
        otac.run({"problem": "solve", **keys})
