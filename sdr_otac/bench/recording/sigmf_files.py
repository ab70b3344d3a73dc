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
    head, captures = _sections(_read_metadata(unpacked(meta)) if packed else read_json(meta), meta)
    data = meta.with_name(_dataset_name(head, meta.stem if packed else meta.name, meta))
    if (found := plain_or_compressed(data)) is None and head.get("core:metadata_only") is True:
        raise InputError(f"{meta} was published without samples: it says core:metadata_only.")
    return _describe(
        head, captures, meta, unpacked(found) if found and found != data else Stored.of(data)
    )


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
        remedy = (
            f"Unpack it, and name one, such as {metas[0]!r}."
            if metas
            else "Unpack it, and name the file of IQ."
        )
        raise InputError(f"{path} holds {len(metas)} SigMF recordings. {remedy}")
    head, captures = _sections(_read_metadata(files[metas[0]]()), path)
    folder = metas[0].removesuffix(PurePosixPath(metas[0]).name)
    usual = metas[0].removesuffix("meta") + "data"
    data = files.get(usual) or files.get(
        folder + _dataset_name(head, PurePosixPath(metas[0]).name, path)
    )
    if data is None:
        raise InputError(f"{path} holds {metas[0]!r}, but not its samples.")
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
    def whole(part: JsonObject, key: str, least: int = 0) -> int:
        value = part.get(key, least)
        if type(value) not in (int, float) or not (least <= value < 2**63 and value % 1 == 0):
            raise InputError(
                f"{source}: {key} must be a whole number from {least}, not {value!r:.40}."
            )
        return int(value)

    def hertz(parts: list[JsonObject], key: str, least: float) -> list[float]:
        values = [part[key] for part in parts if part.get(key) is not None]
        for value in values:
            if not (type(value) in (int, float) and least < value < 1e15):
                raise InputError(f"{source}: {key} cannot be {value!r:.40}.")
        return values

    datatype = str(head.get("core:datatype"))
    channels = whole(head, "core:num_channels", 1)
    if not DATATYPE.fullmatch(datatype):
        raise InputError(
            f"{source}: core:datatype is {datatype!r:.40}. Complex samples are needed, such as "
            "cf32_le."
        )
    headers = list(accumulate(whole(each, "core:header_bytes") for each in captures))
    total = sample_count(
        data.path,
        datatype,
        data.size_bytes - headers[-1] - whole(head, "core:trailing_bytes"),
        channels,
    )

    # SigMF counts from the start of a recording that may span files, but some programs count from
    # that of the file.
    starts = [whole(each, "core:sample_start") for each in captures]
    offset = whole(head, "core:offset")
    if starts[0] >= offset:
        starts = [start - offset for start in starts]
    if starts != sorted(starts):
        raise InputError(f"The captures of {source} are out of order.")
    if starts[-1] >= total:
        raise InputError(
            f"A capture of {source} starts beyond its {total:,} samples. Is {data.path.name} cut "
            "short?"
        )
    segments = [
        Segment(start, stop - start, whole(each, "otac:round") if "otac:round" in each else None)
        for each, start, stop in zip(captures, starts, [*starts[1:], total], strict=True)
    ]
    if starts[0]:
        segments.insert(0, Segment(0, starts[0]))

    rates = hertz(captures, "sdrangel:sample_rate", 0) or hertz([head], "core:sample_rate", 0)
    carriers = hertz(captures, "core:frequency", -math.inf)
    changing = [
        name
        for name, values in (("sample rate", rates), ("carrier", carriers))
        if len(set(values)) > 1
    ]
    # SDRangel's `rx_bits` tells how the program was built. Whichever it is, ci32 holds 24 bits, and
    # ci16 and ci8 all.
    narrow = "sdrangel:rx_bits" in head and datatype.startswith("ci32")
    return Recording(
        data,
        datatype,
        segments,
        rate_hz=rates[0] if rates else None,
        frequency_hz=carriers[0] if carriers else None,
        metadata=head,
        channels=channels,
        bits=24 if narrow else None,
        chunks=((0, 0), *(zip(starts, headers, strict=True) if headers[-1] else ())),
        notes=tuple(
            f"The {name} changes between captures, and the first is shown." for name in changing
        ),
    )
