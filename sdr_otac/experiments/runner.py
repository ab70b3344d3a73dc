"""Running an experiment: all its runs, on the simulator or a bench, into a run folder."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from contextlib import AbstractContextManager, nullcontext
from dataclasses import dataclass, field
from itertools import count
from pathlib import Path
from typing import TYPE_CHECKING, Any

from sdr_otac.arrays import State
from sdr_otac.errors import InputError, RunError
from sdr_otac.experiments.assembly import field_data, problem_factory
from sdr_otac.experiments.limits import check_memory
from sdr_otac.experiments.settings import Experiment, Source, load_experiment
from sdr_otac.experiments.single import MediumFactory, run_single
from sdr_otac.files.settings import flatten
from sdr_otac.files.store import load_state, save_state
from sdr_otac.problems.base import ProblemFactory
from sdr_otac.problems.field.data import GULF_CREDIT, FieldData
from sdr_otac.protocol.medium import Medium
from sdr_otac.results.folder import claim, default_folder, load_run, record_path, write_result
from sdr_otac.results.result import FORMAT_VERSION, Result, gather
from sdr_otac.streams import Streams

if TYPE_CHECKING:
    from sdr_otac.bench.profile import Profile
    from sdr_otac.bench.settings import BenchSettings

#: Is told how much is done, and how much there is in all.
Progress = Callable[[int, int], None]


@dataclass
class Plan:
    """An experiment with its inputs read and checked.

    Attributes:
        identity: The settings files of its run folder.
        facts: What its summary says of where it ran and on what data.
    """

    experiment: Experiment
    factory: ProblemFactory
    identity: dict[str, dict[str, Any]]
    facts: dict[str, Any] = field(default_factory=dict)

    @classmethod
    def of(cls, experiment: Experiment, problem: ProblemFactory | None, data: FieldData | None = None) -> Plan:
        check_memory(experiment)
        if problem is not None and experiment.problem != "custom":
            raise InputError(f"With a problem of your own, leave out problem = {experiment.problem!r}, or its preset.")
        data = data or field_data(experiment)
        inputs: dict[str, Any] = {"format_version": FORMAT_VERSION, "data_sha256": data.digest() if data else ""}
        identity = {"experiment.toml": experiment.to_table(), "inputs.toml": inputs}
        note = f"Data: {experiment.data.path}" if experiment.data.path else GULF_CREDIT
        facts = {"bench": None, "data": note if data else None, "data_points": len(data.values) if data else None}
        return cls(experiment, problem or problem_factory(experiment, data), identity, facts)

    def gather(self, records: list[State], folder: Path | None) -> Result:
        return gather(self.experiment.to_table(), self.experiment.logged_rounds(), records, folder, **self.facts)


def run(
    experiment: Source = None,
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
    progress: Progress | None = None,
) -> Result:
    """Run an experiment.

    >>> run("solve", overrides={"scheme": "cen"}).summary["nmse_db"] < -100
    True

    Args:
        experiment: A preset's name, a TOML file, a mapping of keys or an `Experiment`.
        overrides: Values by dotted key. Keys that start with `bench.` go to the bench.
        problem: Your own problem: a subclass of `Problem`, or a function of (agents, streams).
        bench: A bench preset or file, in place of the simulated channel.
        profile: The bench's calibration.
        out: The run folder. With True it is a new one under `runs/`, and with None nothing is written.
        resume: Go on with the run in `out`.
        record: Keep a bench's IQ in the run folder, up to `record_limit_bytes` for each run.
        medium: Your own medium: a function of (run number, streams) that returns a context manager.
        progress: Is told the rounds done and the rounds in all.

    Raises:
        InputError: A setting or file cannot be used.
        RunError: A cost gave NaN, a radio failed, or nothing was heard.
    """
    if experiment is None and problem is None:
        raise InputError("Name an experiment, such as run('solve'), or pass a problem.")
    if (resume or record) and not out:
        raise InputError("Resuming and recording need a run folder: pass `out`.")
    if bench is not None and medium is not None:
        raise InputError("Pass a bench or a medium, not both.")
    own, for_bench = _split(flatten(overrides or {}))
    defaults: dict[str, Any] = {} if problem is None else {"problem": "custom"}
    on_bench = None
    if bench is not None:
        on_bench = _OnBench.load(bench, for_bench, profile)
        defaults |= {"protocol": "robust", "agents": len(on_bench.settings.radios)}
    elif profile is not None or record or for_bench:
        raise InputError("A profile, a recording and keys of a bench all need radios: add --bench.")
    plan = Plan.of(load_experiment({} if experiment is None else experiment, own, defaults=defaults), problem)
    if on_bench is not None:
        on_bench.join(plan, own, bench, record)

    name = Path(experiment).stem if isinstance(experiment, str | Path) else plan.experiment.problem
    folder = default_folder(name, plan.identity, resume=resume) if out is True else Path(out) if out else None
    if on_bench is not None:
        medium = on_bench.medium(folder / "recordings" if folder and record else None, record_limit_bytes)
    with claim(folder, plan.identity, resume=resume) if folder else nullcontext():
        if folder is not None and (folder / "summary.json").exists():
            result = load_run(folder)
        else:
            result = plan.gather(
                [_obtain(plan, index, medium, folder, progress) for index in range(plan.experiment.runs)], folder
            )
            if folder is not None:
                from sdr_otac.reports.runs import save_plots

                save_plots(result, folder)
                write_result(result, folder)
    if result.summary["nothing_heard"]:
        raise RunError(result.summary["nothing_heard"])
    return result


def _split(overrides: dict[str, Any]) -> tuple[dict[str, Any], dict[str, Any]]:
    """The experiment's keys, and the bench's."""
    own = {key: value for key, value in overrides.items() if key != "waveform" and not key.startswith("bench.")}
    return own, {key.removeprefix("bench."): value for key, value in overrides.items() if key not in own}


def _obtain(
    plan: Plan, index: int, medium: MediumFactory | None, folder: Path | None, progress: Progress | None
) -> State:
    """A run's record: read if it is there, and otherwise made and kept."""
    rounds, runs = plan.experiment.iterations, plan.experiment.runs
    advance = None if progress is None else lambda done: progress(index * rounds + done, runs * rounds)
    if folder is None:
        return run_single(plan.experiment, plan.factory, index, medium, None, advance)
    path = record_path(folder, index)
    checkpoint = path.with_suffix(".checkpoint.npz")
    if not path.exists():
        save_state(path, run_single(plan.experiment, plan.factory, index, medium, checkpoint, advance))
    checkpoint.unlink(missing_ok=True)
    return load_state(path)


@dataclass
class _OnBench:
    settings: BenchSettings
    profile: Profile | None

    @classmethod
    def load(cls, bench: Any, overrides: dict[str, Any], profile: Any) -> _OnBench:
        from sdr_otac.bench.profile import load_profile
        from sdr_otac.bench.settings import load_bench

        settings = load_bench(bench, overrides)
        if isinstance(profile, str | Path):
            profile = load_profile(Path(profile))
        if profile is not None:
            profile.check(settings)
        return cls(settings, profile)

    def join(self, plan: Plan, overrides: dict[str, Any], source: object, record: bool) -> None:
        """Check that the experiment suits the bench, and note the bench in the plan."""
        agents, radios = plan.experiment.agents, len(self.settings.radios)
        if agents != radios:
            raise InputError(f"The experiment has agents = {agents} and the bench {radios} radios. Leave `agents` out.")
        if plan.experiment.scheme == "dbc":
            raise InputError('The scheme "dbc" is a model of digital links. It runs without a bench.')
        for key in overrides:
            if key.startswith("channel.") and key != "channel.noise_floor_error_db":
                raise InputError(f"{key} has no effect on a bench, whose own keys start with `bench.`.")
        plan.facts["bench"] = str(source) if isinstance(source, str | Path) else "bench.toml"
        plan.identity["inputs.toml"]["record"] = record
        plan.identity["bench.toml"] = self.settings.to_table()
        if self.profile is not None:
            plan.identity["profile.toml"] = self.profile.to_table()

    def medium(self, recordings: Path | None, limit_bytes: int | None) -> MediumFactory:
        from sdr_otac.bench.medium import open_medium

        def open_run(run_index: int, streams: Streams) -> AbstractContextManager[Medium]:
            folder = None if recordings is None else recordings / f"run-{run_index:03d}"
            if folder is not None and folder.exists():
                names = (folder.with_name(f"interrupted-{number}-{folder.name}") for number in count(1))
                folder.rename(next(name for name in names if not name.exists()))
            limit: dict[str, Any] = {} if limit_bytes is None else {"record_limit_bytes": limit_bytes}
            return open_medium(self.settings, self.profile, streams=streams, record_dir=folder, **limit)

        return open_run
