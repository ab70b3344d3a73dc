"""Copying a node's folder between the client and a host, which share no disk."""

import shutil
from collections.abc import Mapping
from pathlib import Path, PurePosixPath

from sdr_otac.nodes.hosts import supervisor
from sdr_otac.nodes.hosts.cluster import Host
from sdr_otac.support.errors import RunError

_PIECE_BYTES = 2**22
_PIECE_S = 120.0


def fetch(host: Host, there: str, here: Path) -> None:
    """Put a copy of the host's folder in place of `here`, once all of it has arrived.

    An absent one changes nothing.
    """
    sizes = host.ask(supervisor.list_files, there, timeout_s=_PIECE_S)
    if not sizes:
        return
    arriving = here.with_name(f".{here.name}.partial")
    shutil.rmtree(arriving, ignore_errors=True)
    for name, size in sizes.items():
        path = _within(arriving, name)
        path.parent.mkdir(parents=True, exist_ok=True)
        with path.open("wb") as file:
            for first in range(0, size, _PIECE_BYTES):
                piece = host.ask(
                    supervisor.read_file, f"{there}/{name}", first, _PIECE_BYTES, timeout_s=_PIECE_S
                )
                file.write(piece)
    shutil.rmtree(here, ignore_errors=True)
    arriving.rename(here)


def pack(folder: Path) -> dict[str, bytes]:
    """The contents of a folder's files, by their paths within it."""
    return {name: (folder / name).read_bytes() for name in supervisor.list_files(str(folder))}


def unpack(files: Mapping[str, bytes], folder: Path) -> None:
    """Write what `pack` gave into a folder."""
    for name, content in files.items():
        path = _within(folder, name)
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_bytes(content)


def _within(folder: Path, name: str) -> Path:
    if PurePosixPath(name).is_absolute() or ".." in PurePosixPath(name).parts:
        raise RunError(f"A node's folder lists {name!r}, which lies outside it.")
    return folder / name
