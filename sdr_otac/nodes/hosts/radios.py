"""A radio on another computer, which `calibrate` and `doctor` work as they do any other.

Its samples pass through Dask, so a run never uses it: there each radio has a node.
"""

import time
from collections.abc import Callable, Iterator
from concurrent.futures import Future
from contextlib import contextmanager
from operator import methodcaller
from typing import Any, TypeVar

from sdr_otac.bench.opening import open_radios
from sdr_otac.bench.settings import BenchSettings
from sdr_otac.method.protocol.medium import Loss
from sdr_otac.nodes.hosts import child
from sdr_otac.nodes.hosts.cluster import Cluster, open_cluster, stop_all
from sdr_otac.nodes.hosts.serving import ServedBench, require_hosts, served, sources_of
from sdr_otac.radios.base import Capabilities, Capture, Radio, Tuning
from sdr_otac.radios.spec import RadioSpec
from sdr_otac.support import plugins
from sdr_otac.support.arrays import Samples
from sdr_otac.support.errors import InputError, RadioError
from sdr_otac.support.plugins.members import members_of

Value = TypeVar("Value")

#: What a process may take to start, beyond the bench's `timeout_s`.
START_S = 60.0
#: Two clocks are compared to the second only by readings that take less than this.
_COMPARISON_S = 0.5
_COMPARISONS = 10

_opened: list[Radio] = []  # in the radio's own process


def _open_there(
    bench: BenchSettings, name: str, sources: dict[str, bytes]
) -> tuple[Capabilities, Tuning]:
    child.held.enter_context(plugins.supplied(sources))
    _opened[:] = child.held.enter_context(open_radios(bench, only=[name]))
    return _opened[0].capabilities, _opened[0].tuning


def _apply_there(function: Callable[..., Any], *arguments: Any) -> tuple[Any, Tuning]:
    return function(_opened[0], *arguments), _opened[0].tuning


def _describe_there(radio: Radio) -> dict[str, str]:
    return members_of(radio).describe()


class RemoteRadio(Radio):
    """A radio in a process of its own.

    That starts, and opens it, at once; `open` waits for it. It opens only once.
    """

    def __init__(self, cluster: Cluster, bench: ServedBench, spec: RadioSpec) -> None:
        super().__init__(spec.name, None if spec.receive_only else spec.max_tx_gain_db)
        sources = sources_of(bench.settings)
        self.remote = bench.start(cluster, spec)
        self._timeout_s = bench.settings.timeout_s
        self._opening: Future[Any] = self.remote.submit(
            _open_there, bench.settings, spec.name, sources
        )
        self._state: tuple[Capabilities, Tuning] | None = None
        self._ahead = 0  # the ticks by which the shared time is ahead of its clock

    def open(self) -> None:
        self._state = self.remote.result(self._opening, self._timeout_s + START_S)
        began = time.monotonic()
        self.describe()
        self.round_trip_s = time.monotonic() - began

    def close(self) -> None:
        self._state = None
        stop_all([self.remote])

    def apply(self, function: Callable[..., Value], *arguments: Any) -> Value:
        """Call an importable `function(radio, *arguments)` beside the radio."""
        capabilities = self.capabilities
        call = self.remote.submit(_apply_there, function, *arguments)
        value, tuning = self.remote.result(call, self._timeout_s)
        self._state = capabilities, tuning
        return value

    def _call(self, method: str, *arguments: Any, **keywords: Any) -> Any:
        return self.apply(methodcaller(method, *arguments, **keywords))

    def _open_state(self) -> tuple[Capabilities, Tuning]:
        if self._state is None:
            raise RadioError(f"Radio {self.name!r} is not open.")
        return self._state

    @property
    def capabilities(self) -> Capabilities:
        return self._open_state()[0]

    @property
    def tuning(self) -> Tuning:
        return self._open_state()[1]

    def describe(self) -> dict[str, str]:
        return self.apply(_describe_there)

    def _apply_gains(self, tx_gain_db: float | None, rx_gain_db: float | None) -> None:
        self._call("set_gains", tx_gain_db=tx_gain_db, rx_gain_db=rx_gain_db)

    def set_carrier_trim(self, error_ppm: float) -> None:
        self._call("set_carrier_trim", error_ppm)

    def capture(self, count: int) -> Capture:
        return self._call("capture", count)

    def silence(self) -> None:
        self._call("silence")

    def start_cyclic(self, samples: Samples) -> None:
        self._call("start_cyclic", samples)

    def now(self) -> int:
        return self._call("now") + self._ahead

    def send_at(self, samples: Samples, tick: int) -> None:
        self._call("send_at", samples, tick - self._ahead)

    def finish_send(self) -> Loss | None:
        return self._call("finish_send")

    def arm_capture(self, count: int, tick: int) -> None:
        self._call("arm_capture", count, tick - self._ahead)

    def finish_capture(self) -> Capture:
        return self._call("finish_capture")

    def share_time(self, peers: list[Radio]) -> None:
        """On opening, each clock was set to a whole second at a PPS edge.

        Only those seconds are left to agree on.
        """
        for peer in peers:
            if not isinstance(peer, RemoteRadio):
                raise InputError(
                    f"Radio {peer.name!r} cannot share a clock with {self.name!r}, on another host."
                )
            peer._ahead = self._ticks_ahead_of(peer)

    def _ticks_ahead_of(self, peer: "RemoteRadio") -> int:
        """By how many whole seconds, in ticks, the shared time is ahead of the peer's own clock."""
        rate_hz = self.tuning.rate_hz
        for _ in range(_COMPARISONS):
            before = self.now()
            reading = peer._call("now")
            after = self.now()
            if after - before < _COMPARISON_S * rate_hz:
                ahead_s = ((before + after) / 2 - reading) / rate_hz
                return round(round(ahead_s) * rate_hz)
        raise RadioError(
            f"The network is too slow to compare the clocks of {self.name!r} and {peer.name!r}."
        )


def beside(radio: Radio, function: Callable[..., Value], *arguments: Any) -> Value:
    """`function(radio, *arguments)`, on the computer that the radio is plugged into."""
    if isinstance(radio, RemoteRadio):
        return radio.apply(function, *arguments)
    return function(radio, *arguments)


@contextmanager
def open_remote_radios(bench: BenchSettings, scheduler: str) -> Iterator[list[Radio]]:
    """As `open_radios`, with each radio on the worker that its `host` names, or else here."""
    require_hosts(bench)
    with served(bench) as reachable, open_cluster(scheduler) as cluster:
        for spec in bench.radios:  # before any radio is touched
            cluster.host_of(spec)
        radios = [RemoteRadio(cluster, reachable, spec) for spec in reachable.settings.radios]
        failures = []
        for radio in radios:  # all of them, for opening silences what an earlier program left
            try:
                radio.open()
            except (RadioError, InputError) as error:
                failures.append(error)
        if failures:
            raise failures[0]
        timed: list[Radio] = [radio for radio in radios if radio.capabilities.timed]
        if bench.sync == "shared" and timed:
            timed[0].share_time(timed[1:])
        yield list(radios)
