"""Signals while transmitters may be on: each unwinds the stack, and none cuts that short.

SIGKILL cannot be caught, and no Python code can run after a crash (SIGSEGV, SIGBUS, SIGFPE, SIGILL,
SIGABRT, SIGTRAP, SIGSYS). Those ends are left to `sdr_otac.radios.guardian`.
"""

import re
import signal
import sys
import threading
from collections.abc import Callable, Iterable
from contextlib import ExitStack
from pathlib import Path
from types import FrameType
from typing import Any, NoReturn, Self

Handler = Callable[[int, FrameType | None], Any]


def _numbers(names: str) -> list[int]:
    return [
        getattr(signal, f"SIG{name}") for name in names.split() if hasattr(signal, f"SIG{name}")
    ]


_USUAL = _numbers("INT TERM HUP QUIT")
#: Every signal that ends a process unless it is caught, and after which the process can go on.
FATAL_SIGNALS = _USUAL + _numbers("USR1 USR2 ALRM VTALRM PROF XCPU XFSZ PIPE BREAK")
if sys.platform == "linux":
    FATAL_SIGNALS += [*_numbers("IO PWR STKFLT"), *range(signal.SIGRTMIN, signal.SIGRTMAX + 1)]


def terminate(number: int, frame: FrameType | None = None) -> NoReturn:
    """A handler that unwinds the stack, and exits with the status 128 + the signal's number."""
    raise SystemExit(128 + number)


def unhandled() -> list[int]:
    """The fatal signals that would kill this process at once."""
    # Python does not know of the handlers that a profiler or `faulthandler` has set from C.
    try:
        found = re.search(rb"SigCgt:\s*(\w+)", Path("/proc/self/status").read_bytes())
    except OSError:
        found = None
    caught = int(found[1], 16) if found else 0
    return [
        each
        for each in FATAL_SIGNALS
        if signal.getsignal(each) == signal.SIG_DFL and not caught & (1 << (each - 1))
    ]


def in_main_thread() -> bool:
    """Whether handlers can be set from here."""
    return threading.current_thread() is threading.main_thread()


_guards: list["SignalGuard"] = []
_earlier: dict[int, Handler | int] = {}
_held: list[int] = []


class SignalGuard:
    """Turns a signal that would kill the process at once into `SystemExit`.

    The program's own handlers are kept.

    While `holding` is set, signals wait until the guard is left. Guards may be nested, and left in
    any order. Python runs handlers in the main thread alone, so in any other the guard does
    nothing.
    """

    def __init__(self) -> None:
        self.holding = False

    def __enter__(self) -> Self:
        if in_main_thread():
            # A driver enters a guard for each call, which must cost little inside the bench's own.
            numbers = _USUAL if _guards else FATAL_SIGNALS
            handled = [each for each in numbers if callable(signal.getsignal(each))]
            _take_over(handled if _guards else handled + unhandled())
            _guards.append(self)
        return self

    def __exit__(self, *exception: object) -> None:
        if self not in _guards:
            return
        _guards.remove(self)
        if not in_main_thread():
            return
        if not _guards:
            for number, handler in _earlier.items():
                if signal.getsignal(number) is _handle:
                    signal.signal(number, handler)
        with ExitStack() as deliveries:  # one handler that raises keeps no other from its signal
            while _held:
                deliveries.callback(_handle, _held.pop(), None)


def _take_over(numbers: Iterable[int]) -> None:
    for number in numbers:
        if (handler := signal.getsignal(number)) is not None and handler is not _handle:
            _earlier[number] = handler
            signal.signal(number, _handle)


def _handle(number: int, frame: FrameType | None) -> None:
    if not any(guard.holding for guard in _guards):
        handler = _earlier[number]
        (handler if callable(handler) else terminate)(number, frame)
    elif number not in _held:
        _held.append(number)
