"""Signals while transmitters may be on: each one unwinds the stack, and none cuts the teardown short."""

import signal
import threading
from collections.abc import Callable
from types import FrameType
from typing import Any, Self

_NUMBERS = [getattr(signal, name) for name in ("SIGINT", "SIGTERM", "SIGHUP") if hasattr(signal, name)]


class SignalGuard:
    """Turns a signal that would kill the process at once into `SystemExit`, and keeps the program's own handlers.

    While `holding` is set, a signal waits until the guard is left. Python runs handlers in the main thread alone, so
    in any other the guard does nothing.
    """

    def __init__(self) -> None:
        self.holding = False
        self._held: int | None = None
        self._earlier: dict[int, Callable[[int, FrameType | None], Any] | int] = {}

    def __enter__(self) -> Self:
        if threading.current_thread() is threading.main_thread():
            for number in _NUMBERS:
                handler = signal.getsignal(number)
                if handler is not None and handler != signal.SIG_IGN:
                    self._earlier[number] = handler
                    signal.signal(number, self._handle)
        return self

    def __exit__(self, *exception: object) -> None:
        if threading.current_thread() is threading.main_thread():
            for number, handler in self._earlier.items():
                if signal.getsignal(number) == self._handle:
                    signal.signal(number, handler)
        self.holding = False
        if self._held is not None:
            self._handle(self._held, None)

    def _handle(self, number: int, frame: FrameType | None) -> None:
        if self.holding:
            self._held = number
        elif callable(handler := self._earlier[number]):
            handler(number, frame)
        else:
            raise SystemExit(128 + number)
