"""Running a study: every run of every point, each kept as soon as it is finished."""

import hashlib
import json
from collections.abc import Callable, Iterator, Mapping
from contextlib import closing, contextmanager
from functools import partial
from pathlib import Path
from typing import Any

from sdr_otac import plugins
from sdr_otac.errors import InputError
from sdr_otac.experiments.assembly import field_data
from sdr_otac.experiments.limits import bytes_needed, check_memory, memory_limit
from sdr_otac.experiments.runner import Plan, Progress
from sdr_otac.files.store import load_state, save_state
from sdr_otac.problems.base import ProblemFactory
from sdr_otac.problems.field.data import FieldData
from sdr_otac.results.folder import claim, default_folder, load_run, record_path, write_result
from sdr_otac.results.result import Result
from sdr_otac.studies.settings import FORMAT_VERSION, Point, load_study
from sdr_otac.studies.workers import Finished, Job, connect, in_this_process, on_cluster, on_local_cores


def study(
    source: str | Path | Mapping[str, Any],
    *,
    overrides: Mapping[str, Any] | None = None,
    problem: ProblemFactory | None = None,
    out: str | Path | None = None,
    resume: bool = False,
    workers: int | None = None,
    scheduler: str | None = None,
    progress: Progress | None = None,
) -> dict[str, Result]:
    """Run a study on the simulated channel, and return each point's result by its label.

    The numbers do not depend on where the runs are done. A point at which nothing is heard is a result like any other.

    Args:
        source: A preset's name, a study file, or its tables.
        overrides: Values by dotted key for every point. A list for an axis replaces the axis's values.
        problem: Your own problem, as for `run`.
        out: The study's folder. By default it is a new one under `runs/`.
        resume: Do only the runs that `out` lacks.
        workers: The number of local processes. By default there is one for each core.
        scheduler: The address of a Dask scheduler, in place of local processes.
        progress: Is told the runs done and the runs in all.
    """
    if workers is not None and (workers < 1 or scheduler is not None):
        raise InputError("Give a number of workers from 1 or a scheduler, not both.")
    loaded = load_study(source, overrides)
    points = loaded.points(None if problem is None else {"problem": "custom"})
    plans = _plans(points, problem)
    table = loaded.to_table()
    digest = hashlib.sha256(json.dumps(table, sort_keys=True, default=str).encode()).hexdigest()
    identity = {"study.toml": table, "inputs.toml": {"format_version": FORMAT_VERSION, "study_sha256": digest}}
    name = Path(source).stem if isinstance(source, str | Path) else "study"
    folder = Path(out) if out else default_folder(name, identity, resume=resume)
    homes = {point.label: folder / "points" / point.name for point in points}

    with _spreader(list(plans.values()), workers, scheduler) as spread, claim(folder, identity, resume=resume):
        jobs = [job for label, plan in plans.items() for job in _missing(label, plan, homes[label])]
        total = sum(plan.experiment.runs for plan in plans.values())
        tell = progress or (lambda done, total: None)
        tell(total - len(jobs), total)
        with closing(spread(jobs)) as finished:
            for done, (job, record) in enumerate(finished, total - len(jobs) + 1):
                save_state(record_path(homes[job.label], job.run_index), record)
                tell(done, total)
        results = {label: _result(plan, homes[label]) for label, plan in plans.items()}
        if not (folder / "report.html").exists():
            from sdr_otac.studies.outputs import write_outputs

            write_outputs(name, points, results, folder)
    return results


def _plans(points: list[Point], problem: ProblemFactory | None) -> dict[str, Plan]:
    """The points' plans by label. Each data file is read once."""
    plans, data = {}, dict[str, FieldData | None]()
    for point in points:
        key = point.experiment.problem + point.experiment.data.to_toml()
        if key not in data:
            data[key] = field_data(point.experiment)
        plugins.load("media", point.experiment.channel.medium)
        plans[point.label] = Plan.of(point.experiment, problem, data[key])
    if len(plans) < len(points):
        raise InputError("Two points of the grid have the same label. Give their values other labels.")
    return plans


@contextmanager
def _spreader(
    plans: list[Plan], workers: int | None, scheduler: str | None
) -> Iterator[Callable[[list[Job]], Finished]]:
    if scheduler is not None:
        with closing(connect(scheduler)) as client:
            yield partial(on_cluster, client=client)
        return
    from loky import cpu_count

    largest = max((plan.experiment for plan in plans), key=bytes_needed)
    count = workers or max(min(cpu_count(), memory_limit() // bytes_needed(largest)), 1)
    count = min(count, sum(plan.experiment.runs for plan in plans))
    check_memory(largest, at_once=count)
    yield in_this_process if count == 1 else partial(on_local_cores, workers=count)


def _missing(label: str, plan: Plan, home: Path) -> list[Job]:
    with claim(home, plan.identity, resume=True):
        if (home / "summary.json").exists():
            return []
        runs = (index for index in range(plan.experiment.runs) if not record_path(home, index).exists())
        return [Job(label, plan.experiment, plan.factory, index) for index in runs]


def _result(plan: Plan, home: Path) -> Result:
    if (home / "summary.json").exists():
        return load_run(home)
    result = plan.gather([load_state(record_path(home, index)) for index in range(plan.experiment.runs)], home)
    write_result(result, home)
    return result
