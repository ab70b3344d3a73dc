"""The field experiment's model and scores, against direct sums."""

import numpy as np
import pytest

import sdr_otac as otac
from sdr_otac.problems.field.model import FieldProblem, FieldSettings
from tests.montecarlo import assert_mean

DATA = otac.load_field()


def problem(seed=0, agents=100, **keys):
    return FieldProblem.make(agents, otac.Streams(seed), FieldSettings(**keys), DATA)


def test_features_stand_for_the_sum_of_two_gaussian_kernels():
    points = np.array([[0, 0, 0], [0, 0, 0], [60, 0, 80], [300, 400, 0]])
    products = [(features := problem(seed).features(points))[1:] @ features[0] for seed in range(300)]
    distances = np.array([0, 100, 500])
    assert_mean(products, sum(np.exp(-(distances**2) / (2 * width**2)) for width in (100, 500)), resolution=0.1)


def test_scores_are_direct_sums_over_points_that_no_agent_visits():
    field, states = problem(move_interval=1), np.random.default_rng(0).normal(0, 0.1, (100, 50))
    points, values = ((each - each.min(axis=0)) / np.ptp(each, axis=0) for each in (DATA.coordinates, DATA.values))
    visited = {tuple(place) for index in range(500) for place in field.positions(index)}
    unseen = np.array([tuple(place) not in visited for place in 1000 * points])
    assert unseen.sum() == round(0.2 * len(values))
    errors, energy = field.features(1000 * points[unseen]) @ states.T - values[unseen, None], sum(values[unseen] ** 2)
    assert field.nmse(states, 0) == pytest.approx(np.sum(errors**2) / 100 / energy)
    assert field.constant_nmse() == pytest.approx(sum((values[unseen] - values[~unseen].mean()) ** 2) / energy)


def test_agents_move_together_at_poisson_intervals_to_distinct_points():
    field = problem(move_interval=20)
    places = [field.positions(index) for index in range(8000)]
    intervals = np.diff([index for index in range(1, 8000) if places[index] is not places[index - 1]])
    assert_mean(intervals, 20, resolution=1.5)
    assert_mean((intervals - 20) ** 2, 20, resolution=9)
    assert all(len(np.unique(place, axis=0)) == 100 for place in places[::200])
