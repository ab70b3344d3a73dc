"""Running a study: every run of every point, each kept as soon as it is finished."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Mapping
from contextlib import closing, contextmanager
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any

from sdr_otac.experiments.claiming import claimed
from sdr_otac.experiments.limits import bytes_needed, check_memory, memory_limit
from sdr_otac.experiments.media import GivenMedium
from sdr_otac.experiments.plan import Plan
from sdr_otac.experiments.runner import Progress, finished_result
from sdr_otac.experiments.scheduler import connect
from sdr_otac.experiments.studies.plan import StudyPlan
from sdr_otac.experiments.studies.settings import load_study
from sdr_otac.experiments.studies.workers import (
    Finished,
    Job,
    in_this_process,
    on_cluster,
    on_local_cores,
)
from sdr_otac.method.problem.base import ProblemFactory
from sdr_otac.results.folder import claim, is_finished, record_path, write_result
from sdr_otac.results.result import Result
from sdr_otac.support.arrays import State
from sdr_otac.support.errors import InputError
from sdr_otac.support.files.settings import flatten
from sdr_otac.support.files.store import load_state, save_state

if TYPE_CHECKING:
    from sdr_otac.bench.profile import Profile
    from sdr_otac.bench.settings import BenchSettings

#: Does jobs somewhere.
Spread = Callable[[list[Job]], Finished]


def study(
    source: str | Path | Mapping[str, Any],
    *,
    overrides: Mapping[str, Any] | None = None,
    problem: ProblemFactory | None = None,
    medium: GivenMedium | None = None,
    bench: str | Path | BenchSettings | None = None,
    profile: str | Path | Profile | None = None,
    out: str | Path | None = None,
    resume: bool = False,
    workers: int | None = None,
    scheduler: str | None = None,
    progress: Progress | None = None,
    announce: Callable[[str], None] | None = None,
) -> dict[str, Result]:
    """Run a study on the simulated channel or on a bench.

    On the simulated channel the numbers do not depend on where the runs are done. On a bench they
    are done one at a time: run 0 of every point, then run 1 in the opposite order, and so on, so
    that drift does not pass for an effect. A point at which nothing is heard does not end the
    study: its summary has that failure among its `notices`.

    >>> from tempfile import TemporaryDirectory
    >>> tables = {"experiment": "solve", "set": {"iterations": 20}, "grid": {"agents": [3, 6]}}
    >>> with TemporaryDirectory() as folder:
    ...     results = study(tables, out=folder, workers=1)
    >>> results["agents = 6"].states.shape
    (1, 6, 8)

    Args:
        source: A preset's name, a study file, or its tables.
        overrides: Values by dotted key for every point. A list for an axis replaces the axis's
            values.
        problem: Your own problem, as for `run`.
        medium: Your own medium, likewise. Each worker opens its own.
        bench: A bench preset or file, in place of the simulated channel. Its keys start with
            `bench.`.
        profile: The bench's calibration, for the points that have no key `profile` of their own.
        out: The study's folder. By default it is a new one under `runs/`.
        resume: Do only the runs that `out` lacks.
        workers: The number of local processes. By default there is one for each core.
        scheduler: The address of a Dask scheduler, in place of local processes.
        progress: Is told the runs done and the runs in all.
        announce: Is told, before the first run, what was taken from each data file.

    Returns:
        Each point's result, by its label.

    Raises:
        InputError: A setting or file cannot be used. Every point is checked before the first run.
        RunError: A cost gave NaN, or a radio, the workers or the cluster failed.
    """
    if workers is not None and (workers < 1 or scheduler is not None):
        raise InputError("Give a number of workers from 1 or a scheduler, not both.")
    if bench is not None and (scheduler is not None or (workers or 1) > 1):
        raise InputError(
            "A bench does one run at a time, so a study on it takes no workers and no scheduler."
        )
    if bench is not None and medium is not None:
        raise InputError("Pass a bench or a medium, not both.")
    if bench is None and profile is not None:
        raise InputError("A profile needs radios: add --bench.")
    name = Path(source).stem if isinstance(source, str | Path) else "study"
    written = load_study(source, overrides)
    radios = None
    if bench is not None:
        from sdr_otac.experiments.studies import on_radios

        radios = on_radios.StudyBench(bench, profile)

    plan_for = partial(StudyPlan, name, written, flatten(overrides or {}), problem, medium, radios)
    claiming = claimed(plan_for, out, resume=resume, marker="study.toml", announce=announce)
    with claiming as (plan, folder):
        if radios is None:
            with _spread(list(plan.plans.values()), workers, scheduler) as spread:
                _do_missing_runs(plan, folder, spread, progress)
        else:
            _do_missing_runs(
                plan, folder, partial(on_radios.in_turn, plan.points, folder), progress
            )
        results = _results(plan, folder)
        if not (folder / "report.html").exists():
            from sdr_otac.experiments.studies.outputs import write_outputs

            if radios is not None:
                on_radios.write_order(plan.points, folder)
            write_outputs(name, plan.points, results, folder, written.cost_axis)
    return results


@contextmanager
def _spread(plans: list[Plan], workers: int | None, scheduler: str | None) -> Iterator[Spread]:
    """Where simulated runs are done: on a cluster, or on as many cores as the memory allows."""
    if scheduler is not None:
        with closing(connect(scheduler)) as client:
            yield partial(on_cluster, client=client)
        return
    from loky import cpu_count

    def size(plan: Plan) -> int:
        return bytes_needed(plan.experiment, custom=plan.custom, data=plan.data)

    largest = max(plans, key=size)
    count = workers or max(min(cpu_count(), memory_limit() // size(largest)), 1)
    count = min(count, sum(plan.experiment.runs for plan in plans))
    check_memory(largest.experiment, at_once=count, custom=largest.custom, data=largest.data)
    yield in_this_process if count == 1 else partial(on_local_cores, workers=count)


def _do_missing_runs(
    study_plan: StudyPlan, folder: Path, spread: Spread, progress: Progress | None
) -> None:
    homes = {point.label: point.folder_in(folder) for point in study_plan.points}
    jobs = []
    for label, plan in study_plan.plans.items():
        jobs += [Job(label, plan, index) for index in _missing_runs(plan, homes[label])]
    total = sum(plan.experiment.runs for plan in study_plan.plans.values())
    done = total - len(jobs)
    if progress is not None:
        progress(done, total)
    with closing(spread(jobs)) as finished:
        for job, record in finished:
            save_state(record_path(homes[job.label], job.run_index), record)
            done += 1
            if progress is not None:
                progress(done, total)


def _missing_runs(plan: Plan, home: Path) -> list[int]:
    """Make or check the folder of a point, and return the runs that it lacks."""
    with claim(home, plan.identity, resume=True, code=plan.code, implied=plan.implied):
        plan.note_folder(home)
        if is_finished(home):
            return []
        runs = range(plan.experiment.runs)
        return [index for index in runs if not record_path(home, index).exists()]


def _results(study_plan: StudyPlan, folder: Path) -> dict[str, Result]:
    """Each point's result, by label. Those that the folder lacks are written."""
    plans = study_plan.plans
    homes = {point.label: point.folder_in(folder) for point in study_plan.points}
    if not all(map(is_finished, homes.values())):
        unused = {label: plan.unused(_records(plan, homes[label])) for label, plan in plans.items()}
        study_plan.excuse_keys_used_elsewhere(unused)
    results = {}
    for label, plan in plans.items():
        home = homes[label]
        if is_finished(home):
            results[label] = finished_result(plan, home)
        else:
            results[label] = plan.gather(list(_records(plan, home)), home)
            write_result(results[label], home)
    return results


def _records(plan: Plan, home: Path) -> Iterator[State]:
    """A point's records. One that has finished may have lost them, and needs them no more."""
    for index in range(plan.experiment.runs):
        path = record_path(home, index)
        if path.exists() or not is_finished(home):
            yield load_state(path)
