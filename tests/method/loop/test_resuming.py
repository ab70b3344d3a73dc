"""A resumed run has all that its scheme remembered, or says what it has not."""

import random
import shutil
from collections import Counter, defaultdict, namedtuple
from contextlib import nullcontext
from functools import cached_property, partial
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest

import sdr_otac as otac
from sdr_otac.experiments import single
from sdr_otac.experiments.assembly import problem_factory
from sdr_otac.experiments.checkpoint import Checkpoint
from sdr_otac.experiments.verdicts import notices_of_releases
from sdr_otac.results.result import METRICS
from sdr_otac.schemes.broadcast import AnalogBroadcast
from sdr_otac.schemes.over_the_air import OverTheAir
from sdr_otac.support.files.store import load_state, save_state
from tests.method.loop.doubles import Pull, Spy, keys_of
from tests.support import ROOT

WITHOUT = "resumed without attributes"


@pytest.fixture(autouse=True)
def every_chance_is_a_checkpoint(monkeypatch):
    monkeypatch.setattr(single, "CHECKPOINT_SECONDS", 0)
    monkeypatch.setattr(single, "CHECKPOINT_SPACING", 0)


class StoppedError(Exception):
    """Stands for Ctrl-C."""


def record_of(scheme, checkpoint=None, stop_at=None, keys=None, problem=Pull, **options):
    def progress(done):
        if done == stop_at:
            raise StoppedError

    experiment = otac.load_experiment({"problem": "custom", **keys_of(scheme, keys)})
    return single.run_single(
        experiment, problem, 0, checkpoint=checkpoint, progress=progress, **options
    )


def resumed(scheme, folder, stops=(5,), **options):
    for stop_at in stops:
        with pytest.raises(StoppedError):
            record_of(scheme, folder / "run.npz", stop_at, **options)
    return record_of(scheme, folder / "run.npz", **options)


def subjects(record):
    return {notice["subject"] for notice in record["warnings"]}


def assert_same_run(record, unbroken):
    np.testing.assert_array_equal(record["states"], unbroken["states"])
    np.testing.assert_array_equal(record["metrics"], unbroken["metrics"])


class Counting:
    """Gives 1, 2, 3, ..."""

    count = 0

    def __call__(self):
        self.count += 1
        return self.count


class Slotted:
    __slots__ = ("count",)

    def __init__(self):
        self.count = 0

    __call__ = Counting.__call__


def counting_closure():
    counting = Counting()
    return lambda: counting()


def remembering(make, use, base=otac.Scheme):
    """A scheme whose steps depend on the number that `use` gets from what `make` gave."""

    class Remembers(base):
        def start(self):
            super().start()
            self.kept = make(self)

        def local_step(self, states, now):
            return super().local_step(states + 0.01 * use(self.kept), now)

        if base is otac.Scheme:

            def exchange(self, states, now):
                pass

    return Remembers


def count_in(table):
    table["new key"] += 1
    return table["new key"]


def count_through_alias(pair):
    pair[0][0] += 1
    return pair[1][0]


@pytest.mark.parametrize(
    ("make", "use"),
    [
        (lambda scheme: Counting(), lambda kept: kept()),
        (lambda scheme: {"a": [Counting(), Counting()]}, lambda kept: kept["a"][1]()),
        (lambda scheme: SimpleNamespace(owner=scheme, next=Counting()), lambda kept: kept.next()),
        (lambda scheme: defaultdict(int), count_in),
        (lambda scheme: Counter(), count_in),
        (lambda scheme: 2 * [np.zeros(1)], count_through_alias),
        (lambda scheme: (np.tanh, lambda: scheme.agents, Path("a")), lambda kept: kept[1]()),
        (lambda scheme: otac.Box(0, 1), lambda kept: 1),
    ],
)
def test_objects_with_state_are_kept(make, use, tmp_path):
    scheme = remembering(make, use)
    record = resumed(scheme, tmp_path)
    assert_same_run(record, record_of(scheme))
    assert WITHOUT not in subjects(record)


@pytest.mark.parametrize("base", [OverTheAir, AnalogBroadcast])
def test_a_subclass_of_ours_keeps_its_attributes_too(base, tmp_path):
    scheme = remembering(lambda scheme: Counting(), lambda kept: kept(), base)
    keys = {"protocol": "robust"}
    record = resumed(scheme, tmp_path, keys=keys)
    assert_same_run(record, record_of(scheme, keys=keys))
    assert WITHOUT not in subjects(record)


def with_a_view(scheme):
    whole = np.zeros(2)
    return whole, whole[:1]


@pytest.mark.parametrize("base", [otac.Scheme, OverTheAir])
@pytest.mark.parametrize(
    "make",
    [
        lambda scheme: Slotted(),
        lambda scheme: counting_closure(),
        lambda scheme: Counting().__call__,
        lambda scheme: partial(Counting()),
        lambda scheme: random.Random(0),
        lambda scheme: np.ma.masked_array([1.0], [True]),
        with_a_view,
    ],
)
def test_what_cannot_be_kept_is_named_even_after_a_second_resume(make, base, tmp_path):
    class Quiet(remembering(make, lambda kept: 0, base)):
        def warnings(self):
            return []

    record = resumed(Quiet, tmp_path, stops=(3, 6))
    (notice,) = [each for each in record["warnings"] if each["subject"] == WITHOUT]
    assert "without the scheme's kept." in notice["text"]


def test_an_object_that_start_does_not_make_is_named(tmp_path):
    scheme = remembering(lambda scheme: [], lambda kept: kept.append(Counting()) or 0)
    assert WITHOUT in subjects(resumed(scheme, tmp_path))


@pytest.mark.parametrize(
    "change",
    [
        lambda kind: kind.history.append(1),
        lambda kind: kind.weights.__iadd__(1),
        lambda kind: setattr(kind, "count", kind.count + 1),
        lambda kind: kind.generator.random(),
        None,
    ],
)
def test_an_attribute_of_the_class_that_has_changed_is_named(change, tmp_path):
    def exchange(self, states, now):
        if change is not None:
            change(type(self))

    def as_in_a_new_process():
        members = {
            "history": [],
            "weights": np.zeros(2),
            "count": 0,
            "generator": np.random.default_rng(0),
            "names": {"a", "b"},
            "defaults": {"step_size.scale": 0.5},
            "Settings": type("Table", (otac.Settings,), {}),
            "exchange": exchange,
        }
        return type("Shares", (otac.Scheme,), members)

    with pytest.raises(StoppedError):
        record_of(as_in_a_new_process(), tmp_path / "run.npz", stop_at=5)
    record = record_of(as_in_a_new_process(), tmp_path / "run.npz")
    assert ("resumed without class attributes" in subjects(record)) == (change is not None)


@pytest.mark.parametrize("fault", [None, "draws in the gradient", "momentum", "unseeded"])
def test_a_problem_that_resumes_in_another_state_is_warned_of(fault, tmp_path):
    made = []

    class Own(otac.Problem):
        dimension = 2

        def __init__(self, agents, streams):
            super().__init__(agents, streams)
            made.append(self)
            self.rng = streams.generator("batches")
            self.target = 0.1 * len(made) if fault == "unseeded" else 0.1
            self.momentum = 0

        @cached_property
        def test_data(self):
            return np.arange(3)

        def metrics(self, states, round_index):
            return {"total": self.test_data.sum()}

        def gradient(self, states):
            if fault == "draws in the gradient":
                self.batch = self.rng.normal(0, 0.1)
            if fault == "momentum":
                self.momentum = 0.5 * self.momentum + states
            return states - self.target - self.batch + self.momentum

        def cost(self, round_index):
            self.batch = self.rng.normal(0, 0.1)
            return otac.Gradient(self.gradient)

    with pytest.raises(StoppedError):
        record_of("otac", tmp_path / "run.npz", stop_at=5, problem=Own)
    record = record_of("otac", tmp_path / "run.npz", problem=Own)
    differs = not np.array_equal(record["states"], record_of("otac", problem=Own)["states"])
    assert differs == (fault is not None)
    assert ("resumed with a changed problem" in subjects(record)) == differs


def test_a_frame_whose_shape_has_changed_keeps_it(tmp_path):
    class Shortens(OverTheAir):
        def finish(self, states, now):
            if now.index == 2:
                self.symbols_per_slot = 4
            return states

    record = resumed(Shortens, tmp_path)
    assert_same_run(record, record_of(Shortens))
    assert record["metrics"][-1, METRICS.index("channel_uses")] == 3 * (3 * 10) + 7 * (3 * 4)


@pytest.mark.parametrize("base", [otac.Scheme, OverTheAir])
def test_a_state_without_a_restore_drops_no_attribute_and_is_warned_of(base, tmp_path):
    class Half(remembering(lambda scheme: Counting(), lambda kept: kept(), base)):
        def state(self):
            return {"count": self.kept.count}

    record = resumed(Half, tmp_path)
    assert_same_run(record, record_of(Half))
    assert "state without restore" in subjects(record)


def test_a_state_comes_back_as_it_was_and_so_do_the_attributes_that_it_leaves_out(tmp_path):
    state = {"seen": {1, 2}, "by_agent": {3: (0.5, 1j)}, "tally": "its own", "__array__": None}
    like_plain = {"pair": namedtuple("Pair", "a b")(1, 2), "counts": Counter(a=2)}
    restored = []

    class Whole(remembering(lambda scheme: Counting(), lambda kept: kept())):
        def state(self):
            return state | like_plain

        def restore(self, state):
            restored.append(state)

    assert_same_run(resumed(Whole, tmp_path), record_of(Whole))
    assert restored == [state | {"pair": (1, 2), "counts": {"a": 2}}]


def test_a_mediums_state_may_hold_a_set(tmp_path):
    restored = []

    class Keeps(Spy):
        def state(self):
            return {"heard": {1: {2, 3}}}

        def restore(self, state):
            restored.append(state)

    resumed("otac", tmp_path, medium=lambda *_: nullcontext(Keeps()))
    assert restored == [{"heard": {1: {2, 3}}}]


@pytest.mark.parametrize("value", [Counting(), np.array([None]), np.ma.masked_array([1], [True])])
def test_a_state_that_cannot_be_saved_is_refused_long_before_a_checkpoint_is_due(
    value, tmp_path, monkeypatch
):
    monkeypatch.setattr(single, "CHECKPOINT_SECONDS", 1e9)

    class Odd(OverTheAir):
        def state(self):
            return {"odd": [value]}

    with pytest.raises(otac.InputError, match=r"Odd\.state\(\) holds a"):
        record_of(Odd, tmp_path / "run.npz", stop_at=1)


def test_a_state_that_turns_bad_later_costs_checkpoints_and_not_the_run(tmp_path):
    class Turns(remembering(lambda scheme: Counting(), lambda kept: kept())):
        def state(self):
            return {"odd": object() if self.kept.count > 4 else None}

    record = record_of(Turns, tmp_path / "run.npz")
    assert_same_run(record, record_of(Turns))
    assert "no checkpoint" in subjects(record)
    assert load_state(tmp_path / "run.npz")["loop"]["round_index"] == 4


@pytest.mark.parametrize("value", [{1}, object(), np.array([None]), np.ma.masked_array([1], [1])])
def test_the_store_never_pickles_and_keeps_the_file_that_it_had(value, tmp_path):
    save_state(tmp_path / "a.npz", {"a": 1})
    with pytest.raises(otac.InputError, match="no plain array of numbers"):
        save_state(tmp_path / "a.npz", {"a": value})
    assert load_state(tmp_path / "a.npz") == {"a": 1}


@pytest.mark.parametrize("name", ["field-robust", "field-otacs", "solve-dbc"])
def test_a_checkpoint_of_the_first_release_goes_on_with_the_right_totals(name, tmp_path):
    folder = ROOT / "tests/released/0.1.0/interrupted" / name
    shutil.copy(folder / "runs/run-001.checkpoint.npz", tmp_path / "run.npz")
    experiment = otac.load_experiment(folder / "experiment.toml")
    factory = problem_factory(experiment)
    record = single.run_single(experiment, factory, 1, checkpoint=tmp_path / "run.npz")
    unbroken = single.run_single(experiment, factory, 1)
    uses = METRICS.index("channel_uses")
    energy = METRICS.index("tx_energy")
    np.testing.assert_array_equal(record["metrics"][:, uses], unbroken["metrics"][:, uses])
    # Another processor rounds the single-precision energies differently.
    np.testing.assert_allclose(record["metrics"][:, energy], unbroken["metrics"][:, energy], 1e-3)
    assert record["evidence"][0] == unbroken["evidence"][0]


def test_runs_that_an_earlier_release_charged_otherwise_are_named():
    record = record_of("otac")
    earlier = {"metrics": record["metrics"].copy()}
    assert notices_of_releases([earlier, record]) == []
    earlier["metrics"][:, METRICS.index("channel_uses")] *= 2
    (notice,) = notices_of_releases([earlier, record])
    assert "charged each 600 channel uses" in notice


@pytest.mark.parametrize("in_background", [False, True])
def test_a_checkpoint_is_due_at_once_and_then_after_its_interval(in_background, tmp_path):
    with Checkpoint(tmp_path / "runs/a.npz", 10, 0, in_background=in_background) as checkpoint:
        assert checkpoint.load() is None
        assert checkpoint.due(100)
        checkpoint.save({"round": 1}, 100)
    assert [checkpoint.due(now_s) for now_s in (109, 110, 80)] == [False, True, True]
    assert checkpoint.load() == {"round": 1}
