"""A run with a node for each radio, from its request to its merged folder."""

from __future__ import annotations

import json
import shutil
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

from sdr_otac.bench.profile import Profile
from sdr_otac.bench.settings import BenchSettings
from sdr_otac.experiments.runner import Progress, Request, live_view
from sdr_otac.experiments.sources import Source
from sdr_otac.method.problem.base import ProblemFactory
from sdr_otac.nodes.hosts.cluster import open_cluster
from sdr_otac.nodes.hosts.launch import LAUNCH, Nodes
from sdr_otac.nodes.hosts.node_job import NodeJob
from sdr_otac.nodes.hosts.serving import require_hosts, served
from sdr_otac.nodes.merging import merge
from sdr_otac.nodes.runner import check_suits_nodes
from sdr_otac.radios.addresses import refuse_distant_twins
from sdr_otac.results.folder import claim, latest_folder, load_run, new_folder
from sdr_otac.results.live.nodes import Detail
from sdr_otac.results.live.status import Status
from sdr_otac.results.result import Result
from sdr_otac.support.errors import InputError, RunError
from sdr_otac.support.files.writing import replace_text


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
    """Run an experiment with a node for each radio, each in a process of its own, and merge what
    they leave.

    The nodes get the settings, the users' files, the data and a start time. Until their end only
    the air connects them. If one fails, or this process, the scheduler or a worker ends, all stop
    and their radios fall silent.

        result = run_nodes("solve", bench="bench.toml", profile="lab.toml", scheduler="tcp://127.0.0.1:8786")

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
    folder = folder or new_folder(Path(name).stem)
    say = announce or (lambda text: None)
    with (
        claim(folder, plan.identity, resume=resume, code=plan.code),
        live_view(plan, folder, watch, announce) as view,
    ):
        view.release_metrics()  # which reach the disk in the nodes' checkpoints
        if plan.facts.get("data_description"):
            say(plan.facts["data_description"])
        if not (folder / "summary.json").exists():
            with served(on_bench.settings) as reachable, open_cluster(scheduler) as cluster:
                nodes = Nodes(cluster, reachable, folder, plan.experiment.iterations, say)
                detail: Detail = "all" if view.watching else "counts" if status else "rounds"
                job = NodeJob.of(plan, reachable.settings, on_bench.profile)
                nodes.run(job, progress, view.also_telling(status), detail)
                _merge_into(folder, list(nodes.folders.values()), reachable.warnings())
                nodes.clear_hosts()
        result = load_run(folder)
        view.finish(result)
    if result.summary["nothing_heard"]:
        raise RunError(result.summary["nothing_heard"])
    return result


def _merge_into(folder: Path, nodes: list[Path], warnings: list[str]) -> None:
    """Merge beside the files that `folder` has, and move the results in.

    The summary, which ends a run, is last.
    """
    merged = folder / ".merged.partial"
    shutil.rmtree(merged, ignore_errors=True)
    try:
        merge(nodes, merged)
    except RunError:
        if not (merged / "summary.json").exists():  # otherwise it tells that nothing was heard
            raise
    summary = json.loads((merged / "summary.json").read_text())
    summary["warnings"] += warnings
    replace_text(merged / "summary.json", json.dumps(summary, indent=2) + "\n")
    for path in sorted(merged.rglob("*"), key=lambda path: path.name == "summary.json"):
        target = folder / path.relative_to(merged)
        if (
            path.is_file()
            and path.name != ".lock"
            and not (target.suffix in (".toml", ".py") and target.exists())
        ):
            target.parent.mkdir(parents=True, exist_ok=True)
            path.replace(target)
    shutil.rmtree(merged)
