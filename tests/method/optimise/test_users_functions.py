"""Functions that change their argument give the right step, and arrays are not cut in silence."""

import numpy as np
import pytest

import sdr_otac as otac
from sdr_otac.method.optimise.costs import gradient_of
from sdr_otac.method.problem.mirrored import MirroredCost

TARGET = np.array([0.4, 0.2])


def offset(states):
    states -= TARGET
    return states


def distance(states):
    return np.linalg.norm(offset(states), axis=1)


def direction(states):
    states -= TARGET
    states /= np.maximum(np.linalg.norm(states, axis=1, keepdims=True), 1e-300)
    return states


def project(states):
    states[:] = TARGET
    return states


class InPlace:
    def step(self, states, relaxation):
        states += relaxation * (TARGET - states)
        return states


#: With a rate of r, each goes the share r of the way to the target.
COSTS = {
    "gradient": otac.Gradient(offset),
    "subgradient": otac.Subgradient(distance, direction),
    "projection": otac.Distance(project),
    "own step": InPlace(),
}


def posed(**members):
    return type("Posed", (otac.Problem,), {"dimension": 2, "cost": lambda *_: None, **members})


@pytest.mark.parametrize("scheme", ["noc", "otacs"])
@pytest.mark.parametrize("name", COSTS)
def test_a_function_that_changes_its_argument_finds_the_target(name, scheme):
    keys = {
        "scheme": scheme,
        "iterations": 60,
        "learning_rate": {"scale": 0.5, "exponent": 0},
        "step_size.scale": 1e-9,
    }
    result = otac.run(keys, problem=posed(cost=lambda *_: COSTS[name]))
    np.testing.assert_allclose(result.states[0], np.tile(TARGET, (5, 1)), atol=1e-4)


@pytest.mark.parametrize("name", COSTS)
def test_a_gradient_leaves_the_states_and_is_halved_by_mirroring(name):
    states = TARGET + np.array([[0.3, 0.4]])
    expected = np.array([[0.6, 0.8]] if name == "subgradient" else [[0.3, 0.4]])
    np.testing.assert_allclose(gradient_of(COSTS[name], states), expected)
    np.testing.assert_allclose(states, [[0.7, 0.6]])
    mirrored = np.hstack([states + 1, np.ones((1, 2))])
    np.testing.assert_allclose(
        gradient_of(MirroredCost(COSTS[name]), mirrored), np.hstack([expected, -expected]) / 2
    )


def test_a_mirrored_constraint_may_change_its_argument():
    keys = {"scheme": "otacs", "iterations": 30, "step_size.scale": 1e-9}
    result = otac.run(keys, problem=posed(constraint=lambda *_: project))
    np.testing.assert_allclose(result.states[0], np.tile(TARGET, (5, 1)), atol=1e-4)


def test_a_perturbation_that_the_object_holds_is_used_when_mirrored():
    def make(agents, streams):
        problem = posed()(agents, streams)
        problem.perturbation = lambda states, round_index: np.tile([1.0, 0.0], (agents, 1))
        return problem

    keys = {"scheme": "otacs", "iterations": 1, "step_size.scale": 1e-9, "perturbation.scale": 0.2}
    expected = otac.run(
        keys, problem=posed(perturbation=lambda *_: np.tile([1.0, 0.0], (5, 1)))
    ).states
    assert expected.max() > 0.05
    np.testing.assert_array_equal(otac.run(keys, problem=make).states, expected)


MASKED = np.ma.masked_equal([0.5, -999.0], -999.0)
USES = {
    "low": lambda values: otac.Box(values, 1),
    "high": lambda values: otac.Box(-1000, values),
    "centre": lambda values: otac.Ball(values, 1),
    "centres": lambda values: otac.Ball([values, values], 1),
    "radius": lambda values: otac.Ball([0], abs(values)),
    "normal": lambda values: otac.Slab(values, 0),
    "slab's target": lambda values: otac.Slab([1], values),
    "tolerance": lambda values: otac.Slab([1], 0, values),
    "matrix": lambda values: otac.Equations([values], [1]),
    "target": lambda values: otac.Equations(np.eye(2), values),
    "gradient": lambda values: otac.Gradient(lambda h: h - values).step(np.zeros((1, 2)), 1),
    "projection": lambda values: otac.Distance(lambda h: [values]).step(np.zeros((1, 2)), 1),
    "value": lambda values: otac.Subgradient(lambda h: values, np.sign).step(np.eye(2), 1),
    "truth": lambda values: otac.run({"iterations": 1}, problem=posed(truth=lambda *_: values)),
    "initial states": lambda values: otac.run(
        {"iterations": 1, "scheme": "otacs"}, problem=posed(initial_states=lambda _: [values] * 5)
    ),
}


@pytest.mark.parametrize("use", sorted(USES.keys() - {"truth"}))
def test_masked_entries_are_refused(use):
    with pytest.raises(otac.InputError, match="masked"):
        USES[use](MASKED)


@pytest.mark.parametrize("use", sorted(USES.keys() - {"radius"}))
def test_complex_values_are_refused(use):
    with pytest.raises(otac.InputError, match="complex"):
        USES[use](np.array([0.5, 0.5j]))


@pytest.mark.parametrize(("truth", "nmse"), [(MASKED, 0.04), (np.array([0.5, 1e-17j]), 0.2)])
def test_a_truth_may_have_unknown_entries_or_be_real_but_for_rounding(truth, nmse):
    problem = posed(cost=lambda *_: otac.Distance(project), truth=lambda *_: truth)
    result = otac.run({"iterations": 1, "scheme": "noc"}, problem=problem)
    assert result.metrics["nmse"][0, -1] == pytest.approx(nmse)
    assert result.summary["notices"] == []


def test_a_set_takes_an_array_that_is_real_but_for_rounding():
    assert otac.Ball(np.array([3 + 1e-17j, 4]), 0)(np.zeros((1, 2))).tolist() == [[3, 4]]


def test_a_mask_that_hides_nothing_is_no_fault():
    box = otac.Box(np.ma.array([0.0, 1.0]), 2)
    assert box(np.zeros((1, 2))).tolist() == [[0, 1]]


@pytest.mark.parametrize(
    ("project", "shape"),
    [
        (otac.Box(np.zeros(3), 1), (3, 1)),
        (otac.Box(0, np.ones((3, 2))), (1, 2)),
        (otac.Ball(np.zeros(3), 1), (3, 1)),
        (otac.Ball(np.zeros((3, 1)), 1), (3, 3)),
        (otac.Ball(np.zeros(3), np.ones((3, 1))), (3, 3)),
        (otac.Ball(np.zeros(2), np.ones(2)), (3, 2)),
        (otac.Equations(np.ones((3, 1, 2)), np.ones((3, 1))), (1, 2)),
    ],
)
def test_a_parameter_of_the_wrong_shape_is_refused(project, shape):
    with pytest.raises(otac.InputError, match="shape"):
        project(np.zeros(shape))
