"""How a guardian mutes radios: by its `orders`, which `sdr_otac.radios.guardian.Guard` writes."""

import math
import os
import signal
import time
from collections import Counter
from collections.abc import Iterable
from contextlib import suppress
from typing import Any, NoReturn

from sdr_otac.radios import claims

_RETRY_S = 0.5
#: The user hears of a radio that is still not muted after so many tries, or after this time.
_TRIES_BEFORE_WARNING = 2
_WARNING_S = 5.0
_SUPERSEDED = 3  # the exit status of an attempt that found a later program


class Muting:
    """Attempts to mute some radios, side by side.

    Each has a process of its own, for a vendor's library may hang or crash.

    Attributes:
        pending: The last failure of each radio that is not yet muted.
    """

    def __init__(self, orders: dict[str, Any], names: Iterable[str]) -> None:
        self._orders = orders
        self._began = time.monotonic()
        self.pending = dict.fromkeys(names, "It gives no answer.")
        self.muted: list[str] = []
        self._tries: Counter[str] = Counter()
        self._due = dict.fromkeys(self.pending, 0.0)
        # The process, and the pipe on which it tells its failure.
        self._running: dict[str, tuple[int, int]] = {}

    @property
    def left_s(self) -> float:
        """For how much longer radios are tried; 0 once all are muted."""
        if not self.pending:
            return 0
        return max(self._began + self._orders["timeout_s"] - time.monotonic(), 0)

    @property
    def has_verdict(self) -> bool:
        tried = all(self._tries[name] >= _TRIES_BEFORE_WARNING for name in self.pending)
        return tried or not self.left_s or time.monotonic() > self._began + _WARNING_S

    def advance(self) -> None:
        """Collect the attempts that have ended and start those that are due, without waiting."""
        for name, (pid, pipe) in list(self._running.items()):
            ended, status = os.waitpid(pid, os.WNOHANG)
            if not ended:
                continue
            failure = ""
            with suppress(BlockingIOError):
                failure = os.read(pipe, 4096).decode(errors="replace")
            os.close(self._running.pop(name)[1])
            self._tries[name] += 1
            self._due[name] = time.monotonic() + _RETRY_S
            self.pending[name] = failure or "Its driver crashed."
            code = os.waitstatus_to_exitcode(status)
            if code in (0, _SUPERSEDED):
                del self.pending[name]
            if code == 0:
                self.muted.append(name)
        for name in self.pending:
            if name not in self._running and time.monotonic() >= self._due[name]:
                with suppress(OSError):  # short of memory or of processes, for now
                    self._running[name] = self._attempt(name)

    def abort(self) -> None:
        for pid, pipe in self._running.values():
            os.kill(pid, signal.SIGKILL)
            os.waitpid(pid, 0)
            os.close(pipe)
        self._running.clear()

    def _attempt(self, name: str) -> tuple[int, int]:
        reader, writer = os.pipe()
        os.set_blocking(reader, False)
        try:
            if not (pid := os.fork()):
                _mute_and_exit(self._orders, name, writer)
        except OSError:
            os.close(reader)
            raise
        finally:
            os.close(writer)
        return pid, reader


def _mute_and_exit(orders: dict[str, Any], name: str, pipe: int) -> NoReturn:
    status = 1
    try:
        detach(0, 2)  # the vendors' libraries chatter
        signal.signal(signal.SIGALRM, signal.SIG_DFL)
        signal.alarm(math.ceil(orders["timeout_s"]) + 1)  # it ends even if the guardian is killed
        with claims.still_ours(orders["wards"][name]["device"], orders["moment"]) as ours:
            if ours:
                _mute(orders, name)
        status = 0 if ours else _SUPERSEDED
    except Exception as error:
        os.write(pipe, (str(error) or type(error).__name__).encode(errors="replace")[:1000])
    finally:
        os._exit(status)


def _mute(orders: dict[str, Any], name: str) -> None:
    from sdr_otac.radios.device import TurnedDownError
    from sdr_otac.radios.spec import RadioSpec, Site
    from sdr_otac.support import plugins
    from sdr_otac.support.plugins.members import members_of

    specs = {table["name"]: RadioSpec.model_validate(table) for table in orders["specs"]}
    site = Site(radios=tuple(specs.values()), **orders["site"])
    with site.resources, suppress(TurnedDownError):
        make_radio = plugins.load("radios", specs[name].driver)
        members_of(make_radio(specs[name], site)).mute()


def detach(*descriptors: int) -> None:
    """Point file descriptors at the null device."""
    nowhere = os.open(os.devnull, os.O_RDWR)
    for descriptor in descriptors:
        os.dup2(nowhere, descriptor)
