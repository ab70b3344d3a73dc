"""TCP ports on 127.0.0.1, with a thread for each connection."""

import io
import select
import selectors
import socket
import struct
import sys
import threading
import time
from collections.abc import Callable
from contextlib import suppress
from typing import Any

HOST = "127.0.0.1"
_HUNG_UP = getattr(select, "POLLRDHUP", 0) | select.POLLHUP | select.POLLERR
_SO_TIMESTAMPNS = 35  # Linux's, which Python does not name
_TIMESPEC = struct.Struct("@ll")


class _StampedInput(io.RawIOBase):
    """A socket's input, and the monotonic time at which the last of it `arrived` in the kernel."""

    def __init__(self, client: socket.socket) -> None:
        self._socket = client
        self.arrived = time.monotonic()

    def readable(self) -> bool:
        return True

    def readinto(self, buffer: Any) -> int:
        count, extras, _, _ = self._socket.recvmsg_into([buffer], socket.CMSG_SPACE(_TIMESPEC.size))
        self.arrived = time.monotonic()
        for _, kind, data in extras:
            if kind == _SO_TIMESTAMPNS and len(data) == _TIMESPEC.size:
                seconds, nanoseconds = _TIMESPEC.unpack(data)
                self.arrived -= max(time.time() - seconds - nanoseconds * 1e-9, 0.0)
        return count


class Connection:
    """One client. Reading raises `ConnectionError` once it has gone.

    Args:
        answering: Called as each answer leaves, with the host's monotonic time at which its command
            arrived.
    """

    def __init__(
        self, client: socket.socket, answering: Callable[[float], None] | None = None
    ) -> None:
        client.setblocking(True)
        client.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        # libiio connects anew for every buffer. Closing by reset keeps those ports from running out
        # in TIME_WAIT.
        client.setsockopt(socket.SOL_SOCKET, socket.SO_LINGER, struct.pack("ii", 1, 0))
        self._socket = client
        self._answering = answering
        self._input = _StampedInput(client)
        if answering:
            self._reader: Any = io.BufferedReader(self._input, 2**16)
        else:
            self._reader = client.makefile("rb", buffering=2**16)
        self.is_cut = False

    def read(self, size: int) -> bytes:
        data = self._reader.read(size)
        if len(data) < size:
            raise ConnectionResetError
        return data

    def read_line(self, limit: int = 1024) -> bytes:
        line = self._reader.readline(limit)
        if not line.endswith(b"\n"):
            raise ConnectionResetError
        return line

    def write(self, data: bytes) -> None:
        if self._answering is not None:
            self._answering(self._input.arrived)
        self._socket.sendall(data)

    @property
    def gone(self) -> bool:
        """Whether either side has hung up, even if the thread that serves it has yet to notice."""
        if self.is_cut:
            return True
        poll = select.poll()
        try:
            poll.register(self._socket, _HUNG_UP)
        except ValueError:  # closed meanwhile
            return True
        return bool(poll.poll(0))

    def cut(self) -> None:
        """Hang up, from any thread."""
        self.is_cut = True
        with suppress(OSError):
            self._socket.shutdown(socket.SHUT_RDWR)

    def close(self) -> None:
        self.is_cut = True
        self._reader.close()
        self._socket.close()


class Server:
    """Listens on free ports between `start` and `close`."""

    def __init__(self) -> None:
        self._selector = selectors.DefaultSelector()
        self._waker, woken = socket.socketpair()
        self._selector.register(woken, selectors.EVENT_READ)
        self._acceptor = threading.Thread(target=self._accept, name="emulator", daemon=True)
        self._threads: dict[Connection, threading.Thread] = {}

    def listen(
        self, serve: Callable[[Connection], None], answering: Callable[[float], None] | None = None
    ) -> int:
        """Open a port whose clients `serve` handles, and return its number.

        Each `Connection` gets `answering`.
        """
        listener = socket.create_server((HOST, 0))
        listener.setblocking(False)
        if answering is not None and sys.platform == "linux":
            with suppress(OSError):  # connections inherit it
                listener.setsockopt(socket.SOL_SOCKET, _SO_TIMESTAMPNS, 1)
        self._selector.register(listener, selectors.EVENT_READ, (serve, answering))
        return int(listener.getsockname()[1])

    def start(self) -> None:
        self._acceptor.start()

    def close(self) -> None:
        with suppress(OSError):
            self._waker.shutdown(socket.SHUT_RDWR)
        if self._acceptor.is_alive():
            self._acceptor.join()
        for key in list(self._selector.get_map().values()):
            key.fileobj.close()  # type: ignore[union-attr]
        self._selector.close()
        self._waker.close()
        threads = self._threads.copy()
        for connection in threads:
            connection.cut()
        for thread in threads.values():
            thread.join(5)

    def _accept(self) -> None:
        while True:
            for key, _ in self._selector.select():
                if key.data is None:
                    return
                serve, answering = key.data
                with suppress(OSError):
                    client, _ = key.fileobj.accept()  # type: ignore[union-attr]
                    connection = Connection(client, answering)
                    thread = threading.Thread(
                        None, self._serve, "emulator", (serve, connection), daemon=True
                    )
                    self._threads[connection] = thread
                    thread.start()

    def _serve(self, serve: Callable[[Connection], None], connection: Connection) -> None:
        try:
            with suppress(OSError):
                serve(connection)
        finally:
            connection.close()
            del self._threads[connection]
