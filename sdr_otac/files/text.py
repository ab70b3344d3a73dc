"""The one place where a user's text file is read and decoded."""

import codecs
import gzip
import zlib
from pathlib import Path

from sdr_otac.errors import InputError

MIB = 2**20

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


def read_text(path: Path, limit_bytes: int, *, guess_code_page: bool = False) -> str:
    """The text of a file, plain or gzipped, with `\\n` line ends and no byte-order mark.

    UTF-8, UTF-16 and UTF-32 are recognised. Anything else is an error unless `guess_code_page` is set, which suits
    files whose meaning lies in their ASCII characters alone.
    """
    raw = _read_bytes(path, limit_bytes)
    encoding = _encoding(raw)
    try:
        text = raw.decode(encoding)
    except UnicodeDecodeError as error:
        if not (guess_code_page and encoding == "utf-8"):
            line = raw.count(b"\n", 0, error.start) + 1
            raise InputError(f"{path}, line {line}: this is not {encoding.upper()} text. Save it as UTF-8.") from None
        text = raw.decode("cp1252", errors="replace")
    if "\0" in text:
        raise InputError(f"{path} is not a text file. If it is a spreadsheet, save it as CSV.")
    return text.lstrip("\ufeff").rstrip("\x1a").replace("\r\n", "\n").replace("\r", "\n")


def _read_bytes(path: Path, limit_bytes: int) -> bytes:
    try:
        with path.open("rb") as file:
            zipped = file.peek(2)[:2] == b"\x1f\x8b"
            raw = (gzip.GzipFile(fileobj=file) if zipped else file).read(limit_bytes + 1)
    except (gzip.BadGzipFile, EOFError, zlib.error):
        raise InputError(f"{path} is a damaged or incomplete gzip file. Fetch or pack it again.") from None
    except OSError as error:
        raise InputError(f"Cannot read {path}: {error.strerror}.") from None
    if len(raw) > limit_bytes:
        raise InputError(f"{path} holds more than {limit_bytes / MIB:g} MiB, the limit for this kind of file.")
    return raw


def _encoding(raw: bytes) -> str:
    for mark, encoding in _MARKS:
        if raw.startswith(mark):
            return encoding
    head = raw[:400]
    for offset, encoding in ((1, "utf-16-le"), (0, "utf-16-be")):
        if head[offset::2].count(0) > len(head) / 4 and 0 not in head[1 - offset :: 2]:
            return encoding
    return "utf-8"
