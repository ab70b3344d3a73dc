"""Ending flowgraphs: after a block has failed, and when the program exits.

Left to itself, GNU Radio ends only the thread that raised, and the rest of the flowgraph waits for
it for ever.
"""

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
from collections.abc import Sequence
from contextlib import ExitStack, suppress
from typing import Any, Protocol

from gnuradio import gr

from sdr_otac.radios import signals
from sdr_otac.radios.base import Radio
from sdr_otac.radios.guardian import Guard
from sdr_otac.radios.spec import Site
from sdr_otac.support.errors import OtacError

_PATIENCE_S = 15.0


class Supervised(Protocol):
    """What is needed of a block. `idle` is set while it is not running."""

    idle: threading.Event

    def alias(self) -> str: ...


#: Every block ever made. The runtime holds no reference to a Python block, and crashes if one is
#: collected.
blocks: list[Supervised] = []
#: What has gone wrong in running blocks, oldest first.
failures: list[Exception] = []
_stopping = threading.Lock()
#: For each failure, whether its message is out. The program does not exit before that.
_printed: list[threading.Event] = []
_guards = ExitStack()
#: By address: the radio, and the guard over it.
_guarded: dict[str | None, tuple[Radio, Guard]] = {}
_transmitters: set[Supervised] = set()
_transmitting = threading.Lock()


def report(block: Supervised, error: Exception) -> None:
    """Print `error`, and stop the flowgraph that holds `block`."""
    failures.append(error)
    cause = str(error)
    if not isinstance(error, OtacError | OSError):
        cause = f"{type(error).__name__}: {cause}"
    printed = threading.Event()
    _printed.append(printed)
    # The stop comes first, so that a terminal which takes no output keeps no transmitter on.
    threading.Thread(target=_stop_flowgraphs, args=([block],), daemon=True).start()
    try:
        say(f"Error in {block.alias()}: {cause}")
    finally:
        printed.set()


def say(line: str) -> None:
    """Write a line to standard error in one piece, for other blocks print from their threads."""
    sys.stderr.write(line + "\n")
    sys.stderr.flush()


def stop_all() -> None:
    """Stop every flowgraph with a running block of ours, and wait until its radios are let go."""
    running = [block for block in blocks if not block.idle.is_set()]
    if running:
        _stop_flowgraphs(running)
    deadline = time.monotonic() + _PATIENCE_S
    for block in running:
        block.idle.wait(max(deadline - time.monotonic(), 0))


def _stop_flowgraphs(members: list[Supervised]) -> None:
    """A block is not told which flowgraph it is in, so each is asked for its connections."""
    with _stopping:
        for flowgraph in flowgraphs():
            try:
                connections = flowgraph.edge_list() + flowgraph.msg_edge_list()
            except RuntimeError:  # its constructor failed
                continue
            connected = {end.rpartition(":")[0] for end in re.split("->|\n", connections)}
            if any(block.alias() in connected for block in members):
                flowgraph.stop()
                _close_window(flowgraph)


def flowgraphs() -> list[Any]:
    """The flowgraphs of this process, which are found as the objects that refer to their classes.

    `gc.get_objects` would also take hold of tuples that other threads are still building, and those
    threads would then fail with a SystemError.
    """
    classes = [gr.top_block]
    for each in classes:  # the list grows
        classes += each.__subclasses__()
    return [each for each in gc.get_referrers(*classes) if issubclass(type(each), gr.top_block)]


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
    """Make every fatal signal end the program in order, so that no transmitter is left on.

    Each is passed on as SIGTERM, for which programs from Companion have a handler that stops their
    flowgraph. An exception, such as the command line's handler raises, cannot unwind through Qt's
    event loop.
    """
    if not signals.in_main_thread():
        return
    raising = [
        number for number in signals.FATAL_SIGNALS if signal.getsignal(number) is signals.terminate
    ]
    for number in signals.unhandled() + raising:
        signal.signal(number, signals.terminate if number == signal.SIGTERM else _as_sigterm)


def _as_sigterm(number: int, frame: object) -> None:
    signal.raise_signal(signal.SIGTERM)


def guard(radios: Sequence[Radio], site: Site) -> None:
    """Keep a guardian over `radios` until the program ends, whichever blocks work them."""
    addresses = {spec.name: spec.address for spec in site.radios}
    new = [radio for radio in radios if addresses[radio.name] not in _guarded]
    started = _guards.enter_context(Guard(new, site))
    _guarded.update(
        {addresses[radio.name]: (radio, started) for radio in new if radio.name in started.names}
    )


def note_transmitter(block: Supervised) -> None:
    """`block`, which sets the gain of one of GNU Radio's sinks, has started or stopped.

    Those sinks do not tell whether a gain has reached the radio. So once no such block runs, and
    when the program ends, the guardian mutes the radios too.
    """
    with _transmitting:
        _transmitters.add(block)
        idle = all(each.idle.is_set() for each in _transmitters)
        for radio, guarding in _guarded.values():
            guarding.set_idle(idle)
            if not radio.host_fed:
                guarding.unsilenced.add(radio.name)


@atexit.register
def _at_exit() -> None:
    stop_all()  # if a signal cuts this short, the guardians are not dismissed, and mute every radio
    if not all(block.idle.is_set() for block in blocks):
        for radio, guarding in _guarded.values():
            guarding.unsilenced.add(radio.name)
    _guards.close()
    for printed in _printed:
        printed.wait(_PATIENCE_S)
    if failures and _companion_wrote_this_program():
        # Such a program has no way of its own to exit with a failure.
        sys.stdout.flush()
        os._exit(1)


def _companion_wrote_this_program() -> bool:
    main = getattr(sys.modules["__main__"], "main", None)
    return inspect.isfunction(main) and "top_block_cls" in inspect.signature(main).parameters
