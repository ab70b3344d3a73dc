"""Ending flowgraphs: after a block has failed, and when the program exits.

Left to itself, GNU Radio ends only the thread that raised, and the rest of the flowgraph waits for it for ever.
"""

from __future__ import annotations

import atexit
import ctypes
import gc
import inspect
import os
import re
import signal
import sys
import threading
import time
from collections.abc import Callable
from contextlib import suppress
from typing import TYPE_CHECKING, Any

from gnuradio import gr

from sdr_otac.errors import OtacError

if TYPE_CHECKING:
    from sdr_otac.grc.blocks.base import Block

_PATIENCE_S = 15.0

#: Every block ever made. The runtime holds no reference to a Python block, and crashes if one is collected.
blocks: list[Block] = []
#: What has gone wrong in running blocks, oldest first.
failures: list[Exception] = []
_stopping = threading.Lock()


def report(block: Block, error: Exception) -> None:
    """Print `error`, and stop the flowgraph that holds `block`."""
    failures.append(error)
    cause = str(error) if isinstance(error, OtacError | OSError) else f"{type(error).__name__}: {error}"
    threading.Thread(target=_stop_flowgraphs, args=([block],), daemon=True).start()
    print(f"Error in {block.alias()}: {cause}", file=sys.stderr, flush=True)


def stop_all() -> None:
    """Stop every flowgraph with a running block of ours, and wait until those blocks have let their radios go."""
    running = [block for block in blocks if not block.idle.is_set()]
    if running:
        _stop_flowgraphs(running)
    deadline = time.monotonic() + _PATIENCE_S
    for block in running:
        block.idle.wait(max(deadline - time.monotonic(), 0))


def _stop_flowgraphs(members: list[Block]) -> None:
    """A block is not told which flowgraph it is in, so all of this process's are asked for their connections."""
    with _stopping:
        for flowgraph in [each for each in gc.get_objects() if issubclass(type(each), gr.top_block)]:
            try:
                connections = flowgraph.edge_list() + flowgraph.msg_edge_list()
            except RuntimeError:  # its constructor failed
                continue
            connected = {end.rpartition(":")[0] for end in re.split("->|\n", connections)}
            if any(block.alias() in connected for block in members):
                flowgraph.stop()
                _close_window(flowgraph)


def _close_window(flowgraph: Any) -> None:
    qt = sys.modules.get("PyQt5.QtCore")
    if qt is not None and isinstance(flowgraph, qt.QObject):
        with suppress(RuntimeError):  # at exit, Qt may have deleted the window
            qt.QMetaObject.invokeMethod(flowgraph, "close", qt.Qt.QueuedConnection)


def never_destroy(flowgraph: Any) -> None:
    """Keep a flowgraph's blocks until the process is gone, which closes their connections.

    A PlutoSDR Source waits for ever in its destructor unless it has run for more than a second.
    """
    ctypes.pythonapi.Py_IncRef(ctypes.py_object(vars(flowgraph)))


def unwind_on_signals() -> None:
    """Make SIGTERM and SIGHUP end the program in order, where they would kill it with a transmitter on."""
    handlers: dict[int, Callable[..., object]] = {signal.SIGTERM: lambda number, _: sys.exit(128 + number)}
    if hasattr(signal, "SIGHUP"):  # programs from Companion have a handler for SIGTERM alone
        handlers[signal.SIGHUP] = lambda *_: signal.raise_signal(signal.SIGTERM)
    if threading.current_thread() is threading.main_thread():
        for number, handler in handlers.items():
            if signal.getsignal(number) == signal.SIG_DFL:
                signal.signal(number, handler)


@atexit.register
def _at_exit() -> None:
    stop_all()
    main = getattr(sys.modules["__main__"], "main", None)
    if failures and inspect.isfunction(main) and "top_block_cls" in inspect.signature(main).parameters:
        # This program is one that Companion wrote, which has no way of its own to exit with a failure.
        sys.stdout.flush()
        os._exit(1)
