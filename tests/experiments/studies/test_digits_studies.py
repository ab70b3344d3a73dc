"""The comparison of schemes on `digits` is a fair one."""

import pytest

from benchmarks.learning import tune_digits
from sdr_otac.experiments.assembly import (
    make_loop,
    make_problem,
    problem_factory,
    run_streams,
    simulated_medium,
)
from sdr_otac.experiments.studies.digits import TUNED
from sdr_otac.experiments.studies.settings import load_study


@pytest.mark.parametrize(
    ("name", "split"), [("digits", "classes"), ("digits-shuffled", "shuffled")]
)
def test_no_scheme_takes_more_channel_uses_or_was_tuned_on_the_reported_seed(name, split):
    points = load_study(name).points()
    assert {"robust", "ncota", "fskmv", "cen"} <= {point.label for point in points}
    for experiment in (point.experiment for point in points):
        streams = run_streams(experiment, 0)
        problem = make_problem(experiment, problem_factory(experiment), streams)
        loop, charged = make_loop(
            experiment, problem, simulated_medium(experiment, streams), streams
        )
        assert charged == 651 * 50
        assert 0.95 * charged < loop.scheme.slots * loop.scheme.symbols_per_slot <= charged
        assert (experiment.iterations, experiment.digits.split) == (300, split)
        assert experiment.seed != tune_digits.SEED


def test_the_tuned_values_are_those_of_the_searched_keys():
    for label, (keys, *found) in TUNED.items():
        space = tune_digits.SPACES[label]
        assert keys == tuple(space)
        assert all(
            low <= value <= high
            for values in found
            for value, (low, high) in zip(values, space.values(), strict=True)
        )


def test_the_search_finds_a_known_peak_in_the_trials_that_it_is_given():
    tried = []
    space = {"a": tune_digits.Range(0.01, 100.0), "b": tune_digits.Range(1, 1000)}

    def score(keys):
        tried.append(keys)
        return -max(keys["a"] / 3, 3 / keys["a"], keys["b"] / 20, 20 / keys["b"])

    best, value = tune_digits.search(score, space, 30)
    assert len(tried) == 30
    assert value == score(best) > -1.5
