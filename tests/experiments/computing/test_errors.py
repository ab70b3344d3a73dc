"""The estimate has no bias, its standard error is honest, and its MSE is the closed form's."""

from itertools import count

import numpy as np
import pytest

import sdr_otac as otac
from sim_backend.wmac.medium import Wmac
from tests.montecarlo import assert_mean


def trials(keys, number, draw, function="mean", **options):
    rng = np.random.default_rng(0)
    with otac.open_air(overrides=keys) as air:
        return [air.compute(draw(rng), function, **options) for _ in range(number)]


def uniform(rng):
    return rng.uniform(-1, 1, (4, 32))


def covered(results):
    """The share of each result's intervals that hold the truth."""
    return np.array(
        [
            np.mean((each.interval[0] <= each.truth) & (each.truth <= each.interval[1]))
            for each in results
        ]
    )


def squared_scores(results, error="standard_error"):
    return np.array(
        [np.mean(((each.estimate - each.truth) / getattr(each, error)) ** 2) for each in results]
    )


@pytest.mark.parametrize(
    ("repeats", "function", "keys"),
    [
        (3, "mean", {}),
        (70, "sum", {"channel.snr_db": -5}),
        (10, "geometric-mean", {}),
        (10, (np.square, np.sqrt), {"channel.fading": "rician"}),
    ],
)
def test_intervals_hold_the_truth_95_times_in_100(repeats, function, keys):
    results = trials(
        keys, 60 if repeats > 50 else 120, lambda rng: uniform(rng) + 2, function, repeats=repeats
    )
    assert_mean(covered(results), 0.95, resolution=0.04)


def test_the_ratio_has_no_bias():
    """The reference slot has a Gamma law of shape 3, so the plain ratio of 4 repeats is too large
    by 1/11.
    """
    keys = {"channel.snr_db": 30, "frame.symbols_per_slot": 3, "compute.reference_slots": 1}
    results = trials(keys, 700, lambda rng: np.ones((2, 32)), repeats=4, value_range=(-1, 1))
    assert_mean([each.estimate.mean() for each in results], 1, resolution=0.07)


def test_the_error_of_a_vote_is_the_one_stated():
    results = trials(
        {"channel.snr_db": -10}, 30, lambda rng: rng.normal(size=(5, 64)), "majority", repeats=6
    )
    assert 0.1 < np.mean([each.mse for each in results]) < 1
    assert_mean(
        [each.mse - np.mean(each.standard_error**2) for each in results], 0, resolution=0.25
    )


@pytest.fixture
def changing_links(monkeypatch):
    """Links that differ from what the senders know by a factor on each: `factors(round)`, in
    `changing_links`.
    """
    factors = []
    exchange = Wmac.exchange

    def scaled(medium, frame):
        frame.powers = frame.powers * factors[0](frame.round_index)[:, None]
        return exchange(medium, frame)

    monkeypatch.setattr(Wmac, "exchange", scaled)
    monkeypatch.setattr(Wmac, "exact_link_gains", False)
    return factors


PHASES = np.random.default_rng(1).uniform(0, 2 * np.pi, 4)
LINKS = {
    "a wrong profile": lambda index: np.array([1.15, 0.9, 1.0, 0.85]),
    "slow drift": lambda index: 1 + 0.2 * np.sin(index / np.array([70, 90, 110, 130]) + PHASES),
    "a sender away": lambda index: np.array([1, 1, not 15 < index % 100 < 40, 1]),
}


@pytest.mark.parametrize("links", LINKS)
def test_the_standard_error_allows_for_what_repeats_do_not_remove(changing_links, links):
    changing_links.append(LINKS[links])
    results = trials({}, 25, uniform, repeats=100)
    assert squared_scores(results, "scatter").mean() > 4
    assert_mean(squared_scores(results), 1, resolution=0.3)
    assert covered(results).mean() >= 0.95


@pytest.mark.parametrize("links", LINKS)
def test_feedback_evens_out_what_the_profile_cannot(changing_links, links):
    changing_links.append(LINKS[links])
    plain, fed_back = (
        trials({}, 8, uniform, repeats=100, even_out=how) for how in ("profile", "feedback")
    )
    assert np.mean([each.mse for each in fed_back]) < 0.4 * np.mean([each.mse for each in plain])
    assert covered(fed_back).mean() >= 0.92
    assert {each.counted for each in fed_back} == {90}


def test_right_gains_are_not_doubted_and_a_dead_sender_is_named(changing_links):
    changing_links.append(lambda index: np.ones(4))
    results = trials({}, 30, uniform, repeats=30)
    assert_mean(squared_scores(results), 1, resolution=0.35)
    assert not any(each.warnings for each in results)
    changing_links[0] = lambda index: np.array([1, 1, 0, 1])
    (result,) = trials({}, 1, uniform)
    assert result.weights == pytest.approx([4 / 3, 4 / 3, 0, 4 / 3], abs=0.05)
    assert "did not count equally: radio 2 counted" in result.warnings[0]


def test_lost_repeats_are_counted_and_left_out(monkeypatch):
    exchange = Wmac.exchange
    calls = count()

    def lossy(medium, frame):
        heard = exchange(medium, frame)
        return (
            heard
            if next(calls) % 4
            else otac.Heard(1e9 * heard.energies**2, {4: otac.Loss.OVERFLOW})
        )

    monkeypatch.setattr(Wmac, "exchange", lossy)
    (result,) = trials({}, 1, uniform)
    assert (result.counted, result.lost_by_reason, result.mse < 1e-3) == (
        75,
        {"overflow": 25},
        True,
    )
    assert result.warnings[0].startswith("25% of the repeats were lost (25 overflow)")


@pytest.mark.parametrize(
    "keys",
    [
        {"channel.snr_db": -5, "agents": 3},
        {"channel.snr_db": 20, "agents": 17},
        {"channel.snr_db": 20, "agents": 2},
        {
            "channel.snr_db": 20,
            "agents": 7,
            "channel.fidelity": "symbol",
            "frame.symbols_per_slot": 20,
        },
        {"agents": 3, "channel.gains": [[0, 1, 1], [1, 0, 1], [0.05, 3, 0]]},
    ],
)
def test_the_mse_is_that_of_the_closed_form(keys):
    metrics = otac.run(
        "mean",
        overrides={**keys, "iterations": 4, "log_every": 4, "runs": 40, "mean.dimension": 64},
    ).metrics
    assert_mean(metrics["mse"][:, -1] / metrics["mse_closed_form"][:, -1], 1, resolution=0.35)


def test_no_closed_form_is_given_where_it_does_not_hold():
    for keys in (
        {"channel.fading": "static"},
        {"protocol": "paper"},
        {"dropout.leave_probability": 1e-9},
    ):
        summary = otac.run("mean", overrides={**keys, "iterations": 20}).summary
        assert (summary["problem_metrics"], summary["mse"] < 0.01) == (["mse"], True)
    with pytest.raises(otac.InputError, match='problem "mean"'):
        otac.run("solve", overrides={"scheme": "aggregate"})


def test_a_run_that_reads_only_noise_fails():
    with pytest.raises(otac.RunError, match="Nothing was heard: in 100 rounds"):
        otac.run("mean", overrides={"channel.snr_db": -80})
