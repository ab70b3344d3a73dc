"""The one place where a user's text file is read and decoded."""

import codecs
import gzip
import re
import zlib
from pathlib import Path

from sdr_otac.support.errors import InputError

MIB = 2**20

_GZIP_MARK = b"\x1f\x8b"
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
#: For each byte that is not UTF-8, its letter on Western Windows. One such byte then spoils no
#: other letter of a file.
_WINDOWS_LETTERS = {
    0xDC00 + byte: bytes([byte]).decode("cp1252", "replace") for byte in range(128, 256)
}
_URL = re.compile(r"\b(https?|ftp|s3|dap4?):/")
_OTHER_FILES = {
    b"PK\x03\x04": "a spreadsheet or a zip archive. Save it as CSV, or unpack it",
    b"\xd0\xcf\x11\xe0": "a spreadsheet. Save it as CSV",
    b"CDF\x01": "netCDF, which only data.path takes",
    b"CDF\x02": "netCDF, which only data.path takes",
    b"\x89HDF": "HDF5 or netCDF, which only data.path takes",
    b"\x93NUMPY": "a NumPy array. Save it with numpy.savetxt, under a header",
    b"MATLAB ": "a MATLAB file. Save the table with writetable",
    b"PAR1": "Parquet. Save it as CSV",
    b"GRIB": "GRIB. Convert it to netCDF",
    b"\xfd7zXZ": "compressed with xz. Unpack it, or use gzip",
    b"BZh": "compressed with bzip2. Unpack it, or use gzip",
}


def read_text(path: Path, limit_bytes: int, *, guess_code_page: bool = False) -> str:
    """The text of a file, plain or gzipped, with `\\n` line ends and no byte-order mark.

    UTF-8, UTF-16 and UTF-32 are recognised. Anything else is an error unless `guess_code_page` is
    set, which suits files whose meaning lies in their ASCII characters alone.
    """
    return decode(read_bytes(path, limit_bytes), path, guess_code_page=guess_code_page)


def decode(raw: bytes, path: Path, *, guess_code_page: bool = False) -> str:
    """`read_text` of bytes that came from `path`."""
    encoding = _encoding(raw)
    if encoding == "utf-8" and b"\0" in raw:
        for mark, kind in _OTHER_FILES.items():
            if raw.startswith(mark):
                raise InputError(f"{path} is not a text file: it is {kind}.")
        raise InputError(f"{path} is not a text file.")
    try:
        text = raw.decode(encoding)
    except UnicodeDecodeError as error:
        if not (guess_code_page and encoding == "utf-8"):
            line = raw.count(b"\n", 0, error.start) + 1
            raise InputError(
                f"{path}, line {line}: this is not {encoding.upper()} text. Save it as UTF-8."
            ) from None
        text = raw.decode(errors="surrogateescape").translate(_WINDOWS_LETTERS)
    if "\0" in text:
        raise InputError(f"{path} is not a text file.")
    # A byte-order mark, and the end-of-file mark of DOS.
    text = text.lstrip("\ufeff").rstrip("\x1a")
    return text.replace("\r\n", "\n").replace("\r", "\n")


def read_bytes(path: Path, limit_bytes: int) -> bytes:
    """All of a file, unpacked if it is gzipped."""
    raw = read_start(path, limit_bytes + 1)
    if len(raw) > limit_bytes:
        raise InputError(
            f"{path} holds more than {limit_bytes / MIB:g} MiB, the limit for this kind of file."
        )
    return raw


def read_start(path: Path, size_bytes: int) -> bytes:
    """The first bytes of a file, unpacked if it is gzipped."""
    try:
        with path.open("rb") as file:
            if file.peek(2).startswith(_GZIP_MARK):
                return gzip.GzipFile(fileobj=file).read(size_bytes)
            return file.read(size_bytes)
    except (gzip.BadGzipFile, EOFError, zlib.error):
        raise InputError(
            f"{path} is a damaged or incomplete gzip file. Fetch or pack it again."
        ) from None
    except OSError as error:
        hint = ""
        if _URL.search(str(path)):
            hint = " Nothing is fetched from the network: download the file first."
        raise InputError(f"Cannot read {path}: {error.strerror}.{hint}") from None


def _encoding(raw: bytes) -> str:
    for mark, encoding in _MARKS:
        if raw.startswith(mark):
            return encoding
    # With no mark, UTF-16 shows by the zero that goes with each ASCII letter.
    head = raw[:400]
    for offset, encoding in ((1, "utf-16-le"), (0, "utf-16-be")):
        if head[offset::2].count(0) > len(head) / 4 and 0 not in head[1 - offset :: 2]:
            return encoding
    return "utf-8"
