"""The guardian: it watches one program, and mutes that program's radios once it is gone or stopped.

Its standard input is a socket to the program's `Guard`, which sends lines of JSON: the orders, then
`idle` or at last `mute`. It starts with little more than the standard library, and loads the
drivers in the background.
"""

import json
import os
import select
import signal
import socket
import sys
import threading
import time
from contextlib import suppress
from importlib import import_module
from pathlib import Path
from typing import Any

import psutil

from sdr_otac.radios import claims
from sdr_otac.radios.muting import Muting, detach
from sdr_otac.radios.signals import FATAL_SIGNALS

#: What the program is told before and after a muting during which it was stopped.
BEGUN = b"("
ENDED = b")"

_POLL_S = 0.1
#: The drivers are loaded after this time, so that a short program does not pay for them.
_WARM_UP_S = 0.5
#: A program that is stopped for less than this keeps its radios as they are.
_GRACE_S = 1.0


class Guardian:
    """The watch over one program."""

    def __init__(self, line: socket.socket) -> None:
        self._line = line
        self._unread = b""
        self._hung_up = False
        while (orders := self._receive(_POLL_S)) is None:
            if self._hung_up:
                sys.exit(1)
        self._orders = orders
        self._program: Any = None
        with suppress(psutil.NoSuchProcess):
            self._program = psutil.Process(orders["pid"])
        self._idle = False
        self._handed_over: list[str] | None = None
        self._needed = threading.Event()
        self._warm_up = threading.Thread(target=self._load_drivers, daemon=True)

    def run(self) -> None:
        wards = self._orders["wards"]
        self._warm_up.start()
        running_at = time.monotonic()
        muted = False
        while (state := self._look(_POLL_S)) != "gone":
            if state == "running":
                running_at = time.monotonic()
                muted = False
            elif not muted and time.monotonic() - running_at > _GRACE_S:
                muted = True
                self._mute_while_stopped(
                    [name for name, ward in wards.items() if not ward["host_fed"]]
                )
        if self._handed_over != []:
            self._mute_for_good(self._handed_over or list(wards))
        if self._handed_over is None:
            self._await_last_thread()
        for ward in wards.values():
            claims.tidy(ward["device"])

    def _mute_while_stopped(self, names: list[str]) -> None:
        if not names:
            return
        muting = self._begin(names)
        told = False
        self._send(BEGUN)
        while muting.left_s and self._look(_POLL_S / 4) == "stopped":
            muting.advance()
            if muting.has_verdict and not told:
                told = True
                _report(muting, None if self._idle else "The program is stopped.")
        muting.abort()
        self._send(ENDED)

    def _mute_for_good(self, names: list[str]) -> None:
        muting = self._begin(names)
        while not muting.has_verdict:
            muting.advance()
            time.sleep(_POLL_S / 4)
        _report(muting, "The program ended abruptly." if self._handed_over is None else None)
        if not muting.left_s:
            muting.abort()
            return
        # Nobody need wait for the further tries: not the program, nor whoever reads its output
        # through a pipe.
        self._line.close()
        detach(0)
        if not os.isatty(2):
            detach(2)
        muting.muted.clear()
        while muting.left_s:
            muting.advance()
            time.sleep(_POLL_S)
        muting.abort()
        _report(muting, "Tried again.")

    def _begin(self, names: list[str]) -> Muting:
        self._needed.set()
        self._warm_up.join(max(self._orders["timeout_s"], 30))
        return Muting(self._orders, names)

    def _load_drivers(self) -> None:
        self._needed.wait(_WARM_UP_S)
        for ward in self._orders["wards"].values():
            with suppress(Exception):  # an attempt will meet the same error, and tell it
                import_module("sdr_otac.radios.device")
                import_module("sdr_otac.support.plugins").load("radios", ward["driver"])
                for name in ward["imports"]:
                    import_module(name)

    def _look(self, wait_s: float) -> str:
        """Whether the program is "running", "stopped" or "gone".

        The line tells of its end at once, unless a library has forked a child that keeps the line
        open.
        """
        while (message := self._receive(wait_s)) is not None:
            self._idle = message.get("idle", False)
            self._handed_over = message.get("mute")
            wait_s = 0
        if self._hung_up or self._program is None or self._handed_over is not None:
            return "gone"
        try:
            status = self._program.status() if self._program.is_running() else psutil.STATUS_DEAD
        except psutil.NoSuchProcess:
            status = psutil.STATUS_DEAD
        ended = status in (psutil.STATUS_DEAD, psutil.STATUS_ZOMBIE)
        if ended and (message := self._receive(0)) is not None:  # its last words, said just now
            self._handed_over = message.get("mute")
        if ended or self._is_dumping_core():
            return "gone"
        if self._idle or status in (psutil.STATUS_STOPPED, psutil.STATUS_TRACING_STOP):
            return "stopped"
        return "running"

    def _await_last_thread(self) -> None:
        """A dying process keeps its claims until all its threads have ended."""
        deadline = time.monotonic() + self._orders["timeout_s"]
        with suppress(psutil.Error):
            while (
                (program := self._program) and program.is_running() and time.monotonic() < deadline
            ):
                if program.status() == psutil.STATUS_ZOMBIE and program.num_threads() <= 1:
                    return
                time.sleep(_POLL_S / 4)

    def _is_dumping_core(self) -> bool:
        """After a crash, that can take a large process many seconds."""
        with suppress(OSError):
            return b"CoreDumping:\t1" in Path(f"/proc/{self._program.pid}/status").read_bytes()
        return False

    def _receive(self, wait_s: float) -> dict[str, Any] | None:
        while b"\n" not in self._unread:
            if self._hung_up or not select.select([self._line], [], [], wait_s)[0]:
                return None
            try:
                data = self._line.recv(65536)
            except OSError:
                data = b""
            self._unread += data
            self._hung_up = not data
        text, _, self._unread = self._unread.partition(b"\n")
        return json.loads(text)

    def _send(self, news: bytes) -> None:
        with suppress(OSError):
            self._line.send(news, socket.MSG_DONTWAIT)


def _report(muting: Muting, occasion: str | None) -> None:
    """Warn of the radios that are left.

    Those that were muted are named only after an `occasion`.
    """
    lines = []
    if occasion and muting.muted:
        lines.append(f"{occasion} Muted: {', '.join(sorted(muting.muted))}.")
    outlook = "Run `sdr-otac mute`."
    if muting.left_s >= 1:
        outlook = f"It is tried for another {muting.left_s:.0f} s."
    lines += [
        f"Radio {name!r} may still be sending. {failure} {outlook}"
        for name, failure in muting.pending.items()
    ]
    for line in lines:
        # The terminal may be closed, and the reader of a pipe gone or stopped.
        with suppress(OSError):
            if select.select([], [2], [], _POLL_S)[1]:
                os.write(2, f"sdr-otac guardian: {line}\n".encode(errors="replace"))


def main() -> None:
    """Set the watch in a grandchild, which no killing of the program's process tree finds.

    This process then ends, which tells the program that the watch is set.
    """
    # A service manager or a batch system sends them to every process of a job.
    for number in FATAL_SIGNALS:
        signal.signal(number, signal.SIG_IGN)
    signal.signal(signal.SIGCHLD, signal.SIG_DFL)
    guardian = Guardian(socket.socket(fileno=0))
    if not os.fork():
        guardian.run()
    os._exit(0)


if __name__ == "__main__":
    main()
