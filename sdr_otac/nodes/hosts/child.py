"""A radio's process: it carries out its client's calls, and ends in silence without the client.

It hears of the client only through its supervisor and the scheduler, so the same lease covers the
end of any of the three, a frozen one, and a broken network. Calls run in the main thread, where a
signal can unwind them.
"""

import logging
import os
import pickle
import queue
import signal
import sys
import threading
import time
import traceback
from contextlib import ExitStack, suppress
from multiprocessing.connection import Connection
from typing import Any

from sdr_otac.radios import signals
from sdr_otac.support.errors import OtacError, RunError

#: The process ends if its client is not heard for so long.
LEASE_S = 5.0
#: How long it may then take to end. After that it is cut short, and the guardian mutes its radio.
ENDING_S = 30.0

#: What calls leave open for later ones. It is closed when the process ends.
held = ExitStack()

_log = logging.getLogger(__name__)
_line: Connection
_sending = threading.Lock()
_calls: queue.SimpleQueue[tuple[int, bytes]] = queue.SimpleQueue()
_told: queue.SimpleQueue[Any] = queue.SimpleQueue()


def report(**news: Any) -> None:
    """Let the client know these plain values. Of each name it sees the latest."""
    _send("news", news)


def await_client() -> Any:
    """The next value that the client sends with `Remote.tell`."""
    return _told.get()


class _Forwarder(logging.Handler):
    """Hands logged warnings to the client."""

    def emit(self, record: logging.LogRecord) -> None:
        if not _send("warning", record.getMessage()):
            print(record.getMessage(), file=sys.stderr)


def _send(kind: str, content: Any) -> bool:
    """Send the supervisor a message. False if it has gone."""
    with _sending, suppress(OSError):
        _line.send((kind, content))
        return True
    return False


def _take_messages() -> None:
    """Pass the supervisor's messages on, until it says to stop or the lease runs out."""
    while _line.poll(LEASE_S):
        kind, content = _line.recv()
        if kind == "stop":
            return
        if kind == "call":
            _calls.put(content)
        elif kind == "tell":
            _told.put(content)
    _log.warning("The client was not heard for %g s, so this radio stops.", LEASE_S)


def _listen() -> None:
    with suppress(OSError, EOFError):
        _take_messages()
    # Again and again, for Python drops an exception that meets a destructor.
    for _ in range(round(ENDING_S)):
        signal.pthread_kill(threading.main_thread().ident or 0, signal.SIGTERM)
        time.sleep(1)
    os._exit(1)


def _end(number: int, frame: object) -> None:
    """Unwind the stack, unless that is under way. A second signal must not stop the silencing."""
    error = sys.exception()
    while error is not None and not isinstance(error, SystemExit):
        error = error.__context__
    if error is None:
        signals.terminate(number)


def _answer(call: bytes) -> bytes:
    """The pickled pair of a call's result and its error."""
    try:
        function, arguments = pickle.loads(call)
        return pickle.dumps((function(*arguments), None))
    except OtacError as error:
        return pickle.dumps((None, _plain(error)))
    except Exception as error:
        if not isinstance(error, OSError | MemoryError):
            traceback.print_exc()
        return pickle.dumps((None, RunError(f"{type(error).__name__}: {error}")))


def _plain(error: OtacError) -> OtacError:
    """The error as one of our own classes, which the client is sure to have."""
    kind = next(each for each in type(error).__mro__ if each.__module__ == OtacError.__module__)
    return kind(str(error))


def main() -> None:
    """Serve the supervisor, whose pipe has the descriptor in the first argument."""
    global _line
    _line = Connection(int(sys.argv[1]))
    os.set_inheritable(_line.fileno(), False)
    logging.getLogger().addHandler(_Forwarder(logging.WARNING))
    for number in {signal.SIGINT, signal.SIGTERM, *signals.unhandled()}:
        signal.signal(number, _end)
    signal.pthread_sigmask(signal.SIG_SETMASK, ())
    threading.Thread(target=_listen, name="lease", daemon=True).start()
    with held:
        # All is closed, and Python only shuts down.
        held.callback(signal.signal, signal.SIGTERM, signal.SIG_IGN)
        while True:
            number, call = _calls.get()
            _send("answer", (number, _answer(call)))
