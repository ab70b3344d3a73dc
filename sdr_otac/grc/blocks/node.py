"""`sdr-otac node` in a flowgraph, whose blocks carry its frames and its captures.

The radio is worked by the product's own driver, from the node's thread and by the node's clock. GNU
Radio's sources and sinks would not do for a Pluto: they queue samples for a time that nobody knows,
so frames would land in other rounds.
"""

import logging
import math
import shlex
import sys
import threading
import time
from collections import Counter
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

import numpy as np

from sdr_otac.bench.opening import Driver, index_of
from sdr_otac.bench.profile import Profile
from sdr_otac.bench.settings import BenchSettings, load_bench
from sdr_otac.experiments.request import Request
from sdr_otac.experiments.single import Run
from sdr_otac.experiments.sources import Source
from sdr_otac.grc import supervision
from sdr_otac.grc.blocks.agent import state_pdus
from sdr_otac.grc.blocks.detour import Detour, DetourBlock
from sdr_otac.grc.blocks.pdus import metadata
from sdr_otac.method.problem.base import Problem, ProblemFactory
from sdr_otac.nodes.runner import Moment, check_suits_nodes, plan_node, run_planned
from sdr_otac.nodes.taps import Passage, Taps
from sdr_otac.nodes.timebase import HostClock, unix_seconds
from sdr_otac.support.arrays import Samples
from sdr_otac.support.errors import InputError
from sdr_otac.support.files.settings import parse_overrides
from sdr_otac.support.notices import Notice, notice_lines

#: After so many packets in a row have not returned in time, the user is told.
_MISSES_TO_WARN = 5

_log = logging.getLogger(__name__)


class NodeRadio:
    """One radio of a bench file, which a `NodeBlock`, a `NodeSource` and a `NodeSink` share.

    Making it opens nothing.

    Args:
        profile: The bench's calibration.
        driver: As for `run_node`.

    Attributes:
        frequency_hz, rate_hz: The bench file's, for plots.
    """

    # Stand-ins for Companion's editor, which reads no bench file.
    frequency_hz = 915e6
    rate_hz = 1e6

    def __init__(
        self,
        bench: str | Path | BenchSettings,
        name: str,
        profile: str | Path | Profile | None = None,
        *,
        driver: Driver | None = None,
    ) -> None:
        _require(bench=bench, radio=name)
        settings = load_bench(bench)
        index_of(settings, name)
        self.bench = bench
        self.name = name
        self.profile = profile or None
        self.driver = driver
        self.frequency_hz = settings.frequency_hz
        self.rate_hz = settings.rate_hz
        self.frames = Detour("frame")
        self.captures = Detour("capture")


class NodeSource(DetourBlock):
    """The radio's captures: a packet for each frame that its node listens to."""

    def __init__(self, radio: NodeRadio) -> None:
        super().__init__("node_source", entering=_checked(radio).captures)


class NodeSink(DetourBlock):
    """Takes the frames that the radio is to send.

    One that comes too late for its round is left out.
    """

    def __init__(self, radio: NodeRadio) -> None:
        super().__init__("node_sink", leaving=_checked(radio).frames)


class NodeBlock(DetourBlock):
    """Runs the agents of one radio, as `run_node` does. Captures come in, and frames go out.

    A `tones` frame goes out as two periods, of which the radio repeats the second, so that a filter
    has settled. A `burst` frame goes out as it is. The state of each agent goes out on `state`,
    after each round that it took part in. The radio is open only while the flowgraph runs, and the
    block ends with the run.

    Args:
        experiment, start, out, problem, resume, clock: As for `run_node`.
        keys: Values by dotted key: a dict, or words such as "iterations=300 seed=1".

    Attributes:
        summary: What `run_node` returns, once the run is over.
    """

    def __init__(
        self,
        radio: NodeRadio,
        experiment: Source | None,
        start: Moment,
        out: str | Path,
        keys: Mapping[str, Any] | str = "",
        *,
        problem: ProblemFactory | None = None,
        resume: bool = False,
        clock: HostClock | None = None,
    ) -> None:
        _require(experiment=experiment or problem, start_time=start, out=out)
        self._radio = _checked(radio)
        self._start_s = unix_seconds(start)
        self._folder = Path(out)
        self._request = Request(
            experiment or None, _overrides(keys), problem, radio.bench, radio.profile
        )
        plan, on_bench = plan_node(self._request, self._folder)
        check_suits_nodes(plan, on_bench.settings)
        super().__init__("node", leaving=radio.captures, entering=radio.frames)
        self._resume = bool(resume)
        self._clock = _StoppableClock(clock)
        self._send_state = self.offer("state")
        self._thread: threading.Thread | None = None
        self.summary: dict[str, Any] | None = None
        supervision.unwind_on_signals()

    def begin(self) -> None:
        super().begin()
        if self._radio.captures.wake is None:
            raise InputError(
                "The node's captures must come from an OTAC Node Source with the same radio."
            )
        self._clock.stopped.clear()
        self._radio.frames.closed = False
        self._radio.captures.closed = False
        self._thread = threading.Thread(target=self._run, name=self.alias(), daemon=True)
        self._thread.start()

    def end(self) -> None:
        self._clock.stopped.set()
        if self._thread is not None:
            self._thread.join()

    def _run(self) -> None:
        radio = self._radio
        try:
            with self.guarded():
                # After a restart, the folder has been begun.
                plan, on_bench = plan_node(self._request, self._folder)
                send_state = self._send_state if self.connected("state") else None
                timeout_s = on_bench.settings.timeout_s
                self.summary = run_planned(
                    plan,
                    on_bench,
                    radio.name,
                    self._start_s,
                    self._folder,
                    resume=self._resume,
                    clock=self._clock,
                    driver=radio.driver,
                    announce=_say,
                    taps=_ThroughFlowgraph(radio, self._clock, timeout_s, send_state),
                )
                for line in notice_lines({radio.name: self.summary}):
                    _say(line)
                _say(
                    f"The node's results are in {self._folder}. `sdr-otac merge` joins them with "
                    "the other nodes'."
                )
            radio.frames.close()
            radio.captures.close()
        except _Stopped:
            _say("The node has stopped. Start the flowgraph again to rejoin the run.")


class _Stopped(BaseException):
    """Unwinds the node's thread, as a signal unwinds `sdr-otac node`."""


class _StoppableClock:
    """A host's clock that stops the node when the flowgraph ends.

    A node does all its waiting here, with its transmitter on or off.
    """

    def __init__(self, clock: HostClock | None) -> None:
        self._clock = clock
        self.stopped = threading.Event()

    def time(self) -> float:
        return (self._clock or time).time()

    def sleep(self, seconds: float) -> None:
        if self._clock is None:
            self.stopped.wait(seconds)
        else:
            self._clock.sleep(seconds)
        self.check()

    def check(self) -> None:
        if self.stopped.is_set():
            raise _Stopped


class _ThroughFlowgraph(Taps):
    """Sends a node's samples through the flowgraph's blocks, and waits for their return."""

    def __init__(
        self,
        radio: NodeRadio,
        clock: _StoppableClock,
        timeout_s: float,
        send_state: Callable[[Any], None] | None,
    ) -> None:
        self._radio = radio
        self._clock = clock
        self._timeout_s = timeout_s
        self._send_state = send_state
        self._misses = Counter[str]()  # in a row, of frames and of captures
        self._notices: list[str] = []

    def outgoing(self, frame: Samples, passage: Passage) -> Samples | None:
        periods = 2 if passage.waveform.cyclic else 1
        samples = self._carry(self._radio.frames, np.tile(frame, periods), passage)
        return None if samples is None else samples[-len(frame) :]

    def incoming(self, capture: Samples, passage: Passage) -> Samples | None:
        return self._carry(self._radio.captures, capture, passage)

    def after_round(self, run: Run, problem: Problem) -> None:
        if self._send_state is not None:
            lost_rounds = sum(run.loop.scheme.tally.lost.values())
            for message in state_pdus(run.loop, problem, lost_rounds, nmse_db=math.nan):
                self._send_state(message)

    def warnings(self) -> list[str]:
        return self._notices

    def _carry(self, detour: Detour, samples: Samples, passage: Passage) -> Samples | None:
        clock = self._clock
        facts = {}
        if passage.round_index is not None and passage.round_index >= 0:
            facts = metadata(round=passage.round_index, part=passage.part)
            if passage.exchange:
                facts |= metadata(exchange=passage.exchange)
        due_s = clock.time() + passage.patience_s
        given_up_s = time.monotonic() + self._timeout_s

        def overdue() -> bool:
            clock.check()
            return clock.time() > due_s or time.monotonic() > given_up_s  # a clock may be set back

        returned = detour.carry(samples, facts, overdue)
        self._misses[detour.what] = 0 if returned is not None else self._misses[detour.what] + 1
        if self._misses[detour.what] == _MISSES_TO_WARN:
            text = (
                f"{_MISSES_TO_WARN} {detour.what}s in a row did not pass the flowgraph of radio "
                f"{self._radio.name!r} within {passage.patience_s:.3g} s. Take out any block that "
                "holds samples back, such as a Throttle or an FFT Filter, or raise round_period_s."
            )
            _log.warning("%s", text)
            self._notices.append(Notice(text, f"{detour.what}s held back: {self._radio.name}"))
        return returned


def _checked(radio: Any) -> NodeRadio:
    if not isinstance(radio, NodeRadio):
        raise InputError(
            f"A node's radio must be the ID of an OTAC Node Radio block, not {radio!r:.60}."
        )
    return radio


def _require(**parameters: Any) -> None:
    for name, value in parameters.items():
        if value is None or (isinstance(value, str) and not value):
            raise InputError(
                f"The node has no `{name}`, and there is no default. Give it in Companion, or "
                f"with --set {name}=..."
            )


def _overrides(keys: Any) -> dict[str, Any]:
    if isinstance(keys, Mapping):
        return dict(keys)
    try:
        words = shlex.split(keys) if isinstance(keys, str) else None
    except ValueError:
        words = None
    if words is None or not all("=" in word for word in words):
        raise InputError(
            f'The keys must be words such as "iterations=300 seed=1", or a dict, not {keys!r:.60}.'
        )
    return parse_overrides(words)


def _say(text: str) -> None:
    print(text, file=sys.stderr, flush=True)
