"""The studies on `digits` give all schemes equal frames."""

import pytest

from benchmarks.learning import tune
from sdr_otac.experiments.assembly import (
    make_loop,
    make_problem,
    problem_factory,
    run_streams,
    simulated_medium,
)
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
        assert experiment.seed != tune.SEED
