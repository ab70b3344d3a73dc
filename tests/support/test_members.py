"""Each member of a user's class is used, or the summary says that it was set aside."""

from typing import ClassVar

import numpy as np
import pytest

import sdr_otac as otac
from sdr_otac.support import plugins
from sdr_otac.support.plugins import members
from sdr_otac.support.plugins.members import has_member, set_aside

KEYS = {"scheme": "cen", "iterations": 3}


class Pulled(otac.Problem):
    """Gradient descent with η = 0.05 leaves every value at 0.5·(1 − 0.95ⁿ)."""

    dimension = 2

    def cost(self, round_index):
        return otac.Gradient(lambda states: states - 0.5)


AFTER_THREE = 0.5 * (1 - 0.95**3)


def with_members(**written):
    return type("Mine", (Pulled,), written)


def severities(summary):
    """The severity of each notice about a member, by the member's name."""
    return {
        notice["subject"].rpartition(".")[2]: notice["severity"]
        for notice in summary["notices"]
        if notice["subject"].startswith("member set aside")
    }


def test_metrics_with_other_argument_names_are_logged():
    class Renamed(Pulled):
        def metrics(self, weights, step):  # a comment on sklearn.metrics changes nothing
            return {"level": weights.mean(), "step": step}

    summary = otac.run(KEYS, problem=Renamed).summary
    assert summary["level"] == pytest.approx(AFTER_THREE)
    assert summary["step"] == 2
    assert severities(summary) == {}


def test_an_error_under_other_argument_names_is_told_and_under_ours_is_raised():
    summary = otac.run(KEYS, problem=with_members(metrics=lambda self, x, truth: truth.T)).summary
    assert severities(summary) == {"metrics": "warning"}
    assert "AttributeError: 'int' object has no attribute 'T'" in " ".join(summary["warnings"])
    with pytest.raises(AttributeError):
        otac.run(KEYS, problem=with_members(metrics=lambda self, states, index: index.T))


def test_a_helper_that_the_class_calls_is_not_called_by_the_run():
    class Counting(Pulled):
        calls: ClassVar = []

        def cost(self, round_index):
            self.metrics("cost", round_index)
            return super().cost(round_index)

        def metrics(self, label, value):
            self.calls.append(value)
            return {}

    summary = otac.run(KEYS, problem=Counting).summary
    assert Counting.calls == [0, 1, 2]
    assert severities(summary) == {"metrics": "warning"}


class Table(otac.Settings):
    size: float = 1.0


@pytest.mark.parametrize(
    ("name", "member", "severity"),
    [
        ("metrics", [1, 2], "note"),
        ("picture", property(lambda self: 1), "note"),
        ("table", 3, "note"),
        ("defaults", 0.1, "note"),
        ("metrics", lambda self: {}, "warning"),
        ("metrics", lambda self, states, round_index: 0.5, "warning"),
        ("read_data", classmethod(lambda cls, path: 1 / 0), "warning"),
        ("make", classmethod(lambda cls, *given: 1 / 0), "warning"),
        ("Settings", type("Settings", (), {}), "warning"),
        ("defaults", {1: 2}, "warning"),
        ("settings", Table, "warning"),
        ("defaults", property(lambda self: {"agents": 3}), "warning"),
        ("default", {"agents": 3}, "warning"),
        ("value_ranges", (0, 9), "warning"),
        ("initial_state", lambda self: None, "warning"),
    ],
)
def test_whatever_is_set_aside_is_in_the_summary(name, member, severity):
    result = otac.run(KEYS, problem=with_members(**{name: member}))
    assert severities(result.summary) == {name: severity}
    np.testing.assert_allclose(result.states, AFTER_THREE)


def test_an_attribute_of_the_object_is_noted():
    class Keeping(Pulled):
        def __init__(self, agents, streams):
            super().__init__(agents, streams)
            self.metrics = []

    assert severities(otac.run(KEYS, problem=Keeping).summary) == {"metrics": "note"}


def test_a_mixin_that_the_base_class_hides_is_warned_of():
    class Boxed:
        def constraint(self, round_index):
            return otac.Box(0, 0.01)

    summary = otac.run(KEYS, problem=type("Late", (Pulled, Boxed), {})).summary
    assert severities(summary) == {"constraint": "warning"}


@pytest.mark.parametrize(("has_settings", "agents"), [(True, 7), (False, 5)])
def test_defaults_that_the_class_also_reads_are_used_or_warned_of(has_settings, agents):
    written = {"defaults": {"agents": 7}, "size": lambda self: self.defaults["agents"]}
    if has_settings:
        written["Settings"] = Table
    summary = otac.run(KEYS, problem=with_members(**written)).summary
    assert summary["agents"] == agents
    assert severities(summary) == ({} if has_settings else {"defaults": "warning"})


def test_metrics_that_change_their_argument_do_not_change_the_run():
    def metrics(self, states, round_index):
        states -= 0.5
        return {"loss": np.mean(states**2)}

    result = otac.run(KEYS, problem=with_members(metrics=metrics))
    np.testing.assert_allclose(result.states, AFTER_THREE)


def test_a_class_is_sorted_once_and_again_when_it_is_changed(monkeypatch):
    sorted_classes = []
    sort_class = members.sort_class

    def counting(kind, *others):
        sorted_classes.append(kind)
        return sort_class(kind, *others)

    monkeypatch.setattr(members, "sort_class", counting)
    kind = with_members()
    otac.run(KEYS, problem=kind)
    assert sorted_classes.count(kind) == 1
    kind.metrics = lambda self, states, round_index: {"one": 1}
    assert has_member(kind, "metrics")
    assert otac.run(KEYS, problem=kind).summary["one"] == 1


def test_nothing_of_our_own_classes_is_set_aside():
    for group in ("problems", "schemes"):
        for name in plugins.installed(group):
            assert set_aside(plugins.load(group, name)) == []
