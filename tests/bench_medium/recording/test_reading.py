import json

import numpy as np
import pytest
import sigmf

from sdr_otac.bench.recording.reading import open_recording
from sdr_otac.support.errors import InputError

SAMPLES = np.array([0.5 - 0.25j, -1 + 0j, 0.125 + 0.75j, 0j], np.complex64)
PARTS = SAMPLES.view(np.float32).astype(float)


def write(folder, data=None, captures=None, **head):
    (folder / "a.b.sigmf-data").write_bytes(SAMPLES.tobytes() if data is None else data)
    head = {
        "core:datatype": "cf32_le",
        "core:version": "1.2.0",
        **{f"core:{key}": head[key] for key in head},
    }
    meta = folder / "a.b.sigmf-meta"
    meta.write_text(
        json.dumps(
            {"global": head, "captures": captures or [{"core:sample_start": 0}], "annotations": []}
        )
    )
    return meta


@pytest.mark.parametrize(
    ("datatype", "values"),
    [
        ("cf32_le", PARTS.astype("<f4")),
        ("cf32_be", PARTS.astype(">f4")),
        ("cf64_le", PARTS.astype("<f8")),
        ("ci32_le", (PARTS * 2**31).astype("<i4")),
        ("ci16_le", (PARTS * 2**15).astype("<i2")),
        ("ci16_be", (PARTS * 2**15).astype(">i2")),
        ("cu16_le", (PARTS * 2**15 + 2**15).astype("<u2")),
        ("ci8", (PARTS * 128).astype("i1")),
        ("cu8", (PARTS * 128 + 128).astype("u1")),
    ],
)
def test_every_complex_type_has_full_scale_one(tmp_path, datatype, values):
    recording = open_recording(
        write(tmp_path, values.tobytes(), datatype=datatype, sample_rate=2e6)
    )
    assert (len(recording), recording.rate_hz) == (4, 2e6)
    assert recording.read(0, 4).dtype == np.complex64
    assert recording.read(1, 99).tolist() == SAMPLES[1:].tolist()


def test_each_name_of_a_recording_and_an_archive_by_the_sigmf_library(tmp_path):
    meta = write(tmp_path)
    sigmf.fromfile(str(meta)).archive(str(tmp_path / "packed.sigmf"))
    for name in ("a.b", "a.b.sigmf-data", "a.b.sigmf-meta", "packed.sigmf"):
        assert open_recording(tmp_path / name).read(0, 4).tolist() == SAMPLES.tolist()


def test_raw_files_may_end_within_a_sample(tmp_path):
    (tmp_path / "x.CF32").write_bytes(SAMPLES.tobytes() + b"123")
    (tmp_path / "x.ci16").write_bytes((PARTS * 2**15).astype("<i2").tobytes() + b"1")
    for name in ("x.CF32", "x.ci16"):
        recording = open_recording(tmp_path / name)
        assert (recording.read(0, 9).tolist(), recording.rate_hz) == (SAMPLES.tolist(), None)


def test_a_dataset_with_a_header_and_a_trailer(tmp_path):
    (tmp_path / "other.bin").write_bytes(b"head!" + SAMPLES.tobytes() + bytes(16))
    captures = [{"core:sample_start": 0, "core:header_bytes": 5}, {"core:sample_start": 3.0}]
    recording = open_recording(
        write(tmp_path, b"", captures, dataset="other.bin", trailing_bytes=16)
    )
    assert recording.read(0, 9).tolist() == SAMPLES.tolist()
    assert [segment[:2] for segment in recording.segments] == [(0, 3), (3, 1)]


def test_samples_before_the_first_capture_are_kept(tmp_path):
    recording = open_recording(write(tmp_path, captures=[{"core:sample_start": 1}]))
    assert [segment[:2] for segment in recording.segments] == [(0, 1), (1, 3)]


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"datatype": "rf32_le"}, "Complex samples"),
        ({"datatype": None}, "Complex samples"),
        ({"num_channels": 0}, "whole number from 1"),
        ({"num_channels": 5}, "no samples"),
        ({"dataset": "absent", "metadata_only": True}, "without samples"),
        ({"sample_rate": -1}, "sample_rate"),
        ({"sample_rate": float("nan")}, "sample_rate"),
        ({"sample_rate": "fast"}, "sample_rate"),
        ({"dataset": "../secret"}, "same folder"),
        ({"dataset": "absent"}, "Cannot read"),
        ({"data": b""}, "no samples"),
        ({"captures": [{"core:sample_start": 4}]}, "cut short"),
        ({"captures": [{"core:sample_start": 2}, {"core:sample_start": 1}]}, "out of order"),
        ({"captures": [{"core:sample_start": -1}]}, "whole number"),
        ({"captures": "none"}, "not SigMF"),
    ],
)
def test_wrong_metadata_is_named(tmp_path, changes, message):
    with pytest.raises(InputError, match=message):
        open_recording(write(tmp_path, **changes))


@pytest.mark.parametrize(
    ("name", "content", "message"),
    [
        ("x.sigmf-meta", "{", "not valid JSON"),
        ("x.sigmf-meta", "[" * 10**5, "not valid JSON"),
        ("x.sigmf-meta", "[]", "JSON object"),
        ("x.sigmf-data", "12345678", r"x\.sigmf-meta.*--format"),
        ("x.sigmf", "no tar", "archive"),
        (
            "x.bin",
            "12345678",
            r"does not tell its format.*cu8 \(rtl_sdr\), cs8 \(hackrf_transfer\)",
        ),
        ("x.raw", "12345678", "does not tell its format"),
        ("x.wav", "12345678", "no WAV header"),
        ("x.wav", "RIFF1234WAVEjunk", "damaged WAV"),
        ("x.sdriq", "1234", "lacks the header"),
        ("x.sigmf-collection", "{}", "only lists"),
        ("x.cf32", "", "no samples"),
        ("x.cf32", None, "Cannot read"),
        (".", None, "is a folder"),
    ],
    ids=lambda value: str(value)[:12],
)
def test_wrong_files_are_named(tmp_path, name, content, message):
    if content is not None:
        (tmp_path / name).write_text(content)
    with pytest.raises(InputError, match=message):
        open_recording(tmp_path / name)
