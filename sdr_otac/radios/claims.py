"""Which program opened a device last, so that an earlier program's guardian leaves it alone.

Each device in use has an empty file. A program locks the byte whose offset is the moment at which
it took the device. A guardian mutes only while it holds a shared lock on all later bytes. So it
never mutes under a later program, and a later program waits for a muting that has begun. The kernel
frees such locks when their process dies, and a forked child does not inherit them. Whoever lets go
last removes the file: byte 0 tells whether anyone still uses it.
"""

import hashlib
import os
import stat
import threading
import time
from collections import Counter
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

if os.name == "posix":
    import fcntl

#: Not TMPDIR, for all users and batch jobs must meet in one place.
FOLDER = Path("/tmp")
_POLL_S = 0.02
_OPENING_TRIES = 50

#: Closing a file frees all of a process's locks on it, so a process opens each only once. By (pid,
#: device).
_files: dict[tuple[int, str], int | None] = {}
_users: Counter[tuple[int, str]] = Counter()
_lock = threading.Lock()


def now() -> int:
    """A moment that every process of this computer can compare, in microseconds."""
    return time.monotonic_ns() // 1000


def path_of(device: str) -> Path:
    return FOLDER / f"sdr-otac-{hashlib.sha256(device.encode()).hexdigest()[:16]}.lock"


@contextmanager
def claimed(device: str, moment: int, patience_s: float) -> Iterator[None]:
    """Hold `device` from `moment` on.

    A guardian that is muting it is waited for, up to `patience_s`.
    """
    with _file(device) as file:
        deadline = time.monotonic() + patience_s
        while (
            file is not None
            and not _try(file, fcntl.LOCK_EX, moment)
            and time.monotonic() < deadline
        ):
            time.sleep(_POLL_S)
        try:
            yield
        finally:
            if file is not None:
                _try(file, fcntl.LOCK_UN, moment)


@contextmanager
def still_ours(device: str, moment: int) -> Iterator[bool]:
    """Whether no living program has claimed `device` after `moment`.

    If so, none can until this is left.
    """
    with _file(device) as file:
        yield file is None or _try(file, fcntl.LOCK_SH, moment + 1, length=0)


def tidy(device: str) -> None:
    """Remove the file that a killed process has left, unless it is in use."""
    with _file(device):
        pass


def _try(file: int, kind: int, start: int, length: int = 1) -> bool:
    """False if another process is in the way. A `length` of 0 has no end."""
    try:
        fcntl.lockf(file, kind if kind == fcntl.LOCK_UN else kind | fcntl.LOCK_NB, length, start)
    except OSError as error:  # on a file system without locks, nobody is in the way
        return not isinstance(error, BlockingIOError | PermissionError)
    return True


@contextmanager
def _file(device: str) -> Iterator[int | None]:
    """The device's open file.

    None if it cannot be had, which must keep no radio from being opened or muted.
    """
    key = (os.getpid(), device)
    path = path_of(device)
    with _lock:
        if not _users[key]:
            _files[key] = _open(path)
        _users[key] += 1
    try:
        yield _files[key]
    finally:
        with _lock:
            _users[key] -= 1
            if not _users[key] and (file := _files.pop(key)) is not None:
                # First, or two that leave together would each leave it to the other.
                _try(file, fcntl.LOCK_UN, 0)
                with suppress(OSError):  # another user's
                    if _try(file, fcntl.LOCK_EX, 0) and _is_at(file, path):
                        path.unlink()
                os.close(file)


def _open(path: Path) -> int | None:
    for _ in range(_OPENING_TRIES):
        try:
            try:
                file = os.open(path, os.O_RDWR | os.O_CREAT | os.O_EXCL)
                os.fchmod(file, 0o666)
            except FileExistsError:
                file = os.open(path, os.O_RDWR | os.O_NOFOLLOW | os.O_NONBLOCK)
        except FileNotFoundError:  # removed just now
            continue
        except OSError:
            return None
        if _try(file, fcntl.LOCK_SH, 0) and _is_at(file, path):
            return file
        os.close(file)
        time.sleep(_POLL_S)
    return None


def _is_at(file: int, path: Path) -> bool:
    with suppress(OSError):
        return stat.S_ISREG((found := path.lstat()).st_mode) and os.path.samestat(
            os.fstat(file), found
        )
    return False
