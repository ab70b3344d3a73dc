"""`LocalUpdate` and `data_sizes`, on costs ½‖h − cₖ‖², whose sum is least at the mean of the cₖ."""

import numpy as np
import pytest

import sdr_otac as otac
from sdr_otac.experiments.assembly import make_problem, problem_factory
from sdr_otac.method.optimise.costs import gradient_of
from sdr_otac.method.problem.base import data_sizes_of
from sdr_otac.method.problem.mirrored import Mirrored
from sdr_otac.method.problem.rows import OwnRows

CENTRES = np.random.default_rng(0).uniform(-0.2, 0.8, (5, 6))


class Trains(otac.Problem):
    dimension = 6

    def cost(self, round_index):
        share = 0.3 / (1 + round_index / 10)
        return otac.LocalUpdate(lambda states: states + share * (CENTRES - states))

    def truth(self, round_index):
        return CENTRES.mean(axis=0)


class TakesRate(Trains):
    def cost(self, round_index):
        return otac.LocalUpdate(lambda h, rates: h - rates * (h - CENTRES), takes_rate=True)


class Descends(Trains):
    def cost(self, round_index):
        return otac.Gradient(lambda states: states - CENTRES)


def subjects(result):
    return [notice["subject"] for notice in result.summary["notices"]]


def test_the_states_go_where_the_function_says():
    result = otac.run({"scheme": "noc", "iterations": 1}, problem=Trains)
    np.testing.assert_array_equal(result.states[0], 0.3 * CENTRES)


@pytest.mark.parametrize(
    "keys",
    [
        {"scheme": "otac", "protocol": "robust"},
        {"scheme": "ncota", "learning_rate.scale": 1.0, "learning_rate.exponent": 0},
        {"scheme": "fskmv", "fskmv.threshold": 0},
    ],
    ids=lambda keys: keys["scheme"],
)
def test_schemes_that_set_steps_of_their_own_come_near_the_common_minimum(keys):
    result = otac.run({"iterations": 400, "frame.symbols_per_slot": 100, **keys}, problem=Trains)
    alone = np.mean(CENTRES.var(axis=0)) / np.mean(CENTRES.mean(axis=0) ** 2)
    assert result.metrics["nmse"][0, -1] < alone / 3


def test_fskmv_says_when_shrinking_updates_have_fallen_under_its_threshold():
    keys = {"scheme": "fskmv", "iterations": 150, "frame.symbols_per_slot": 100}
    assert "no votes" in subjects(otac.run(keys, problem=Trains))
    assert "no votes" not in subjects(otac.run(keys, problem=Descends))


@pytest.mark.parametrize("scheme", ["otac", "otacs", "zoom", "dbc", "anb", "cen", "ncota", "fskmv"])
def test_an_update_that_takes_the_rate_is_treated_as_the_gradient_that_it_follows(scheme):
    keys = {"scheme": scheme, "protocol": "robust", "iterations": 30}
    keys["dropout.leave_probability"] = 0.1
    expected = otac.run(keys, problem=Descends).states
    np.testing.assert_allclose(otac.run(keys, problem=TakesRate).states, expected, atol=1e-6)


@pytest.mark.parametrize("scheme", ["cen", "otac"])
def test_a_learning_rate_that_sets_no_step_is_named(scheme):
    keys = {"scheme": scheme, "protocol": "robust", "iterations": 5}

    def is_named(problem, more):
        found = subjects(otac.run(keys | more, problem=problem))
        return any("learning_rate" in subject for subject in found)

    assert is_named(Trains, {"learning_rate.scale": 0.3})
    assert not is_named(Trains, {})
    assert not is_named(TakesRate, {"learning_rate.scale": 0.3})


@pytest.mark.parametrize("kind", [Trains, TakesRate])
def test_a_node_gets_its_rows_of_the_update(kind):
    whole = kind(5, otac.Streams(0))
    own = np.array([1, 3])
    states = np.random.default_rng(1).uniform(-1, 1, (5, 6))
    rates = np.linspace(0.1, 0.5, 5)[:, None]
    part = OwnRows(whole, own).cost(2)
    assert part.takes_rate == whole.cost(2).takes_rate
    expected = whole.cost(2).step(states, rates)[own]
    np.testing.assert_array_equal(part.step(states[own], rates[own]), expected)
    expected = gradient_of(whole.cost(2), states)[own]
    np.testing.assert_array_equal(gradient_of(part, states[own]), expected)


def test_an_update_of_the_wrong_shape_is_refused():
    with pytest.raises(otac.InputError, match=r"local update must have shape \(5, 6\)"):
        otac.LocalUpdate(lambda states: states[0]).step(CENTRES, 1.0)


def with_sizes(member):
    return type("Sized", (Trains,), {"data_sizes": member})(5, otac.Streams(0))


def test_data_sizes_are_of_all_agents_on_a_node_and_when_restated():
    problem = with_sizes(lambda self: [1, 2, 3, 4, 5])
    restated = Mirrored(OwnRows(problem, np.array([2])))
    assert data_sizes_of(restated).tolist() == [1, 2, 3, 4, 5]


@pytest.mark.parametrize("member", [[3, 4], lambda self, agent: 7, lambda self: {"train": 9}])
def test_a_problem_may_use_the_name_data_sizes_for_its_own(member):
    assert data_sizes_of(with_sizes(member)) is None


@pytest.mark.parametrize("sizes", [[1, 2], [0] * 5, [1, 1, 1, 1, -1], [1, 1, 1, 1, np.nan]])
def test_impossible_data_sizes_are_refused(sizes):
    with pytest.raises(otac.InputError, match="data_sizes must be 5 numbers"):
        data_sizes_of(with_sizes(lambda self: sizes))


def test_digits_gives_the_rows_that_each_agent_trains_on():
    experiment = otac.load_experiment("digits")
    factory = problem_factory(experiment)
    problem = make_problem(experiment, factory, otac.Streams(0), own=np.array([4]))
    sizes = data_sizes_of(problem)
    assert sizes.shape == (10,)
    assert sizes.sum() + len(problem.test) == 1797
