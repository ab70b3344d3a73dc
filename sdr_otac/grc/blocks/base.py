"""What all our Python blocks share: no exception reaches the scheduler."""

import threading
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from typing import Any

import pmt
from gnuradio import gr

from sdr_otac.grc import startup, supervision
from sdr_otac.radios import guardian

WORK_DONE = -1
#: The base class finds these in C++ anew at each call, which takes longer than the call.
_HOT_METHODS = (
    "add_item_tag",
    "consume",
    "get_tags_in_range",
    "message_port_pub",
    "nitems_read",
    "nitems_written",
)


class Block(gr.basic_block):
    """A block whose errors end its flowgraph with a message.

    Subclasses write `begin`, `process` and `end`.

    Attributes:
        error: What ended the flowgraph, if this block did.
        idle: Is set while the block is not running.
    """

    def __init__(self, name: str, inputs: Sequence[Any] = (), outputs: Sequence[Any] = ()) -> None:
        super().__init__(name=f"otac_{name}", in_sig=list(inputs), out_sig=list(outputs))
        self.set_tag_propagation_policy(gr.TPP_DONT)
        for method in _HOT_METHODS:
            setattr(self, method, getattr(self, method))
        self.error: Exception | None = None
        self.idle = threading.Event()
        self.idle.set()
        self._handlers: list[tuple[Any, Callable[[Any], None]]] = []
        supervision.blocks.append(self)
        startup.repeat_signals_for_qt()

    def begin(self) -> None:
        """The flowgraph starts. It may have run before."""

    def process(self, inputs: list[Any], outputs: list[Any]) -> int:
        """Consume some input, and return the number of items written."""
        raise NotImplementedError

    def end(self) -> None:
        """The flowgraph has stopped, for whatever reason."""

    def start(self) -> bool:
        self.error = None
        self.idle.clear()
        with self.guarded():
            self.begin()
        return True

    def general_work(self, inputs: list[Any], outputs: list[Any]) -> int:
        self._take_messages()
        if self.error is None:
            with self.guarded():
                return self.process(inputs, outputs)
        return WORK_DONE

    def stop(self) -> bool:
        self._take_messages()
        with self.guarded():
            self.end()
        self.idle.set()
        return True

    def _take_messages(self) -> None:
        """Handle the messages that wait.

        The scheduler may see that a neighbour is done before it sees that neighbour's last
        messages.
        """
        for port, handler in self._handlers:
            for _ in range(self.nmsgs(port)):
                handler(self.delete_head_nowait(port))

    @contextmanager
    def guarded(self) -> Iterator[None]:
        """End the flowgraph if the body raises."""
        try:
            yield
        except Exception as error:
            if self.error is None:
                self.error = error
                supervision.report(self, error)

    def accept(self, port: str, handle: Callable[[Any], None]) -> None:
        """Add a message input."""

        def handler(message: Any) -> None:
            if self.error is None:
                with self.guarded():
                    handle(message)

        handler.__name__ = f"_handle_{port}"  # the runtime looks a handler up by its name
        setattr(self, handler.__name__, handler)
        self.message_port_register_in(pmt.intern(port))
        self.set_msg_handler(pmt.intern(port), handler)
        self._handlers.append((pmt.intern(port), handler))

    def offer(self, port: str) -> Callable[[Any], None]:
        """Add a message output, and return the function that sends on it."""
        name = pmt.intern(port)
        self.message_port_register_out(name)
        return lambda message: self.message_port_pub(name, message)

    def connected(self, port: str) -> bool:
        """Whether a message output leads anywhere. It is known from the start of the flowgraph."""
        return not pmt.is_null(self.message_subscribers(pmt.intern(port)))

    def finish(self) -> None:
        """End a block that has no stream input, and after it those that it feeds."""
        self.post(pmt.intern("system"), pmt.cons(pmt.intern("done"), pmt.from_long(1)))


class TransmitBlock(Block):
    """A block that sets the gain of one of GNU Radio's sinks. Subclasses also write `resume`."""

    def __init__(self, name: str, inputs: Sequence[Any] = (), outputs: Sequence[Any] = ()) -> None:
        super().__init__(name, inputs, outputs)
        self._interruptions = 0
        supervision.unwind_on_signals()

    def resume(self) -> None:
        """Set the gain again.

        The guardian has muted the radio while the program was stopped, as by Ctrl-Z.
        """
        raise NotImplementedError

    def start(self) -> bool:
        super().start()
        supervision.note_transmitter(self)
        return True

    def general_work(self, inputs: list[Any], outputs: list[Any]) -> int:
        if (interruptions := guardian.interruptions()) != self._interruptions:
            self._interruptions = interruptions
            with self.guarded():
                self.resume()
        return super().general_work(inputs, outputs)

    def stop(self) -> bool:
        super().stop()
        supervision.note_transmitter(self)
        return True
