"""Tables of numbers as people save them: an ordinary variant gives the same numbers, and an
ambiguous one a message.
"""

import csv
import gzip
import io
import random

import numpy as np
import pytest

from sdr_otac.problems.tables import layout
from sdr_otac.problems.tables.matrix import read_matrix
from sdr_otac.support.errors import InputError
from tests.support import shared_file

VALUES = np.round(np.random.default_rng(0).normal(size=(9, 3)), 2)
NAMES = ["sea bass", "cod", "NA"] * 3
DIGITS = ["10", "2", "2"] * 3


@pytest.fixture
def read(tmp_path):
    def from_content(content, **options):
        if isinstance(content, np.ndarray):
            np.save(packed := io.BytesIO(), content)
            content = packed.getvalue()
        (tmp_path / "table").write_bytes(
            content if isinstance(content, bytes) else content.encode()
        )
        return read_matrix(tmp_path / "table", **options)

    return from_content


@pytest.mark.parametrize("seed", range(80))
def test_any_mix_of_ordinary_habits_gives_the_same_table(read, seed):
    pick = random.Random(seed)
    separator = pick.choice(",;\t| ")
    decimal = pick.choice(".,")
    labels = pick.choice([None, NAMES, DIGITS])
    header = pick.choice([None, ["a", "Width (µm)", "sensor2"]])
    rows = [[str(number).replace(".", decimal) for number in row] for row in VALUES]
    if labels:
        place = pick.randrange(4) if header or labels is NAMES else 3
        rows = [
            [*row[:place], label, *row[place:]] for row, label in zip(rows, labels, strict=True)
        ]
        header = header and [*header[:place], "Class", *header[place:]]
    if header and (first := pick.choice([None, "Id", "sample", "Unnamed: 0"])):
        header = [first, *header]
        rows = [[number, *row] for number, row in enumerate(rows)]
    out = io.StringIO()
    quoting = pick.choice([csv.QUOTE_ALL, csv.QUOTE_MINIMAL])
    csv.writer(out, delimiter=separator, quoting=quoting).writerows(
        [header, *rows] if header else rows
    )
    lines = out.getvalue().splitlines()
    for _ in range(pick.randrange(3)):
        lines.insert(pick.randrange(len(lines) + 1), pick.choice(["", separator * 3, "# a note"]))
    lines[:0] = pick.choice([[], ["Fish"], ["Température" + separator * 3, ""]])
    raw = (
        pick.choice(["\n", "\r\n", "\r"])
        .join(lines)
        .encode(pick.choice(["utf-8", "utf-8-sig", "utf-16", "cp1252"]))
    )
    matrix = read(pick.choice([bytes, gzip.compress])(raw), labelled=labels is not None)
    np.testing.assert_array_equal(matrix.values, VALUES)
    assert matrix.labels == (labels and tuple(labels))


@pytest.mark.parametrize(
    ("content", "options", "values", "labels"),
    [
        ("1,2\n3,4\n", {}, [[1, 2], [3, 4]], None),
        ("1, 2, 3", {}, [[1, 2, 3]], None),
        ("0,1,2\n3,4,5\n", {}, [[0, 1, 2], [3, 4, 5]], None),
        ("0.5\n-1e-3\n", {}, [[0.5], [-0.001]], None),
        ("Readings\nvalue\n7\n8\n", {}, [[7], [8]], None),
        ("0,5\n1,25\n", {"decimal": ","}, [[0.5], [1.25]], None),
        ("  1.5   2\n 10.5  20\n", {}, [[1.5, 2], [10.5, 20]], None),
        ("1,2,,\n3,4,,\n", {}, [[1, 2], [3, 4]], None),
        ("a,b\nm,s\n1,2\n3,4\n", {}, [[1, 2], [3, 4]], None),
        (",0,1\n0,5,6\n1,7,8\n", {}, [[5, 6], [7, 8]], None),
        ('"a" "b"\n"1" 5 6\n"2" 7 8\n"3" 9 9\n', {}, [[5, 6], [7, 8], [9, 9]], None),
        ("0,1\n0.5,1.5\n", {"header": True}, [[0.5, 1.5]], None),
        ("sender,v\nalice,1\nbob,2\n", {}, [[1], [2]], ("alice", "bob")),
        ("who,v,Remarks\nal,1,ok\nbo,2,\n", {}, [[1], [2]], ("al", "bo")),
        ("1,é\n2,e\u0301\n".encode() + b"3,\xe9", {}, [[1], [2], [3]], ("é",) * 3),
        ("alice,1,2\nbob,3,4\n", {}, [[1, 2], [3, 4]], ("alice", "bob")),
        ("y,x1,x2\n1,5,0\n2,6,1\n", {"labelled": True}, [[5, 0], [6, 1]], ("1", "2")),
        ("x,y,room\n1,5,0\n2,6,1\n", {"labelled": True}, [[1, 5], [2, 6]], ("0", "1")),
        ("name,v\n1a,5\n2b,6\n", {}, [[5], [6]], ("1a", "2b")),
        ("2020-01-01,5\n2020-01-02,6\n", {}, [[5], [6]], ("2020-01-01", "2020-01-02")),
        ("5,16QAM\n6,8PSK\n", {"labelled": True}, [[5], [6]], ("16QAM", "8PSK")),
        ("name,v\nNode 1,5\nNode 2,7\n", {}, [[5], [7]], ("Node 1", "Node 2")),
        ("name v\nal 1,5\nbo 2,7\n", {}, [[1.5], [2.7]], ("al", "bo")),
        ("400,410,class\n1,2,a\n3,4,b\n", {"labelled": True}, [[1, 2], [3, 4]], ("a", "b")),
        ("# label,a\n1.0e+00,5\n0.0e+00,6\n", {"labelled": True}, [[5], [6]], ("1", "0")),
        ("7,5,1\n8,6,1\n", {"labelled": True, "label": 0}, [[5, 1], [6, 1]], ("7", "8")),
        (
            "id,sex,v,kind\np,f,1,a\nq,m,2,b\n",
            {"labelled": True, "ignore": ["SEX"]},
            [[1], [2]],
            ("a", "b"),
        ),
        (np.array([1, 2], ">i2"), {}, [[1], [2]], None),
        (
            np.asfortranarray([[1.5, 2, 0], [3, 4, 1]]),
            {"labelled": True},
            [[1.5, 2], [3, 4]],
            ("0", "1"),
        ),
    ],
)
def test_other_forms(read, content, options, values, labels):
    matrix = read(content, **options)
    assert (matrix.values.tolist(), matrix.labels) == (values, labels)


@pytest.mark.parametrize(
    ("content", "options", "message"),
    [
        ("", {}, "no rows of numbers"),
        ("a,b\n", {}, "no rows of numbers"),
        ("1,2\n3\n5,6\n", {}, "line 2: 1 cells where other rows have 2"),
        ("1\n3,4\n5,6\n", {}, "line 1: 1 cells"),
        ("1,2\n3,4\n5,6,7\n", {}, "line 3: 3 cells"),
        ("a,b\n1,5,2,5\n", {}, "line 2.*Decimal commas"),
        ("value\n0,5\n1,25\n", {}, "line 2.*Decimal commas"),
        ("a,1\nb,2\nTotal,3\n", {}, "line 3: 'Total' looks like a summary"),
        ("1,2\n3,\n5,6\n", {}, "line 2: 'column 1' has no value"),
        ("sender,a,b\nal,NA,NA\nbo,1,2\ncy,3,4\n", {}, "line 2: 'a' has no value"),
        ("1+2j,3\n(4-1e-3j),5\n", {}, r"line 1: '1\+2j' is not a plain real number"),
        ("1 2 3;\n4 5 6;\n", {}, "'3;' is not a plain"),
        ("rssi,v\n-60 dBm,1\n-70 dBm,2\n", {}, "line 2: '-60 dBm' is not a plain"),
        ("1.0D+00 2.0\n3.0D+00 4.0\n", {}, "not a plain"),
        ("NaN,NaN\n3,4\n5,6\n", {}, "line 1.*no value"),
        ("1,2\n3,inf\n", {}, "line 2: 'inf' is not a number"),
        ("1,2\n3,4o\n5,6\n", {}, "line 2: '4o' is not a number"),
        ("1,2o\n3,4\n5,6\n", {"key_prefix": "--"}, "line 1 holds both '2o' and numbers.*--header"),
        ("0,1\n0.5,1.5\n", {}, "pandas"),
        (
            "1;1,500\n2;2,500\n",
            {"key_prefix": "digits."},
            r"thousands separator\. Set digits\.decimal",
        ),
        ("a,1,x\nb,2,y\n", {}, "only one column may hold text"),
        ("a,1,x\nb,2,y\n", {"labelled": True}, "class could be 'column 0' or 'column 2'"),
        ("7,5,0\n8,6,0\n", {"labelled": True}, "same in every row"),
        ("1,0.5\n0,0.25\n", {"labelled": True}, "measurements such as 0.5"),
        ("v,label\n1,a\n2,\n3,b\n", {"labelled": True}, "line 3: 'label' has no value"),
        ("v,kind\n1,a\n", {"label": "knid"}, "Did you mean 'kind'"),
        ("1,2\n", {"label": 2}, "columns 0 to 1"),
        ("id\n1\n2\n", {}, "no column of numbers"),
        (b"PK\x03\x04\x14\x00", {}, "spreadsheet"),
        (np.array([{}], object), {}, "never unpickled"),
        (np.array([1j]), {}, "complex128"),
        (np.zeros((2, 2, 2)), {}, "shape"),
        (np.array([[1, np.nan]]), {}, "row 0, column 1"),
        (b"\x93NUMPY\x01\x00\x10\x00{'descr': ((((((", {}, "damaged"),
    ],
)
def test_what_is_ambiguous_or_broken_is_named(read, content, options, message):
    with pytest.raises(InputError, match=message):
        read(content, **options)


def test_the_number_of_cells_is_limited(read, monkeypatch):
    monkeypatch.setattr(layout, "MOST_CELLS", 5)
    with pytest.raises(InputError, match="over 5 cells"):
        read("1,2\n" * 3)


def test_it_says_what_it_took_and_its_digest_is_the_content_s(read):
    matrix = read("id,a,b,label\n1,5,6,10\n2,7,8,9\n", labelled=True)
    assert (
        matrix.description()
        == "2 rows of 2 numbers ('a' to 'b'), with 2 distinct labels in 'label', leaving out 'id'"
    )
    assert (matrix.classes()[0], matrix.classes()[1].tolist()) == (["9", "10"], [1, 0])
    others = [
        read(np.array([[5, 6, 10], [7, b, label]]), labelled=True)
        for b, label in ((8, 9), (8, 3), (3, 9))
    ]
    assert [other.digest() == matrix.digest() for other in others] == [True, False, False]


def test_the_digits_are_read_as_numpy_reads_them():
    path = shared_file("digits.csv.gz")
    matrix = read_matrix(path, labelled=True)
    np.testing.assert_array_equal(
        np.column_stack([matrix.values, matrix.classes()[1]]), np.loadtxt(path, delimiter=",")
    )


def test_one_label_is_not_called_distinct(read):
    assert (
        read("a,label\n1,ash\n2,ash\n", labelled=True, one_class=True)
        .description()
        .endswith("one label in 'label'")
    )


@pytest.mark.parametrize(
    ("heading", "numbers", "left_out"),
    [
        ("capture_no", range(1001, 1041, 2), True),
        ("Measurement Nr.", range(20), True),
        ("obs #", range(20), True),
        ("photon_number", [4, 9, 7], False),
        ("photon_number", [*range(19), 3], False),
        ("number_of_taps", range(20), False),
    ],
)
def test_a_column_that_counts_the_rows_is_no_measurement(read, heading, numbers, left_out):
    rows = "".join(f"{number};0,5;{'ab'[row % 2]}\n" for row, number in enumerate(numbers))
    assert read(f"{heading};x;label\n{rows}", labelled=True).left_out == (heading,) * left_out
