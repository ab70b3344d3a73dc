"""A run with a node for each radio: starting them together, watching them, and merging their folders."""

from __future__ import annotations

import logging
import shutil
import time
import uuid
from collections.abc import Callable, Mapping
from concurrent.futures import Future, wait
from contextlib import suppress
from pathlib import Path
from statistics import median
from typing import Any, Literal

from pydantic import Field

from sdr_otac.bench.profile import Profile
from sdr_otac.bench.settings import BenchSettings
from sdr_otac.errors import InputError, OtacError, RunError
from sdr_otac.experiments.runner import Progress, Request, live_view
from sdr_otac.experiments.sources import Source
from sdr_otac.files.settings import Settings, check_version, read_toml, validate
from sdr_otac.files.writing import replace_text
from sdr_otac.hosts import folders, supervisor
from sdr_otac.hosts.clocks import SET_THE_CLOCKS, measure_offset, spread_of
from sdr_otac.hosts.cluster import Cluster, Host, HostError, Remote, open_cluster, stop_all
from sdr_otac.hosts.node_job import NodeJob, Readiness
from sdr_otac.hosts.serving import ServedBench, require_hosts, served
from sdr_otac.live.nodes import Detail, pooled
from sdr_otac.live.status import Status
from sdr_otac.nodes.merging import merge
from sdr_otac.nodes.runner import check_suits_nodes
from sdr_otac.problems.base import ProblemFactory
from sdr_otac.radios.addresses import refuse_distant_twins
from sdr_otac.results.folder import claim, latest_folder, load_run, new_folder
from sdr_otac.results.result import Result

#: In the run folder: the nodes' folders, by radio, and what `--resume` needs to find those on other hosts.
NODES, LAUNCH = "nodes", "launch.toml"
#: Where a host keeps its nodes' folders until the run is merged, from its worker's working directory.
ON_HOSTS = "runs/nodes"

#: From the moment that all are ready to the first round. A stored noise floor is measured meanwhile.
_HEAD_START_S = 2.0
#: A node that rejoins first listens for a dozen rounds. If all do, they had better be over it by the first round.
_REJOINING_ROUNDS = 14
_POLL_S = 0.1

_log = logging.getLogger(__name__)


class _Launch(Settings):
    """`name` is that of the run's folder on the hosts, and `start_unix_s` the time of round 0 on their clocks."""

    format_version: Literal[1] = 1
    name: str = Field(pattern=r"^[0-9a-f]{16}$")
    start_unix_s: float | None = None


def run_nodes(
    experiment: Source | None = None,
    *,
    bench: str | Path | BenchSettings,
    profile: str | Path | Profile | None = None,
    overrides: Mapping[str, Any] | None = None,
    problem: ProblemFactory | None = None,
    out: str | Path | None = None,
    resume: bool = False,
    scheduler: str | None = None,
    watch: bool = False,
    progress: Progress | None = None,
    status: Callable[[Status], None] | None = None,
    announce: Callable[[str], None] | None = None,
) -> Result:
    """Run an experiment with a node for each radio, each in a process of its own, and merge what they leave.

    The nodes get the settings, the users' files, the data and a start time. Until their end only the air connects them.
    If one fails, or this process, the scheduler or a worker ends, all stop and their radios fall silent.

        result = run_nodes("solve", bench="bench.toml", profile="lab.toml", scheduler="tcp://127.0.0.1:8786")

    Args:
        experiment, bench, profile, overrides, problem, resume, progress, announce: As for `run`.
        watch, status: As for `run`, but the disagreement is known only at the end. With `watch` each node sends this
            process its errors and a piece of a capture once a second. Without, `status` gets only the share lost.
        out: The run folder. By default a new one under `runs/`.
        scheduler: The address of a Dask scheduler. Each node then runs on the worker that its radio's `host` names.
            Without one, and for a radio without a host, it runs on this computer.

    Returns:
        The merged result. Its folder also holds the nodes' own, under `nodes/`.

    Raises:
        InputError: A setting or file cannot be used.
        RunError: The hosts' clocks disagree, a node, a radio or the cluster failed, or nothing was heard.
    """
    if experiment is None and problem is None:
        raise InputError("Name an experiment, such as run_nodes('solve', bench=...), or pass a problem.")
    request = Request(experiment, overrides, problem, bench, profile)

    def planned(resumed: Path | None) -> Any:
        plan, on_bench = request.plan(resumed)
        plan.identity["inputs.toml"]["nodes"] = True
        return plan, on_bench

    folder = None if out is None else Path(out)
    if resume:
        folder = folder or latest_folder(LAUNCH, lambda candidate: planned(candidate)[0].identity)
        if (folder / "runs").exists() and not (folder / LAUNCH).exists():
            raise InputError(f"Cannot resume {folder}: it was made without --nodes.")
        request.copies.warn_of_changes(folder)
    plan, on_bench = planned(folder if resume else None)
    if on_bench is None:
        raise InputError("Nodes need radios: add --bench.")
    check_suits_nodes(plan, on_bench.settings)
    if scheduler is not None:
        require_hosts(on_bench.settings)
    else:
        refuse_distant_twins(on_bench.settings.radios)
    name = experiment if isinstance(experiment, str | Path) else plan.facts["problem"]
    folder, say = folder or new_folder(Path(name).stem), announce or (lambda text: None)
    with (
        claim(folder, plan.identity, resume=resume, code=plan.code),
        live_view(plan, folder, watch, announce) as view,
    ):
        view.release_metrics()  # which reach the disk in the nodes' checkpoints
        if plan.facts.get("data_description"):
            say(plan.facts["data_description"])
        if not (folder / "summary.json").exists():
            with served(on_bench.settings) as reachable, open_cluster(scheduler) as cluster:
                nodes = _Nodes(cluster, reachable, folder, plan.experiment.iterations, say)
                detail: Detail = "all" if view.watching else "counts" if status else "rounds"
                job = NodeJob.of(plan, reachable.settings, on_bench.profile)
                nodes.run(job, progress, view.also_telling(status), detail)
                _merge_into(folder, list(nodes.folders.values()))
                nodes.clear_hosts()
        result = load_run(folder)
        view.finish(result)
    if result.summary["nothing_heard"]:
        raise RunError(result.summary["nothing_heard"])
    return result


class _Nodes:
    """The nodes of one run, by radio."""

    def __init__(
        self, cluster: Cluster, bench: ServedBench, folder: Path, rounds: int, say: Callable[[str], None]
    ) -> None:
        self._cluster, self._bench, self._folder, self._rounds, self._say = cluster, bench, folder, rounds, say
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

    def run(self, job: NodeJob, progress: Progress | None, status: Callable[[Status], None], detail: Detail) -> None:
        """Run them to their end, and fetch their folders. After an error, fetch those that can still be had."""
        try:
            for spec in self._bench.settings.radios:
                name, here = spec.name, self._hosts[spec.name].name is None
                self._remotes[name] = remote = self._bench.start(self._cluster, spec)
                earlier = {} if here else folders.pack(self.folders[name])
                self._calls[name] = remote.submit(job.run, name, self._place(name), earlier, detail)
            self._watch(lambda: all("ready" in self._remotes[name].news for name in self._running))
            self._start()
            self._watch(lambda: not self._running, lambda: self._tell(progress, status, job.keys["agents"]))
        except BaseException as error:
            stop_all(self._remotes.values())
            if self._is_new and self._launch.start_unix_s is None:  # nothing was run, so nothing is left behind
                self.clear_hosts()
                shutil.rmtree(self._folder / NODES, ignore_errors=True)
                raise
            for name in self._remotes:
                if self._remotes[name].has_ended:
                    with suppress(OtacError, OSError):
                        self._fetch(name)
            if isinstance(error, HostError):
                raise RunError(f"{error} That ends the run. Repeat the command with --resume to go on.") from None
            raise
        stop_all(self._remotes.values())
        for name in self._remotes:
            self._fetch(name)

    def clear_hosts(self) -> None:
        """Remove this run's folders from the hosts that can be reached."""
        for host in {remote.host for remote in self._remotes.values() if remote.has_ended and remote.host.name}:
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

    def _watch(self, done: Callable[[], bool], meanwhile: Callable[[], None] = lambda: None) -> None:
        """Wait until `done`, and raise the error of any node that fails meanwhile."""
        while not done():
            ends = {name: (self._calls[name], self._remotes[name].gone) for name in self._running}
            wait([end for pair in ends.values() for end in pair], _POLL_S, "FIRST_COMPLETED")
            for name, (call, gone) in ends.items():
                if call.done() or gone.done():
                    self._remotes[name].result(call)
                    self._finished.add(name)
            meanwhile()

    def _tell(self, progress: Progress | None, status: Callable[[Status], None], agents: int) -> None:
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
        ahead_s = _check_clocks({self._hosts[name] for name in self._running}, ready[0].tolerance_s)
        first, period_s = max(each.round_index for each in ready), ready[0].period_s
        wait_s = _HEAD_START_S + _REJOINING_ROUNDS * period_s * (first > 0)
        start_s = time.time() + ahead_s + wait_s - first * period_s
        if self._finished and self._launch.start_unix_s is not None:  # the last round is over, for all
            start_s = self._launch.start_unix_s
        else:
            places = len({self._hosts[name] for name in self._running})
            where = f"{places} hosts" if places > 1 else str(self._hosts[self._running[0]])
            self._say(
                f"{len(ready)} nodes on {where} begin round {first:,} in {wait_s:.0f} s. "
                f"At {period_s:g} s a round they take {(self._rounds - first) * period_s:,.0f} s."
            )
        self._launch = self._launch.model_copy(update={"start_unix_s": start_s})
        replace_text(self._folder / LAUNCH, self._launch.to_toml())
        for remote, told in [(self._remotes[name], self._remotes[name].tell(start_s)) for name in self._running]:
            remote.host.result(told)


def _check_clocks(hosts: set[Host], tolerance_s: float) -> float:
    """Refuse clocks that are too far apart for the nodes to meet. Returns how far the middle one is ahead of ours."""
    offsets = [measure_offset(host) for host in hosts]
    spread = spread_of(offsets)
    borne = f"The nodes bear {1e3 * tolerance_s:.0f} ms, less their radios' latency."
    if spread is not None and spread.least_s > tolerance_s:
        raise RunError(f"{spread} {borne} {SET_THE_CLOCKS}")
    if spread is not None and spread.least_s > tolerance_s / 2:
        _log.warning("%s %s %s", spread, borne, SET_THE_CLOCKS)
    elif spread is not None and spread.most_s > tolerance_s:
        _log.warning("From here the clocks can be compared only to %.0f ms. %s", 1e3 * spread.most_s, borne)
    return median(offset.ahead_s for offset in offsets)


def _merge_into(folder: Path, nodes: list[Path]) -> None:
    """Merge beside the files that `folder` has, and move the results in. The summary, which ends a run, is last."""
    merged = folder / ".merged.partial"
    shutil.rmtree(merged, ignore_errors=True)
    try:
        merge(nodes, merged)
    except RunError:
        if not (merged / "summary.json").exists():  # otherwise it tells that nothing was heard
            raise
    for path in sorted(merged.rglob("*"), key=lambda path: path.name == "summary.json"):
        target = folder / path.relative_to(merged)
        if path.is_file() and path.name != ".lock" and not (target.suffix in (".toml", ".py") and target.exists()):
            target.parent.mkdir(parents=True, exist_ok=True)
            path.replace(target)
    shutil.rmtree(merged)
