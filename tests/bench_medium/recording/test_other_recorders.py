"""Recordings as other programs write them.

Each holds the same samples, so each must give them back.
"""

import bz2
import gzip
import io
import json
import lzma
import struct
import tarfile
import tempfile
import wave
import zipfile

import numpy as np
import pytest
import sigmf
from scipy.io import wavfile

from sdr_otac.bench.recording import samples, unpacking
from sdr_otac.bench.recording.inspection import inspect_recording
from sdr_otac.bench.recording.reading import open_recording
from sdr_otac.support.errors import InputError
from tests.support import cli

# Every type holds a multiple of 1/128 exactly.
PARTS = np.random.default_rng(0).integers(-40, 40, 600) / 128
SAMPLES = PARTS.astype(np.float32).view(np.complex64)
FLOATS = SAMPLES
SIGNED_BYTES = (PARTS * 128).astype("i1")
UNSIGNED_BYTES = (PARTS * 128 + 128).astype("u1")
SHORTS = (PARTS * 2**15).astype("<i2")
WORDS_OF_24 = (PARTS * 2**23).astype("<i4")


def saved(path, content):
    path.write_bytes(bytes(content))
    return path


def metadata(head=(), captures=({"core:sample_start": 0},)):
    head = {"core:datatype": "cf32_le", "core:version": "1.2.0", **dict(head)}
    return json.dumps({"global": head, "captures": captures, "annotations": []}).encode()


def pair(folder, data, *sections):
    saved(folder / "x.sigmf-data", data)
    return saved(folder / "x.sigmf-meta", metadata(*sections))


def tar(files, mode="w"):
    packed = io.BytesIO()
    with tarfile.open(fileobj=packed, mode=mode) as archive:
        for name, content in files.items():
            member = tarfile.TarInfo(name)
            member.size = len(content)
            archive.addfile(member, io.BytesIO(content))
    return packed.getvalue()


def zipped(files):
    packed = io.BytesIO()
    with zipfile.ZipFile(packed, "w", zipfile.ZIP_DEFLATED) as archive:
        for name, content in files.items():
            archive.writestr(name, content)
    return packed.getvalue()


def wav(content, width, channels=2):
    packed = io.BytesIO()
    with wave.open(packed, "wb") as file:
        file.setparams((channels, width, 2_000_000, 0, "NONE", ""))
        file.writeframes(bytes(content))
    return packed.getvalue()


def assert_whole(recording):
    assert len(recording) == len(SAMPLES)
    np.testing.assert_array_equal(recording.read(0, 10**6), SAMPLES)
    for start, count in np.random.default_rng(1).integers(0, 320, (10, 2)).tolist():
        np.testing.assert_array_equal(recording.read(start, count), SAMPLES[start : start + count])


FILES = {"x/x.sigmf-meta": metadata(), "x/x.sigmf-data": bytes(FLOATS)}
WAV = wav(SHORTS, 2)
EXTENSIBLE = struct.pack("<HHIIHHHHIH14x", 0xFFFE, 2, 2_000_000, 0, 8, 32, 22, 32, 3, 3)
RECORDINGS = {
    "x.cu8": (UNSIGNED_BYTES, None, None),
    "x.cs8": (SIGNED_BYTES, None, None),
    "x.cs16": (SHORTS, None, None),
    "x.fc64": (PARTS, None, None),
    "x.complex": (FLOATS, None, None),
    "x.complex16u": (UNSIGNED_BYTES, None, None),
    "x.complex32s": (SHORTS, None, None),
    "x.complex32u": ((PARTS * 2**15 + 2**15).astype("<u2"), None, None),
    "x.coco": (tar({"tmp/tmpab12": bytes(FLOATS)}, "w:bz2"), None, None),
    "HackRF-20240131_120000-433_92MHz-2MSps-2MHz.complex16s": (SIGNED_BYTES, 2e6, 433.92e6),
    "gqrx_20240131_120000_915000000_1800000_fc.raw": (FLOATS, 1.8e6, 915e6),
    "g001_868.3M_250k.cu8.gz": (gzip.compress(UNSIGNED_BYTES), 250e3, 868.3e6),
    "x.cs16.xz": (lzma.compress(bytes(SHORTS)), None, None),
    "x.cf32.bz2": (bz2.compress(bytes(FLOATS)), None, None),
    "HackRF_20240131_120000Z_915000kHz_IQ.wav": (wav(UNSIGNED_BYTES, 1), 2e6, 915e6),
    "16.wav": (WAV, 2e6, None),
    "24.WAV": (wav(WORDS_OF_24.view("u1").reshape(-1, 4)[:, :3].copy(), 3), 2e6, None),
    "32.wav": (wav(WORDS_OF_24 << 8, 4), 2e6, None),
    "misnamed.cs16": (WAV, 2e6, None),
    "chunks.wav": (WAV[:36] + b"auxi\x03\0\0\0abc\0" + WAV[36:] + b"LIST\x04\0\0\0INFO", 2e6, None),
    "killed.wav": (WAV[:24] + bytes(4) + WAV[28:40] + bytes(4) + WAV[44:], None, None),
    "extensible.wav": (
        WAV[:16] + b"(\0\0\0" + EXTENSIBLE + b"data\x60\x09\0\0" + bytes(FLOATS),
        2e6,
        None,
    ),
    "rf64.wav": (
        b"RF64\xff\xff\xff\xffWAVEds64"
        + struct.pack("<IQQQI", 28, 0, SHORTS.nbytes, 300, 0)
        + WAV[12:40]
        + b"\xff\xff\xff\xff"
        + WAV[44:]
        + b"LIST\x04\0\0\0INFO",
        2e6,
        None,
    ),
    "16.sdriq": (struct.pack("<IQQIII", 48_000, 10**10, 0, 16, 0, 0) + bytes(SHORTS), 48e3, 1e10),
    "24.sdriq": (
        struct.pack("<IQQIII", 48_000, 10**8, 0, 24, 0, 0) + bytes(WORDS_OF_24),
        48e3,
        1e8,
    ),
    "x.sigmf.gz": (tar(FILES, "w:gz"), None, None),
    "x.sigmf.xz": (tar(FILES, "w:xz"), None, None),
    "x.sigmf.zip": (zipped(FILES), None, None),
    "gzipped.sigmf": (tar(FILES, "w:gz"), None, None),
    "from_a_mac.tar.gz": (tar({"x/._x.sigmf-meta": b"\0\5", **FILES}, "w:gz"), None, None),
}


@pytest.mark.parametrize("name", RECORDINGS)
def test_each_recorder_s_file_gives_the_samples_and_the_tuning(tmp_path, name):
    content, *tuning = RECORDINGS[name]
    recording = open_recording(saved(tmp_path / name, content))
    assert_whole(recording)
    assert [recording.rate_hz, recording.frequency_hz] == tuning
    assert [each.name for each in tmp_path.iterdir()] == [name]


def test_files_that_scipy_and_the_sigmf_library_write(tmp_path):
    for kind in (np.float32, np.float64):
        wavfile.write(tmp_path / "x.wav", 48_000, PARTS.astype(kind).reshape(-1, 2))
        assert_whole(open_recording(tmp_path / "x.wav"))
    channels = np.column_stack([-SAMPLES, SAMPLES, 0 * SAMPLES])
    meta = pair(tmp_path, channels, {"core:num_channels": 3})
    np.testing.assert_array_equal(sigmf.fromfile(str(meta)).read_samples(), channels)
    assert_whole(open_recording(meta, channel=1))
    with pytest.raises(InputError, match="channels 0 to 2, and no channel 3"):
        open_recording(meta, channel=3)


def test_a_wav_file_whose_length_wrapped_round_at_4_gib(tmp_path):
    with saved(tmp_path / "x.wav", WAV).open("r+b") as file:
        file.truncate(len(WAV) + 2**32)  # sparse, so it takes no room
    assert len(open_recording(tmp_path / "x.wav")) == len(SAMPLES) + 2**30


@pytest.mark.parametrize(
    ("sample_format", "content"),
    [
        ("rtl_sdr", UNSIGNED_BYTES),
        ("hackrf_transfer", SIGNED_BYTES),
        ("CS16", SHORTS),
        ("cf64_be", PARTS.astype(">f8")),
    ],
)
@pytest.mark.parametrize("name", ["x.bin", "x.cf32", "x.sigmf-data"])
def test_a_named_format_wins_over_the_file_s_name(tmp_path, name, sample_format, content):
    assert_whole(open_recording(saved(tmp_path / name, content), sample_format))


@pytest.mark.parametrize("build_bits", [16, 24])
@pytest.mark.parametrize(
    ("datatype", "content"),
    [("ci32_le", WORDS_OF_24), ("ci16_le", SHORTS), ("ci8_le", SIGNED_BYTES)],
)
def test_sdrangel_keeps_24_bits_in_32_however_it_was_built(tmp_path, build_bits, datatype, content):
    captures = [
        {"core:sample_start": start, "sdrangel:sample_rate": rate}
        for start, rate in ((0, 1000), (9, 2000))
    ]
    head = {"core:datatype": datatype, "sdrangel:rx_bits": build_bits}
    recording = open_recording(pair(tmp_path, content, head, captures))
    assert_whole(recording)
    assert (recording.rate_hz, "sample rate changes" in recording.notes[0]) == (1000, True)


@pytest.mark.parametrize("seed", range(12))
def test_any_mix_of_offset_headers_and_channels(tmp_path, monkeypatch, seed):
    monkeypatch.setattr(samples, "_PIECE_BYTES", 500)
    rng = np.random.default_rng(seed)
    channels = int(rng.integers(1, 4))
    offset = int(rng.choice([0, 7, 10**9]))
    table = rng.integers(-999, 999, (len(SAMPLES), channels, 2)).astype("<i2")
    table[:, -1] = SHORTS.reshape(-1, 2)
    starts = [0, *sorted(rng.choice(range(1, len(SAMPLES)), 3, replace=False).tolist())]
    headers = rng.choice([0, 3, 16], 4).tolist()
    data = b"".join(
        b"h" * size + bytes(part)
        for size, part in zip(headers, np.split(table, starts[1:]), strict=True)
    )
    counted_from = offset * (seed % 3 > 0)
    captures = [
        {"core:sample_start": counted_from + start, "core:header_bytes": size}
        for start, size in zip(starts, headers, strict=True)
    ]
    head = {
        "core:datatype": "ci16_le",
        "core:num_channels": channels,
        "core:offset": offset,
        "core:trailing_bytes": 40,
    }
    recording = open_recording(
        pair(tmp_path, data + bytes(40), head, captures), channel=channels - 1
    )
    assert_whole(recording)
    assert [segment.start for segment in recording.segments] == starts


def test_samples_that_were_compressed_beside_their_metadata(tmp_path):
    for path in (
        saved(tmp_path / "x.sigmf-meta", metadata()),
        saved(tmp_path / "x.sigmf-data.gz", gzip.compress(bytes(FLOATS))),
    ):
        assert_whole(open_recording(path))


@pytest.mark.parametrize(("suffix", "compress"), [("gz", gzip.compress), ("xz", lzma.compress)])
def test_a_pair_of_which_both_files_were_compressed(tmp_path, suffix, compress):
    meta = saved(tmp_path / f"x.sigmf-meta.{suffix}", compress(metadata()))
    for path in (
        meta,
        saved(tmp_path / f"x.sigmf-data.{suffix}", compress(bytes(FLOATS))),
        tmp_path / "x",
    ):
        assert_whole(open_recording(path))


@pytest.mark.parametrize(
    ("name", "content", "sample_format", "message"),
    [
        ("x.wav", wav(SHORTS, 2, channels=1), None, "1 channel, and IQ needs two"),
        ("x.wav", WAV[:20] + b"\x07" + WAV[21:], None, "encoding 7"),
        ("x.wav", WAV, "cu8", "states its own"),
        ("x.bin", WAV[44:], "rtlsdr", "Did you mean 'rtl_sdr'"),
        ("x.sigmf.gz", tar(FILES, "w:gz")[:300], None, "damaged or incomplete"),
        ("x.sigmf", tar(FILES)[:2000], None, "damaged or incomplete"),
        ("x.sigmf.zip", zipped(FILES)[:300], None, "damaged or incomplete"),
        ("x.sigmf", tar({**FILES, "y.sigmf-meta": b"{}"}), None, "2 SigMF recordings"),
        ("x.sigmf", tar({"x.sigmf-meta": metadata()}), None, "not its samples"),
        ("x.cu8.gz", gzip.compress(bytes(2**17)), None, "unpacks to more than"),
        (
            "x.sigmf.zip",
            zipped({**FILES, "x/x.sigmf-data": bytes(2**17)}),
            None,
            "unpacks to more than",
        ),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_what_cannot_be_read_is_named_and_leaves_nothing(
    tmp_path, monkeypatch, name, content, sample_format, message
):
    monkeypatch.setattr(unpacking, "UNPACKED_LIMIT_BYTES", 2**16)
    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path))
    with pytest.raises(InputError, match=message):
        open_recording(saved(tmp_path / name, content), sample_format)
    assert [each.name for each in tmp_path.iterdir()] == [name]


@pytest.mark.parametrize(
    "name", ["16.wav", "rf64.wav", "24.sdriq", "x.sigmf.gz", "x.sigmf.xz", "x.sigmf.zip", "x.coco"]
)
def test_a_damaged_file_gives_samples_or_a_message(tmp_path, name):
    rng = np.random.default_rng(0)
    content = RECORDINGS[name][0]
    refused = 0
    for _ in range(40):
        damaged = np.frombuffer(content, "u1")[
            : rng.choice([len(content), rng.integers(1, 99)])
        ].copy()
        damaged[rng.integers(-100, 60, 2) % len(damaged)] = rng.integers(256, size=2)
        try:
            recording = open_recording(saved(tmp_path / name, damaged))
            assert len(recording.read(0, 10**6)) == len(recording)
        except InputError:
            refused += 1
    assert refused


@pytest.mark.parametrize(
    ("name", "content", "note"),
    [
        ("x.cu8", UNSIGNED_BYTES, None),
        ("x.cs8", UNSIGNED_BYTES, "is not ci8"),
        ("x.cu8", SIGNED_BYTES, "is not cu8"),
        ("x.ci16", UNSIGNED_BYTES, "is not ci16_le"),
        ("x.cf32", UNSIGNED_BYTES, "really cf32_le"),
        ("x.wav", wav(np.repeat(SHORTS, 2), 2), "demodulated audio"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_inspection_doubts_a_file_of_another_type_than_its_name(tmp_path, name, content, note):
    notes = inspect_recording(open_recording(saved(tmp_path / name, content))).notes()
    assert [note in each for each in notes] == [True] * (note is not None)


def test_the_command_takes_a_format(tmp_path):
    found = json.loads(
        cli("inspect", saved(tmp_path / "x.bin", SIGNED_BYTES), "--format", "cs8", "--json").stdout
    )
    assert (found["samples"], found["datatype"], found["channels"], found["notes"]) == (
        300,
        "ci8",
        1,
        [],
    )
    assert found["power_dbfs"] == pytest.approx(
        10 * np.log10(np.mean(np.abs(SAMPLES) ** 2)), abs=1e-4
    )
