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

from sdr_otac.bench.round_clock import joining_rounds
from sdr_otac.experiments.runner import Progress
from sdr_otac.nodes.hosts import folders, supervisor
from sdr_otac.nodes.hosts.clocks import require_agreement
from sdr_otac.nodes.hosts.cluster import Cluster, Host, HostError, Remote, stop_all
from sdr_otac.nodes.hosts.node_job import NodeJob, Readiness
from sdr_otac.nodes.hosts.serving import ServedBench
from sdr_otac.results.live.nodes import Detail, pooled
from sdr_otac.results.live.status import Status
from sdr_otac.support.errors import OtacError, RunError
from sdr_otac.support.files.settings import Settings, check_version, read_toml, validate
from sdr_otac.support.files.writing import replace_text
from sdr_otac.support.notices import Notice

#: In the run folder: the nodes' folders, by radio, and what `--resume` needs to find those on other
#: hosts.
NODES = "nodes"
LAUNCH = "launch.toml"
#: Where a host keeps its nodes' folders until the run is merged, from its worker's working
#: directory.
ON_HOSTS = "runs/nodes"

#: From the moment that all are ready to the first round. A stored noise floor is measured
#: meanwhile.
_HEAD_START_S = 2.0
#: A node that rejoins listens first. If all do, they had better be over it by the first round, with
#: two rounds to spare, or this long if that is less.
_REJOINING_MARGIN_S = 10.0
_POLL_S = 0.1


class _Launch(Settings):
    """The contents of `launch.toml`.

    Attributes:
        name: That of the run's folder on the hosts.
        start_unix_s: The time of round 0 on their clocks.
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
        path = folder / LAUNCH
        if path.exists():
            table = read_toml(path)
            check_version(table, 1, path)
            self._launch = validate(_Launch, table, path)
        self._remotes: dict[str, Remote] = {}
        self._calls: dict[str, Future[Any]] = {}
        self._finished: set[str] = set()
        self._of_clocks: list[Notice] = []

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
            self._submit(job, detail)
            while not all("ready" in self._remotes[name].news for name in self._running):
                self._await_news()
            self._start()
            while self._running:
                self._await_news()
                self._tell(progress, status, job.plan.keys["agents"])
        except BaseException as error:
            stop_all(self._remotes.values())
            if self._is_new and self._launch.start_unix_s is None:
                # Nothing was run, so nothing is left behind.
                self.clear_hosts()
                shutil.rmtree(self._folder / NODES, ignore_errors=True)
                raise
            self._fetch_what_is_left()
            if isinstance(error, HostError):
                raise RunError(
                    f"{error} That ends the run. Repeat the command with --resume to go on."
                ) from None
            raise
        stop_all(self._remotes.values())
        for name in self._remotes:
            self._fetch(name)

    def notices(self) -> list[str]:
        """After `run`: reasons not to trust it that the nodes themselves cannot know."""
        return [*self._of_clocks, *self._bench.warnings()]

    def clear_hosts(self) -> None:
        """Remove this run's folders from the hosts that can be reached."""
        hosts = {remote.host for remote in self._remotes.values() if remote.has_ended}
        for host in hosts:
            if host.name is not None:
                with suppress(OtacError):
                    host.ask(supervisor.remove_folder, f"{ON_HOSTS}/{self._launch.name}")

    @property
    def _running(self) -> list[str]:
        return [name for name in self._calls if name not in self._finished]

    def _submit(self, job: NodeJob, detail: Detail) -> None:
        for spec in self._bench.settings.radios:
            name = spec.name
            remote = self._bench.start(self._cluster, spec)
            self._remotes[name] = remote
            earlier = {} if self._hosts[name].name is None else folders.pack(self.folders[name])
            self._calls[name] = remote.submit(job.run, name, self._place(name), earlier, detail)

    def _place(self, name: str) -> str:
        """A node's folder, as its own host knows it."""
        if self._hosts[name].name is None:
            return str(self.folders[name].absolute())
        return f"{ON_HOSTS}/{self._launch.name}/{name}"

    def _fetch(self, name: str) -> None:
        if self._hosts[name].name is not None:
            folders.fetch(self._hosts[name], self._place(name), self.folders[name])

    def _fetch_what_is_left(self) -> None:
        for name, remote in self._remotes.items():
            if remote.has_ended:
                with suppress(OtacError, OSError):
                    self._fetch(name)

    def _await_news(self) -> None:
        """Wait a moment, and note the nodes that have finished. Raise any node's error."""
        running = self._running
        calls = [self._calls[name] for name in running]
        ends = [self._remotes[name].gone for name in running]
        wait([*calls, *ends], _POLL_S, "FIRST_COMPLETED")
        for name, call, end in zip(running, calls, ends, strict=True):
            if call.done() or end.done():
                self._remotes[name].result(call)
                self._finished.add(name)

    def _tell(
        self, progress: Progress | None, status: Callable[[Status], None], agents: int
    ) -> None:
        statuses = [remote.news.get("run_status") for remote in self._remotes.values()]
        if any(statuses):
            status(pooled(statuses, agents))
        if progress is not None:
            rounds = [self._remotes[name].news.get("done", 0) for name in self._running]
            progress(min(rounds, default=self._rounds), self._rounds)

    def _start(self) -> None:
        """Choose the time of round 0, and tell it to all nodes."""
        remotes = [self._remotes[name] for name in self._running]
        if not remotes:
            return
        ready = [Readiness(*remote.news["ready"]) for remote in remotes]
        hosts = {remote.host for remote in remotes}
        ahead_s = require_agreement(hosts, ready[0].tolerance_s, self._of_clocks)
        start_s = self._launch.start_unix_s
        # If one node has finished, the last round is over for all, and the start stays.
        if start_s is None or not self._finished:
            start_s = self._new_start_s(ready, hosts, hosts_now_s=time.time() + ahead_s)
        self._bench.warnings()  # dropped: what held up the opening of radios cost no round
        self._launch = self._launch.model_copy(update={"start_unix_s": start_s})
        replace_text(self._folder / LAUNCH, self._launch.to_toml())
        told = [remote.tell(start_s) for remote in remotes]
        for remote, answer in zip(remotes, told, strict=True):
            remote.host.result(answer)

    def _new_start_s(self, ready: list[Readiness], hosts: set[Host], hosts_now_s: float) -> float:
        """The time of round 0, such that the first round that no node has run begins shortly."""
        first = max(each.round_index for each in ready)
        period_s = ready[0].period_s
        wait_s = _HEAD_START_S + (self._bench.settings.step_time_s or 0.0)
        if first > 0:
            wait_s += joining_rounds(period_s) * period_s + min(2 * period_s, _REJOINING_MARGIN_S)
        where = f"{len(hosts)} hosts" if len(hosts) > 1 else str(next(iter(hosts)))
        self._say(
            f"{len(ready)} nodes on {where} begin round {first:,} in {wait_s:.0f} s. "
            f"At {period_s:g} s a round they take {(self._rounds - first) * period_s:,.0f} s."
        )
        return hosts_now_s + wait_s - first * period_s
