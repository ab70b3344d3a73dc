"""Whatever changes between a command and its `--resume`, the result is unbroken or refused."""

import re
import shutil
import subprocess
import sys
from contextlib import nullcontext, suppress
from functools import partial
from typing import get_args

import numpy as np
import pytest

import sdr_otac as otac
from sdr_otac.bench.profile import Profile
from sdr_otac.bench.settings import load_bench
from sdr_otac.experiments.fingerprint import fingerprint
from sdr_otac.experiments.packing import PackedPlan
from sdr_otac.experiments.plan import Plan
from sdr_otac.schemes.over_the_air import OverTheAir
from sdr_otac.support.files.settings import override, validate
from tests.bench_medium.rigs import make_bench, make_profile
from tests.experiments.test_runs import stop_at
from tests.released.stored import RELEASES, length_of
from tests.support import ROOT, assert_same_numbers

pytestmark = pytest.mark.usefixtures("no_figures", "eager_checkpoints")

SHORT = {"agents": 3, "iterations": 4, "log_every": 2}
GAINS = [[0, 1, 2], [1, 0, 1], [2, 1, 0]]
#: Another value for each key whose type does not suggest one. A new key of that kind needs one too.
OTHER_VALUES = {
    "problem": "average",
    "scheme": "noc",
    "aggregator": "perfect",
    "channel.medium": "custom",
    "channel.gains": GAINS,
    "channel.gains_db": GAINS,
    "channel.trace": "trace.npy",
    "dropout.absences": [{"agent": 1, "start": 0, "stop": 2}],
    "data.path": "copy.csv",
    "data.region": [0, 900, 0, 900],
    "data.columns.x": "x",
    "data.columns.y": "y",
    "data.columns.z": "z",
    "data.columns.value": "value",
    "data.select": {"kind": 1},
    "data.missing_values": [-999],
    "data.label": "kind",
    "data.ignore": ["x"],
    "field.kernel_widths_m": [300],
    "field.bounds": [[0, 900], [0, 900], [0, 9], [0, 30]],
    "digits.classes": [1, 0],
    "waveform": "burst",
    "air": {"link_snr_db": 20},
    "radios.0.name": "first",
    "radios.0.driver": "emulated-pluto",
    "radios.0.address": "here",
    "radios.0.host": "here",
    "radios.0.options": {"timed": False},
    "link_gain": GAINS,
    "link_response": np.ones((3, 3, 12)).tolist(),
}


def keys_of(table, prefix=""):
    """Each dotted key of a settings model, with its value and its type."""
    for name, value in table:
        field = type(table).model_fields.get(name)
        if isinstance(value, otac.Settings):
            yield from keys_of(value, f"{prefix}{name}.")
        elif name == "radios":
            yield from keys_of(value[0], f"{prefix}{name}.0.")
        elif not field.exclude:
            yield prefix + name, value, field.annotation


def literals(kind):
    """The values that a type spells out."""
    if isinstance(kind, str | int):
        return [kind]
    return [value for inner in get_args(kind) for value in literals(inner)]


def changes(table, load, starts=""):
    """For each key of `table`, an override that changes it and that `load` accepts.

    Args:
        starts: How the keys to change begin.
    """
    for key, value, kind in keys_of(table):
        if not key.startswith(starts):
            continue
        if key in OTHER_VALUES:
            candidates = [OTHER_VALUES[key]]
        elif isinstance(value, bool):
            candidates = [not value]
        elif isinstance(value, int | float):
            candidates = [value + 1, value - 1, value * 2, value / 2, value + 0.1]
        else:
            candidates = [*literals(kind), True, 1, 0, 4096]
        for candidate in candidates:
            with suppress(otac.InputError):
                if candidate != value and load({key: candidate}) != table:
                    break
        else:
            pytest.fail(f"Give {key} another value in OTHER_VALUES.")
        yield key, candidate


def begin(folder, *arguments, **options):
    """Leave a run in `folder` that has a checkpoint and has not finished."""
    with pytest.raises(KeyboardInterrupt):
        otac.run(*arguments, out=folder, progress=stop_at(2), **options)
    assert (folder / "runs/run-000.checkpoint.npz").exists()
    return folder


def assert_refused(folder, key, *arguments, **options):
    with pytest.raises(otac.InputError, match=f"Cannot resume .*{re.escape(key)}"):
        otac.run(*arguments, out=folder, resume=True, **options)


@pytest.fixture
def table(tmp_path, monkeypatch):
    """A data file that serves as a field and as labelled rows."""
    monkeypatch.chdir(tmp_path)
    rows = np.random.default_rng(0).uniform(0, [900, 900, 9, 30], (60, 4))
    lines = [f"{x:.1f},{y:.1f},{z:.1f},{value:.1f},{int(value > 15)}" for x, y, z, value in rows]
    for name in ("table.csv", "copy.csv"):
        (tmp_path / name).write_text("\n".join(["x,y,z,value,kind", *lines]))
    np.save("trace.npy", [GAINS])
    return "table.csv"


@pytest.mark.parametrize(
    ("base", "tables"),
    [
        ({"problem": "solve"}, ""),
        ({"problem": "average", "scheme": "ncota"}, ("average.", "ncota.")),
        ({"problem": "average", "scheme": "fskmv"}, "fskmv."),
        ({"problem": "mean"}, ("mean.", "aggregate.")),
        ({"problem": "field", "data.path": "table.csv"}, ("field.", "data.")),
        ({"problem": "digits", "data.path": "table.csv"}, ("digits.", "data.")),
        (
            {"scheme": f"{ROOT}/examples/own_scheme.py:Complement", "problem": "solve"},
            "complement.",
        ),
    ],
)
def test_a_change_of_any_key_is_refused_in_both_directions(base, tables, table, tmp_path):
    base = SHORT | base
    folder = begin(tmp_path / "base", base)
    experiment = otac.load_experiment(base)
    unset = {key for key, value, _ in keys_of(experiment) if value is None}
    tried = 0
    for key, value in changes(experiment, partial(otac.load_experiment, base), tables):
        if key == "channel.medium":  # see the test of code from Python
            continue
        assert_refused(folder, key, base | {key: value})
        if key in unset:
            assert_refused(begin(tmp_path / key, base | {key: value}), key, base)
        tried += 1
    assert tried > 0
    assert_same_numbers(otac.run(base, out=folder, resume=True), otac.run(base))


def test_a_change_of_any_key_of_a_bench_is_refused_in_both_directions(tmp_path):
    bench = make_bench()
    base = SHORT | {"problem": "solve"}
    folder = begin(tmp_path / "base", base, bench=bench)
    unset = {key for key, value, _ in keys_of(bench) if value is None}
    assert "round_period_s" in unset
    for key, value in changes(bench, partial(load_bench, bench)):
        changed = base | {f"bench.{key}": value}
        assert_refused(folder, "bench.toml", changed, bench=bench)
        if key in unset:
            assert_refused(begin(tmp_path / key, changed, bench=bench), key, base, bench=bench)
    assert_refused(folder, "record", base, bench=bench, record=True)
    assert_refused(folder, "without a profile", base, bench=bench, profile=make_profile(bench))
    assert_refused(folder, "channel.medium", base | {"protocol": "robust"})


def test_a_change_of_any_key_of_a_profile_is_refused(tmp_path):
    bench = make_bench()
    profile = make_profile(bench)
    base = SHORT | {"problem": "solve"}
    folder = begin(tmp_path, base, bench=bench, profile=profile)

    def load(keys):
        return validate(Profile, override(profile.to_table(), keys), "The profile")

    for key, value in changes(profile, load):
        with pytest.raises(otac.InputError, match=r"Cannot resume|another bench|max_tx_gain_db"):
            otac.run(base, bench=bench, profile=load({key: value}), out=folder, resume=True)


def test_a_finished_folder_does_not_answer_for_other_settings(tmp_path):
    otac.run("average", overrides=SHORT, out=tmp_path)
    assert_refused(
        tmp_path, "no channel.gains", "average", overrides=SHORT | {"channel.gains": GAINS}
    )


def test_the_latest_folder_is_the_one_with_the_same_keys(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    with_gains = otac.run("average", overrides=SHORT | {"channel.gains": GAINS}, out=True)
    otac.run("average", overrides=SHORT, out=True)
    again = otac.run("average", overrides=SHORT | {"channel.gains": GAINS}, out=True, resume=True)
    assert again.folder == with_gains.folder


@pytest.mark.parametrize(
    ("release", "name", "added"),
    [
        (0, "solve-paper", {"channel.gains": np.ones((5, 5)).tolist()}),
        (0, "average-robust", {"average.anchored": True}),  # keys that came after that release
        (0, "average-robust", {"robust.warm_up": True}),
        (0, "average-robust", {"learning_rate.period": 7}),
        (1, "digits", {"digits.batch_size": 1}),
        (1, "mean-aggregate", {"aggregate.reference_slots": 2}),
    ],
)
def test_the_folder_of_a_release_refuses_an_added_key(release, name, added, tmp_path):
    folder = shutil.copytree(RELEASES[release] / "interrupted" / name, tmp_path / name)
    assert_refused(folder, f"no {next(iter(added))}", folder, overrides=added)


def test_the_folder_of_a_release_refuses_a_removed_key_and_an_added_key_of_its_bench(tmp_path):
    folder = shutil.copytree(RELEASES[1] / "interrupted/mean-with-a-warning", tmp_path / "mean")
    keys = length_of(folder) | {"agents": 3, "aggregate.even_out": "off"}
    assert_refused(folder, "has no channel.gains", "mean", overrides=keys)
    for release in RELEASES:
        folder = shutil.copytree(release / "bench-interrupted", tmp_path / release.name)
        on_bench = {"bench": "sim-impaired", "profile": release / "profiles/sim-impaired.toml"}
        for key in ("round_period_s", "tx_offset_db"):
            keys = length_of(folder) | {f"bench.{key}": -1 if "db" in key else 1}
            assert_refused(folder, key, "solve", overrides=keys, **on_bench)


class Pull(otac.Problem):
    dimension = 2

    def __init__(self, agents, streams, target=0.5):
        super().__init__(agents, streams)
        self.target = target

    def cost(self, round_index):
        return otac.Gradient(lambda states: states - self.target)


class Push(Pull):
    def cost(self, round_index):
        return otac.Gradient(lambda states: states + self.target)


def pull_to(target):
    return lambda agents, streams: Pull(agents, streams, target)


def pull_of(size):
    class Sized(Pull):
        dimension = size

    return Sized


class Ideal(otac.Medium):
    def __init__(self, noise):
        self.noise = noise

    def exchange(self, frame):
        energies = frame.powers.sum(axis=0) + self.noise
        return otac.Heard(np.tile(energies, (len(frame.listeners), 1)))

    def state(self):
        return {}

    def restore(self, state):
        return


def ideal(noise):
    return lambda run_index, streams: nullcontext(Ideal(noise))


@pytest.mark.parametrize(
    ("first", "second", "key"),
    [
        ({"problem": Pull}, {"problem": Push}, "code of its problem"),
        ({"problem": pull_of(2)}, {"problem": pull_of(3)}, "code of its problem"),
        ({"problem": pull_to(0.1)}, {"problem": pull_to(0.2)}, "code of its problem"),
        (
            {"problem": pull_to(np.zeros(2))},
            {"problem": pull_to(np.ones(2))},
            "code of its problem",
        ),
        ({"problem": partial(Pull, target=0.1)}, {"problem": partial(Pull)}, "code of its problem"),
        ({"medium": ideal(0.1)}, {"medium": ideal(0.2)}, "code of its medium"),
        ({"medium": ideal(0.1)}, {}, "channel.medium"),
        ({}, {"medium": ideal(0.1)}, "channel.medium"),
    ],
)
def test_other_code_from_python_is_refused(first, second, key, tmp_path):
    keys = SHORT | {"protocol": "robust"}
    first = {"problem": Pull} | first
    begin(tmp_path, keys, **first)
    assert_refused(tmp_path, key, keys, **({"problem": Pull} | second))
    assert_same_numbers(otac.run(keys, out=tmp_path, resume=True, **first), otac.run(keys, **first))


def test_code_has_one_checksum_in_every_process_whatever_its_comments():
    program = (
        "class Mine:\n    {}\n    def f(self, x):\n        return x in {{'a', 'b', 'c', 'd'}}\n"
    )
    names = {"__name__": "__main__"}
    exec(program.format("# one comment"), names)
    other = program.format("# another\n\n")
    other += "from sdr_otac.experiments.fingerprint import fingerprint\nprint(fingerprint(Mine))"
    printed = subprocess.run([sys.executable, "-c", other], capture_output=True, text=True).stdout
    assert printed.strip() == fingerprint(names["Mine"])


SCRIPT = """
import functools, os
DATA = os.path.join(os.path.dirname(__file__), "rows.csv")
calls = 0

@functools.cache
def scale():
    return 2

class Mine:
    @functools.cached_property
    def size(self):
        return 3

    def cost(self):
        global calls
        calls += 1
        return DATA, __file__, scale(), None
"""


def checksum_of(script, file="/lab/mine.py"):
    names = {"__name__": "__main__", "__file__": file}
    exec(script, names)
    return fingerprint(names["Mine"])


def test_a_script_may_be_moved_or_documented_and_may_count_its_calls():
    documented = SCRIPT.replace("def cost(self):", 'def cost(self):\n        "What it costs."')
    assert checksum_of(documented) == checksum_of(SCRIPT)
    assert checksum_of(SCRIPT, "/home/renamed.py") == checksum_of(SCRIPT)
    assert checksum_of(SCRIPT + "Mine().cost()") == checksum_of(SCRIPT)


@pytest.mark.parametrize(
    ("old", "new"), [("return 2", "return 4"), ("return 3", "return 4"), ("rows", "others")]
)
def test_a_change_behind_a_cache_or_of_a_files_name_is_seen(old, new):
    assert checksum_of(SCRIPT.replace(old, new)) != checksum_of(SCRIPT)


def test_what_cannot_reach_a_worker_gets_a_clear_error(monkeypatch):
    packed = PackedPlan.of(Plan.of(otac.load_experiment(SHORT, problem=Push), Push))
    monkeypatch.delattr(sys.modules[__name__], "Push")
    with pytest.raises(otac.InputError, match=r"cannot find.*'Push'"), packed.unpacked():
        pass


def test_our_scheme_named_by_its_module_resumes_after_an_upgrade(tmp_path, monkeypatch):
    keys = SHORT | {"problem": "solve", "scheme": "sdr_otac.schemes.over_the_air:OverTheAir"}
    begin(tmp_path, keys)
    monkeypatch.setattr(OverTheAir, "_added_later", 1, raising=False)
    assert_same_numbers(otac.run(keys, out=tmp_path, resume=True), otac.run(keys))


def test_a_changed_class_in_a_module_is_refused(tmp_path, monkeypatch):
    keys = SHORT | {"problem": f"{__name__}:Push"}
    begin(tmp_path, keys)
    monkeypatch.setattr(Push, "cost", Pull.cost)
    assert_refused(tmp_path, "code of its problem", keys)


def test_a_folder_without_checksums_goes_on_with_its_medium_and_says_so(tmp_path):
    """As the releases left it: they stored the simulated channel's name for any medium."""
    keys = SHORT | {"protocol": "robust"}
    options = {"problem": Pull, "medium": ideal(0.1)}
    begin(tmp_path, keys, **options)
    (tmp_path / "inputs.toml").write_text('format_version = 1\ndata_sha256 = ""\n')
    path = tmp_path / "experiment.toml"
    path.write_text(path.read_text().replace('medium = "custom"', 'medium = "wmac"'))
    result = otac.run(keys, out=tmp_path, resume=True, **options)
    np.testing.assert_array_equal(result.states, otac.run(keys, **options).states)
    (note,) = [each for each in result.summary["notices"] if each["subject"] == "unchecked code"]
    assert "the problem and the medium" in note["text"]


def test_a_changed_file_is_in_the_summary_of_a_finished_run_too(tmp_path):
    path = shutil.copy(ROOT / "examples/own_waveform.py", tmp_path)
    keys = SHORT | {"problem": "solve", "bench.waveform": f"{path}:Comb"}
    options = {"bench": make_bench(), "out": tmp_path / "run", "resume": True}
    assert "has changed" not in str(otac.run(keys, **options).summary["warnings"])
    with (tmp_path / "own_waveform.py").open("a") as file:
        file.write("\nEDITED = True\n")
    assert "own_waveform.py has changed" in str(otac.run(keys, **options).summary["warnings"])


@pytest.mark.usefixtures("table")
def test_a_study_refuses_a_change_of_any_key_axis_or_class(tmp_path):
    grid = {"scheme": ["otac", "noc"], "runs": [1, 2]}
    tables = {"set": SHORT, "grid": grid}
    options = {"problem": Pull, "out": tmp_path / "study", "workers": 1, "resume": True}
    with pytest.raises(KeyboardInterrupt):
        otac.study(tables, progress=stop_at(1), **options)
    load = partial(otac.load_experiment, SHORT, problem=Pull)
    for key, value in changes(load(), load):
        if key not in ("problem", "channel.medium"):
            with pytest.raises(otac.InputError, match="Cannot resume"):
                otac.study(tables, overrides={key: value}, **options)
    with pytest.raises(otac.InputError, match="another order"):
        otac.study(tables | {"grid": dict(reversed(grid.items()))}, **options)
    with pytest.raises(otac.InputError, match="code of its problem"):
        otac.study(tables, **options | {"problem": Push})
    resumed = otac.study(tables, **options)
    assert_same_numbers(resumed["otac, runs = 2"], otac.run(SHORT | {"runs": 2}, problem=Pull))
