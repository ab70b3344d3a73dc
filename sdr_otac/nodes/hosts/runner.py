"""A run with a node for each radio, from its request to its merged folder."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

from sdr_otac.bench.profile import Profile
from sdr_otac.bench.settings import BenchSettings
from sdr_otac.experiments.claiming import claimed
from sdr_otac.experiments.plan import Plan
from sdr_otac.experiments.request import Request
from sdr_otac.experiments.runner import Progress, finished_result, live_view
from sdr_otac.experiments.sources import Source
from sdr_otac.method.problem.base import ProblemFactory
from sdr_otac.nodes.hosts.cluster import open_cluster
from sdr_otac.nodes.hosts.launch import LAUNCH, Nodes
from sdr_otac.nodes.hosts.node_job import NodeJob
from sdr_otac.nodes.hosts.serving import require_hosts, served
from sdr_otac.nodes.merging import read_merged
from sdr_otac.nodes.runner import check_suits_nodes
from sdr_otac.radios.addresses import refuse_distant_twins
from sdr_otac.results.folder import is_finished, load_run
from sdr_otac.results.live.nodes import Detail
from sdr_otac.results.live.status import Status
from sdr_otac.results.result import Result
from sdr_otac.support.errors import InputError
from sdr_otac.support.notices import raise_if_failed


def run_nodes(
    experiment: Source | None = None,
    *,
    bench: str | Path | BenchSettings,
    profile: str | Path | Profile | None = None,
    overrides: Mapping[str, Any] | None = None,
    problem: ProblemFactory | None = None,
    out: str | Path | bool | None = None,
    resume: bool = False,
    scheduler: str | None = None,
    watch: bool = False,
    progress: Progress | None = None,
    status: Callable[[Status], None] | None = None,
    announce: Callable[[str], None] | None = None,
) -> Result:
    """Run an experiment with a process for each radio, as `run_node` does, and `merge` them.

    The nodes get the settings, the users' files, the data and a start time. Until their end only
    the air connects them. If one fails, or this process, the scheduler or a worker ends, all stop
    and their radios fall silent. It takes `iterations`·`round_period_s` seconds, and a few more to
    start.

        result = run_nodes("solve", bench="bench.toml", profile="lab.toml")
        result.summary["nodes"]["left"]["skipped_rounds"]

    What cannot work is refused before a radio is opened:

    >>> try:
    ...     run_nodes("solve", bench="pluto-emulated", overrides={"scheme": "cen"})
    ... except InputError as error:
    ...     print(error)
    The scheme "cen" needs all agents in one process. Use `sdr-otac run` without --nodes.

    Args:
        experiment, bench, profile, overrides, problem, resume, progress, announce: As for `run`.
        watch, status: As for `run`, but the disagreement is known only at the end. With `watch`
            each node sends this process its errors and a piece of a capture once a second. Without,
            `status` gets only the share lost.
        out: The run folder. By default a new one under `runs/`.
        scheduler: The address of a Dask scheduler. Each node then runs on the worker that its
            radio's `host` names. Without one, and for a radio without a host, it runs on this
            computer.

    Returns:
        The merged result. Its folder also holds the nodes' own, under `nodes/`.

    Raises:
        InputError: A setting or file cannot be used.
        RunError: The hosts' clocks disagree, a node, a radio or the cluster failed, or nothing was
            heard.
    """
    if experiment is None and problem is None:
        raise InputError(
            "Name an experiment, such as run_nodes('solve', bench=...), or pass a problem."
        )
    if out is False:
        raise InputError("Nodes need a run folder. Name one in `out`, or leave that out.")
    request = Request(experiment, overrides, problem, bench, profile)

    def plan_for(resumed: Path | None) -> Plan:
        if resumed is not None and (resumed / "runs").exists() and not (resumed / LAUNCH).exists():
            raise InputError(f"Cannot resume {resumed}: it was made without --nodes.")
        plan = request.plan_for(resumed)
        plan.identity["inputs.toml"]["nodes"] = True
        settings = _bench_of(plan)
        check_suits_nodes(plan, settings)
        if scheduler is None:
            refuse_distant_twins(settings.radios)
        else:
            require_hosts(settings)
        return plan

    named = None if isinstance(out, bool) else out
    say = announce or (lambda text: None)
    with (
        claimed(plan_for, named, resume=resume, marker=LAUNCH, announce=announce) as (plan, folder),
        live_view(plan, folder, watch, announce) as view,
    ):
        view.release_metrics()  # which reach the disk in the nodes' checkpoints
        if is_finished(folder):
            result = finished_result(plan, folder)
        else:
            with served(_bench_of(plan)) as reachable, open_cluster(scheduler) as cluster:
                nodes = Nodes(cluster, reachable, folder, plan.experiment.iterations, say)
                job = NodeJob.of(plan, reachable.settings)
                nodes.run(job, progress, view.also_telling(status), _detail(view.watching, status))
                paths = list(nodes.folders.values())
                read_merged(paths, folder, notices=nodes.notices()).write(folder)
                nodes.clear_hosts()
            result = load_run(folder)
        view.finish(result)
    raise_if_failed(result.summary)
    return result


def _bench_of(plan: Plan) -> BenchSettings:
    if plan.on_bench is None:
        raise InputError("Nodes need radios: add --bench.")
    return plan.on_bench.settings


def _detail(watching: bool, status: Callable[[Status], None] | None) -> Detail:
    """Nodes tell the client no more than it shows."""
    if watching:
        return "all"
    return "rounds" if status is None else "counts"
