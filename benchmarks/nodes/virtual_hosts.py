"""Nodes on the simulated air, each with a host clock of its own, in virtual time.

Each node is the real `run_node` in a thread. One thread runs at a time, and time moves when all of
them sleep, so results do not depend on the machine.
"""

import heapq
import itertools
import threading
from collections.abc import Callable
from concurrent.futures import Future
from typing import Any

import sdr_otac
from sdr_otac.bench.settings import BenchSettings
from sdr_otac.method.protocol.medium import Loss
from sdr_otac.radios.base import Capture
from sdr_otac.radios.spec import RadioSpec
from sdr_otac.support.arrays import Samples
from sdr_otac.support.streams import Streams
from sim_backend.air.air import Air
from sim_backend.air.port import Port
from sim_backend.air.radio import SimRadio

#: The Unix time of the air's time 0.
EPOCH_S = 1_900_000_000


class VirtualHosts:
    """One air, and the hosts that take turns on it.

    Attributes:
        sent: For each frame that was put on the air: the radio, the air's time at its start, and
            its samples.
    """

    def __init__(self, bench: BenchSettings, seed: int = 0) -> None:
        self.bench = bench
        self.air = Air(
            bench.air,
            [spec.name for spec in bench.radios],
            bench.frequency_hz,
            bench.rate_hz,
            Streams(seed),
        )
        self.sent: list[tuple[str, float, Samples]] = []
        self._sleepers: list[tuple[float, int, threading.Event]] = []
        self._order = itertools.count()
        self._idle = threading.Event()

    def launch(
        self, program: Callable[["Host"], Any], *, at_s: float = 0.0, error_s: float = 0.0
    ) -> Future[Any]:
        """Start a program at the air's time `at_s`, on a host whose clock is `error_s` fast."""
        result = Future[Any]()
        turn = self._queue(at_s)

        def run() -> None:
            turn.wait()
            try:
                result.set_result(program(Host(self, error_s)))
            except BaseException as error:
                result.set_exception(error)
            self._pass_on()

        threading.Thread(target=run, daemon=True).start()
        return result

    def run(self) -> None:
        """Until all programs have ended."""
        self._idle.clear()
        self._pass_on()
        self._idle.wait()

    def sleep_until(self, time_s: float) -> None:
        turn = self._queue(time_s)
        self._pass_on()
        turn.wait()

    def _queue(self, time_s: float) -> threading.Event:
        turn = threading.Event()
        heapq.heappush(self._sleepers, (time_s, next(self._order), turn))
        return turn

    def _pass_on(self) -> None:
        time_s, _, turn = heapq.heappop(self._sleepers) if self._sleepers else (0.0, 0, self._idle)
        self.air.advance_to(time_s)
        turn.set()


class Host:
    """A clock for `run_node`, and its way to the air."""

    def __init__(self, hosts: VirtualHosts, error_s: float) -> None:
        self.hosts = hosts
        self.error_s = error_s

    def time(self) -> float:
        return EPOCH_S + (self.hosts.air.time_s + self.error_s)

    def sleep(self, seconds: float) -> None:
        self.hosts.sleep_until(self.hosts.air.time_s + seconds)

    def radio(self, spec: RadioSpec, site: object) -> SimRadio:
        return _WaitingRadio(spec, self.hosts.air.port(spec.name), self.hosts)

    def run_node(self, experiment: Any, **arguments: Any) -> dict[str, Any]:
        return sdr_otac.run_node(
            experiment,
            **{"bench": self.hosts.bench, "clock": self, "driver": self.radio, **arguments},
        )


class _WaitingRadio(SimRadio):
    """It sleeps while samples are on the air, so that what the others do meanwhile gets into its
    captures.
    """

    def __init__(self, spec: RadioSpec, port: Port, hosts: VirtualHosts) -> None:
        super().__init__(spec, port)
        self._hosts = hosts
        self._busy_until_s = 0.0

    def capture(self, count: int) -> Capture:
        self._require_open()
        tick = self.port.now()
        self._hosts.sleep_until(self.port.time_of(tick + count))
        return self.port.receive(count, tick)

    def start_cyclic(self, samples: Samples) -> None:
        super().start_cyclic(samples)
        self._hosts.sent.append((self.name, self.port.air.time_s, samples))

    def send_at(self, samples: Samples, tick: int) -> None:
        super().send_at(samples, tick)
        self._hosts.sent.append((self.name, self.port.time_of(tick), samples))
        self._busy_until_s = self.port.time_of(tick + len(samples))

    def finish_send(self) -> Loss | None:
        self._hosts.sleep_until(self._busy_until_s)
        return super().finish_send()

    def arm_capture(self, count: int, tick: int) -> None:
        super().arm_capture(count, tick)
        self._busy_until_s = self.port.time_of(tick + count)

    def finish_capture(self) -> Capture:
        self._hosts.sleep_until(self._busy_until_s)
        return super().finish_capture()
