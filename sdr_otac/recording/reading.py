"""Reading IQ from SigMF recordings and raw files, a piece at a time, whatever their size."""

import json
import math
import re
import tarfile
from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from sdr_otac.arrays import Samples
from sdr_otac.errors import InputError
from sdr_otac.files.text import MIB, read_text

METADATA_LIMIT_BYTES = 256 * MIB
_RAW_TYPES = {".cf32": "cf32_le", ".fc32": "cf32_le", ".cfile": "cf32_le", ".ci16": "ci16_le", ".sc16": "ci16_le"}
_DATATYPE = re.compile(r"c(f32|f64|[iu]32|[iu]16|[iu]8)(?:_(le|be))?")


class Segment(NamedTuple):
    """Samples without a gap. `round_index` is given in the recording of a run."""

    start: int
    count: int  # type: ignore[assignment]
    round_index: int | None = None


@dataclass(frozen=True)
class Recording:
    """One channel of complex samples in a file.

    Attributes:
        metadata: SigMF's `global` object; empty for a raw file, which has no rate or frequency either.
    """

    path: Path
    datatype: str
    segments: list[Segment]
    offset_bytes: int = 0
    rate_hz: float | None = None
    frequency_hz: float | None = None
    metadata: Mapping[str, Any] = field(default_factory=dict)

    def __len__(self) -> int:
        return self.segments[-1].start + self.segments[-1].count

    def read(self, start: int, count: int) -> Samples:
        """Up to `count` samples from `start` on. Integers are scaled so that their type's full scale is 1."""
        kind, count = _part_type(self.datatype, self.path), max(0, min(count, len(self) - start))
        try:
            parts = np.fromfile(self.path, kind, 2 * count, offset=self.offset_bytes + 2 * kind.itemsize * start)
        except OSError as error:
            raise InputError(f"Cannot read {self.path}: {error.strerror}.") from None
        if len(parts) < 2 * count:
            raise InputError(f"{self.path} has become shorter while it was being read.")
        with np.errstate(over="ignore", invalid="ignore"):
            values = parts.astype(np.float32)
        if kind.kind != "f":
            values = values / np.float32(2 ** (8 * kind.itemsize - 1)) - np.float32(kind.kind == "u")
        return values.view(np.complex64)


def open_recording(path: str | Path) -> Recording:
    """A SigMF recording (either file, their common name, or an uncompressed archive), or a raw .cf32 or .ci16 file."""
    path = Path(path)
    suffix = path.suffix.lower()
    try:
        if suffix == ".sigmf-data" and path.exists() and not path.with_suffix(".sigmf-meta").exists():
            raise InputError(
                f"{path.with_suffix('.sigmf-meta')} is missing. To read the samples without it, end their name in "
                ".cf32, which is the type that a run records, or in .ci16."
            )
        if suffix in (".sigmf-meta", ".sigmf-data"):
            return _open_pair(path.with_suffix(".sigmf-meta") if suffix == ".sigmf-data" else path)
        if not path.is_file() and (meta := Path(f"{path}.sigmf-meta")).is_file():
            return _open_pair(meta)
        if path.is_dir():
            inside = next(iter(sorted(path.rglob("*.sigmf-meta"))), None)
            raise InputError(f"{path} is a folder. Name one recording{f', such as {inside}' if inside else ''}.")
        size_bytes = _size(path)
        if suffix == ".sigmf":
            return _open_archive(path)
    except OSError as error:
        raise InputError(f"Cannot read {error.filename or path}: {error.strerror}.") from None
    if suffix not in _RAW_TYPES:
        raise InputError(
            f"The name of {path} does not tell its format. Give a SigMF recording, or end the name in .cf32 "
            "(32-bit floats) or .ci16 (16-bit integers) for little-endian I and Q in turn."
        )
    return Recording(path, _RAW_TYPES[suffix], [Segment(0, _sample_count(path, _RAW_TYPES[suffix], size_bytes))])


def read_json(path: Path) -> dict[str, Any]:
    """The object in a JSON file."""
    return _parse_json(read_text(path, METADATA_LIMIT_BYTES), path)


def _parse_json(text: str | bytes, path: Path) -> dict[str, Any]:
    try:
        table = json.loads(text)
    except (ValueError, RecursionError) as error:
        raise InputError(f"{path} is not valid JSON: {error}.") from None
    if not isinstance(table, dict):
        raise InputError(f"{path} should hold a JSON object.")
    return table


def _size(path: Path) -> int:
    size_bytes = path.stat().st_size
    if not path.is_file():
        raise InputError(f"{path} is not an ordinary file. Save the samples to one first.")
    return size_bytes


def _open_pair(meta: Path) -> Recording:
    table = read_json(meta)
    head = table.get("global")
    named = head.get("core:dataset") if isinstance(head, dict) else None
    if named is not None and not (isinstance(named, str) and named and Path(named).name == named and "\0" not in named):
        raise InputError(f"{meta}: core:dataset must be the name of a file in the same folder.")
    data = meta.parent / named if named else meta.with_suffix(".sigmf-data")
    return _describe(table, meta, data, 0, _size(data))


def _open_archive(path: Path) -> Recording:
    try:
        with tarfile.open(path, "r:") as archive:
            files = {member.name: member for member in archive if member.isreg() and not member.issparse()}
            metas = [name for name in files if name.endswith(".sigmf-meta")]
            data = files.get(metas[0].removesuffix("meta") + "data") if len(metas) == 1 else None
            if data is None or (file := archive.extractfile(metas[0])) is None:
                raise InputError(f"{path} must hold exactly one recording. Unpack it with tar, and name one.")
            table = _parse_json(file.read(METADATA_LIMIT_BYTES), path)
    except tarfile.TarError:
        raise InputError(f"{path} is not a whole, uncompressed SigMF archive. Try to unpack it with tar.") from None
    return _describe(table, path, path, data.offset_data, data.size)


def _describe(table: dict[str, Any], source: Path, data: Path, offset_bytes: int, size_bytes: int) -> Recording:
    head, captures = table.get("global"), table.get("captures") or [{}]
    if not (isinstance(head, dict) and isinstance(captures, list) and all(isinstance(each, dict) for each in captures)):
        raise InputError(f"{source} is not SigMF metadata: it needs a `global` object and a list of `captures`.")

    def whole(part: dict[str, Any], key: str, default: int = 0) -> int:
        value = part.get(key, default)
        if type(value) not in (int, float) or not (0 <= value < 2**63 and value % 1 == 0):
            raise InputError(f"{source}: {key} must be a whole number from 0, not {value!r:.40}.")
        return int(value)

    def hertz(part: dict[str, Any], key: str, least: float) -> float | None:
        value = part.get(key)
        if value is not None and not (type(value) in (int, float) and least < value < 1e15):
            raise InputError(f"{source}: {key} cannot be {value!r:.40}.")
        return value

    if whole(head, "core:num_channels", 1) != 1 or any(whole(each, "core:header_bytes") for each in captures[1:]):
        raise InputError(f"{source} has several channels, or headers between its samples. Save one plain channel.")
    datatype, header_bytes = str(head.get("core:datatype")), whole(captures[0], "core:header_bytes")
    _part_type(datatype, source)
    total = _sample_count(data, datatype, size_bytes - header_bytes - whole(head, "core:trailing_bytes"))
    starts = [whole(each, "core:sample_start") for each in captures]
    if starts != sorted(starts) or starts[-1] >= total:
        raise InputError(f"The captures of {source} are out of order, or pass its {total:,} samples. Is it cut short?")
    segments = [
        Segment(start, stop - start, whole(each, "otac:round") if "otac:round" in each else None)
        for each, start, stop in zip(captures, starts, [*starts[1:], total], strict=True)
    ]
    if starts[0]:
        segments.insert(0, Segment(0, starts[0]))
    rate_hz, frequency_hz = hertz(head, "core:sample_rate", 0), hertz(captures[0], "core:frequency", -math.inf)
    return Recording(data, datatype, segments, offset_bytes + header_bytes, rate_hz, frequency_hz, head)


def _part_type(datatype: str, source: Path) -> np.dtype[Any]:
    """The type of an I or a Q."""
    if (match := _DATATYPE.fullmatch(datatype)) is None:
        raise InputError(f"{source}: core:datatype is {datatype!r:.40}. Complex samples are needed, such as cf32_le.")
    return np.dtype(f"{'>' if match[2] == 'be' else '<'}{match[1][0]}{int(match[1][1:]) // 8}")


def _sample_count(path: Path, datatype: str, size_bytes: int) -> int:
    """A recorder that was stopped may leave a part of a sample at the end, which is ignored."""
    count = size_bytes // (2 * _part_type(datatype, path).itemsize)
    if count < 1:
        raise InputError(f"{path} holds no samples.")
    return count
