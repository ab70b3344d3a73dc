"""Each key of a problem is used as given, or the run says that it was not."""

import numpy as np
import pytest

import sdr_otac as otac
from sdr_otac.experiments.assembly import make_problem, problem_factory, run_streams
from tests.problems.test_netcdf import AXES, GRID, write

#: 40 rows of two classes. `a` runs from 100 to 139.
ROWS = [(100 + row, row % 7, row % 2) for row in range(40)]
TABLE = "a,b,label\n" + "".join(f"{a},{b},{label}\n" for a, b, label in ROWS)
BARE = TABLE.partition("\n")[2]
SURVEY = "x,y,depth,temp\n" + "".join(f"{k % 5},{k // 5},{k % 3},{k + 0.5}\n" for k in range(20))
ATLAS = "#LATITUDE, LONGITUDE, AND VALUES AT DEPTHS (M):0,5\n" + "".join(
    f"{k},{k % 3},{k}.5,{k}.25\n" for k in range(10)
)
BOUNDS = [[0, 4], [0, 3], [0, 2], [0, 20]]


@pytest.fixture
def notices(tmp_path):
    """By subject, the notices of a problem whose data is one text, or one text for each agent."""

    def of(preset, content, keys):
        path = tmp_path / "data"
        if isinstance(content, list):
            for agent, text in enumerate(content):
                (tmp_path / f"data-{agent}").write_text(text)
            path = tmp_path / "data-{agent}"
        elif isinstance(content, str):
            path.write_text(content)
        elif isinstance(content, dict):
            write(path, content)
        else:
            with path.open("wb") as file:
                np.save(file, content)
        return notices_of(preset, {"agents": 2, "data.path": str(path), **keys})

    return of


def notices_of(preset, keys):
    experiment = otac.load_experiment(preset, keys)
    problem = make_problem(experiment, problem_factory(experiment), run_streams(experiment, 0))
    return {notice.subject: notice for notice in problem.warnings()}


@pytest.mark.parametrize(
    ("content", "keys", "subject", "words"),
    [
        (np.array(ROWS), {"data.header": True}, "unused key: data.header", ".npy"),
        (np.array(ROWS), {"data.decimal": ","}, "unused key: data.decimal", ".npy"),
        (
            TABLE,
            {"data.label": "label", "data.ignore": [2]},
            "unused key: An entry of data.ignore",
            "so it is read",
        ),
        (
            BARE.replace(",", ",,"),
            {"data.ignore": 1},
            "empty columns not counted: data.ignore",
            "1 names column 2",
        ),
        ("# " + TABLE, {"data.header": True}, "a row of numbers taken for the header", "line 2"),
        ([TABLE, TABLE], {"digits.split": "shuffled"}, "unused key: digits.split", "its file"),
        ([TABLE, TABLE, TABLE], {}, "unused data files", "numbered 2 are"),
        (TABLE, {"digits.batch_size": 17}, "unused key: digits.batch_size", "more than 16"),
        (TABLE + "1,1,0\n" * 5, {"digits.batch_size": 17}, "short batches", "as few as 16"),
        (TABLE + "120,1,oak\n", {}, "classes without test rows", "'oak'"),
        (TABLE, {"digits.held_out": 0.99}, "share not met: digits.held_out", "0.95 was"),
        (TABLE, {"digits.centre": 0}, "values cut off", "100% of the values of 'a'"),
        (TABLE + "120,1,oak\n120,1,Oak\n" * 5, {}, "labels spelt alike", "'Oak' and 'oak'"),
    ],
)
def test_digits_says_what_it_did_not_use_as_given(notices, content, keys, subject, words):
    found = notices("digits", content, keys)
    assert list(found) == [subject]
    assert words in found[subject]


@pytest.mark.parametrize(
    ("content", "keys", "subject", "words"),
    [
        (ATLAS, {"data.columns.z": "none"}, "unused key: data.columns.z", "atlas"),
        (
            AXES | {"v": ("c b a", GRID, {})},
            {"data.decimal": ","},
            "unused key: data.decimal",
            "CDF",
        ),
        (
            SURVEY + "0,0,1,-999\n0,0,2,-9999\n",
            {"data.missing_values": [-999]},
            "undeclared missing values",
            "line 23: -9999",
        ),
        (
            [SURVEY, SURVEY.replace("temp", "salinity")],
            {},
            "unlike data files: value",
            "'temp' and 'salinity'",
        ),
        (
            SURVEY,
            {"field.readings": "all", "field.tolerance": 0.1},
            "unused key: field.tolerance",
            "no slab",
        ),
        (SURVEY, {"field.held_out": 0.001}, "share not met: field.held_out", "0.05 was"),
        (SURVEY, {"field.move_interval": 1}, "longer move interval", "1.37 rounds"),
        (
            SURVEY,
            {"field.bounds": [[0, 4], [0, 3], [0, 0], [0, 20]]},
            "data beyond field.bounds: z",
            "from 0 to 2",
        ),
    ],
)
def test_a_field_says_what_it_did_not_use_as_given(notices, content, keys, subject, words):
    found = notices("gulf", content, keys)
    assert list(found) == [subject]
    assert words in found[subject]


@pytest.mark.parametrize(
    ("preset", "content", "keys"),
    [
        ("digits", TABLE, {"data.header": True, "data.ignore": 1, "digits.batch_size": 16}),
        ("digits", "# " + TABLE, {"digits.centre": [120, 3], "digits.spread": [10, 2]}),
        ("digits", [TABLE, TABLE], {}),
        ("gulf", [SURVEY, SURVEY.upper()], {"field.bounds": BOUNDS, "field.tolerance": 0.1}),
        ("gulf", SURVEY + "0,0,1,-999\n", {"data.missing_values": []}),
        ("gulf", SURVEY + "0,0,1,-999\n", {"data.missing_values": [-999]}),
    ],
)
def test_keys_that_are_used_give_no_notice(notices, preset, content, keys):
    assert notices(preset, content, keys) == {}


@pytest.mark.parametrize("preset", ["digits", "gulf", "gulf-tuned", "solve", "average"])
def test_the_presets_give_no_notice(preset):
    assert notices_of(preset, {}) == {}


def test_a_notice_reaches_the_summary_with_its_subject():
    keys = {"agents": 2, "solve.equations": 3, "iterations": 2, "scheme": "cen"}
    stored = otac.run("solve", overrides=keys).summary["notices"]
    assert {each["subject"]: each["size"] for each in stored}["too few equations"] == 8 - 2 * 3


def test_load_field_logs_an_unused_key(tmp_path, caplog):
    (tmp_path / "atlas.csv").write_text(ATLAS)
    otac.load_field(tmp_path / "atlas.csv", columns={"value": "salinity"})
    assert "data.columns.value has no effect" in caplog.text


@pytest.mark.parametrize("decimal", [None, "."])
@pytest.mark.parametrize(("depth", "first"), [(1, 0.5), (1000, 100.5)])
def test_select_tells_a_thousand_from_one(tmp_path, decimal, depth, first):
    shallow = "".join(f"{k},{k % 3},1,{k}.5\n" for k in range(12))
    deep = "".join(f'{k},{k % 3},"1,000",{100 + k}.5\n' for k in range(12))
    (tmp_path / "casts.csv").write_text("x,y,depth,temp\n" + shallow + deep)
    data = otac.load_field(tmp_path / "casts.csv", select={"depth": depth}, decimal=decimal)
    assert data.values.tolist() == [first + k for k in range(12)]
