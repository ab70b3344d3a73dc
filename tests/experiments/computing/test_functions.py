"""`open_air` on the simulated channel: functions, ranges, roles and bad input."""

import numpy as np
import pytest
from scipy.stats import gmean

import sdr_otac as otac
from sdr_otac.experiments.computing.scaling import round_range

QUIET = {"channel.snr_db": 40, "frame.symbols_per_slot": 10**6}
ROWS = np.array([[1.0, 8.0, 0.5], [2.0, 3.0, 0.25], [6.0, 9.0, 4.0]])


def compute(values, *arguments, keys=QUIET, repeats=20, **options):
    with otac.open_air(overrides=keys) as air:
        return air.compute(values, *arguments, repeats=repeats, **options)


@pytest.mark.parametrize(
    ("function", "expected"),
    [
        ("sum", ROWS.sum(axis=0)),
        ("mean", ROWS.mean(axis=0)),
        ("Geometric_mean", gmean(ROWS)),
        ((np.square, np.sqrt), np.linalg.norm(ROWS, axis=0)),
        ((lambda x: np.append(x, x**2), lambda s: s[3:] / 3 - (s[:3] / 3) ** 2), ROWS.var(axis=0)),
    ],
)
def test_each_function_is_the_textbooks(function, expected):
    result = compute(ROWS, function)
    assert result.truth == pytest.approx(expected)
    assert (np.abs(result.estimate - expected) < 5 * result.standard_error).all()
    assert 0 < result.standard_error.max() < 0.25
    assert result.mse == pytest.approx(np.mean((result.estimate - expected) ** 2))
    assert (result.weighted, result.warnings) == (False, [])


@pytest.mark.parametrize("against", [0, -1, -0.01])
def test_a_majority_counts_heads_and_knows_a_tie(against):
    votes = np.where(
        [[1, 1, 1, 0, 0], [1, 1, 1, 1, 0], [1, 1, 0, 0, 0], [1, 0, 0, 0, 0]],
        [[1], [500], [1], [2]],
        against,
    )
    result = compute(votes, "majority")
    assert result.estimate.tolist() == result.truth.tolist() == [1, 1, 0, -1, -1]
    assert result.standard_error.max() < 1e-6


def test_values_of_any_size_and_offset_come_through():
    rng = np.random.default_rng(0)
    for _ in range(40):
        scale = 10 ** rng.uniform(-100, 100)
        values = scale * (
            rng.normal(size=(rng.integers(1, 7), rng.integers(2, 5))) + rng.choice([0, 3, -1e6])
        )
        result = compute(values, "sum", repeats=2, keys=QUIET | {"frame.symbols_per_slot": 10**5})
        assert result.estimate == pytest.approx(
            values.sum(axis=0), rel=0, abs=0.03 * len(values) * np.ptp(values)
        )
        low, high = round_range(values.min(), values.max())
        assert low <= values.min() < values.max() <= high < low + 2 * np.ptp(values)


@pytest.mark.parametrize("value", [0.0, -7.0, 1e-320])
def test_equal_values_still_cross_the_air(value):
    result = compute([value] * 3, keys={})
    assert 0 < abs(result.estimate[0] - value) < 0.1 * max(abs(value), 1)


def test_a_range_for_each_column_spares_the_small_ones():
    values = ROWS * [1, 1e4, 1]
    shared = compute(values)
    own = compute(values, value_range=(0, [10, 1e5, 10]))
    assert own.standard_error[0] < 1e-3 * shared.standard_error[0]
    assert own.estimate == pytest.approx(values.mean(axis=0), rel=0.01)


GAINS = [[0, 1, 1, 1], [1, 0, 1, 1], [9, 1, 0, 2], [1, 4, 16, 0]]


def test_known_gains_are_evened_out_for_whoever_listens():
    keys = QUIET | {"channel.gains": GAINS}
    for roles in ({}, {"senders": [3, 0, 1], "listener": 2}):
        assert compute(ROWS, keys=keys, **roles).estimate == pytest.approx(
            ROWS.mean(axis=0), abs=0.01
        )


def test_otherwise_the_sum_is_weighted_and_says_so():
    result = compute(
        ROWS,
        "sum",
        keys=QUIET | {"channel.gains": GAINS},
        senders=[3, 0, 1],
        listener=2,
        even_out="off",
    )
    assert result.weights == pytest.approx([0.5, 2.25, 0.25])
    assert result.estimate == pytest.approx(result.weights @ ROWS, abs=0.03)
    assert result.weighted
    assert "link gains: radio 1 counted 0.25 times, and radio 0 2.25 times" in result.warnings[0]


def test_raw_energies_come_in_the_order_asked_for():
    with otac.open_air(overrides=QUIET | {"channel.gains": GAINS}) as air:
        heard = air.exchange([[1, 0, 0.5], [0, 1, 0.5]], senders=[1, 0], listeners=[3, 2])
    assert heard.energies / 1e4 == pytest.approx(np.array([[4, 1, 2.5], [1, 9, 5]]), rel=0.01)
    with pytest.raises(otac.InputError, match="closed"):
        air.exchange([[1]])


def test_the_simulated_channel_has_as_many_radios_as_are_needed():
    assert compute(np.ones((30, 2))).listener == "30"
    assert compute(ROWS, listener=0).senders == ["1", "2", "3"]


def test_a_seed_repeats_and_calls_differ():
    with otac.open_air() as air:
        first, second = (air.compute(ROWS, repeats=3).estimate.tolist() for _ in range(2))
    assert compute(ROWS, keys={}, repeats=3).estimate.tolist() == first != second
    assert compute(ROWS, keys={"seed": 1}, repeats=3).estimate.tolist() != first


def test_what_is_unknown_is_null():
    summary = compute(ROWS, repeats=1).summary
    assert summary["standard_error"] == summary["low"] == [None] * 3
    result = compute([[1.0], [-3.0]], (np.asarray, np.sqrt))
    assert result.summary["estimate"] == [None]
    assert "gave no number" in result.warnings[0]


def test_noise_alone_gives_no_estimate():
    with pytest.raises(otac.RunError, match="Nothing was heard"):
        compute(ROWS, keys={"channel.snr_db": -60})
    assert "faintly" in compute(ROWS, keys={"channel.snr_db": -12}).warnings[0]


@pytest.mark.parametrize(
    ("values", "options", "message"),
    [
        ([[1, 2], [3]], {}, "differ in length"),
        ([["a"]], {}, "real numbers"),
        ([[1j]], {}, "real numbers"),
        ([], {}, "real numbers"),
        ([[1, np.nan]], {}, "nan in row 0, column 1"),
        ([[1e200]], {}, "up to 1e"),
        (np.ones((1, 100_001)), {}, "up to 100,000"),
        (np.ones(3000), {}, "up to 2,001 radios"),
        (ROWS, {"function": "meen"}, "Did you mean 'mean'"),
        (ROWS, {"function": np.sqrt}, "a pair"),
        (ROWS, {"function": "mine.py"}, "names no pair"),
        (ROWS, {"function": (lambda x: None, abs)}, "must return real numbers"),
        (-ROWS, {"function": (np.log, np.exp)}, "gives nan for row 0"),
        (ROWS - 1, {"function": "geometric-mean"}, "above 0"),
        (ROWS, {"repeats": 0}, "from 1"),
        (ROWS, {"repeats": 2.5}, "whole number"),
        (ROWS, {"value_range": (0, 8)}, "row 2 sends in column 1 lies outside"),
        (ROWS, {"value_range": (10, 0)}, "rising"),
        (ROWS, {"even_out": "yes"}, "even_out"),
        (ROWS, {"senders": [0, 1]}, "3 rows and 2 senders"),
        (ROWS, {"senders": [0, 1, 1]}, "1 is named twice"),
        (ROWS, {"senders": [0, 1, 2], "listener": 2}, "2 is named twice"),
        (ROWS, {"listener": "sim0"}, "no radio 'sim0'"),
        (ROWS, {"keys": {"agents": 3}}, "only 2 of the 3 radios"),
        (ROWS, {"keys": {"channel.gains": np.eye(4).tolist()}}, "no link from radio 0 to radio 3"),
        (ROWS, {"keys": {"channel.gains": [[0, 1], [1]]}}, "2 rows of 2"),
        (ROWS, {"keys": {"snr_db": 3}}, "Did you mean 'channel.snr_db'"),
        (ROWS, {"keys": {"bench.waveform": "burst"}}, "add --bench"),
        (np.ones((1, 10**5)), {}, "GiB of memory"),
    ],
)
def test_a_mistake_is_named(values, options, message):
    with pytest.raises(otac.InputError, match=message):
        compute(values, **options)


def test_powers_beyond_the_peak_are_refused():
    with otac.open_air() as air, pytest.raises(otac.InputError, match=r"row 0 has 1\.5 in slot 1"):
        air.exchange([[1, 1.5]])
