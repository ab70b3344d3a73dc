"""The bytes of a recording, in a plain file, a compressed one or an archive.

No member's name is ever made a file.
"""

import bz2
import gzip
import lzma
import tarfile
import tempfile
import weakref
import zipfile
import zlib
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path, PurePosixPath
from typing import IO, Any

from sdr_otac.support.errors import InputError

#: What a compressed file may unpack to. It goes to a temporary file that has no name, and so cannot
#: be left behind.
UNPACKED_LIMIT_BYTES = 2 * 2**30
MOST_MEMBERS = 10_000

#: By suffix, the first bytes of a compressed file, and what opens it.
COMPRESSIONS: dict[str, tuple[bytes, Callable[..., Any]]] = {
    ".gz": (b"\x1f\x8b", gzip.open),
    ".xz": (b"\xfd7zXZ\0", lzma.open),
    ".bz2": (b"BZh", bz2.open),
}
_DAMAGE = (
    EOFError,
    zlib.error,
    lzma.LZMAError,
    zipfile.BadZipFile,
    tarfile.TarError,
    UnicodeDecodeError,
)


class _Scratch:
    """A temporary file that lasts as long as something refers to it."""

    def __init__(self) -> None:
        self.file = tempfile.TemporaryFile()  # noqa: SIM115
        weakref.finalize(self, self.file.close)


@dataclass(frozen=True)
class Stored:
    """A stretch of bytes in the file `path`, or in the `scratch` file unpacked from it."""

    path: Path
    size_bytes: int
    offset_bytes: int = 0
    scratch: _Scratch | None = None

    @classmethod
    def of(cls, path: Path) -> "Stored":
        """A whole file, as it is."""
        size_bytes = path.stat().st_size
        if not path.is_file():
            raise InputError(f"{path} is not an ordinary file. Save the samples to one first.")
        return cls(path, size_bytes)

    def part(self, start: int, size_bytes: int) -> "Stored":
        """The stretch of up to `size_bytes` bytes from `start` on."""
        size_bytes = max(0, min(size_bytes, self.size_bytes - start))
        return replace(self, offset_bytes=self.offset_bytes + start, size_bytes=size_bytes)

    def read(self, start: int, size_bytes: int) -> bytes:
        """Up to `size_bytes` bytes from `start` on."""
        try:
            with self.opened() as file:
                file.seek(self.offset_bytes + min(start, self.size_bytes))
                return file.read(max(0, min(size_bytes, self.size_bytes - start)))
        except OSError as error:
            raise InputError(f"Cannot read {self.path}: {error.strerror}.") from None

    @contextmanager
    def opened(self) -> Iterator[IO[bytes]]:
        """The whole file in which the bytes lie."""
        if self.scratch is None:
            with self.path.open("rb") as file:
                yield file
        else:
            self.scratch.file.seek(0)
            yield self.scratch.file


def plain_or_compressed(path: Path) -> Path | None:
    """The file `path`, or what gzip, xz or bzip2 has left in its place, or None."""
    for suffix in ("", *COMPRESSIONS):
        candidate = Path(f"{path}{suffix}")
        if candidate.exists():
            return candidate
    return None


def unpacked(path: Path) -> Stored:
    """What a gzip, xz or bzip2 file holds, or any other file as it is."""
    stored = Stored.of(path)
    for mark, opener in COMPRESSIONS.values():
        if stored.read(0, len(mark)) == mark:
            with _naming_damage(path), opener(path) as source:
                return _copy(source, path)
    return stored


def members(path: Path) -> dict[str, Callable[[], Stored]]:
    """The ordinary files of a tar or zip archive: by name, a function that fetches each."""
    stored = unpacked(path)
    found: dict[str, Callable[[], Stored]] = {}
    with _naming_damage(path), stored.opened() as file:
        if stored.read(0, 4) == b"PK\x03\x04":
            with zipfile.ZipFile(file) as zipped:
                found = {
                    each.filename: partial(_unzip, stored, each)
                    for each in zipped.filelist
                    if not each.is_dir()
                }
        else:
            file.seek(0)
            with tarfile.open(fileobj=file, mode="r:") as archive:
                for number, member in enumerate(archive):
                    if number == MOST_MEMBERS:
                        raise InputError(
                            f"{path} holds over {MOST_MEMBERS:,} files. Unpack it, and name one."
                        )
                    if member.isreg() and not member.issparse():
                        found[member.name] = partial(stored.part, member.offset_data, member.size)
    # macOS adds a file `._NAME` of attributes for each file that it packs.
    return {
        name: fetch
        for name, fetch in found.items()
        if not PurePosixPath(name).name.startswith("._")
    }


def _unzip(stored: Stored, member: zipfile.ZipInfo) -> Stored:
    with _naming_damage(stored.path), stored.opened() as file, zipfile.ZipFile(file) as zipped:
        try:
            source = zipped.open(member.filename)
        except RuntimeError:
            raise InputError(
                f"{stored.path} is encrypted, or packed in an unusual way. Unpack it first."
            ) from None
        with source:
            return _copy(source, stored.path)


def _copy(source: IO[bytes], path: Path) -> Stored:
    scratch = _Scratch()
    size_bytes = 0
    while piece := source.read(2**20):
        size_bytes += len(piece)
        if size_bytes > UNPACKED_LIMIT_BYTES:
            raise InputError(
                f"{path} unpacks to more than {UNPACKED_LIMIT_BYTES / 2**30:g} GiB, the limit for "
                "a compressed recording. Unpack it yourself: a plain file may have any size."
            )
        try:
            scratch.file.write(piece)
            scratch.file.flush()
        except OSError as error:
            raise InputError(
                f"Cannot unpack {path} in {tempfile.gettempdir()}: {error.strerror}. Set TMPDIR "
                "to a folder with room."
            ) from None
    return Stored(path, size_bytes, scratch=scratch)


@contextmanager
def _naming_damage(path: Path) -> Iterator[None]:
    try:
        yield
    except (*_DAMAGE, OSError, NotImplementedError) as error:
        raise InputError(
            f"{path} is a damaged or incomplete archive ({error}). Fetch or pack it again."
        ) from None
