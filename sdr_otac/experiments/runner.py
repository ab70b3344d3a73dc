"""Running an experiment: all its runs, on the simulator or a bench, into a run folder."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from contextlib import nullcontext
from pathlib import Path
from typing import TYPE_CHECKING, Any

from sdr_otac.experiments.copies import Copies
from sdr_otac.experiments.plan import DataCache, Plan
from sdr_otac.experiments.settings import build_experiment
from sdr_otac.experiments.single import MediumFactory, run_single
from sdr_otac.experiments.sources import Source, anchor_paths, read_keys, relink, split_bench_keys
from sdr_otac.method.problem.base import ProblemFactory
from sdr_otac.results.folder import (
    checkpoint_path,
    claim,
    latest_folder,
    load_run,
    new_folder,
    record_path,
    stored_version,
    write_result,
)
from sdr_otac.results.live.status import Status
from sdr_otac.results.live.view import LiveView
from sdr_otac.results.result import Result
from sdr_otac.support import plugins
from sdr_otac.support.arrays import State
from sdr_otac.support.errors import InputError, RunError
from sdr_otac.support.files.settings import flatten, override
from sdr_otac.support.files.store import load_state, save_state

if TYPE_CHECKING:
    from sdr_otac.bench.profile import Profile
    from sdr_otac.bench.settings import BenchSettings
    from sdr_otac.experiments.on_bench import OnBench

#: Is told how much is done, and how much there is in all.
Progress = Callable[[int, int], None]


def run(
    experiment: Source | None = None,
    *,
    overrides: Mapping[str, Any] | None = None,
    problem: ProblemFactory | None = None,
    bench: str | Path | BenchSettings | None = None,
    profile: str | Path | Profile | None = None,
    out: str | Path | bool | None = None,
    resume: bool = False,
    record: bool = False,
    record_limit_bytes: int | None = None,
    medium: MediumFactory | None = None,
    watch: bool = False,
    progress: Progress | None = None,
    status: Callable[[Status], None] | None = None,
    announce: Callable[[str], None] | None = None,
) -> Result:
    """Run an experiment.

    >>> run("solve", overrides={"scheme": "cen"}).summary["nmse_db"] < -100
    True

    Args:
        experiment: A preset's name, a TOML file, a mapping of keys, an `Experiment` or a problem's
            "file.py:Class".
        overrides: Values by dotted key. Keys that start with `bench.` go to the bench, here or in
            `experiment`.
        problem: Your own problem: a subclass of `Problem`, or a function of (agents, streams).
        bench: A bench preset or file, in place of the simulated channel.
        profile: The bench's calibration.
        out: The run folder. With True it is a new one under `runs/`, and with None nothing is
            written.
        resume: Go on with the run in `out`.
        record: Keep a bench's IQ in the run folder, up to `record_limit_bytes` for each run.
        medium: Your own medium: a function of (run number, streams) that returns a context manager.
        watch: Keep `live.html` in the run folder: a page that follows the run, with no server.
        progress: Is told the rounds done and the rounds in all.
        status: Is told, as often, the metrics so far and the share of rounds lost. `str` makes a
            line of them.
        announce: Is told, before the first round, what was taken from the data file, and where to
            watch.

    Returns:
        The summary, the metrics by run and round, and the final states.

    Raises:
        InputError: A setting or file cannot be used.
        RunError: A cost gave NaN, a radio failed, or nothing was heard.
    """
    if experiment is None and problem is None:
        raise InputError("Name an experiment, such as run('solve'), or pass a problem.")
    if (resume or record) and not out:
        raise InputError("Resuming and recording need a run folder: pass `out`.")
    if watch and not out:
        raise InputError("The live page is kept in the run folder: pass `out`.")
    if bench is not None and medium is not None:
        raise InputError("Pass a bench or a medium, not both.")
    if bench is None and (profile is not None or record):
        raise InputError("A profile and a recording need radios: add --bench.")
    request = Request(experiment, overrides, problem, bench, profile, record)
    folder = None if isinstance(out, bool) or not out else Path(out)
    if resume and folder is None:
        folder = latest_folder(
            "experiment.toml", lambda candidate: request.plan(candidate)[0].identity
        )
    if resume and folder is not None:
        request.copies.warn_of_changes(folder)
    plan, on_bench = request.plan(folder if resume else None)
    if folder is None and out is True:
        folder = new_folder(
            Path(experiment).stem
            if isinstance(experiment, str | Path)
            else Path(plan.facts["problem"]).stem
        )
    if on_bench is not None:
        medium = on_bench.medium(
            folder / "recordings" if folder and record else None, record_limit_bytes, folder
        )
    claimed = (
        claim(folder, plan.identity, resume=resume, code=plan.code) if folder else nullcontext()
    )
    with claimed, plugins.supplied(plan.sources):  # a file that is edited meanwhile changes nothing
        if announce is not None and plan.facts.get("data_description"):
            announce(plan.facts["data_description"])
        if folder is None:
            runs = range(plan.experiment.runs)
            result = plan.gather(
                [_obtain(plan, index, medium, None, progress, status) for index in runs], None
            )
        else:
            with live_view(plan, folder, watch, announce) as view:
                result = _complete(plan, medium, folder, view, progress, view.also_telling(status))
                view.finish(result)
    if result.summary["nothing_heard"]:
        raise RunError(result.summary["nothing_heard"])
    return result


class Request:
    """What a command asks for, in the arguments of `run`."""

    def __init__(
        self,
        source: Source | None,
        overrides: Mapping[str, Any] | None,
        problem: ProblemFactory | None = None,
        bench: str | Path | BenchSettings | None = None,
        profile: str | Path | Profile | None = None,
        record: bool = False,
    ) -> None:
        self._written = read_keys({} if source is None else source)
        self._overrides = anchor_paths(overrides or {}, Path())
        self._keys, self._for_bench = split_bench_keys(override(self._written, self._overrides))
        if self._for_bench and bench is None:
            raise InputError(
                f"bench.{next(iter(self._for_bench))} is a key of a bench, and needs radios: add "
                "--bench."
            )
        self._name = source if isinstance(source, str | Path) else "The experiment"
        self._problem = problem
        self._bench = bench
        self._profile = profile
        self._record = record
        self._data: DataCache = {}
        self.copies = Copies([self._keys])

    def plan(self, resumed: Path | None = None) -> tuple[Plan, OnBench | None]:
        """The plan, and the bench if there is one.

        Args:
            resumed: A folder to go on with. Its format versions set the defaults, and its copies of
                users' files run.
        """
        keys = self._keys
        on_bench = None
        if resumed is not None:
            keys = stored_version(resumed / "experiment.toml") | relink(
                keys, lambda each: self.copies.adopted(each, resumed)
            )
        if self._bench is not None:
            from sdr_otac.experiments.on_bench import OnBench

            on_bench = OnBench.load(self._bench, self._for_bench, self._profile, resumed)
        defaults = {} if on_bench is None else on_bench.defaults
        experiment = build_experiment(
            keys, self._name, defaults=defaults, problem=self._problem, others=[self._written]
        )
        plan = Plan.of(experiment, self._problem, self._data)
        if on_bench is not None:
            on_bench.join(plan, flatten(self._overrides), self._record)
        return plan, on_bench


def live_view(
    plan: Plan, folder: Path, watch: bool, announce: Callable[[str], None] | None
) -> LiveView:
    """What keeps `folder` up to date while the plan runs."""
    experiment = plan.experiment
    return LiveView(
        folder,
        plan.facts,
        experiment.logged_rounds(),
        experiment.runs,
        watch=watch,
        announce=announce,
    )


def _complete(
    plan: Plan,
    medium: MediumFactory | None,
    folder: Path,
    view: LiveView,
    progress: Progress | None,
    status: Callable[[Status], None],
) -> Result:
    """Do the runs that the folder lacks, and write its result."""
    if (folder / "summary.json").exists():
        return load_run(folder)
    records = [
        _obtain(plan, index, medium, folder, progress, status)
        for index in range(plan.experiment.runs)
    ]
    result = plan.gather(records, folder)

    from sdr_otac.results.reports.runs import save_plots

    save_plots(result, folder)
    view.release_metrics()
    write_result(result, folder)
    return result


def _obtain(
    plan: Plan,
    index: int,
    medium: MediumFactory | None,
    folder: Path | None,
    progress: Progress | None,
    status: Callable[[Status], None] | None,
) -> State:
    """A run's record: read if it is there, and otherwise made and kept."""
    rounds = plan.experiment.iterations
    runs = plan.experiment.runs
    advance = (
        None if progress is None else lambda done: progress(index * rounds + done, runs * rounds)
    )
    if folder is None:
        return run_single(
            plan.experiment, plan.factory, index, medium, None, advance, status=status
        )
    path = record_path(folder, index)
    checkpoint = checkpoint_path(folder, index)
    if is_new := not path.exists():
        save_state(
            path,
            run_single(
                plan.experiment, plan.factory, index, medium, checkpoint, advance, status=status
            ),
        )
    checkpoint.unlink(missing_ok=True)
    record = load_state(path)
    if status is not None and not is_new:
        status(Status.of_record(index, rounds, record))
    return record
