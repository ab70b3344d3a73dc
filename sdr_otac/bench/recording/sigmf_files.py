"""SigMF recordings: a pair of files, or an archive of one pair."""

import json
import math
from itertools import accumulate
from pathlib import Path, PurePosixPath
from typing import Any

from sdr_otac.bench.recording.samples import DATATYPE, Recording, Segment, sample_count
from sdr_otac.bench.recording.unpacking import (
    COMPRESSIONS,
    Stored,
    members,
    plain_or_compressed,
    unpacked,
)
from sdr_otac.support.errors import InputError
from sdr_otac.support.files.text import MIB, read_text

METADATA_LIMIT_BYTES = 256 * MIB

JsonObject = dict[str, Any]


def read_json(path: Path) -> JsonObject:
    """The object in a JSON file."""
    return _parse_json(read_text(path, METADATA_LIMIT_BYTES), path)


def _parse_json(text: str | bytes, path: Path) -> JsonObject:
    try:
        table = json.loads(text)
    except (ValueError, RecursionError) as error:
        raise InputError(f"{path} is not valid JSON: {error}.") from None
    if not isinstance(table, dict):
        raise InputError(f"{path} should hold a JSON object.")
    return table


def open_pair(meta: Path) -> Recording:
    """The recording that the file `meta` describes.

    Either file of the pair may have been compressed where it lies.
    """
    packed = meta.suffix.lower() in COMPRESSIONS
    table = _read_metadata(unpacked(meta)) if packed else read_json(meta)
    head, captures = _sections(table, meta)
    data = meta.with_name(_dataset_name(head, meta.stem if packed else meta.name, meta))
    found = plain_or_compressed(data)
    if found is None and head.get("core:metadata_only") is True:
        raise InputError(f"{meta} was published without samples: it says core:metadata_only.")
    stored = unpacked(found) if found and found != data else Stored.of(data)
    return _describe(head, captures, meta, stored)


def _read_metadata(stored: Stored) -> JsonObject:
    if stored.size_bytes > METADATA_LIMIT_BYTES:
        raise InputError(
            f"The metadata in {stored.path} is over {METADATA_LIMIT_BYTES / MIB:g} MiB, the limit."
        )
    return _parse_json(stored.read(0, stored.size_bytes), stored.path)


def open_archive(path: Path) -> Recording:
    """The one recording in a tar or zip archive."""
    files = members(path)
    metas = [name for name in files if name.endswith(".sigmf-meta")]
    if len(metas) != 1:
        remedy = "Unpack it, and name the file of IQ."
        if metas:
            remedy = f"Unpack it, and name one, such as {metas[0]!r}."
        raise InputError(f"{path} holds {len(metas)} SigMF recordings. {remedy}")
    meta = metas[0]
    head, captures = _sections(_read_metadata(files[meta]()), path)
    data = files.get(meta.removesuffix("meta") + "data")
    if data is None:
        meta_name = PurePosixPath(meta).name
        folder = meta.removesuffix(meta_name)
        data = files.get(folder + _dataset_name(head, meta_name, path))
    if data is None:
        raise InputError(f"{path} holds {meta!r}, but not its samples.")
    return _describe(head, captures, path, data())


def _sections(table: JsonObject, source: Path) -> tuple[JsonObject, list[JsonObject]]:
    head = table.get("global")
    captures = table.get("captures") or [{}]
    if not (
        isinstance(head, dict)
        and isinstance(captures, list)
        and all(isinstance(each, dict) for each in captures)
    ):
        raise InputError(
            f"{source} is not SigMF metadata: it needs a `global` object and a list of `captures`."
        )
    return head, captures


def _dataset_name(head: JsonObject, meta_name: str, source: Path) -> str:
    name = head.get("core:dataset")
    if name is None:
        return f"{Path(meta_name).stem}.sigmf-data"
    if not (isinstance(name, str) and name and Path(name).name == name and "\0" not in name):
        raise InputError(f"{source}: core:dataset must be the name of a file in the same folder.")
    return name


def _describe(
    head: JsonObject, captures: list[JsonObject], source: Path, data: Stored
) -> Recording:
    datatype = str(head.get("core:datatype"))
    channels = _whole(head, "core:num_channels", source, least=1)
    if not DATATYPE.fullmatch(datatype):
        raise InputError(
            f"{source}: core:datatype is {datatype!r:.40}. Complex samples are needed, such as "
            "cf32_le."
        )
    header_bytes = list(accumulate(_whole(each, "core:header_bytes", source) for each in captures))
    sample_bytes = data.size_bytes - header_bytes[-1] - _whole(head, "core:trailing_bytes", source)
    total = sample_count(data.path, datatype, sample_bytes, channels)
    starts = _starts(head, captures, source)
    if starts[-1] >= total:
        raise InputError(
            f"A capture of {source} starts beyond its {total:,} samples. Is {data.path.name} cut "
            "short?"
        )
    chunks = [(0, 0)]
    if header_bytes[-1]:
        chunks += zip(starts, header_bytes, strict=True)

    rates = _hertz(captures, "sdrangel:sample_rate", source, above=0)
    if not rates:
        rates = _hertz([head], "core:sample_rate", source, above=0)
    carriers = _hertz(captures, "core:frequency", source, above=-math.inf)
    notes = [
        f"The {name} changes between captures, and the first is shown."
        for name, values in (("sample rate", rates), ("carrier", carriers))
        if len(set(values)) > 1
    ]
    # SDRangel's `rx_bits` tells how the program was built. Whichever it is, ci32 holds 24 bits, and
    # ci16 and ci8 all.
    narrow = "sdrangel:rx_bits" in head and datatype.startswith("ci32")
    return Recording(
        data,
        datatype,
        _segments(captures, starts, total, source),
        rate_hz=rates[0] if rates else None,
        frequency_hz=carriers[0] if carriers else None,
        metadata=head,
        channels=channels,
        bits=24 if narrow else None,
        chunks=tuple(chunks),
        notes=tuple(notes),
    )


def _starts(head: JsonObject, captures: list[JsonObject], source: Path) -> list[int]:
    """Each capture's first sample, counted from the start of the file."""
    starts = [_whole(each, "core:sample_start", source) for each in captures]
    # SigMF counts from the start of a recording that may span files, but some programs count from
    # that of the file.
    offset = _whole(head, "core:offset", source)
    if starts[0] >= offset:
        starts = [start - offset for start in starts]
    if starts != sorted(starts):
        raise InputError(f"The captures of {source} are out of order.")
    return starts


def _segments(
    captures: list[JsonObject], starts: list[int], total: int, source: Path
) -> list[Segment]:
    def stated(capture: JsonObject, key: str, least: int = 0) -> int | None:
        return _whole(capture, key, source, least) if key in capture else None

    segments = [Segment(0, starts[0])] if starts[0] else []
    stops = [*starts[1:], total]
    for capture, start, stop in zip(captures, starts, stops, strict=True):
        segment = Segment(
            start,
            stop - start,
            round_index=stated(capture, "otac:round"),
            frame=stated(capture, "otac:frame"),
            slots=stated(capture, "otac:slots", least=1),
        )
        segments.append(segment)
    return segments


def _whole(part: JsonObject, key: str, source: Path, least: int = 0) -> int:
    """The whole number under `key`, or `least` if there is none."""
    value = part.get(key, least)
    if type(value) not in (int, float) or not (least <= value < 2**63 and value % 1 == 0):
        raise InputError(f"{source}: {key} must be a whole number from {least}, not {value!r:.40}.")
    return int(value)


def _hertz(parts: list[JsonObject], key: str, source: Path, above: float) -> list[float]:
    """The frequencies that the parts state under `key`."""
    values = [part[key] for part in parts if part.get(key) is not None]
    for value in values:
        if not (type(value) in (int, float) and above < value < 1e15):
            raise InputError(f"{source}: {key} cannot be {value!r:.40}.")
    return values
