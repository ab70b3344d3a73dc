"""Study files, presets and what a study leaves."""

import csv

import numpy as np
import pytest

import sdr_otac as otac
from sdr_otac.experiments.studies.settings import load_study
from sdr_otac.results.result import mean_with_band
from tests.montecarlo import assert_mean
from tests.support import assert_same_numbers

ODD = "=<b>$x_$ ../"
TABLES = {
    "experiment": "solve",
    "set": {"iterations": 100, "runs": 3},
    "grid": {
        "channel": {"snr_db": [0, 20]},
        "scheme": ["noc", {"label": ODD, "protocol": "robust"}],
    },
}


@pytest.fixture(scope="module")
def done(tmp_path_factory):
    folder = tmp_path_factory.mktemp("study")
    return folder, otac.study(TABLES, out=folder, workers=1)


def test_each_point_is_the_run_with_its_keys(done):
    folder, results = done
    alone = otac.run(
        "solve", overrides={**TABLES["set"], "channel.snr_db": 20, "protocol": "robust"}
    )
    assert len(results) == 4
    assert_same_numbers(results[f"channel.snr_db = 20, {ODD}"], alone)
    assert_same_numbers(otac.load_run(max((folder / "points").iterdir())), alone)


def test_the_tables_are_tidy_and_users_text_stays_text(done):
    folder, results = done
    metrics, summary = (
        [*csv.DictReader((folder / name).read_text().splitlines())]
        for name in ("metrics.csv", "summary.csv")
    )
    assert len(metrics) == 4 * 3 * 101
    assert [row["scheme"] for row in summary] == ["noc", "'" + ODD] * 2
    for row, result in zip(summary, results.values(), strict=True):
        place = (row["channel.snr_db"], row["scheme"], "100")
        last = [
            float(each["nmse"])
            for each in metrics
            if (each["channel.snr_db"], each["scheme"], each["round"]) == place
        ]
        assert (
            float(row["nmse_db"])
            == pytest.approx(10 * np.log10(np.mean(last)))
            == result.summary["nmse_db"]
        )
        assert float(row["nmse_low_db"]) < float(row["nmse_db"]) < float(row["nmse_high_db"])
    page = (folder / "report.html").read_text()
    assert "<b>" not in page
    assert "&lt;b&gt;" in page
    for stem in ("curves", "final"):
        assert (folder / f"{stem}.png").read_bytes().startswith(b"\x89PNG")
        assert (folder / f"{stem}.pdf").read_bytes().startswith(b"%PDF")


def test_the_stored_study_file_gives_the_same_points(done):
    assert load_study(done[0] / "study.toml").points() == load_study(TABLES).points()


@pytest.mark.parametrize(
    ("options", "message"), [({}, "overwritten"), ({"resume": True}, "Cannot resume")]
)
def test_a_study_is_never_overwritten(done, options, message):
    with pytest.raises(otac.InputError, match=message):
        otac.study(TABLES, overrides={"seed": 1}, out=done[0], workers=1, **options)


def test_bands_cover_the_true_mean_95_times_in_100():
    _, low, high = mean_with_band(np.random.default_rng(0).gamma(10, 0.1, (8, 20_000)))
    assert_mean((low < 1) & (high > 1), 0.95, resolution=0.01)


def test_the_presets_are_the_papers_with_robust_added():
    schemes, agents, snr = (
        [each.experiment for each in load_study(name).points()]
        for name in ("schemes", "agents", "snr")
    )
    assert {(each.iterations, each.runs, each.channel.snr_db) for each in schemes + agents} == {
        (20_000, 100, -20)
    }
    assert len({(each.scheme, each.protocol) for each in schemes}) == 7
    assert len({(each.agents, each.scheme, each.protocol) for each in agents}) == 5 * 3
    steps = {each.channel.snr_db: each.step_size for each in snr if each.protocol == "robust"}
    assert [steps[-25](9999), steps[-5](0), steps[-5](399)] == pytest.approx([0.01, 0.1, 0.05])


def test_an_override_picks_from_an_axis_or_holds_for_every_point():
    (point,) = load_study(
        "snr", {"channel.snr_db": -5, "scheme": ["robust"], "step_size.period": 7}
    ).points()
    assert (point.experiment.protocol, point.experiment.step_size(7)) == (
        "robust",
        pytest.approx(0.1 / 2**0.5),
    )
    assert [
        each.experiment.agents
        for each in load_study("agents", {"agents": [7], "scheme": "anb"}).points()
    ] == [7]
    with pytest.raises(otac.InputError, match="choose among -40"):
        load_study("snr", {"channel.snr_db": -12})


@pytest.mark.parametrize(
    ("grid", "message"),
    [
        ({}, "needs an axis"),
        ({"agents": 5}, "needs a list"),
        ({"agents": []}, "at least one value"),
        ({"agents": [5, 5]}, "none twice"),
        ({"agents": [5, 1]}, "At the point agents = 1"),
        ({"agent": [5]}, "Did you mean 'agents'"),
        ({"case": [{"agents": 5}]}, "needs a `label`"),
        ({"case": [{"label": "a", "agents": 5}], "agents": [6]}, "both set agents"),
        ({"agents": [*range(2, 50)], "seed": [*range(50)]}, "limit is 1,000"),
        ({"agents": [5, 10**7]}, "GiB of memory"),
    ],
)
def test_a_bad_grid_is_refused_before_anything_is_run(tmp_path, grid, message):
    with pytest.raises(otac.InputError, match=message):
        otac.study({"experiment": "solve", "grid": grid}, out=tmp_path / "study")
    assert not (tmp_path / "study").exists()
