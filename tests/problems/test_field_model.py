"""The field experiment's model and scores, against direct sums."""

import numpy as np
import pytest

import sdr_otac as otac
from sdr_otac.experiments.assembly import make_problem, problem_factory, run_streams
from sdr_otac.problems.field.model import FieldProblem, FieldSettings
from tests.montecarlo import assert_mean

DATA = otac.load_field()


def problem(seed=0, agents=100, **keys):
    return FieldProblem.make(agents, otac.Streams(seed), FieldSettings(**keys), DATA)


def test_features_stand_for_the_sum_of_two_gaussian_kernels():
    points = np.array([[0, 0, 0], [0, 0, 0], [60, 0, 80], [300, 400, 0]])
    products = [
        (features := problem(seed).features(points))[1:] @ features[0] for seed in range(300)
    ]
    distances = np.array([0, 100, 500])
    assert_mean(
        products,
        sum(np.exp(-(distances**2) / (2 * width**2)) for width in (100, 500)),
        resolution=0.1,
    )


def test_scores_are_direct_sums_over_points_that_no_agent_visits():
    field = problem(move_interval=1)
    states = np.random.default_rng(0).normal(0, 0.1, (100, 50))
    points, values = (
        (each - each.min(axis=0)) / np.ptp(each, axis=0) for each in (DATA.coordinates, DATA.values)
    )
    visited = {tuple(place) for index in range(500) for place in field.positions(index)}
    unseen = np.array([tuple(place) not in visited for place in 1000 * points])
    assert unseen.sum() == round(0.2 * len(values))
    errors = field.features(1000 * points[unseen]) @ states.T - values[unseen, None]
    energy = sum(values[unseen] ** 2)
    assert field.nmse(states, 0) == pytest.approx(np.sum(errors**2) / 100 / energy)
    assert field.constant_nmse() == pytest.approx(
        sum((values[unseen] - values[~unseen].mean()) ** 2) / energy
    )


def test_agents_move_together_at_poisson_intervals_to_distinct_points():
    field = problem(move_interval=20)
    places = [field.positions(index) for index in range(8000)]
    intervals = np.diff(
        [index for index in range(1, 8000) if places[index] is not places[index - 1]]
    )
    assert_mean(intervals, 20, resolution=1.5)
    assert_mean((intervals - 20) ** 2, 20, resolution=9)
    assert all(len(np.unique(place, axis=0)) == 100 for place in places[::200])


def test_gulf_tuned_learns_the_sea_with_the_papers_agents_snr_and_channel_uses():
    paper = otac.load_experiment("gulf")
    tuned = otac.load_experiment("gulf-tuned")
    assert (tuned.agents, tuned.channel, tuned.field.noise_variance) == (100, paper.channel, 0.09)
    keys = {"runs": 2, "log_every": 10_000}
    ours, central = (
        otac.run(tuned, overrides=keys | {"scheme": name}).summary for name in ("otac", "cen")
    )
    assert ours["channel_uses"] == 10_000 * 127 * (51 * 10 // 127)  # 127 slots share the budget
    assert ours["nmse_db"] < min(-17, central["nmse_db"] + 2)
    assert abs(ours["mean_error"]) < 1


def test_a_kernel_may_have_a_width_for_each_axis():
    points = np.array([[0, 0, 0], [200, 0, 0], [0, 200, 0], [0, 0, 200]])
    widths = [[2000, 200, 60], 300]
    products = [
        (each := problem(seed, kernel_widths_m=widths).features(points))[1:] @ each[0]
        for seed in range(200)
    ]
    expected = sum(np.exp(-(200**2) / (2 * np.square(width))) for width in widths)
    assert_mean(products, expected, resolution=0.12)


def test_with_all_readings_the_cost_is_their_mean_squared_error():
    field = problem(agents=3, readings="all", noise_variance=0, move_interval=5)
    states = np.full((3, 50), 0.1)
    points, values = (
        (each - each.min(axis=0)) / np.ptp(each, axis=0) for each in (DATA.coordinates, DATA.values)
    )
    value_at = dict(zip(map(tuple, 1000 * points), values, strict=True))
    visits = np.array(
        list({id(each): each for each in [field.positions(index) for index in range(60)]}.values())
    )
    assert len(visits) > 5
    for places, state, slope in zip(
        visits.swapaxes(0, 1), states, field.cost(59).function(states), strict=True
    ):
        features = field.features(places)
        measured = [value_at[tuple(place)] for place in places]
        np.testing.assert_allclose(
            slope, features.T @ (features @ state - measured) / len(places), atol=1e-6
        )


def test_errors_are_logged_in_the_unit_of_the_data():
    field = problem(log_errors=True, held_out=0.85)
    states = np.random.default_rng(0).normal(0, 0.1, (1, 50))
    picture = field.picture(states)
    errors = picture["learnt"] - picture["true"]
    metrics = field.metrics(states, 0)
    # Of a sample without replacement.
    margin = 5 * errors.std() * np.sqrt(0.15 / (0.85 * len(errors)))
    assert metrics["mean_error"] == pytest.approx(errors.mean(), abs=margin)
    assert metrics["mean_absolute_error"] == pytest.approx(np.abs(errors).mean(), abs=margin)
    assert problem().metrics(states, 0) == {}


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"field.kernel_widths_m": [[1, 2]]}, "or three of them"),
        ({"field.kernel_widths_m": [[1, 2, 0]]}, "greater than 0"),
        ({"field.kernel_widths_m": [-5]}, "greater than 0"),
        ({"field.bounds": [[0, 1]] * 3}, "each of x, y, z and the value"),
        ({"field.bounds": [[0, 1]] * 3 + [[5, 5]]}, "rising"),
    ],
)
def test_a_mistake_is_named(keys, message):
    with pytest.raises(otac.InputError, match=message):
        otac.load_experiment("gulf", keys)


@pytest.mark.parametrize("readings", ["latest", "all"])
def test_each_agent_may_have_its_own_file_and_a_node_needs_no_other(tmp_path, readings):
    def made(folder, own=None, **keys):
        path = str(tmp_path / folder / "{agent}.csv")
        keys = {
            "agents": 3,
            "data.path": path,
            "field": {"move_interval": 3, "readings": readings, **keys},
        }
        experiment = otac.load_experiment("gulf", keys)
        return make_problem(
            experiment, problem_factory(experiment), run_streams(experiment, 0), own
        )

    for folder, agent in (("all", 0), ("all", 1), ("all", 2), ("node", 1)):
        (tmp_path / folder).mkdir(exist_ok=True)
        rows = (f"{x},{y},{x + y}" for x in range(4 * agent, 4 * agent + 4) for y in range(5))
        (tmp_path / folder / f"{agent}.csv").write_text("\n".join(["x,y,value", *rows]))
    bounds = [[0, 11], [0, 4], [0, 0], [0, 15]]
    own = np.array([1])
    states = np.full((3, 50), 0.3)
    whole = made("all")
    node = made("node", own, bounds=bounds)
    for index in range(30):
        assert (np.round(whole.positions(index)[:, 0] * 11 / 1000) // 4).tolist() == [0, 1, 2]
        np.testing.assert_allclose(
            node.cost(index).step(states[own], 1), whole.cost(index).step(states, 1)[own], atol=1e-6
        )
    assert node.positions(30) is None
    with pytest.raises(otac.InputError, match=r"State field\.bounds"):
        made("node", own)
