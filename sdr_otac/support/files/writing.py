"""Writing that neither overwrites a user's file nor leaves half of one."""

import csv
import io
import os
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import BinaryIO

from sdr_otac.support.errors import InputError


@contextmanager
def replacing(path: Path) -> Iterator[BinaryIO]:
    """Write a file of our own so that a crash leaves either the old content or the new."""
    partial = path.with_name(f".{path.name}.partial")
    try:
        with partial.open("wb") as file:
            yield file
            file.flush()
            os.fsync(file.fileno())
        partial.replace(path)
    finally:
        partial.unlink(missing_ok=True)


def replace_text(path: Path, text: str) -> None:
    """`replacing`, for UTF-8 text."""
    with replacing(path) as file:
        file.write(text.encode())


def refuse_existing(*paths: Path) -> None:
    """Stop early, before any work is done, if an output would overwrite something."""
    for path in paths:
        if path.exists() or path.is_symlink():
            raise InputError(
                f"{path} exists and will not be overwritten. Choose another name, or remove it."
            )


def create_text(path: Path, text: str) -> None:
    """Write a new UTF-8 file, and the folders above it."""
    refuse_existing(path)
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        with path.open("x", encoding="utf-8", newline="") as file:
            file.write(text)
    except OSError as error:
        raise InputError(f"Cannot write {path}: {error.strerror}.") from None


def csv_text(header: Sequence[str], rows: Iterable[Sequence[object]]) -> str:
    """A CSV file's text.

    A text cell that a spreadsheet would take for a formula gets a leading apostrophe.
    """
    out = io.StringIO()
    writer = csv.writer(out, lineterminator="\n")
    writer.writerow(map(_safe_cell, header))
    writer.writerows(map(_safe_cell, row) for row in rows)
    return out.getvalue()


def _safe_cell(cell: object) -> object:
    if isinstance(cell, str) and cell.lstrip().startswith(("=", "+", "-", "@")):
        return "'" + cell
    is_nan = cell != cell
    return "" if is_nan else cell
