"""The client's side: finding the computer of each radio, and working a process there."""

import asyncio
import logging
import pickle
import threading
import uuid
from collections.abc import Callable, Iterable, Iterator, Mapping
from concurrent.futures import CancelledError, Future, wait
from contextlib import contextmanager, suppress
from typing import Any

from sdr_otac.experiments.scheduler import CONNECT_S, connect
from sdr_otac.nodes.hosts import supervisor
from sdr_otac.nodes.hosts.child import ENDING_S, LEASE_S
from sdr_otac.radios.spec import RadioSpec
from sdr_otac.support.errors import InputError, RadioError, RunError
from sdr_otac.support.files.suggest import suggestion
from sdr_otac.support.version import __version__

#: A worker's first answer waits for it to import sdr-otac.
_INTRODUCTION_S = 30.0
_RENEWAL_S = 0.5

_log = logging.getLogger(__name__)


class HostError(RadioError):
    """A radio's computer cannot be reached, or its process there has gone."""


class Host:
    """This computer, for radios that name no other.

    Attributes:
        name: Of its Dask worker; None for this computer.
        is_here: Its 127.0.0.1 is the client's.
    """

    name: str | None = None
    is_here = True

    def __str__(self) -> str:
        return "this computer" if self.name is None else f"host {self.name!r}"

    def submit(self, function: Callable[..., Any], *arguments: Any) -> Future[Any]:
        """Start a function of `supervisor` there."""
        return supervisor.carry_out(function, *arguments)

    def ask(self, function: Callable[..., Any], *arguments: Any, timeout_s: float = LEASE_S) -> Any:
        """What a function of `supervisor` gives there."""
        return self.result(self.submit(function, *arguments), timeout_s)

    def result(self, future: Future[Any], timeout_s: float = LEASE_S) -> Any:
        try:
            return future.result(timeout_s)
        except ImportError:
            raise InputError(
                f"The worker of {self} lacks sdr-otac {__version__}. Install it there."
            ) from None
        except (Exception, CancelledError) as error:  # Dask fails in many ways when a peer has gone
            future.cancel()
            if isinstance(error, CancelledError) or type(error).__name__ == "CommClosedError":
                cause = "the connection was closed"
            else:
                cause = f"{error!s:.200}" or f"no answer in {timeout_s:g} s"
            message = f"The link to {self} has failed ({cause})."
            if self.name is not None:
                message += " Check its Dask worker, the scheduler and the network."
            raise HostError(message) from None


class _Worker(Host):
    """A Dask worker. All calls pass through the scheduler, so the client needs no route to it."""

    def __init__(self, client: Any, name: str, address: str) -> None:
        self._client = client
        self.name = name
        self._address = address

    def submit(self, function: Callable[..., Any], *arguments: Any) -> Future[Any]:
        async def run() -> Any:
            answers = await self._client.run(
                supervisor.relay_for_sdr_otac,
                function.__name__,
                pickle.dumps(arguments),
                workers=[self._address],
            )
            return pickle.loads(answers[self._address])

        return _in_loop(self._client, run)


def _in_loop(client: Any, coroutine: Callable[[], Any]) -> Future[Any]:
    """Run a coroutine in the client's event loop. Dask's own blocking calls have no time limit."""
    loop = getattr(client.loop, "asyncio_loop", None)
    if loop is None or loop.is_closed():
        future: Future[Any] = Future()
        future.set_exception(OSError("the scheduler has gone"))
        return future
    return asyncio.run_coroutine_threadsafe(coroutine(), loop)


class Cluster:
    """The computers of a bench. Without a Dask `client`, every radio is on this one."""

    def __init__(self, client: Any = None) -> None:
        self._client = client
        self._hosts: dict[str | None, Host] = {None: Host()}
        self._addresses: dict[str, str] = {}
        self._remotes: list[Remote] = []
        if client is not None:
            try:
                workers = _in_loop(client, client.scheduler.identity).result(CONNECT_S)["workers"]
            except (OSError, CancelledError):
                raise RunError(
                    "The Dask scheduler has stopped answering. Start it again."
                ) from None
            self._addresses = {str(worker["name"]): address for address, worker in workers.items()}

    def host_of(self, spec: RadioSpec) -> Host:
        """Where a radio is plugged in."""
        name = None if self._client is None else spec.host
        if name is not None and name not in self._hosts:
            # Another radio's thread may be first.
            self._hosts.setdefault(name, self._meet(name, spec.name))
        return self._hosts[name]

    def _meet(self, name: str, radio: str) -> Host:
        """The worker of this name, once it has shown that it has our version."""
        if name not in self._addresses:
            known = ", ".join(sorted(self._addresses)) or "none"
            start_it = f" Start `dask worker SCHEDULER --name {name}` there."
            raise HostError(
                f"Radio {radio!r} has the host {name!r}, and the scheduler's workers are: "
                f"{known}.{suggestion(name, self._addresses) or start_it}"
            )
        worker = _Worker(self._client, name, self._addresses[name])
        version, computer = worker.ask(supervisor.introduce, timeout_s=_INTRODUCTION_S)
        if version != __version__:
            raise InputError(
                f"There is sdr-otac {version} on {worker}, and {__version__} here. Install the "
                "same."
            )
        _, this_computer = supervisor.introduce()
        worker.is_here = computer == this_computer
        return worker

    def start(
        self, host: Host, label: str, environment: Mapping[str, str] | None = None
    ) -> "Remote":
        """A new process on `host`, which ends with the cluster at the latest."""
        remote = Remote(host, label, environment or {})
        self._remotes.append(remote)
        return remote

    def close(self) -> None:
        stop_all(self._remotes)


@contextmanager
def open_cluster(scheduler: str | None) -> Iterator[Cluster]:
    """The workers of the Dask scheduler at this address, or with None this computer alone."""
    client = None if scheduler is None else connect(scheduler)
    try:
        cluster = Cluster(client)
        try:
            yield cluster
        finally:
            cluster.close()
    finally:
        if client is not None:
            _close(client)


def _close(client: Any) -> None:
    """Close a client, without the traceback that it logs if it has lost its scheduler."""

    def has_no_traceback(record: logging.LogRecord) -> bool:
        return not record.exc_info

    log = logging.getLogger("distributed.client")
    log.addFilter(has_no_traceback)
    try:
        with suppress(OSError, CancelledError):
            client.close(timeout=2)
    finally:
        log.removeFilter(has_no_traceback)


class Remote:
    """A process for one radio. It lives as long as this object can renew its lease.

    Attributes:
        news: What it has last reported, and its `pid`.
        gone: Gives the `HostError` for calls, once it has ended or cannot be reached.
    """

    def __init__(self, host: Host, label: str, environment: Mapping[str, str]) -> None:
        self.host = host
        self._label = label
        self._key = uuid.uuid4().hex
        self.news: dict[str, Any] = {}
        self.gone: Future[HostError] = Future()
        self._stopping: Future[Any] | None = None
        self._wake = threading.Event()
        echo = host.name is not None
        host.ask(supervisor.start, self._key, label, dict(environment), echo, timeout_s=CONNECT_S)
        threading.Thread(target=self._renew, name=f"lease-{label}", daemon=True).start()

    def submit(self, function: Callable[..., Any], *arguments: Any) -> Future[Any]:
        """Start an importable function there, after those before it. Follow with `result`."""
        return self._pass_on("call", pickle.dumps((function, arguments)))

    def result(self, call: Future[Any], timeout_s: float | None = None) -> Any:
        """What a call gave. Its errors are raised here."""
        if not wait([call, self.gone], timeout_s, "FIRST_COMPLETED").done:
            raise HostError(
                f"The process of {self._label} on {self.host} gave no answer in {timeout_s:g} s."
            )
        answer = self.host.result(call, 0) if call.done() else None
        if answer is None:  # the process has gone
            self._wake.set()
            raise self.gone.result()
        value, error = pickle.loads(answer)
        if error is None:
            return value
        if self.host.name is None:
            raise error
        raise type(error)(f"On {self.host}: {error}")

    def call(self, function: Callable[..., Any], *arguments: Any) -> Any:
        return self.result(self.submit(function, *arguments))

    def tell(self, value: Any) -> Future[None]:
        """Answer its `child.await_client`. Follow with `Host.result`."""
        return self._pass_on("tell", value)

    @property
    def has_ended(self) -> bool:
        """Its host has confirmed its end."""
        return "status" in self.news

    def stop(self) -> None:
        """Have it silence its radio and end, without waiting for that."""
        if self._stopping is None and not self.gone.done():
            self._stopping = self._pass_on("stop")
            self._stopping.add_done_callback(lambda _: self._wake.set())

    def _pass_on(self, method: str, *arguments: Any) -> Future[Any]:
        return self.host.submit(supervisor.pass_on, self._key, method, *arguments)

    def _renew(self) -> None:
        try:
            while not self.has_ended:
                self._wake.wait(_RENEWAL_S)
                self._wake.clear()
                self.news, warnings = self.host.result(self._pass_on("renew"))
                for warning in warnings:
                    if self._label.lower() in warning.lower():
                        _log.warning("%s", warning)
                    else:
                        _log.warning("%s: %s", self._label, warning)
            status = self.news["status"]
            how = f"was killed by signal {-status}" if status < 0 else f"ended with status {status}"
            self.gone.set_result(HostError(f"The process of {self._label} on {self.host} {how}."))
        except (HostError, InputError) as error:
            self.gone.set_result(
                HostError(f"{error} Its radios fall silent by themselves within {LEASE_S:g} s.")
            )


def stop_all(remotes: Iterable[Remote]) -> None:
    """End these processes side by side, and wait until each has gone or is out of reach."""
    remotes = list(remotes)
    for remote in remotes:
        remote.stop()
    wait([remote.gone for remote in remotes], ENDING_S + LEASE_S)
