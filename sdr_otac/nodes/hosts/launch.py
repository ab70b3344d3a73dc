"""The nodes of one run: starting them together, watching them, and fetching their folders."""

from __future__ import annotations

import shutil
import time
import uuid
from collections.abc import Callable
from concurrent.futures import Future, wait
from contextlib import suppress
from pathlib import Path
from typing import Any, Literal

from pydantic import Field

from sdr_otac.experiments.runner import Progress
from sdr_otac.nodes.hosts import folders, supervisor
from sdr_otac.nodes.hosts.clocks import require_agreement
from sdr_otac.nodes.hosts.cluster import Cluster, HostError, Remote, stop_all
from sdr_otac.nodes.hosts.node_job import NodeJob, Readiness
from sdr_otac.nodes.hosts.serving import ServedBench
from sdr_otac.results.live.nodes import Detail, pooled
from sdr_otac.results.live.status import Status
from sdr_otac.support.errors import OtacError, RunError
from sdr_otac.support.files.settings import Settings, check_version, read_toml, validate
from sdr_otac.support.files.writing import replace_text

#: In the run folder: the nodes' folders, by radio, and what `--resume` needs to find those on other
#: hosts.
NODES, LAUNCH = "nodes", "launch.toml"
#: Where a host keeps its nodes' folders until the run is merged, from its worker's working
#: directory.
ON_HOSTS = "runs/nodes"

#: From the moment that all are ready to the first round. A stored noise floor is measured
#: meanwhile.
_HEAD_START_S = 2.0
#: A node that rejoins first listens for a dozen rounds. If all do, they had better be over it by
#: the first round.
_REJOINING_ROUNDS = 14
_POLL_S = 0.1


class _Launch(Settings):
    """`name` is that of the run's folder on the hosts, and `start_unix_s` the time of round 0 on
    their clocks.
    """

    format_version: Literal[1] = 1
    name: str = Field(pattern=r"^[0-9a-f]{16}$")
    start_unix_s: float | None = None


class Nodes:
    """The nodes of one run, by radio."""

    def __init__(
        self,
        cluster: Cluster,
        bench: ServedBench,
        folder: Path,
        rounds: int,
        say: Callable[[str], None],
    ) -> None:
        self._cluster = cluster
        self._bench = bench
        self._folder = folder
        self._rounds = rounds
        self._say = say
        self._hosts = {spec.name: cluster.host_of(spec) for spec in bench.settings.radios}
        self.folders = {name: folder / NODES / name for name in self._hosts}
        self._launch = _Launch(name=uuid.uuid4().hex[:16])
        self._is_new = not (folder / NODES).exists()
        if (path := folder / LAUNCH).exists():
            check_version(table := read_toml(path), 1, path)
            self._launch = validate(_Launch, table, path)
        self._remotes: dict[str, Remote] = {}
        self._calls: dict[str, Future[Any]] = {}
        self._finished: set[str] = set()

    def run(
        self,
        job: NodeJob,
        progress: Progress | None,
        status: Callable[[Status], None],
        detail: Detail,
    ) -> None:
        """Run them to their end, and fetch their folders.

        After an error, fetch those that can still be had.
        """
        try:
            for spec in self._bench.settings.radios:
                name = spec.name
                here = self._hosts[spec.name].name is None
                self._remotes[name] = remote = self._bench.start(self._cluster, spec)
                earlier = {} if here else folders.pack(self.folders[name])
                self._calls[name] = remote.submit(job.run, name, self._place(name), earlier, detail)
            self._watch(lambda: all("ready" in self._remotes[name].news for name in self._running))
            self._start()
            self._watch(
                lambda: not self._running, lambda: self._tell(progress, status, job.keys["agents"])
            )
        except BaseException as error:
            stop_all(self._remotes.values())
            # Nothing was run, so nothing is left behind.
            if self._is_new and self._launch.start_unix_s is None:
                self.clear_hosts()
                shutil.rmtree(self._folder / NODES, ignore_errors=True)
                raise
            for name in self._remotes:
                if self._remotes[name].has_ended:
                    with suppress(OtacError, OSError):
                        self._fetch(name)
            if isinstance(error, HostError):
                raise RunError(
                    f"{error} That ends the run. Repeat the command with --resume to go on."
                ) from None
            raise
        stop_all(self._remotes.values())
        for name in self._remotes:
            self._fetch(name)

    def clear_hosts(self) -> None:
        """Remove this run's folders from the hosts that can be reached."""
        for host in {
            remote.host
            for remote in self._remotes.values()
            if remote.has_ended and remote.host.name
        }:
            with suppress(OtacError):
                host.ask(supervisor.remove_folder, f"{ON_HOSTS}/{self._launch.name}")

    @property
    def _running(self) -> list[str]:
        return [name for name in self._calls if name not in self._finished]

    def _place(self, name: str) -> str:
        if self._hosts[name].name is None:
            return str(self.folders[name].absolute())
        return f"{ON_HOSTS}/{self._launch.name}/{name}"

    def _fetch(self, name: str) -> None:
        if self._hosts[name].name is not None:
            folders.fetch(self._hosts[name], self._place(name), self.folders[name])

    def _watch(
        self, done: Callable[[], bool], meanwhile: Callable[[], None] = lambda: None
    ) -> None:
        """Wait until `done`, and raise the error of any node that fails meanwhile."""
        while not done():
            ends = {name: (self._calls[name], self._remotes[name].gone) for name in self._running}
            wait([end for pair in ends.values() for end in pair], _POLL_S, "FIRST_COMPLETED")
            for name, (call, gone) in ends.items():
                if call.done() or gone.done():
                    self._remotes[name].result(call)
                    self._finished.add(name)
            meanwhile()

    def _tell(
        self, progress: Progress | None, status: Callable[[Status], None], agents: int
    ) -> None:
        standings = [remote.news.get("standing") for remote in self._remotes.values()]
        if any(standings):
            status(pooled(standings, agents))
        if progress is not None:
            rounds = [self._remotes[name].news.get("done", 0) for name in self._running]
            progress(min(rounds, default=self._rounds), self._rounds)

    def _start(self) -> None:
        ready = [Readiness(*self._remotes[name].news["ready"]) for name in self._running]
        if not ready:
            return
        ahead_s = require_agreement(
            {self._hosts[name] for name in self._running}, ready[0].tolerance_s
        )
        first = max(each.round_index for each in ready)
        period_s = ready[0].period_s
        wait_s = _HEAD_START_S + _REJOINING_ROUNDS * period_s * (first > 0)
        start_s = time.time() + ahead_s + wait_s - first * period_s
        # The last round is over, for all.
        if self._finished and self._launch.start_unix_s is not None:
            start_s = self._launch.start_unix_s
        else:
            places = len({self._hosts[name] for name in self._running})
            where = f"{places} hosts" if places > 1 else str(self._hosts[self._running[0]])
            self._say(
                f"{len(ready)} nodes on {where} begin round {first:,} in {wait_s:.0f} s. "
                f"At {period_s:g} s a round they take {(self._rounds - first) * period_s:,.0f} s."
            )
        self._bench.warnings()  # what held up the opening of radios cost no round
        self._launch = self._launch.model_copy(update={"start_unix_s": start_s})
        replace_text(self._folder / LAUNCH, self._launch.to_toml())
        for remote, told in [
            (self._remotes[name], self._remotes[name].tell(start_s)) for name in self._running
        ]:
            remote.host.result(told)
