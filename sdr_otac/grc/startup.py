"""Signals that come while a flowgraph is still starting.

There are two moments at which one would hang the program.
"""

import os
import signal
import sys
import threading
from contextlib import suppress
from functools import cache
from types import FrameType
from typing import Any

from sdr_otac.radios import signals

_ENDING = (signal.SIGINT, signal.SIGTERM)
_RETRY_S = 0.01


def hold_signals_while_building(flowgraph: Any) -> None:
    """Put off SIGINT and SIGTERM until the flowgraph's constructor has returned.

    An exception between the making of a PlutoSDR Source and its assignment would destroy it, which
    never ends.
    """

    def hold(number: int, earlier: signals.Handler) -> None:
        def handle(number: int, frame: FrameType | None) -> None:
            if _inside_constructor(flowgraph, frame):
                again = threading.Timer(_RETRY_S, os.kill, (os.getpid(), number))
                again.daemon = True
                again.start()
            else:
                earlier(number, frame)

        signal.signal(number, handle)

    if signals.in_main_thread():
        for number in _ENDING:
            if callable(earlier := signal.getsignal(number)):
                hold(number, earlier)


def _inside_constructor(flowgraph: Any, frame: FrameType | None) -> bool:
    while frame is not None and not (
        frame.f_code.co_name == "__init__" and frame.f_locals.get("self") is flowgraph
    ):
        frame = frame.f_back
    return frame is not None


def repeat_signals_for_qt() -> None:
    """If a SIGINT or SIGTERM comes before Qt's event loop runs, raise it again once that does.

    The handler of a program from Companion tells the loop to quit, and a loop that has not begun
    does not hear that.
    """
    qt = sys.modules.get("PyQt5.QtCore")
    if qt is not None and qt.QCoreApplication.instance() is not None and signals.in_main_thread():
        _listen_until_the_loop_runs(qt)


@cache
def _listen_until_the_loop_runs(qt: Any) -> None:
    reading, writing = os.pipe()
    for end in (reading, writing):
        os.set_blocking(end, False)
    earlier = signal.set_wakeup_fd(writing, warn_on_full_buffer=False)

    def finish() -> None:
        numbers = b""
        signal.set_wakeup_fd(earlier)
        with suppress(BlockingIOError):
            numbers = os.read(reading, 2**16)
        os.close(reading)
        os.close(writing)
        for number in set(numbers).intersection(_ENDING):
            signal.raise_signal(number)

    if earlier == -1:
        qt.QTimer.singleShot(0, finish)
    else:  # the program listens there itself
        finish()
