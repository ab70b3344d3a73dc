"""Silence after an end that no handler sees, such as kill -9 or a crash in a vendor's library.

A `Guard` starts a guardian: a process (`guardian_process`) that mutes the radios once this one is
gone or stopped.
"""

import json
import logging
import os
import socket
import subprocess
import sys
import threading
from collections.abc import Collection, Iterable, Iterator, Sequence
from contextlib import ExitStack, contextmanager, suppress
from typing import Any, Self

from sdr_otac.radios import claims
from sdr_otac.radios.base import Radio
from sdr_otac.radios.guardian_process import BEGUN, ENDED
from sdr_otac.radios.spec import RadioSpec, Site

#: How long a guardian may take to start, or to answer.
_PATIENCE_S = 30.0

_log = logging.getLogger(__name__)
_exempt: list[tuple[int, str]] = []
_guards: list["Guard"] = []
_interruptions = 0
_lock = threading.Lock()


class Guard:
    """A context manager that keeps a guardian over `radios`.

    Enter it before opening them, and leave it after closing them.

    A radio without an address is simulated, and needs none. On entering, the guardians of earlier
    programs give the radios up.

    Args:
        radios: Any of the radios of `site`, of any driver. The guardian makes them anew, and calls
            their `mute`.
        timeout_s: How long the guardian goes on trying a radio that it cannot reach.

    Attributes:
        unsilenced: The names of radios that may still be sending. The guardian mutes them when the
            guard is left.
    """

    def __init__(self, radios: Sequence[Radio], site: Site, timeout_s: float = 30.0) -> None:
        self.unsilenced: set[str] = set()
        self._site = site
        self._timeout_s = timeout_s
        self._pid = os.getpid()
        specs = {spec.name: spec for spec in site.radios}
        self._wards: dict[str, dict[str, Any]] = {}
        for radio in radios:
            spec = specs[radio.name]
            if spec.address and (self._pid, spec.address) not in _exempt and os.name == "posix":
                self._wards[spec.name] = {
                    "driver": spec.driver,
                    "device": device_of(radio, spec),
                    "imports": radio.lazy_imports,
                    "host_fed": radio.host_fed,
                }
        self._line: socket.socket | None = None
        self._claims = ExitStack()

    @property
    def names(self) -> Collection[str]:
        """The radios that need a guardian."""
        return self._wards.keys()

    def __enter__(self) -> Self:
        if not self._wards:
            return self
        moment = claims.now()
        try:
            self._start(moment)  # first, so that the radios have some guardian at every moment
            for ward in self._wards.values():
                self._claims.enter_context(claims.claimed(ward["device"], moment, self._timeout_s))
        except BaseException:
            self.unsilenced.update(self.names)
            self.__exit__()
            raise
        return self

    def __exit__(self, *exception: object) -> None:
        """Dismiss the guardian, and wait until it has gone or has tried the `unsilenced` radios."""
        # First: if this process is killed now, the guardian is still there to remove their files.
        self._claims.close()
        with _lock:
            line = self._line
            self._line = None
            if line is None:
                return
            _guards.remove(self)
        with line, suppress(OSError):
            _tell(line, {"mute": sorted(self.unsilenced.intersection(self.names))})
            line.settimeout(_PATIENCE_S)
            while line.recv(64):
                pass

    def set_idle(self, idle: bool) -> None:
        """While the program says that it is idle, the guardian treats it as stopped."""
        with _lock, suppress(OSError):
            if self._line is not None:
                _tell(self._line, {"idle": idle})

    def _start(self, moment: int) -> None:
        site = self._site
        orders = {
            "pid": self._pid,
            "moment": moment,
            "timeout_s": self._timeout_s,
            "wards": self._wards,
            "specs": [spec.model_dump() for spec in site.radios],
            "site": {
                "frequency_hz": site.frequency_hz,
                "rate_hz": site.rate_hz,
                "sync": site.sync,
                "air": site.air,
            },
        }
        path = os.pathsep.join(str(folder) or os.curdir for folder in sys.path)
        line, far_end = socket.socketpair()
        self._line = line
        _guards.append(self)
        try:
            with far_end:
                starter = subprocess.Popen(
                    [sys.executable, "-P", "-m", "sdr_otac.radios.guardian_process"],
                    stdin=far_end.fileno(),
                    stdout=subprocess.DEVNULL,
                    env={**os.environ, "PYTHONPATH": path, "OPENBLAS_NUM_THREADS": "1"},
                    # Out of reach of the terminal, and of signals to this process group.
                    start_new_session=True,
                )
            line.settimeout(_PATIENCE_S)
            _tell(line, orders)
            if status := starter.wait(_PATIENCE_S):
                raise OSError(f"it ended with status {status}")
        except (OSError, subprocess.TimeoutExpired) as error:
            _log.warning(
                "The guardian did not start (%s). After a crash or kill -9, run `sdr-otac mute`.",
                error,
            )
        finally:
            line.setblocking(False)

    def _count_mutings(self) -> int:
        """The mutings since the last call.

        One that is under way is waited for: the guardian soon breaks it off.
        """
        line = self._line
        news = b""
        if line is not None:
            with suppress(OSError):
                news = line.recv(4096)
                line.settimeout(_PATIENCE_S)
                try:
                    while news.endswith(BEGUN) and (more := line.recv(4096)):
                        news += more
                finally:
                    line.setblocking(False)
        return news.count(ENDED)


def device_of(radio: Radio, spec: RadioSpec) -> str:
    """The name under which programs claim a radio's device."""
    return repr(radio.claim_key or (spec.driver, spec.address))


def interruptions() -> int:
    """How often a guardian has muted radios because this process was stopped, as by Ctrl-Z."""
    global _interruptions
    if _guards:
        with _lock:
            _interruptions += sum(guard._count_mutings() for guard in _guards)
    return _interruptions


@contextmanager
def exempt(addresses: Iterable[str]) -> Iterator[None]:
    """Start no guardian for devices that this process emulates, since they end with it."""
    entries = [(os.getpid(), address) for address in addresses]
    _exempt.extend(entries)
    try:
        yield
    finally:
        for entry in entries:
            _exempt.remove(entry)


def _tell(line: socket.socket, message: dict[str, Any]) -> None:
    line.sendall(
        json.dumps(message, default=str).encode() + b"\n", getattr(socket, "MSG_NOSIGNAL", 0)
    )


def _disown() -> None:
    """A forked child must neither dismiss its parent's guardians nor keep their lines open."""
    global _lock
    _lock = threading.Lock()
    for guard in _guards:
        if guard._line is not None:
            guard._line.close()
        guard._line = None
    _guards.clear()


if os.name == "posix":
    os.register_at_fork(after_in_child=_disown)
