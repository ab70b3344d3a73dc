"""Running a compiled flowgraph in this process, so that signals reach its radios too."""

import inspect
import math
import os
import runpy
import signal
import sys
import threading
import time
from argparse import ArgumentParser, Namespace
from collections.abc import Sequence
from pathlib import Path
from typing import Any, NoReturn

from sdr_otac.grc.tools import has_display
from sdr_otac.support.errors import InputError, OtacError, RunError
from sdr_otac.support.files.suggest import suggestion


def run_program(
    program: Path, source: Path, assignments: Sequence[str], seconds: float | None
) -> bool:
    """Run a program from grcc until it ends, or for `seconds`.

    Returns False if a block failed, and said why.
    """
    from sdr_otac.grc import supervision

    if program.suffix != ".py":
        raise InputError(f"{source} is a C++ flowgraph. Build it from Companion.")
    if not has_display():
        os.environ.setdefault("QT_QPA_PLATFORM", "offscreen")
    # For embedded blocks, and modules beside the flowgraph.
    sys.path[:0] = [str(program.parent), str(source.parent)]
    sys.argv = [program.name]
    supervision.unwind_on_signals()
    watch = _Watch(seconds, supervision.blocks)
    try:
        names = runpy.run_path(str(program))
        if "main" not in names:
            raise InputError(
                f"{source} is a hierarchical block, which runs only inside another flowgraph."
            )
        options = _options(names.get("argument_parser", ArgumentParser)(), assignments)
        main = names["main"]
        flowgraph = inspect.signature(main).parameters["top_block_cls"].default
        main(watch.attach(flowgraph), options)
    except SystemExit as end:
        if end.code and not watch.ended.is_set():
            raise
    except OtacError:
        raise
    except Exception as error:
        raise RunError(f"{source.name} did not start: {type(error).__name__}: {error}") from None
    finally:
        watch.ended.set()
        supervision.stop_all()
    return not supervision.failures


class _Watch:
    """Ends the program when its time is up, or when it has finished in a hidden window."""

    def __init__(self, seconds: float | None, blocks: Sequence[Any]) -> None:
        self._seconds = seconds or math.inf
        self._blocks = blocks
        self.ended = threading.Event()
        self._thread = threading.Thread(target=self._wait, daemon=True)
        self._unseen = False

    def attach(self, flowgraph: Any) -> Any:
        """The flowgraph's class, changed so that the watch begins with its start."""
        self._unseen = (
            hasattr(flowgraph, "closeEvent") and os.environ.get("QT_QPA_PLATFORM") == "offscreen"
        )

        def start(started: Any, *arguments: Any) -> None:
            flowgraph.start(started, *arguments)
            if self._thread.ident is None:
                self._thread.start()

        return type(flowgraph)(flowgraph.__name__, (flowgraph,), {"start": start})

    def _wait(self) -> None:
        deadline = time.monotonic() + self._seconds
        while not self.ended.wait(0.05):
            finished = (
                self._unseen and self._blocks and all(block.idle.is_set() for block in self._blocks)
            )
            if finished or time.monotonic() >= deadline:
                self.ended.set()
                # The program's own handler stops its flowgraph.
                os.kill(os.getpid(), signal.SIGTERM)


def _options(parser: Any, assignments: Sequence[str]) -> Namespace:
    """The values of the flowgraph's Parameter blocks."""

    def refuse(message: str) -> NoReturn:
        raise InputError(
            f"--set: {message.removeprefix('argument --').replace('eng_float', 'number')}."
        )

    parser.error = refuse
    known = list(vars(parser.parse_args([])))
    words = []
    for assignment in assignments:
        key, equals, value = (part.strip() for part in assignment.partition("="))
        if not equals:
            raise InputError(
                f"--set takes KEY=VALUE, as in frequency_hz=915e6, not {assignment!r}."
            )
        if key not in known:
            raise InputError(
                f"The flowgraph has no parameter {key!r}. It has: "
                f"{', '.join(known) or 'none'}.{suggestion(key, known)}"
            )
        words.append(f"--{key.replace('_', '-')}={value}")
    return parser.parse_args(words)
