"""A run says when the problem's range cut its numbers, or when one of its tables was not read."""

from functools import partial

import numpy as np
import pytest

import sdr_otac as otac

KEYS = {"scheme": "cen", "iterations": 40, "learning_rate.scale": 0.5}


def pulled_to(target, **members):
    def cost(self, round_index):
        return otac.Gradient(lambda states: states - target)

    return type("Mine", (otac.Problem,), {"dimension": 2, "cost": cost, **members})


def warned_of(problem):
    notices = otac.run(KEYS, problem=problem).summary["notices"]
    return [notice["subject"] for notice in notices if notice["severity"] == "warning"]


@pytest.mark.parametrize(("largest", "is_cut"), [(1.0, False), (20.0, True)])
def test_initial_states_beyond_the_range_are_warned_of(largest, is_cut):
    values = np.linspace(0, largest, 10).reshape(5, 2)
    kind = type(
        "Mean", (pulled_to(0),), {"cost": lambda *_: None, "initial_states": lambda _: values}
    )
    summary = otac.run(KEYS, problem=kind).summary
    assert any("initial states run from 0 to 20" in each for each in summary["warnings"]) == is_cut


@pytest.mark.parametrize(
    ("value_range", "target", "is_cut"),
    [((-5, 5), 7, True), ((-5, 5), 4, False), ((0, 5), 7, True), ((0, 5), -1, False)],
)
def test_values_that_end_at_a_stated_limit_other_than_zero_are_warned_of(
    value_range, target, is_cut
):
    warnings = warned_of(pulled_to(target, value_range=value_range))
    assert ("values at a limit of the range" in warnings) == is_cut


@pytest.mark.parametrize("value_range", [(0, 1j), np.ma.masked_equal([0, 9], 9), ("low", "high")])
def test_a_range_that_is_not_two_real_numbers_is_refused(value_range):
    with pytest.raises(otac.InputError, match="value_range"):
        warned_of(pulled_to(0, value_range=value_range))


class Table(otac.Settings):
    path: str = "rows.txt"


def test_defaults_of_a_class_behind_a_function_are_warned_of():
    kind = pulled_to(0.5, defaults={"agents": 3})
    assert warned_of(partial(kind)) == ["member set aside: Mine.defaults"]
    assert warned_of(kind) == []


def test_data_settings_without_a_reader_are_warned_of():
    assert warned_of(pulled_to(0.5, DataSettings=Table)) == ["member set aside: Mine.DataSettings"]


@pytest.mark.parametrize(("name", "value"), [("defaults", {"agents": 3}), ("Settings", Table)])
def test_a_table_that_is_set_too_late_is_warned_of(name, value):
    def construct(self, agents, streams):
        otac.Problem.__init__(self, agents, streams)
        setattr(self, name, value)

    assert warned_of(pulled_to(0.5, __init__=construct)) == [f"member set aside: Mine.{name}"]


def test_a_built_in_problem_names_the_key_that_widens_its_range():
    keys = {"scheme": "cen", "iterations": 30, "digits.weight_limit": 0.001}
    notices = otac.run("digits", overrides=keys).summary["notices"]
    assert any("raise digits.weight_limit" in each["text"] for each in notices)
