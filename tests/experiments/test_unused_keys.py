"""A key that a user stated has an effect, or a warning names it."""

import pickle
import re

import numpy as np
import pytest
from pydantic import model_validator

import sdr_otac as otac
from sdr_otac.experiments.request import Request
from tests.bench_medium.rigs import make_bench
from tests.experiments.test_resuming import Pull, begin, ideal
from tests.released.stored import stored_paths
from tests.support import ROOT

pytestmark = pytest.mark.usefixtures("no_figures")

SHORT = {"iterations": 12}
ROBUST = {"protocol": "robust"}
COMPLEMENT = f"{ROOT}/examples/own_scheme.py:Complement"


def unused(result):
    """The keys that a result's warnings name as having had no effect."""
    found = (re.match("(.*) had no effect", text) for text in result.summary["warnings"])
    return {key for match in found if match for key in match[1].split(", ")}


@pytest.mark.parametrize(
    ("key", "value", "idle", "used"),
    [
        ("robust.companding", 2, ("solve", {}), ("solve", ROBUST)),
        ("robust.gain_memory", 2, ("solve", ROBUST | {"robust.learn_gain": False}), None),
        ("protocol", "robust", ("solve", {"scheme": "anb"}), ("solve", {})),
        ("protocol", "robust", ("solve", {"scheme": COMPLEMENT}), None),
        ("ncota.radius", 0.2, ("average", {}), ("average", {"scheme": "ncota"})),
        ("solve.dimension", 3, ("average", {}), ("solve", {})),
        ("average.dimension", 3, ("solve", {}), ("average", {})),
        ("data.decimal", ",", ("solve", {}), None),
        ("learning_rate.scale", 0.2, ("solve", {}), ("average", {})),
        ("relaxation", 0.5, ("average", {}), ("solve", {})),
        ("step_size.scale", 0.1, ("solve", {"scheme": "cen"}), ("solve", {"scheme": "dbc"})),
        ("send_probability", 0.2, ("average", {"scheme": "fskmv"}), ("average", {})),
        ("perturbation.scale", 0.01, ("solve", {}), ("solve", {"scheme": "otacs"})),
        ("channel.snr_db", 0, ("solve", {"scheme": "noc"}), ("solve", {})),
        ("channel.reference_distance_m", 50, ("solve", {}), ("gulf", {"agents": 4})),
        ("channel.phases", "binary", ("solve", {}), ("solve", {"channel.fidelity": "symbol"})),
        ("channel.rician_k_db", 0, ("solve", {}), ("solve", {"channel.fading": "rician"})),
        (
            "dropout.return_probability",
            1,
            ("solve", {}),
            ("solve", {"dropout.leave_probability": 0.3}),
        ),
    ],
)
def test_a_key_is_named_exactly_when_it_changes_no_number(key, value, idle, used):
    for case in filter(None, [idle, used]):
        preset, keys = case
        without = otac.run(preset, overrides=SHORT | keys)
        result = otac.run(preset, overrides=SHORT | keys | {key: value})
        assert np.array_equal(result.states, without.states) == (case is idle)
        assert unused(result) == ({key} if case is idle else set())


def test_beside_a_users_medium_the_channel_is_named_and_not_claimed(tmp_path):
    keys = SHORT | ROBUST | {"channel.snr_db": 10, "channel.fidelity": "symbol"}
    result = otac.run("solve", overrides=keys, medium=ideal(0.1), out=tmp_path)
    assert unused(result) == {"channel.snr_db", "channel.fidelity"}
    assert result.settings["channel"]["medium"] == result.summary["channel_medium"] == "custom"
    with pytest.raises(otac.InputError, match="medium="):
        otac.run(tmp_path)
    again = otac.run(tmp_path, medium=ideal(0.1))
    np.testing.assert_array_equal(again.states, result.states)
    assert unused(again) == {"channel.fidelity"}  # 10 dB is the default, which every file lists


def test_on_a_bench_the_simulators_keys_are_named_and_not_claimed(tmp_path):
    idle = {"channel.snr_db": 0, "frame.symbols_per_slot": 7, "bench.round_period_s": 1}
    idle["bench.radios.0.host"] = "left"
    keys = {"problem": "solve", "iterations": 2, **idle}
    result = otac.run(keys, bench=make_bench(), out=tmp_path, record_limit_bytes=1000)
    assert unused(result) == {*idle, "record_limit_bytes"}
    assert result.settings["channel"]["medium"] == result.summary["channel_medium"] == "bench"
    simulated = otac.run(tmp_path).summary
    assert simulated["channel_medium"] == "wmac"
    assert "come from a run on a bench" in str(simulated["warnings"])


@pytest.mark.parametrize("preset", ["solve", "average", "mean", "digits", "gulf"])
def test_a_preset_and_its_stored_file_state_nothing_in_vain(preset, tmp_path):
    keys = {"iterations": 3, "agents": 4, "scheme": "noc" if preset != "mean" else "aggregate"}
    assert unused(otac.run(preset, overrides=keys, out=tmp_path)) == set()
    assert unused(otac.run(tmp_path)) == set()


def test_the_defaults_in_a_releases_file_are_not_taken_for_choices():
    for folder in stored_paths("finished/solve-paper", "finished/plug-ins"):
        stated = Request(folder, {"scheme": "noc"}).plan_for(None).stated
        assert set(stated) <= {"frame.symbols_per_slot"}, folder


class Modelled(otac.Scheme):
    def exchange(self, states, now):
        states += 10 ** (-self.experiment.channel.snr_db / 20)


def test_a_users_scheme_may_use_the_channels_keys_without_the_channel():
    keys = SHORT | {"scheme": f"{__name__}:Modelled", "channel.snr_db": 60}
    for medium in (None, ideal(0.1)):
        assert unused(otac.run("solve", overrides=keys, medium=medium)) == set()


class Early(otac.Scheme):
    class Settings(otac.Settings):
        first_push: float = 0.0
        forgotten: float = 0.0

    def exchange(self, states, now):
        if now.index == 0:
            states += self.settings.first_push


@pytest.mark.usefixtures("eager_checkpoints")
def test_a_resumed_run_knows_what_was_read_before_its_checkpoint(tmp_path):
    keys = {"problem": "solve", "scheme": f"{__name__}:Early", "iterations": 4}
    keys |= {"early.first_push": 0.1, "early.forgotten": 0.1}
    begin(tmp_path, keys)
    assert unused(otac.run(keys, out=tmp_path, resume=True)) == {"early.forgotten"}


class Derived(Pull):
    class Settings(otac.Settings):
        target_db: float = 0.0
        target: float = 0.0

        @model_validator(mode="before")
        @classmethod
        def _from_db(cls, keys):
            return keys | {"target": 10 ** (keys.get("target_db", 0) / 10)}


class Dumped(Pull):
    class Settings(otac.Settings):
        target: float = 0.0

    def cost(self, round_index):
        return otac.Gradient(lambda states: states - self.settings.model_dump()["target"])


class Pickled(Pull):
    """As a problem does that hands its settings to a pool of its own."""

    class Settings(otac.Settings):
        target: float = 0.0

    def cost(self, round_index):
        target = pickle.loads(pickle.dumps(self.settings)).target
        return otac.Gradient(lambda states: states - target)


class Compared(Pull):
    class Settings(otac.Settings):
        target: float = 0.0

    def cost(self, round_index):
        assert self.settings == self.Settings(target=-0.5)
        return super().cost(round_index)


class Forgetful(Pull):
    class Settings(otac.Settings):
        target: float = 0.0


@pytest.mark.parametrize(
    ("problem", "key", "is_named"),
    [
        (Forgetful, "forgetful.target", True),
        (Dumped, "dumped.target", False),
        (Pickled, "pickled.target", False),
        (Compared, "compared.target", False),
        (Derived, "derived.target_db", False),
    ],
)
def test_a_users_own_key_is_named_only_if_their_class_never_reads_it(problem, key, is_named):
    result = otac.run(SHORT | {key: -0.5}, problem=problem)
    assert unused(result) == ({key} if is_named else set())


@pytest.mark.parametrize("workers", [1, 2])
def test_a_study_names_only_the_keys_that_none_of_their_points_used(workers, tmp_path):
    shared = SHORT | {"robust.companding": 2, "ncota.radius": 0.2}
    schemes = ["noc", {"label": "robust", **ROBUST}, {"label": "anb", "scheme": "anb", **ROBUST}]
    grid = {"scheme": schemes, "channel.snr_db": [0], "channel.min_distance_m": [1]}
    tables = {"experiment": "solve", "set": shared, "grid": grid}
    results = otac.study(tables, out=tmp_path, workers=workers)
    everywhere = {"ncota.radius", "channel.min_distance_m"}
    expected = [everywhere, everywhere, everywhere | {"protocol"}]
    assert [unused(result) for result in results.values()] == expected


def test_a_study_names_a_key_of_the_bench_only_if_no_point_used_it(tmp_path):
    shared = {"iterations": 1, "bench.burst.roll_off": 0.5}
    for name, waveforms in (("both", ["tones", "burst"]), ("tones", ["tones"])):
        tables = {"experiment": "solve", "set": shared, "grid": {"bench.waveform": waveforms}}
        summary = otac.study(tables, bench=make_bench(), out=tmp_path / name)["tones"].summary
        assert ("burst.roll_off" in str(summary["warnings"])) == (name == "tones")


def test_an_override_that_flattens_an_axis_is_warned_of(tmp_path):
    senders = [{"label": count, "agents": count + 1} for count in (2, 4)]
    tables = {"experiment": "mean", "set": SHORT, "grid": {"senders": senders}}
    for result in otac.study(tables, overrides={"agents": 4}, out=tmp_path, workers=1).values():
        assert "2 and 4 are the same experiment" in str(result.summary["warnings"])


def test_labels_that_set_no_key_are_warned_of(tmp_path):
    grid = {"scheme": [{"label": "cen"}, {"label": "noc"}]}
    results = otac.study(
        {"experiment": "solve", "set": SHORT, "grid": grid}, out=tmp_path, workers=1
    )
    assert "'cen' and 'noc' are the same experiment" in str(results["cen"].summary["warnings"])


def test_a_key_that_is_given_twice_is_named(tmp_path):
    def severities(result):
        notices = result.summary["notices"]
        return [each["severity"] for each in notices if "snr_db is given twice" in each["text"]]

    base = SHORT | {"problem": "solve"}
    dotted = {"channel.snr_db": 20}
    nested = {"channel": {"snr_db": 30}}
    assert severities(otac.run(base | dotted | nested)) == ["warning"]
    assert severities(otac.run(base, overrides=nested | dotted)) == ["note"]
    assert severities(otac.run(base | nested, overrides=dotted)) == []
    tables = {"set": base | dotted | nested, "grid": {"scheme": ["otac"]}}
    assert severities(otac.study(tables, out=tmp_path / "study")["otac"]) == ["warning"]
    path = tmp_path / "twice.toml"
    path.write_text('"channel.snr_db" = 20\n[channel]\nsnr_db = 30\n')
    with pytest.raises(otac.InputError, match="snr_db is given twice"):
        otac.run(path)


@pytest.mark.parametrize("values", [np.arange(3, 6), range(3, 6), (3, np.int64(4), 5)])
def test_an_axis_may_be_any_sequence(values, tmp_path):
    tables = {"experiment": "solve", "set": SHORT, "grid": {"agents": values}}
    options = {"out": tmp_path, "workers": 1, "resume": True}
    results = otac.study(tables, **options)
    assert [result.states.shape[1] for result in results.values()] == [3, 4, 5]
    replaced = otac.study(
        tables | {"grid": {"agents": [9]}}, overrides={"agents": values}, **options
    )
    assert list(replaced) == list(results)
