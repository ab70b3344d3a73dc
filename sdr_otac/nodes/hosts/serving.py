"""Making a bench's radios reachable from other processes. Emulated ones need a server for that."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field

from sdr_otac.bench.settings import BenchSettings
from sdr_otac.nodes.hosts.cluster import Cluster, Remote
from sdr_otac.radios.spec import RadioSpec
from sdr_otac.support import plugins
from sdr_otac.support.errors import InputError


@dataclass(frozen=True)
class ServedBench:
    """A bench whose radios all have addresses.

    Attributes:
        environment: The variables that another process needs to reach them.
        emulated: They are served by this process, on its 127.0.0.1.
        warnings: Gives their server's reasons, since the last call, not to trust a run on them.
    """

    settings: BenchSettings
    environment: dict[str, str] = field(default_factory=dict)
    emulated: bool = False
    warnings: Callable[[], list[str]] = list

    def start(self, cluster: Cluster, spec: RadioSpec) -> Remote:
        """A process for one of its radios, on that radio's host."""
        host = cluster.host_of(spec)
        if self.emulated and not host.is_here:
            raise InputError(
                f"Radio {spec.name!r} is emulated on this computer, and {host} is another. Start "
                "its worker here."
            )
        return cluster.start(host, f"radio {spec.name!r}", self.environment)


@contextmanager
def served(bench: BenchSettings) -> Iterator[ServedBench]:
    """The bench as other processes can open it.

    A driver whose radios live in the process that makes them may have a function `serve` as an
    attribute. That takes the bench, and returns a context manager whose value has the addressed
    `bench`, an `environment` and `warnings`.
    """
    unaddressed = {spec.driver for spec in bench.radios if not spec.address}
    for driver in sorted(unaddressed.intersection(plugins.installed("radios"))):
        serve = getattr(plugins.load("radios", driver), "serve", None)
        if serve is not None:
            with serve(bench) as server:
                yield ServedBench(
                    server.bench, server.environment, emulated=True, warnings=server.warnings
                )
            return
    if not any(spec.address for spec in bench.radios):
        raise InputError(
            "No radio of this bench has an address, so none can have a process of its own. In "
            "place of a simulated bench, use an emulated one such as pluto-emulated."
        )
    yield ServedBench(bench)


def require_hosts(bench: BenchSettings) -> None:
    """Refuse a scheduler for a bench with no `host`, whose radios would all be looked for here."""
    if not any(spec.host for spec in bench.radios):
        raise InputError(
            "No radio of this bench has a `host`, so the scheduler would not be used. Give radios "
            'host = "NAME", with the name of the Dask worker on their computer.'
        )


def sources_of(bench: BenchSettings) -> dict[str, bytes]:
    """The contents of the user's file that the bench names, by its path."""
    path = plugins.file_of(bench.waveform)
    return {} if path is None else {str(path): plugins.source_of(path)}
