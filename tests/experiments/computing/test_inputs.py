"""Whatever `compute` is given is used as given, refused, or said to be unused."""

import json

import numpy as np
import pandas as pd
import pytest
from typer.testing import CliRunner

import sdr_otac as otac
from sdr_otac.cli.main import build_app
from sim_backend.wmac.medium import Wmac

ROWS = np.array([[0.25, 0.5], [0.75, 0.0], [0.5, 1.0]])
MASKED = np.ma.array(ROWS, mask=[[0, 0], [0, 1], [0, 0]])
#: Three weights of a model, and the steps that trained them.
WITH_COUNTER = np.array([[0.05, -0.02, 0.01, 700], [0.01, -0.07, 0.02, 1900], [0.03, 0, 0.06, 50]])


def compute(values, *arguments, keys=None, repeats=20, **options):
    with otac.open_air(overrides=keys) as air:
        return air.compute(values, *arguments, repeats=repeats, **options)


def subjects(result):
    return [notice.subject for notice in result.notices]


@pytest.mark.parametrize("method", ["compute", "exchange"])
@pytest.mark.parametrize(
    ("values", "message"),
    [
        (MASKED, "a masked entry in row 1, column 1"),
        (list(MASKED), "a masked entry in row 1, column 1"),
        (MASKED[:, 1], "a masked entry in row 1, column 0"),
        (ROWS + 1j, "are complex"),
        ([[0.5, 0.5], [0.5]], "differ in length"),
        ([["0.5", "1"]], "must be real numbers"),
        ("values.csv", "must be real numbers"),
        ([[0.5, None]], "None in row 0, column 1"),
        ([[0.5, 10**400]], "too large"),
    ],
)
def test_an_array_that_would_lose_something_is_refused(method, values, message):
    with otac.open_air() as air, pytest.raises(otac.InputError, match=message):
        getattr(air, method)(values)


def test_a_data_frame_that_would_lose_something_is_refused():
    for values, message in [
        (pd.DataFrame({"x": [0.5, 1], "site": ["a", "b"]}), "'a' in row 0, column 1"),
        (pd.DataFrame({"x": [0.5, None]}), "nan in row 1, column 0"),
        (pd.DataFrame({"x": [0, 1], "y": [1, None]}, dtype="Int64"), "<NA> in row 1, column 1"),
        ([pd.Series({"x": 0, "y": 1}), pd.Series({"y": 1, "x": 0})], "different orders"),
    ]:
        with pytest.raises(otac.InputError, match=message):
            compute(values)


def test_a_complete_data_frame_gives_the_numbers_of_its_array():
    for values in [
        pd.DataFrame(ROWS, index=[7, 8, 9]),
        pd.DataFrame(ROWS, dtype="Float64"),
        [pd.Series(row, index=["x", "y"]) for row in ROWS],
    ]:
        assert compute(values).estimate.tolist() == compute(ROWS).estimate.tolist()


def test_a_mask_that_hides_nothing_changes_nothing():
    unmasked = np.ma.array(ROWS, mask=False)
    assert compute(unmasked).estimate.tolist() == compute(ROWS).estimate.tolist()


def test_what_a_users_map_masks_is_not_taken_for_a_number():
    with pytest.raises(otac.InputError, match="gives nan for row 1, at place 1"):
        compute(ROWS, (np.ma.log, np.exp))
    result = compute(ROWS - [0, 2], (np.asarray, np.ma.sqrt))
    assert np.isnan(result.estimate).tolist() == [False, True]
    assert "no number" in subjects(result)


@pytest.mark.parametrize(
    "stated",
    [np.ma.array([0, 9], mask=[0, 1]), (0, np.array([2 + 1j, 2])), "01", (0, 1, 2), 1, (1, 1)],
)
def test_a_range_that_would_lose_something_is_refused(stated):
    with pytest.raises(otac.InputError, match="value_range must be"):
        compute(ROWS, value_range=stated)


def test_an_empty_choice_of_evening_out_is_not_the_default():
    with pytest.raises(otac.InputError, match="even_out"):
        compute(ROWS, even_out="")


def test_the_result_records_its_range_and_where_it_came_from():
    readings = [[19.99], [20.0], [20.01]]
    fitted = compute(readings)
    assert fitted.range_source == "values"
    assert fitted.value_range == pytest.approx((19.99, 20.01), abs=0.006)
    (note,) = fitted.summary["notices"]
    assert (note["severity"], fitted.warnings) == ("note", [])
    assert "No radio would know it" in note["text"]

    stated = compute(readings, keys={"compute.value_range": [0, 40]})
    assert (stated.value_range, stated.range_source, stated.notices) == ((0, 40), "stated", [])
    argument = compute(readings, keys={"compute.value_range": [0, 40]}, value_range=(10, 30))
    assert argument.value_range == (10, 30)


@pytest.mark.parametrize("function", ["sum", "geometric-mean", (np.square, np.sqrt)])
def test_the_recorded_range_gives_the_same_estimate_when_it_is_stated(function):
    first = compute(ROWS + 1.1, function)
    again = compute(ROWS + 1.1, function, value_range=first.value_range)
    assert again.estimate == pytest.approx(first.estimate, rel=1e-6)


@pytest.mark.parametrize(
    ("words", "line", "source"),
    [
        ([], "Range: 0 to 1, taken from the senders' values.", "values"),
        (["--set", "compute.value_range=[-2, 2]"], "Range: -2 to 2, as stated.", "stated"),
    ],
)
def test_the_command_and_its_folder_show_the_range(words, line, source, tmp_path, monkeypatch):
    monkeypatch.setattr("sdr_otac.results.reports.style.save_figure", lambda figure, path: None)
    np.save(tmp_path / "values.npy", ROWS)
    words = ["compute", str(tmp_path / "values.npy"), "--out", str(tmp_path / "out"), *words]
    done = CliRunner().invoke(build_app(), words, catch_exceptions=False)
    assert line in done.stdout
    assert ("Note: The range 0 to 1 was taken" in done.stderr) == (source == "values")
    summary = json.loads((tmp_path / "out/summary.json").read_text())
    low, high = summary["value_range"]
    assert f"{low:g} to {high:g}" in line
    assert summary["range_source"] == source


def test_a_warning_about_the_file_reaches_the_summary(tmp_path, monkeypatch):
    monkeypatch.setattr("sdr_otac.results.reports.style.save_figure", lambda figure, path: None)
    monkeypatch.chdir(tmp_path)
    np.save("values.npy", ROWS)
    words = ["compute", "values.npy", "--set", "values.header=true", "--json"]
    done = CliRunner().invoke(build_app(), words, catch_exceptions=False)
    (warning,) = json.loads(done.stdout)["warnings"]
    assert "values.header" in warning


@pytest.mark.parametrize("repeats", [1, 100])
def test_columns_that_a_counter_swamps_are_named_with_the_remedy(repeats):
    (warning,) = compute(WITH_COUNTER, repeats=repeats).warnings
    assert "3 of the 4 columns" in warning
    assert "compute.value_range" in warning


def test_a_range_for_each_column_recovers_the_weights():
    ends = ([-0.1, -0.1, -0.1, 0], [0.1, 0.1, 0.1, 2000])
    result = compute(WITH_COUNTER, repeats=100, value_range=ends)
    assert result.standard_error[:3].max() < 1e-3
    assert result.estimate[:3] == pytest.approx([0.03, -0.03, 0.03], abs=5e-3)
    assert (result.value_range, result.notices) == (ends, [])


@pytest.mark.parametrize("senders", [1, 2, 4])
def test_columns_that_are_small_by_chance_or_zero_draw_no_warning(senders):
    values = np.random.default_rng(senders).uniform(-1, 1, (senders, 2000))
    values[:, 0] = 0
    assert compute(values, repeats=2).warnings == []


def test_values_near_1_are_not_swamped_in_a_geometric_mean():
    """Their logarithms are small, but the error of a logarithm is a relative one."""
    result = compute([[1.001, 0.5], [1.002, 2], [0.999, 9]], "geometric-mean")
    assert result.estimate[0] == pytest.approx(1, abs=0.1)
    assert result.warnings == []


def test_a_value_outside_the_range_is_named_with_the_ends_of_its_column():
    with pytest.raises(otac.InputError, match=r"It is 1, and that column's range is 1\.2 to 1\.9"):
        compute(ROWS + 1, "geometric-mean", value_range=([1, 1.2], [3, 1.9]))


def test_a_small_column_that_is_read_well_draws_no_warning():
    keys = {"channel.snr_db": 60, "frame.symbols_per_slot": 10**6}
    assert compute([[1, 1000], [2, -1000], [3, 0]], keys=keys).warnings == []


@pytest.mark.parametrize(
    ("key", "value", "use"),
    [
        ("channel.noise_floor_error_db", 1, {"protocol": "paper"}),
        ("channel.rician_k_db", 10, {"channel.fading": "rician"}),
        ("channel.reference_distance_m", 10, None),
        ("channel.phases", "binary", {"channel.fidelity": "symbol"}),
        ("channel.coherence_slots", 2, {"channel.fidelity": "symbol"}),
    ],
)
def test_a_key_without_a_use_is_named(key, value, use):
    (warning,) = compute(ROWS, keys={key: value}).warnings
    assert warning.startswith(f"{key} had no effect")
    if use is not None:
        assert compute(ROWS, keys={key: value, **use}).warnings == []


def test_a_range_for_votes_and_feedback_on_exact_gains_are_said_to_be_unused():
    assert subjects(compute(ROWS, "majority")) == []
    votes = compute(ROWS, "majority", value_range=(0, 1))
    assert (votes.value_range, votes.range_source) == ((-1, 1), "function")
    assert subjects(votes) == ["unused keys: value_range"]
    fed_back = compute(ROWS, value_range=(0, 1), even_out="feedback")
    assert subjects(fed_back) == ["feedback not used"]


@pytest.mark.parametrize("key", ["agents", "channel.snr_db", "frame.symbols_per_slot"])
def test_a_key_of_the_simulated_channel_is_refused_beside_a_bench(key):
    opening = otac.open_air("sim-clean", overrides={key: 5})
    with pytest.raises(otac.InputError, match=f"{key} has no effect on a bench"), opening:
        pass


@pytest.mark.parametrize(("key", "value"), [("round_period_s", 3), ("radios.0.host", "left")])
def test_a_benchs_key_for_nodes_is_said_to_be_unused(key, value):
    with otac.open_air("sim-clean", overrides={f"bench.{key}": value}) as air:
        assert f"unused keys: bench.{key}" in subjects(air.compute(ROWS, repeats=2))


def test_a_mediums_own_warning_reaches_the_result(monkeypatch):
    monkeypatch.setattr(Wmac, "warnings", lambda medium: ["The cable is loose."])
    assert compute(ROWS).warnings == ["The cable is loose."]
