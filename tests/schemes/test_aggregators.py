"""The built-in aggregators against closed forms, and against an independent simulation."""

import numpy as np
import pytest
from hypothesis import example, given, settings
from hypothesis import strategies as st
from scipy.integrate import quad
from scipy.optimize import minimize
from scipy.special import exp1

from benchmarks.links.aggregators import mse_db, unit_power_mse_db
from sdr_otac.experiments.comparing.trials import Trials, measure
from sdr_otac.method.aggregation.single import ChosenAggregator, SingleMean
from sdr_otac.method.protocol.channel import ChannelSettings
from sdr_otac.schemes.aggregate import closed_form_mse
from sdr_otac.schemes.aggregators.digital import Digital
from sdr_otac.schemes.aggregators.energy import Energy
from sdr_otac.schemes.aggregators.goldenbaum import Goldenbaum
from sdr_otac.schemes.aggregators.inversion import Inversion
from sdr_otac.schemes.aggregators.optimal import Optimal
from tests.method.aggregation.test_link import make_link


def chosen(kind, **keys):
    return ChosenAggregator(kind, kind.Settings(**keys), kind.__name__)


def estimates(single, values, rounds, absent=None):
    return np.array([single.mean(values.copy(), index, absent) for index in range(rounds)])


@pytest.mark.parametrize(
    ("column", "senders", "snr_db", "uses", "coherence_rounds", "reference_db"),
    [
        ("a", 20, 10, 1, 1, -24.6),
        ("a", 4, 10, 100, 0, -34.3),
        ("b", 4, 10, 1, 1, -19.2),
        ("b", 20, 10, 100, 0, -45.7),
        ("b", 4, 0, 100, 1, -25.1),
        ("b30", 20, 10, 1, 1, -27.1),
        ("bU", 20, 10, 1, 1, -16.0),
        ("c", 4, 10, 100, 1, -14.6),
        ("tdma", 20, 0, 100, 0, -43.7),
    ],
)
def test_the_mse_is_that_of_an_independent_simulation(
    column, senders, snr_db, uses, coherence_rounds, reference_db
):
    """Our standard error is at most 0.15 dB."""
    ours, _ = mse_db(column, snr_db, coherence_rounds, Trials(150, senders, 48, uses, seed=1))
    assert ours == pytest.approx(reference_db, abs=0.5)


def test_two_values_in_a_symbol_have_the_mse_of_complex_values_of_power_1():
    assert unit_power_mse_db(senders=20, snr_db=10, means=10) == pytest.approx(-25.7, abs=0.5)


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("fades", [1, 3])
def test_a_numerical_search_finds_no_better_powers_than_optimal(fades, seed):
    gains = np.random.default_rng(seed).exponential(3, (5, fades))
    optimal = Optimal(Optimal.Settings(), 1, fades, make_link(5))
    powers, factors = optimal.control(gains[..., None], np.ones(5))

    def mse(amplitudes, factors):
        weights = np.mean(factors * amplitudes * np.sqrt(gains), axis=1)
        return np.sum((weights - 1 / 5) ** 2) + np.mean(factors**2) / (2 * fades)

    best = minimize(
        lambda x: mse(x[fades:].reshape(5, fades), x[:fades]),
        np.full(6 * fades, 0.5),
        bounds=[(0, 1)] * 6 * fades,
        tol=1e-14,
    )
    assert powers.max() <= 1
    assert mse(np.sqrt(powers[..., 0]), factors.ravel()) == pytest.approx(best.fun, rel=1e-5)


def test_a_mean_limit_gives_the_level_of_the_exponential_integral():
    """η = 1/E₁(θ), from 20,000 sampled fades, whose standard error is under 1 %."""
    table = Inversion.Settings(threshold_db=-3, power_limit="mean")
    inversion = Inversion(table, 1, 1, make_link(2, snr_db=0))
    powers, _ = inversion.control(np.array([2.0, 0.4]).reshape(2, 1, 1), np.ones(2))
    assert powers.ravel() == pytest.approx([1 / exp1(10**-0.3) / 2, 0], rel=0.04)


def test_a_mean_limit_is_kept_and_stated():
    channel = ChannelSettings(coherence_slots=1)
    found = measure(chosen(Inversion, power_limit="mean"), channel, Trials(20, 4, 2000, 1))
    assert (found.tx_energy - found.pilot_uses) / 4 == pytest.approx(1, abs=0.15)
    assert "given: mean power limit" in [notice.subject for notice in found.notices]


def test_digital_under_block_fading_has_its_closed_form():
    """Each of two senders has one use for a value, and so d = (1 + g)⁻²."""
    share, _ = quad(lambda fade: np.exp(-fade) / (1 + fade) ** 2, 0, np.inf)
    found = measure(
        chosen(Digital), ChannelSettings(snr_db=0, coherence_rounds=1), Trials(600, 2, 50, 2)
    )
    assert found.mse == pytest.approx(share / 3 / 2, abs=4 * found.standard_error)
    assert (found.channel_uses, found.tx_energy) == (2, 2)


@pytest.mark.parametrize("kind", [Inversion, Optimal, Goldenbaum, Digital, Energy])
def test_antennas_help_in_a_room(kind):
    def mse(antennas):
        channel = ChannelSettings(antennas=antennas, spread_db=5, coherence_rounds=1)
        return measure(chosen(kind), channel, Trials(20, 4, 50, 8)).mse

    assert mse(8) < mse(1) / 2


def test_an_error_in_the_csi_of_steady_links_silences_nobody():
    """With the threshold at the links' true gain, half would be silent, for an MSE of 0.03."""
    channel = ChannelSettings(fading="static", snr_db=30, csi_error_db=-30)
    assert measure(chosen(Inversion), channel, Trials(30, 10, 20, 1)).mse < 1e-3


@pytest.mark.parametrize(
    ("choice", "keys"),
    [
        (chosen(Energy), {"spread_db": 4}),
        (chosen(Energy), {"fidelity": "symbol", "snr_db": 0}),
        (chosen(Goldenbaum, csi="mean"), {"spread_db": 4}),
        (chosen(Goldenbaum), {"antennas": 2}),
        (chosen(Inversion), {}),
    ],
)
def test_a_mean_of_the_senders_present_has_no_bias(choice, keys):
    values = np.array([[0.9, -0.2, 0.0], [-1, -1, -1], [0.7, -0.8, 1.0]])
    single = SingleMean(choice, make_link(**keys), 3, 120)
    found = estimates(single, values, 500, absent=np.array([False, True, False, False]))
    errors = found.std(axis=0) / np.sqrt(500)
    assert (abs(found.mean(axis=0) - values[[0, 2]].mean(axis=0)) < 4 * errors).all()


def test_energy_spends_four_uses_on_a_value_almost_as_if_references_were_free():
    values = np.random.default_rng(0).uniform(-1, 1, (9, 20_000))
    single = SingleMean(chosen(Energy), make_link(9), 20_000, 80_000)
    mse = np.mean((estimates(single, values, 10) - values.mean(axis=0)) ** 2)
    # One value in 20 has a single pair. The references' error moves a round's MSE by 6 %.
    ideal = closed_form_mse(values, 10, symbols=2, reference_slots=500)
    assert mse / ideal == pytest.approx(1.05, abs=4 * 0.06 / np.sqrt(10))
    assert single.link.meter.tally.channel_uses == 10 * 80_000


@settings(max_examples=60, derandomize=True, database=None, deadline=None)
@example(10, 7.0, 0)
@given(st.integers(8, 3000), st.floats(4, 200), st.integers(0, 1))
def test_energy_keeps_to_its_budget_and_leaves_less_than_a_pair(dimension, uses, coherence_rounds):
    budget = int(uses * dimension)
    single = SingleMean(
        chosen(Energy), make_link(coherence_rounds=coherence_rounds), dimension, budget
    )
    single.mean(np.zeros((3, dimension)), 0, None)
    assert budget - uses <= single.link.meter.tally.channel_uses <= budget


@pytest.mark.parametrize("coherence_rounds", [0, 1])
@pytest.mark.parametrize("even_out", ["profile", "off"])
def test_energy_names_senders_that_count_unequally(even_out, coherence_rounds):
    gains = np.ones((4, 4))
    gains[3, 0] = 10
    link = make_link(gains=gains, coherence_rounds=coherence_rounds)
    single = SingleMean(chosen(Energy, even_out=even_out), link, 200, 2000)
    for index in range(60):
        single.mean(np.zeros((3, 200)), index, None)
    expected = ["unequal senders"] if even_out == "off" else []
    assert [notice.subject for notice in single.notices()] == expected


@pytest.mark.parametrize(("snr_db", "expected"), [(-15, ["faint references"]), (0, [])])
def test_energy_warns_where_its_estimates_are_too_small(snr_db, expected):
    single = SingleMean(chosen(Energy), make_link(snr_db=snr_db), 400, 3200)
    found = [single.mean(np.full((3, 400), 0.5), index, None) for index in range(60)]
    size = np.mean([0 if each is None else each.mean() for each in found]) / 0.5
    assert [notice.subject for notice in single.notices()] == expected
    assert (size < 0.9) == bool(expected)


@pytest.mark.parametrize("coherence_rounds", [0, 1])
@pytest.mark.parametrize("gain", [1, 1e-6])
@pytest.mark.parametrize("kind", [Inversion, Optimal])
def test_a_sender_that_power_control_leaves_out_is_named(kind, gain, coherence_rounds):
    gains = np.ones((4, 4))
    gains[3, 1] = gain
    link = make_link(gains=gains, coherence_rounds=coherence_rounds)
    single = SingleMean(chosen(kind), link, 2, 8)
    found = estimates(single, np.array([[0, 0.5], [0.9, 0.5], [0, 0.5]]), 40)
    named = [notice for notice in single.notices() if "such as radio 1," in notice]
    assert bool(named) == (found[:, 0].mean() < 0.1) == (gain < 1)
