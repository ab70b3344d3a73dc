"""Projections, APSM steps and perturbations against their defining properties."""

import numpy as np
import pytest

import sdr_otac as otac
from sdr_otac.method.optimise.perturbations import shrink


def random_sets(rng):
    """Each set for 6 agents in 4 dimensions, with a test of membership that does not use the
    projection.
    """
    centre = rng.normal(size=(6, 4))
    radius = rng.uniform(0, 2, 6)
    normal = rng.normal(size=(6, 4))
    matrix = rng.normal(size=(6, 2, 4))
    target = rng.normal(size=(6, 2))
    return [
        (otac.Box(centre - 1, centre + 1), lambda h: np.abs(h - centre).max(axis=1) - 1),
        (otac.Ball(centre, radius), lambda h: np.linalg.norm(h - centre, axis=1) - radius),
        (
            otac.Slab(normal, target[:, 0], radius),
            lambda h: np.abs(np.sum(h * normal, axis=1) - target[:, 0]) - radius,
        ),
        (
            otac.Equations(matrix, target),
            lambda h: np.abs(np.einsum("kem,km->ke", matrix, h) - target).max(axis=1),
        ),
    ]


@pytest.mark.parametrize("seed", range(20))
def test_a_projection_is_the_nearest_point_of_its_set(seed):
    rng = np.random.default_rng(seed)
    for project, excess in random_sets(rng):
        points, others = 2 * rng.normal(size=(2, 6, 4))
        nearest = project(points)
        assert np.all(excess(nearest) <= 1e-9)
        assert np.all(np.sum((points - nearest) * (project(others) - nearest), axis=1) <= 1e-9)
        np.testing.assert_allclose(project(nearest), nearest, atol=1e-9)


@pytest.mark.parametrize("seed", range(5))
def test_a_distance_steps_alike_by_projection_and_by_subgradient(seed):
    rng = np.random.default_rng(seed)
    ball = otac.Ball(rng.normal(size=4), 2.0)
    states = 1.5 * rng.normal(size=(30, 4))
    cost = otac.Subgradient(
        lambda h: 3 * np.linalg.norm(h - ball(h), axis=1) ** 2, lambda h: 6 * (h - ball(h))
    )
    np.testing.assert_allclose(
        cost.step(states, 1.2), otac.Distance(ball).step(states, 0.6), atol=1e-9
    )


def test_no_subgradient_means_no_move():
    states = np.ones((2, 3))
    np.testing.assert_array_equal(
        otac.Subgradient(lambda h: np.ones(2), np.zeros_like).step(states, 1), states
    )
    np.testing.assert_array_equal(otac.Slab([0, 0, 0], 5)(states), states)


def test_shrinkage_takes_more_from_entries_that_were_small():
    shrunk = shrink(np.array([[0.5, -0.5, 0.01]]), np.array([[0.75, 0.0, 0.0]]), 0.01)
    assert shrunk[0] == pytest.approx([0.5 - 0.01 / 1, -0.5 + 0.01 / 0.25, 0])


def test_a_users_perturbation_is_bounded_and_comes_before_the_constraint():
    class Pushed(otac.Problem):
        dimension = 2

        def cost(self, round_index):
            return None

        def perturbation(self, states, round_index):
            return np.tile([300.0, 400.0], (self.agents, 1))

        def constraint(self, round_index):
            return lambda states: np.minimum(states, [1, 0.1])

    keys = {
        "scheme": "noc",
        "iterations": 2,
        "perturbation": {"scale": 0.1, "period": 1, "exponent": 2},
    }
    assert otac.run(keys, problem=Pushed).states[0, 0] == pytest.approx([0.6 * 0.125, 0.1])


@pytest.mark.parametrize(
    "make",
    [
        lambda: otac.Box(1, 0),
        lambda: otac.Ball([0], -1),
        lambda: otac.Slab([1], 0, -1),
        lambda: otac.Slab(np.ones((3, 2)), [0, 0]),
        lambda: otac.Slab([1, 1], 0)(np.ones((2, 3))),
        lambda: otac.Equations(np.ones((2, 3, 4)), np.ones((2, 4))),
    ],
)
def test_an_impossible_set_is_refused(make):
    with pytest.raises(otac.InputError):
        make()
