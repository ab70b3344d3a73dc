"""Running a study: every run of every point, each kept as soon as it is finished."""

from __future__ import annotations

import hashlib
import json
from collections.abc import Callable, Iterator, Mapping
from contextlib import closing, contextmanager, nullcontext
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any

from sdr_otac.experiments.copies import Copies
from sdr_otac.experiments.limits import bytes_needed, check_memory, memory_limit
from sdr_otac.experiments.plan import DataCache, Plan
from sdr_otac.experiments.runner import Progress
from sdr_otac.experiments.scheduler import connect
from sdr_otac.experiments.studies.settings import Point, Study, load_study
from sdr_otac.experiments.studies.workers import (
    Finished,
    Job,
    in_this_process,
    on_cluster,
    on_local_cores,
)
from sdr_otac.method.problem.base import ProblemFactory
from sdr_otac.results.folder import (
    Identity,
    claim,
    latest_folder,
    load_run,
    new_folder,
    record_path,
    stored_version,
    write_result,
)
from sdr_otac.results.result import FORMAT_VERSION, Result
from sdr_otac.support import plugins
from sdr_otac.support.errors import InputError
from sdr_otac.support.files.settings import flatten
from sdr_otac.support.files.store import load_state, save_state

if TYPE_CHECKING:
    from sdr_otac.bench.profile import Profile
    from sdr_otac.bench.settings import BenchSettings
    from sdr_otac.experiments.studies.on_radios import StudyBench


def study(
    source: str | Path | Mapping[str, Any],
    *,
    overrides: Mapping[str, Any] | None = None,
    problem: ProblemFactory | None = None,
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
    that drift does not pass for an effect. A point at which nothing is heard is a result like any
    other.

        results = study("snr", overrides={"runs": 2, "channel.snr_db": [-20, 0]}, out="runs/snr")

    Args:
        source: A preset's name, a study file, or its tables.
        overrides: Values by dotted key for every point. A list for an axis replaces the axis's
            values.
        problem: Your own problem, as for `run`.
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
    """
    if workers is not None and (workers < 1 or scheduler is not None):
        raise InputError("Give a number of workers from 1 or a scheduler, not both.")
    if bench is not None and (scheduler is not None or (workers or 1) > 1):
        raise InputError(
            "A bench does one run at a time, so a study on it takes no workers and no scheduler."
        )
    if bench is None and profile is not None:
        raise InputError("A profile needs radios: add --bench.")
    loaded = load_study(source, overrides)
    radios = None
    if bench is not None:
        from sdr_otac.experiments.studies.on_radios import StudyBench

        radios = StudyBench(bench, profile)
    copies = Copies(loaded.key_sets())
    folder = Path(out) if out else None
    if resume:
        folder = folder or latest_folder(
            "study.toml", lambda candidate: _identity(_resumed(loaded, candidate), radios)
        )
        copies.warn_of_changes(folder)
    going = _resumed(loaded, folder if resume else None)
    points = going.points(
        problem, None if radios is None else partial(radios.for_point, folder if resume else None)
    )
    plans = _plans(points, problem, flatten(overrides or {}))
    identity = _identity(going, radios)
    name = Path(source).stem if isinstance(source, str | Path) else "study"
    folder = folder or new_folder(name)
    homes = {point.label: folder / "points" / point.name for point in points}

    # The original of a bench's waveform may be gone by the time of a resume.
    code = _copies(going, None if (folder / "code").exists() else radios).contents()
    with (
        _spreader(list(plans.values()), workers, scheduler)
        if radios is None
        else nullcontext(partial(radios.in_turn, points, plans, homes)) as spread,
        claim(folder, identity, resume=resume, code=code),
    ):
        for description in dict.fromkeys(
            plan.facts.get("data_description") for plan in plans.values()
        ):
            if announce is not None and description:
                announce(description)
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
            from sdr_otac.experiments.studies.outputs import write_outputs

            if radios is not None:
                radios.write_order(points, homes, folder)
            write_outputs(name, points, results, folder)
    return results


def _resumed(loaded: Study, folder: Path | None) -> Study:
    """The study with the format version of `folder`, and its copies of users' files."""
    if folder is None:
        return loaded
    copies = Copies(loaded.key_sets())
    adopted = loaded.relinked(lambda reference: copies.adopted(reference, folder))
    return Study(stored_version(folder / "study.toml") | adopted.keys, adopted.axes)


def _copies(going: Study, radios: StudyBench | None) -> Copies:
    return Copies([*going.key_sets(), {} if radios is None else radios.table])


def _identity(going: Study, radios: StudyBench | None) -> Identity:
    table = going.relinked(Copies(going.key_sets()).stored).to_table()
    digest = hashlib.sha256(json.dumps(table, sort_keys=True, default=str).encode()).hexdigest()
    identity = {
        "study.toml": table,
        "inputs.toml": {"format_version": FORMAT_VERSION, "study_sha256": digest},
    }
    return identity if radios is None else identity | radios.identity(_copies(going, radios))


def _plans(
    points: list[Point], problem: ProblemFactory | None, overrides: Mapping[str, Any]
) -> dict[str, Plan]:
    """The points' plans by label. Each data file is read once."""
    plans = {}
    data = DataCache()
    for point in points:
        plugins.load("media", point.experiment.channel.medium)
        plans[point.label] = plan = Plan.of(point.experiment, problem, data)
        if point.on_bench is not None:
            from sdr_otac.experiments.studies.on_radios import join

            join(point, point.on_bench, plan, overrides)
    if len(plans) < len(points):
        raise InputError(
            "Two points of the grid have the same label. Give their values other labels."
        )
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

    def size(plan: Plan) -> int:
        return bytes_needed(plan.experiment, custom=plan.custom, data=plan.data)

    largest = max(plans, key=size)
    count = workers or max(min(cpu_count(), memory_limit() // size(largest)), 1)
    count = min(count, sum(plan.experiment.runs for plan in plans))
    check_memory(largest.experiment, at_once=count, custom=largest.custom, data=largest.data)
    yield in_this_process if count == 1 else partial(on_local_cores, workers=count)


def _missing(label: str, plan: Plan, home: Path) -> list[Job]:
    with claim(home, plan.identity, resume=True, code=plan.code):
        if (home / "summary.json").exists():
            return []
        runs = (
            index for index in range(plan.experiment.runs) if not record_path(home, index).exists()
        )
        return Job.for_runs(label, plan, runs)


def _result(plan: Plan, home: Path) -> Result:
    if (home / "summary.json").exists():
        return load_run(home)
    result = plan.gather(
        [load_state(record_path(home, index)) for index in range(plan.experiment.runs)], home
    )
    write_result(result, home)
    return result
