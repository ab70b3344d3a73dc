"""Field files as people save them: an ordinary variant gives the clean file's data, and an
ambiguous one a message.
"""

import csv
import gzip
import io
import random

import numpy as np
import pytest

import sdr_otac as otac
from sdr_otac.problems.field import data as field_data
from tests.support import shared_file

HEADER = ["lon", "lat", "depth_m", "temperature_c"]
ROWS = [
    [-97.5 + k % 4, 18.25 + k // 4, 1500 * (k % 2), round(29.125 - 0.87 * k, 3)] for k in range(16)
]
ATLAS = "#WOA\n#COMMA SEPARATED LATITUDE, LONGITUDE, AND VALUES AT DEPTHS (M):0,5,10\n" + "".join(
    f"{20 + k},{lon},{k}.5,,{k}.25\n{20 + k},{lon + 1},{k}.75\n"
    for k in range(4)
    for lon in (-90.5, 178.5)
)


def text(rows=ROWS, header=HEADER, separator=",", decimal=".", **dialect):
    out = io.StringIO()
    writer = csv.writer(out, **{"delimiter": separator, "lineterminator": "\n", **dialect})
    writer.writerows([header, *([str(cell).replace(".", decimal) for cell in row] for row in rows)])
    return out.getvalue()


@pytest.fixture
def load(tmp_path):
    def from_content(content, **keys):
        (tmp_path / "field.csv").write_bytes(
            content if isinstance(content, bytes) else content.encode()
        )
        return otac.load_field(tmp_path / "field.csv", **keys)

    return from_content


def assert_clean(data):
    np.testing.assert_array_equal(np.column_stack([data.coordinates, data.values]), sorted(ROWS))


@pytest.mark.parametrize("seed", range(60))
def test_any_mix_of_ordinary_habits_gives_the_same_data(load, seed):
    pick = random.Random(seed)
    order = pick.sample(range(4), 4)
    separator = pick.choice(",;\t|")
    header = pick.choice(
        [HEADER, ["Longitude", "LATITUDE", "Depth (m)", "Temp (°C)"], ["x", "y", "z", "salinity"]]
    )
    rows = [[row[index] for index in order] for row in pick.sample(ROWS, len(ROWS))]
    quoting = pick.choice([csv.QUOTE_ALL, csv.QUOTE_MINIMAL])
    lines = text(
        rows, [header[index] for index in order], separator, pick.choice(".,"), quoting=quoting
    ).splitlines()
    for _ in range(pick.randrange(3)):
        lines.insert(pick.randrange(len(lines) + 1), pick.choice(["", separator * 3, "# a note"]))
    lines[:0] = pick.choice([[], ["Gulf cruise, spring"], ["Température" + separator * 3, ""]])
    raw = (
        pick.choice(["\n", "\r\n", "\r"])
        .join(lines)
        .encode(pick.choice(["utf-8", "utf-8-sig", "utf-16", "cp1252"]))
    )
    assert_clean(load(pick.choice([bytes, gzip.compress])(raw)))


@pytest.mark.parametrize(
    ("content", "keys"),
    [
        (text(separator=" "), {}),
        ("sep=;\n" + text(separator=";"), {}),
        (text([["deg", "deg", "m", "C"], *ROWS]), {}),
        (text([*ROWS, [1, 2, 3, ""], [1, 2, 4, "NaN"]]), {}),
        (text([*ROWS, [1, 2, 3, -999]]), {"missing_values": [-999]}),
        (text([[k, *row] for k, row in enumerate(ROWS)], ["", *HEADER]), {}),
        (text().replace("-", "−"), {}),
        (text().replace("1500", '"1,500"'), {}),
        (text(header=list("abcd")), {"columns": {"x": "A", "y": "b", "z": "c", "value": "d"}}),
        (text([*ROWS, [10, 20, 0, 1]]), {"region": [-100, -90, 0, 50]}),
    ],
)
def test_other_variants_give_it_too(load, content, keys):
    assert_clean(load(content, **keys))


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("", "no header row"),
        (text().split("\n", 1)[1], "no header row"),
        (text([]), "holds 0 values"),
        (text().replace(".", ","), "line 2.*Decimal commas"),
        (text(separator=";").replace("-97.5", "-97,5", 1), "mixes decimal"),
        (text([[k, k, 0, "1,500"] for k in range(12)]), "thousands separator"),
        (text([*ROWS, [1, 2, 3, "warm"]]), "line 18: 'warm' is not a number"),
        (text([*ROWS, [1, 2, 3, "inf"]]), "line 18"),
        (text([*ROWS, ["#DIV/0!", 2, 3, 4]]), "line 18: '#DIV/0!'"),
        (text([*ROWS, ["#N/A", 2, 3, 4]]), "line 18.*lacks"),
        (text([*ROWS, [1, "", 3, 4]]), "line 18.*lacks"),
        (text([*ROWS, [1, 2, 3, -999]]), "line 18.*missing_values"),
        (text([*ROWS, [1, 2]]), "line 18: 2 cells"),
        (text() + '1,2,3,"4\n', "quotation"),
        (text([[*row, 1] for row in ROWS], [*HEADER[:3], "salt", "oxygen"]), "'salt' or 'oxygen'"),
        (text([[*row[:3], 7] for row in ROWS]), "same value everywhere"),
        (b"PK\x03\x04\x14\x00\x06\x00\x08", "not a text file"),
        (gzip.compress(text().encode(), mtime=0)[:40], "gzip"),
    ],
)
def test_what_is_ambiguous_or_broken_is_named(load, content, message):
    with pytest.raises(otac.InputError, match=message):
        load(content)


def test_the_size_limit_holds_for_what_a_file_unpacks_to(load, monkeypatch):
    monkeypatch.setattr(field_data, "LIMIT_BYTES", 2**20)
    with pytest.raises(otac.InputError, match="more than 1 MiB"):
        load(gzip.compress(b" " * 2**21))


def test_an_atlas_has_ragged_rows_and_can_be_cut_across_the_date_line(load):
    assert len(load(ATLAS).values) == 24
    data = load(gzip.compress(ATLAS.encode()), region=[170, -170, 0, 90])
    expected = sorted(
        point
        for k in range(4)
        for point in (
            [178.5, 20 + k, 0, k + 0.5],
            [178.5, 20 + k, 10, k + 0.25],
            [179.5, 20 + k, 0, k + 0.75],
        )
    )
    np.testing.assert_array_equal(np.column_stack([data.coordinates, data.values]), expected)


@pytest.mark.parametrize("separator", ";\t")
def test_an_atlas_may_be_saved_with_another_separator(load, separator):
    *comments, rows = ATLAS.split("\n", 2)
    for content in (
        ATLAS.replace(",", separator),
        "\n".join([*comments, rows.replace(",", separator)]),
    ):
        assert load(content).digest() == load(ATLAS).digest()


def test_the_atlas_sample_loads():
    path = shared_file("woa23_decav_t00mn5d.csv")
    assert len(otac.load_field(path).values) == 140_161
    assert len(otac.load_field(path, region=[-98, -80, 18, 31]).values) == 340


def test_the_gulf_data_is_read_as_numpy_reads_it():
    table = np.loadtxt(field_data.GULF_PATH, delimiter=",", skiprows=1)
    data = otac.load_field()
    assert sorted(data.values) == sorted(table[:, -1])
