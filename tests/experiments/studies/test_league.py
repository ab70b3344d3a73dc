"""The league is a fair contest, and the keys `tuned` and `cost_axis` that it rests on."""

import numpy as np
import pytest

import sdr_otac as otac
from benchmarks.learning import tune
from sdr_otac.experiments.studies.league import AXES, LEAGUE, read_tuned
from sdr_otac.experiments.studies.settings import load_study
from sdr_otac.results.reports.costs import cost_figures

SMALL = {
    "experiment": "average",
    "cost_axis": "iterations",
    "grid": {"iterations": [10, 30], "scheme": ["otac", "fskmv", "cen"]},
    "tuned": [
        {"at": {"scheme": "otac", "iterations": 30}, "step_size": {"scale": 0.11}},
        {"at": {"scheme": "fskmv"}, "fskmv.server": 2, "learning_rate.scale": 0.07},
    ],
}
MINE = """
import sdr_otac as otac
from sdr_otac.schemes.ncota import Ncota

class Mine(Ncota):
    table = "mine"
"""


def test_tuned_keys_reach_only_their_points_and_survive_the_stored_file():
    study = load_study(SMALL)
    for each in (study, load_study(study.to_table())):
        experiments = [point.experiment for point in each.points()]
        assert [each.step_size.scale for each in experiments] == [0.3, 0.3, 0.3, 0.11, 0.3, 0.3]
        assert [each.fskmv.server for each in experiments] == [0, 2, 0, 0, 2, 0]
        assert each.cost_axis == "iterations"


def test_an_override_wins_over_tuned_keys_and_says_so():
    study = load_study(SMALL, {"learning_rate.scale": 0.5, "scheme": ["fskmv", "noc"]})
    assert {point.experiment.learning_rate.scale for point in study.points()} == {0.5}
    assert {each.subject for each in study.notices} == {
        "overridden tuned keys",
        "not tuned: scheme",
    }
    assert len(load_study(study.to_table()).points()) == 4


@pytest.mark.parametrize(
    ("tables", "message"),
    [
        ({"tuned": [{"seed": 1}]}, "needs its points"),
        ({"tuned": [{"at": {"scheme": "otca"}}]}, "no such point"),
        ({"tuned": [{"at": {"agents": 5}}]}, "no such point"),
        ({"tuned": [{"at": {"scheme": "cen"}, "iterations": 3}]}, "is an axis"),
        ({"tuned": [{"at": {"scheme": "cen"}, "seed": 1}] * 2}, "Two .* set seed"),
        ({"cost_axis": "budget"}, "the axes are iterations, scheme"),
    ],
)
def test_tuned_keys_that_cannot_apply_are_refused(tables, message):
    with pytest.raises(otac.InputError, match=message):
        load_study(SMALL | tables).points()


def test_the_figure_shows_what_was_spent_and_marks_what_was_given(tmp_path):
    results = otac.study(SMALL, out=tmp_path, workers=1)
    assert {path.name for path in tmp_path.glob("*.png")} == {"cost.png"}
    (figure,) = cost_figures(load_study(SMALL).points(), results, "iterations").values()
    votes = [results[f"iterations = {rounds}, fskmv"].summary for rounds in (10, 30)]
    for panel, cost in zip(figure.axes, ["channel_uses", "tx_energy"], strict=True):
        lines = {line.get_label(): line for line in panel.lines}
        assert list(lines) == ["OTA-C", "FSK-MV (a)", "CEN: -300, off the scale"]
        expected = [[each[cost], each["nmse_db"]] for each in votes]
        np.testing.assert_allclose(lines["FSK-MV (a)"].get_xydata(), expected)
    assert "(a) a server with a free downlink" in figure.texts[0].get_text()


def test_every_point_of_the_league_is_tuned_on_other_seeds():
    study = load_study("league")
    assert study.notices == ()
    points = study.points()
    assert len(points) == np.prod([len(places) for places in AXES.values()])
    for point in points:
        assert point.axis_of["iterations"] == "scheme"
        assert point.experiment.iterations <= tune.MOST_ROUNDS
        assert point.experiment.seed != tune.SEED


def test_no_scheme_of_the_league_overspends():
    narrowed = {"task": "average", "links": "room", "budget": 50, "runs": 1}
    for point in load_study("league", narrowed).points():
        if point.place["scheme"] not in ("cen", "noc", "fedavg, perfect"):
            assert otac.run(point.experiment).summary["channel_uses"] <= 50 * 64, point.label


def test_the_search_finds_a_known_peak_in_the_trials_that_it_is_given():
    tried = []
    space = {"a": tune.Range(0.01, 100.0), "b": tune.Range(1, 1000)}

    def score(keys):
        tried.append(keys)
        return -max(keys["a"] / 3, 3 / keys["a"], keys["b"] / 20, 20 / keys["b"])

    best, value = tune.search(score, space, 30)
    assert len(tried) == 30
    assert value == score(tune.keys_at(space, best)) > -1.5


def test_a_users_scheme_joins_with_the_same_search_and_budget(tmp_path):
    (tmp_path / "mine.py").write_text(MINE)
    one = {"task": "solve", "links": "equal", "budget": 50}
    axes = {axis: {label: AXES[axis][label]} for axis, label in one.items()}
    own = dict([tune.searched_key("mine.radius=0.3:1")])
    path = tune.join(f"{tmp_path}/mine.py:Mine", own, tmp_path / "mine.csv", trials=3, axes=axes)

    (entry,) = read_tuned(tmp_path / "mine.csv")
    assert "mine.radius" in entry and "relaxation" not in entry  # which has no effect on it
    assert len(load_study(path).tuned) == len(LEAGUE["tuned"]) + 1
    (point,) = load_study(path, one | {"scheme": "Mine", "runs": 1}).points()
    assert point.experiment.mine.radius == entry["mine.radius"]
    assert 0.6 * 50 * 8 < otac.run(point.experiment).summary["channel_uses"] <= 50 * 8
