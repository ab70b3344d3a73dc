"""Opening an IQ recording, whichever program wrote it.

Samples are read a piece at a time, whatever their number.
"""

from dataclasses import replace
from pathlib import Path

from sdr_otac.bench.recording.headers import is_wav, open_sdriq, open_wav
from sdr_otac.bench.recording.raw import USUAL_FORMATS, datatype_called, datatype_of_file, open_raw
from sdr_otac.bench.recording.samples import Recording, Segment
from sdr_otac.bench.recording.sigmf_files import open_archive, open_pair, read_json
from sdr_otac.bench.recording.unpacking import (
    COMPRESSIONS,
    Stored,
    members,
    plain_or_compressed,
    unpacked,
)
from sdr_otac.support.errors import InputError

__all__ = ["Recording", "Segment", "open_recording", "read_json"]

_ARCHIVES = (".sigmf", ".tar", ".tgz", ".zip")


def open_recording(
    path: str | Path, sample_format: str | None = None, channel: int = 0
) -> Recording:
    """Open a SigMF recording or archive, a two-channel WAV file, an `.sdriq` file or raw IQ.

    Args:
        path: For SigMF, either file of the pair, or their common name. It may be compressed by
            gzip, xz or bzip2.
        sample_format: The type of raw IQ, such as "cu8" or "ci16_be", whatever the file's name
            says.
        channel: Which one of a multi-channel recording, from 0.

    Returns:
        The channel, with its sample rate and its carrier as far as the file or its name tells them.
    """
    path = Path(path)
    try:
        recording = _open(path, datatype_called(sample_format) if sample_format else None)
    except OSError as error:
        raise InputError(f"Cannot read {error.filename or path}: {error.strerror}.") from None
    if not 0 <= channel < recording.channels:
        last = recording.channels - 1
        has = f"channels 0 to {last}" if last else "only channel 0"
        raise InputError(f"{path} has {has}, and no channel {channel}.")
    return replace(recording, channel=channel)


def _open(path: Path, datatype: str | None) -> Recording:
    def refuse_format() -> None:
        if datatype is not None:
            raise InputError(
                f"{path} states its own sample format. Leave out --format, which is for raw IQ."
            )

    if not path.is_file() and (found := plain_or_compressed(Path(f"{path}.sigmf-meta"))):
        path = found
    if path.is_dir():
        inside = min(path.rglob("*.sigmf-meta"), default=None)
        example = f", such as {inside}" if inside else ""
        raise InputError(f"{path} is a folder. Name one recording{example}.")
    plain = path.with_suffix("") if path.suffix.lower() in COMPRESSIONS else path
    suffix = plain.suffix.lower()
    stored = Stored.of(path)
    if suffix == ".sigmf-meta":
        refuse_format()
        return open_pair(path)
    if suffix == ".sigmf-data" and datatype is None:
        meta = plain.with_suffix(".sigmf-meta")
        found = plain_or_compressed(meta)
        if found is None:
            raise InputError(
                f"{meta} is missing. To read the samples without it, name their type with "
                "`inspect --format`. A run of sdr-otac records cf32; other programs use other "
                "types."
            )
        return open_pair(found)
    if suffix == ".sigmf-collection":
        raise InputError(f"{path} only lists recordings. Name the .sigmf-meta file of one of them.")
    if suffix in _ARCHIVES:
        refuse_format()
        return open_archive(path)
    if suffix == ".coco":
        refuse_format()
        return _open_coco(path)

    if plain != path:
        stored = unpacked(path)
    if is_wav(stored):
        refuse_format()
        return open_wav(stored, plain.name)
    if suffix == ".sdriq":
        refuse_format()
        return open_sdriq(stored)
    datatype = datatype or datatype_of_file(plain.name)
    if datatype:
        return open_raw(stored, plain.name, datatype)
    cause = f"The name of {path} does not tell its format"
    if suffix == ".wav":
        cause = f"{path} has no WAV header"
    raise InputError(
        f"{cause}. If it is raw IQ, name the type that its recorder writes, with `inspect "
        f"--format` or as the file's suffix: {USUAL_FORMATS}."
    )


def _open_coco(path: Path) -> Recording:
    """URH's compressed format: an archive of one file of 32-bit floats."""
    files = list(members(path).values())
    if len(files) != 1:
        raise InputError(
            f"{path} holds {len(files)} files, and URH writes one. Unpack it with tar, and name "
            "one."
        )
    return open_raw(files[0](), path.name, "cf32_le")
