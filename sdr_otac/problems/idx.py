"""Reads a folder of labelled images in MNIST's four idx files."""

import struct
from functools import cached_property
from math import prod
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from sdr_otac.method.problem.inputs import digest
from sdr_otac.support.errors import InputError
from sdr_otac.support.files.text import read_bytes

#: The most that one file may hold, when unpacked. MNIST's largest holds 45 MiB.
LIMIT_BYTES = 2**28
_UNSIGNED_BYTES = 0x08
HOW_TO_GET = (
    "Install Debian's or Ubuntu's package dataset-fashion-mnist, or set data.path to a folder with "
    "the four idx files of MNIST or of github.com/zalandoresearch/fashion-mnist (data/fashion)."
)


class Labelled(NamedTuple):
    """(count, height, width) `images`, and their (count,) `labels`."""

    images: NDArray[np.uint8]
    labels: NDArray[np.uint8]


class ImageFolder:
    """The training and test images of a folder.

    Another process is sent only the path and a checksum, and reads the files for itself.
    """

    def __init__(self, path: Path) -> None:
        self.path = path
        self._checksum = ""
        self._checksum = digest(self.parts)

    @cached_property
    def parts(self) -> tuple[Labelled, Labelled]:
        """The training part and the test part."""
        parts = (_read_part(self.path, "train"), _read_part(self.path, "t10k"))
        if self._checksum and digest(parts) != self._checksum:
            raise InputError(f"{self.path} holds other images here than where the run was started.")
        return parts

    def digest(self) -> str:
        return self._checksum

    def __getstate__(self) -> dict[str, Any]:
        return {"path": self.path, "_checksum": self._checksum}


def read_idx(path: Path, axes: int) -> NDArray[np.uint8]:
    """The array of bytes, with that many axes, in an idx file. It may be gzipped."""
    raw = read_bytes(path, LIMIT_BYTES)
    header_bytes = 4 + 4 * axes
    if len(raw) < header_bytes or raw[:4] != bytes([0, 0, _UNSIGNED_BYTES, axes]):
        raise InputError(f"{path} is no idx file of bytes with {axes} axes. Fetch it again.")
    shape = struct.unpack_from(f">{axes}I", raw, 4)
    if prod(shape) != len(raw) - header_bytes or 0 in shape:
        raise InputError(
            f"{path} is damaged or empty: its header gives the shape {shape}, and it holds "
            f"{len(raw) - header_bytes:,} values. Fetch it again."
        )
    return np.frombuffer(raw, np.uint8, offset=header_bytes).reshape(shape).copy()


def _read_part(folder: Path, part: str) -> Labelled:
    images = read_idx(_find(folder, f"{part}-images", "idx3-ubyte"), axes=3)
    labels = read_idx(_find(folder, f"{part}-labels", "idx1-ubyte"), axes=1)
    if len(images) != len(labels):
        raise InputError(
            f"The {part} files in {folder} hold {len(images):,} images and {len(labels):,} labels."
        )
    return Labelled(images, labels)


def _find(folder: Path, stem: str, ending: str) -> Path:
    """Some programs unpack train-images-idx3-ubyte.gz as train-images.idx3-ubyte."""
    for name in (f"{stem}-{ending}", f"{stem}.{ending}", f"{stem}-{ending}.gz"):
        if (folder / name).is_file():
            return folder / name
    raise InputError(f"There is no {stem}-{ending}, gzipped or not, in {folder}. {HOW_TO_GET}")
