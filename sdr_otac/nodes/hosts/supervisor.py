"""Starting radios' processes on this computer, and passing messages on to them.

This runs in a Dask worker, or in the client itself.

No radio is opened here. A vendor's library that hangs or crashes thus takes no worker with it, and
a worker's other tasks do not hold a radio up.
"""

import logging
import os
import pickle
import queue
import shutil
import socket
import subprocess
import sys
import threading
import time
from collections import deque
from collections.abc import Callable, Mapping
from concurrent.futures import Future
from contextlib import suppress
from itertools import count
from multiprocessing import Pipe
from pathlib import Path
from typing import Any

from sdr_otac.support.version import __version__

_START = "from sdr_otac.nodes.hosts.child import main; main()"
#: The record of a process that has ended is kept so long for its client.
_KEPT_S = 600.0

_log = logging.getLogger(__name__)
_processes: dict[str, "_Process"] = {}


def _pending() -> Future[Any]:
    future: Future[Any] = Future()
    # So that a caller who gives up cannot cancel it under its thread.
    future.set_running_or_notify_cancel()
    return future


class _Process:
    """One radio's process. A call that it leaves unanswered gives None."""

    def __init__(self, label: str, environment: Mapping[str, str], echo: bool) -> None:
        self._label = label
        self._echo = echo
        self._line, far_end = Pipe()
        path = os.pathsep.join(str(folder) or os.curdir for folder in sys.path)
        with far_end:
            self._process = subprocess.Popen(
                [sys.executable, "-P", "-c", _START, str(far_end.fileno()), label],
                stdin=subprocess.DEVNULL,
                stdout=2,  # what a user's plug-in prints must not spoil --json
                pass_fds=[far_end.fileno()],
                env={"OPENBLAS_NUM_THREADS": "1", **os.environ, **environment, "PYTHONPATH": path},
                # It outlives a signal to the worker's whole job, to silence its radio.
                start_new_session=True,
            )
        self._outbox: queue.SimpleQueue[tuple[str, Any] | None] = queue.SimpleQueue()
        self._lock = threading.Lock()
        self._numbers = count()
        self._unanswered: dict[int, Future[bytes | None]] = {}
        self._news: dict[str, Any] = {"pid": self._process.pid}
        self._warnings: deque[str] = deque(maxlen=100)
        self._ended = _pending()
        self.ended_at: float | None = None
        self._writer = threading.Thread(target=self._write, name=label, daemon=True)
        self._writer.start()
        threading.Thread(target=self._read, name=label, daemon=True).start()

    def call(self, call: bytes) -> Future[bytes | None]:
        answer = _pending()
        number = next(self._numbers)
        with self._lock:
            if self.ended_at is None:
                self._unanswered[number] = answer
                self._outbox.put(("call", (number, call)))
            else:
                answer.set_result(None)
        return answer

    def tell(self, value: Any) -> None:
        self._outbox.put(("tell", value))

    def renew(self) -> tuple[dict[str, Any], list[str]]:
        """Extend its lease.

        Returns its news, with its exit `status` once it has ended, and its new warnings.
        """
        self._outbox.put(("alive", None))
        with self._lock:
            warnings = list(self._warnings)
            self._warnings.clear()
            return dict(self._news), warnings

    def stop(self) -> Future[None]:
        self._outbox.put(("stop", None))
        return self._ended

    def _write(self) -> None:
        with suppress(OSError):
            while (message := self._outbox.get()) is not None:
                self._line.send(message)

    def _read(self) -> None:
        with suppress(OSError, EOFError):
            while True:
                kind, content = self._line.recv()
                with self._lock:
                    if kind == "answer":
                        number, result = content
                        self._unanswered.pop(number).set_result(result)
                    elif kind == "news":
                        self._news |= content
                    else:
                        self._warnings.append(content)
                if kind == "warning" and self._echo:  # the client may be gone
                    _log.warning("%s: %s", self._label, content)
        status = self._process.wait()
        self._outbox.put(None)
        self._writer.join()
        self._line.close()
        with self._lock:
            self._news["status"] = status
            self.ended_at = time.monotonic()
        for answer in self._unanswered.values():
            answer.set_result(None)
        self._ended.set_result(None)


def introduce() -> tuple[str, str]:
    """The version of sdr-otac here, and a name for the computer that 127.0.0.1 leads to here."""
    # Dask logs each call to a worker, and a lease is renewed twice a second.
    logging.getLogger("distributed.worker").addFilter(_is_not_a_relay)
    network = Path("/proc/self/ns/net")
    namespace = network.readlink() if network.exists() else ""
    return __version__, f"{socket.gethostname()} {namespace}"


def _is_not_a_relay(record: logging.LogRecord) -> bool:
    return record.levelno > logging.INFO or record.args != (relay_for_sdr_otac.__name__,)


def read_clock() -> float:
    """This computer's Unix time."""
    return time.time()


def list_files(folder: str) -> dict[str, int]:
    """The sizes of a folder's files, by their paths within it.

    Locks and half-written files are hidden ones.
    """
    sizes = {}
    for path in Path(folder).rglob("*"):
        if path.is_file() and not path.name.startswith("."):
            sizes[path.relative_to(folder).as_posix()] = path.stat().st_size
    return sizes


def read_file(path: str, first: int, count: int) -> bytes:
    with Path(path).open("rb") as file:
        file.seek(first)
        return file.read(count)


def remove_folder(folder: str) -> None:
    shutil.rmtree(folder, ignore_errors=True)


def start(key: str, label: str, environment: Mapping[str, str], echo: bool) -> None:
    """Start a process under `key`. With `echo`, its warnings are also logged here."""
    for old, process in list(_processes.items()):
        if process.ended_at is not None and time.monotonic() > process.ended_at + _KEPT_S:
            _processes.pop(old, None)
    _processes[key] = _Process(label, environment, echo)


def pass_on(key: str, method: str, *arguments: Any) -> Any:
    """Call a method of the process `key`."""
    if key not in _processes:
        raise OSError("its worker has been restarted")
    return getattr(_processes[key], method)(*arguments)


def carry_out(function: Callable[..., Any], *arguments: Any) -> Future[Any]:
    """What one of the functions above gives, now or later."""
    future = _pending()
    try:
        result = function(*arguments)
    except OSError as error:
        future.set_exception(error)
        return future
    if isinstance(result, Future):
        return result
    future.set_result(result)
    return future


async def relay_for_sdr_otac(name: str, arguments: bytes) -> bytes:
    """`carry_out` for `Client.run`. It waits in the worker's event loop, and needs no thread."""
    import asyncio

    result = carry_out(globals()[name], *pickle.loads(arguments))
    return pickle.dumps(await asyncio.wrap_future(result))
