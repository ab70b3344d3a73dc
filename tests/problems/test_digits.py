"""`digits`: its cost against SciPy, who gets which rows, and users' tables."""

import numpy as np
import pytest
from scipy.optimize import minimize
from scipy.special import logsumexp

import sdr_otac as otac
from calibration import calibrate_bench
from sdr_otac.experiments.assembly import make_problem, problem_factory, run_streams
from sdr_otac.problems.digits import DIGITS_PATH
from sdr_otac.results.reports.pictures import images_figure
from tests.support import assert_same_numbers

DIGITS = np.loadtxt(DIGITS_PATH, delimiter=",")
SPECIES = ["ash", "birch", "cedar"]
STATED = {"digits.classes": SPECIES, "digits.centre": [1, 1000], "digits.spread": [1, 1000]}


def problem(keys=None, own=None, run=0):
    experiment = otac.load_experiment("digits", keys)
    return make_problem(experiment, problem_factory(experiment), run_streams(experiment, run), own)


def trees(rows=60, seed=0):
    """Rows of two measurements in very different units, and a class from 0."""
    rng = np.random.default_rng(seed)
    kinds = np.arange(rows) % 3
    return np.column_stack(
        [(np.eye(3)[kinds, :2] * 2 + rng.normal(0, 0.4, (rows, 2))) * [1, 1000], kinds]
    )


def write(path, rows):
    lines = [f"{SPECIES[int(kind)]};{height!r};{mass!r}" for height, mass, kind in rows.tolist()]
    path.write_text("\n".join(["species;height_m;mass_g", *lines]))
    return {"data.path": str(path)}


def loss(state, rows, regularisation):
    scores = rows.values @ state.reshape(-1, rows.values.shape[1]).T
    return (
        np.mean(logsumexp(scores, axis=1) - scores[range(len(rows)), rows.classes])
        + regularisation / 2 * state @ state
    )


def test_ten_agents_of_one_class_each_come_close_to_the_central_model():
    keys = {"runs": 3, "log_every": 300}
    ours, central = (
        otac.run("digits", overrides=keys | {"scheme": name}).summary for name in ("otac", "cen")
    )
    assert ours["accuracy"] >= 0.92
    assert ours["accuracy"] >= central["accuracy"] - 0.03
    assert "Alpaydin" in ours["data"] and ours["data_points"] == 1797 and not ours["warnings"]
    assert (
        otac.run("digits", overrides={"scheme": "noc", "iterations": 50, "log_every": 50}).summary[
            "accuracy"
        ]
        < 0.4
    )


def test_the_central_scheme_ends_at_the_least_sum_of_the_costs(tmp_path):
    keys = write(tmp_path / "t.csv", trees()) | {
        "agents": 3,
        "digits.regularisation": 0.3,
        "digits.cost_scale": 1,
    }
    shares = problem(keys).training.values()
    best = minimize(
        lambda state: sum(loss(state, rows, 0.3) for rows in shares), np.zeros(9), tol=1e-9
    ).x
    steps = {
        "scheme": "cen",
        "iterations": 400,
        "log_every": 400,
        "learning_rate": {"scale": 0.1, "exponent": 0},
    }
    assert np.abs(best).max() > 0.2
    np.testing.assert_allclose(
        otac.run("digits", overrides=keys | steps).states[0, 0], best, atol=1e-4
    )


def test_accuracy_is_each_agents_own_on_the_held_out_rows():
    digits = problem()
    states = np.random.default_rng(0).normal(0, 1, (10, 650))
    test = digits.test
    right = [
        (state.reshape(10, 65) @ x).argmax() == y
        for state in states
        for x, y in zip(test.values, test.classes, strict=True)
    ]
    assert digits.metrics(states, 0)["accuracy"] == pytest.approx(np.mean(right))


@pytest.mark.parametrize("split", ["classes", "shuffled"])
@pytest.mark.parametrize("agents", [2, 3, 5, 10, 13, 25])
def test_every_row_is_held_out_or_belongs_to_one_agent(agents, split):
    digits = problem({"agents": agents, "digits.split": split})
    parts = [digits.test, *digits.training.values()]
    dealt = np.vstack([np.column_stack([part.values, part.classes]) for part in parts])
    expected = np.column_stack([digits.features(DIGITS[:, :64]).astype(np.float32), DIGITS[:, 64]])
    np.testing.assert_array_equal(dealt[np.lexsort(dealt.T)], expected[np.lexsort(expected.T)])
    np.testing.assert_array_equal(
        np.bincount(digits.test.classes), np.round(0.2 * np.bincount(DIGITS[:, 64].astype(int)))
    )
    held = [set(part.classes.tolist()) for part in parts[1:]]
    if split == "classes":
        assert held == [set(range(agent % 10, 10, agents)) for agent in range(agents)]
    else:
        assert min(map(len, held)) >= 8 and np.ptp([len(part) for part in parts[1:]]) <= 1


def test_each_run_holds_out_other_rows_and_every_scheme_the_same():
    first = problem()
    again = problem({"scheme": "fskmv", "digits.split": "shuffled"})
    second = problem(run=1)
    np.testing.assert_array_equal(first.test.classes, again.test.classes)
    assert np.mean(first.test.classes == second.test.classes) < 0.2


def test_held_out_rows_have_no_say_in_the_model(tmp_path):
    rows = trees()
    keys = {"agents": 3, "iterations": 20, "frame.symbols_per_slot": 400}
    plain = write(tmp_path / "plain.csv", rows) | keys
    first = problem(plain)
    held = np.isin(first.features(rows[:, :2]).astype(np.float32)[:, 0], first.test.values[:, 0])
    assert held.sum() == 12
    rows[held, :2] *= -50
    before, after = (
        otac.run("digits", overrides=each)
        for each in (plain, write(tmp_path / "spoilt.csv", rows) | keys)
    )
    np.testing.assert_array_equal(before.states, after.states)
    assert after.summary["accuracy"] < before.summary["accuracy"] - 0.3


def test_a_users_table_is_learnt_whatever_its_units(tmp_path):
    keys = write(tmp_path / "t.csv", trees(300)) | {
        "agents": 5,
        "iterations": 150,
        "log_every": 150,
    }
    result = otac.run("digits", overrides=keys)
    assert result.summary["accuracy"] > 0.9
    assert "300 rows of 2 numbers ('height_m' to 'mass_g')" in result.summary["data_description"]
    assert "Alpaydin" not in result.summary["data"]


def test_a_small_noisy_table_ends_near_its_best_accuracy(tmp_path):
    """Two Gaussian classes whose means lie 2 deviations apart allow Φ(1) = 84 %."""
    rng = np.random.default_rng(0)
    kinds = np.arange(1000) % 2
    np.save(
        tmp_path / "t.npy", np.column_stack([rng.normal(size=(1000, 4)) + kinds[:, None], kinds])
    )
    result = otac.run("digits", overrides={"data.path": str(tmp_path / "t.npy"), "log_every": 30})
    assert result.metrics["training_accuracy"][0, -4:].min() > 0.84 - 3 * np.sqrt(0.84 * 0.16 / 800)


def test_a_label_that_is_spelt_in_two_ways_is_pointed_out(tmp_path):
    keys = write(tmp_path / "t.csv", trees()) | {"agents": 2}
    path = tmp_path / "t.csv"
    path.write_text(path.read_text().replace("ash", "Ash.", 1))
    assert "'Ash.' and 'ash' were learnt as two classes" in problem(keys).warnings()[0]
    listed = problem(keys | {"digits.classes": [*SPECIES, "Ash."]}).warnings()
    assert [notice.subject for notice in listed] == ["classes without test rows"]  # "Ash." has one


def test_the_preset_needs_few_rounds_on_impaired_radios():
    profile = calibrate_bench("sim-impaired").profile
    keys = {"iterations": 50, "log_every": 50}
    assert (
        otac.run("digits", overrides=keys, bench="sim-impaired", profile=profile).summary[
            "accuracy"
        ]
        >= 0.88
    )


def test_a_batch_gives_the_whole_gradient_on_average(tmp_path):
    keys = write(tmp_path / "t.csv", trees()) | {"agents": 2}
    states = np.random.default_rng(1).normal(0, 0.2, (2, 9))
    whole = problem(keys).cost(0).function(states)
    batched = problem(keys | {"digits.batch_size": 4})
    samples = np.array([batched.cost(index).function(states) for index in range(1000)])
    assert samples.std(axis=0).max() > 0.1 * np.abs(whole).max()
    assert np.all(
        np.abs(samples.mean(axis=0) - whole) <= 5 * samples.std(axis=0) / np.sqrt(1000) + 1e-6
    )


def test_a_node_computes_its_own_agents_rows_alone():
    keys = {"digits.batch_size": 9}
    own = np.array([2, 7])
    states = np.random.default_rng(0).normal(0, 0.2, (10, 650))
    np.testing.assert_array_equal(
        problem(keys, own).cost(5).function(states[own]),
        problem(keys).cost(5).function(states)[own],
    )


@pytest.fixture
def files(tmp_path):
    """One class in each agent's file, and a folder that has only agent 1's."""
    (tmp_path / "node").mkdir()
    for agent in range(3):
        write(tmp_path / f"tree[s]-{agent:02}.csv", trees(90)[agent::3])
    write(tmp_path / "node/tree[s]-1.csv", trees(90)[1::3])
    return [
        {"agents": 3, "data.path": str(tmp_path / folder / "tree[s]-{agent}.csv")}
        for folder in ("", "node")
    ]


def test_a_node_needs_only_its_own_file(files):
    (everyone, node) = files
    own = np.array([1])
    states = np.random.default_rng(0).normal(0, 0.2, (3, 9))
    whole = problem(everyone | STATED).cost(0).function(states)
    np.testing.assert_array_equal(
        problem(node | STATED, own).cost(0).function(states[own]), whole[own]
    )
    with pytest.raises(otac.InputError, match=r"State digits\.classes"):
        problem(node, own)
    with pytest.raises(otac.InputError, match=r"no file .*-0\.csv.*files for 1\."):
        problem(node | STATED)


def test_a_node_that_scores_only_its_own_class_says_so(files):
    everyone, node = (problem(keys | STATED, np.array([1])) for keys in files)
    always_birch = np.zeros((1, 9))
    always_birch[0, 5] = 1
    assert [
        each.metrics(always_birch, 0)["accuracy"] for each in (everyone, node)
    ] == pytest.approx([1 / 3, 1])
    assert everyone.warnings() == []
    assert "give every node all files" in node.warnings()[0]


def test_a_file_for_each_agent_is_learnt_and_a_spare_one_is_named(files):
    keys = files[0] | {"iterations": 150, "log_every": 150}
    summary = otac.run("digits", overrides=keys).summary
    assert summary["accuracy"] > 0.85 and summary["data_points"] == 90 and not summary["warnings"]
    assert problem(keys | {"agents": 2}).warnings() == [
        "With agents = 2, the data files numbered 2 are not used."
    ]


@pytest.mark.parametrize(
    ("name", "text", "message"),
    [
        ("tree[s]-03.csv", "species,mass_g,height_m\nash,1,2\nash,2,3", "must have the columns of"),
        ("tree[s]-1.csv", "species,height_m,mass_g\nash,1,2\nash,2,3", "both the file of agent 1"),
    ],
)
def test_files_that_do_not_fit_together_are_refused(files, tmp_path, name, text, message):
    (tmp_path / name).write_text(text)
    with pytest.raises(otac.InputError, match=message):
        problem(files[0])


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"agents": 49}, "gets none of the 48 training rows"),
        ({"digits.held_out": 0.01}, "digits.held_out"),
        ({"digits.classes": ["ash", "birch"]}, "'cedar', and digits.classes lacks it"),
        ({"digits.classes": [*SPECIES, "ash"]}, "twice"),
        ({"digits.spread": [1, 2, 3]}, "3 numbers, and the data 2 columns"),
        ({"data.label": "specis"}, "Did you mean 'species'"),
        ({"data.path": "none-{agent}.csv"}, "There is no file"),
    ],
)
def test_a_mistake_is_named(tmp_path, keys, message):
    with pytest.raises(otac.InputError, match=message):
        problem(write(tmp_path / "t.csv", trees()) | keys)


def test_a_run_folder_repeats_and_shows_the_weights_of_each_digit(tmp_path):
    first = otac.run("digits", overrides={"iterations": 4, "scheme": "cen"}, out=tmp_path / "run")
    assert_same_numbers(first, otac.run(tmp_path / "run" / "experiment.toml"))
    assert (tmp_path / "run" / "images.png").exists()
    pixels = np.array([DIGITS[DIGITS[:, 64] == digit, :64].mean(axis=0) for digit in range(10)])
    likeness = (
        otac.load_run(tmp_path / "run").images["images"].reshape(10, 64)
        @ (pixels - pixels.mean(axis=0)).T
    )
    assert likeness.argmax(axis=1).tolist() == list(range(10))


def test_one_column_is_ignored_without_a_list_and_the_weights_are_drawn_with_names(tmp_path):
    rows = "".join(f"{row % 7},{row % 3},roof,{['ash', '$oak_$'][row % 2]}\n" for row in range(20))
    (tmp_path / "table.csv").write_text(f"height,girth,place,label\n{rows}")
    keys = {
        "data.path": str(tmp_path / "table.csv"),
        "data.ignore": "place",
        "agents": 2,
        "iterations": 2,
    }
    otac.run("digits", overrides=keys, out=tmp_path / "run")
    axes = images_figure(otac.load_run(tmp_path / "run").images).axes[0]
    assert [label.get_text() for label in axes.get_xticklabels()] == ["height", "girth"]
    assert ["oak" in label.get_text() for label in axes.get_yticklabels()] == [True, False]
