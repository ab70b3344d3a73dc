"""Recomputing a run from its recordings, without any radio."""

from contextlib import nullcontext
from dataclasses import dataclass
from functools import partial
from pathlib import Path

import numpy as np

from sdr_otac.bench.hearing import RecordedMedium
from sdr_otac.bench.profile import load_profile
from sdr_otac.bench.recording.runs import RunRecording, read_index
from sdr_otac.bench.settings import load_bench
from sdr_otac.experiments.on_bench import OnBench
from sdr_otac.experiments.plan import Plan
from sdr_otac.experiments.runner import Progress, progress_of_run
from sdr_otac.experiments.settings import Experiment, load_experiment
from sdr_otac.method.problem.base import ProblemFactory
from sdr_otac.results.folder import load_run, stored_version
from sdr_otac.results.result import Result
from sdr_otac.support.arrays import State
from sdr_otac.support.errors import InputError

#: On one machine a replay is exact. Another machine's libraries round differently.
_agree = partial(np.isclose, rtol=1e-3, atol=1e-6, equal_nan=True)


@dataclass(frozen=True)
class Replay:
    """A recomputed run beside the recorded one.

    Attributes:
        result: What the recordings give. If they ended at their size limit, it stops at the last
            logged round in them.
        difference: The first number that is not the recorded run's, in words; None if all agree.
    """

    result: Result
    recorded: Result
    difference: str | None


def replay(
    folder: str | Path, *, problem: ProblemFactory | None = None, progress: Progress | None = None
) -> Replay:
    """Decode the IQ in a run folder made with `record`, and run the agents on it again.

    No radio is opened and nothing is written. On one machine the numbers are the run's exactly.

    >>> from tempfile import TemporaryDirectory
    >>> from sdr_otac import run
    >>> with TemporaryDirectory() as folder:
    ...     keys = {"problem": "solve", "iterations": 2}
    ...     _ = run(keys, bench="sim-clean", out=folder, record=True)
    ...     replay(folder).difference is None
    True

    Args:
        problem: The run's own problem, if that was passed from Python. Users' files are taken from
            the folder.
        progress: Is told the rounds done and the rounds in all.

    Returns:
        The recomputed `result`, the `recorded` one, and in `difference` the first number that
        differs by over 0.1 %.

    Raises:
        InputError: The folder has no recordings, or they or its settings cannot be used.
    """
    folder = Path(folder)
    recorded = load_run(folder)
    if not (folder / "recordings").is_dir():
        raise InputError(f"{folder} has no recordings. Make a run with --bench and --record.")
    experiment = load_experiment(folder, problem=problem)
    bench = load_bench(folder / "bench.toml", stored_version(folder / "bench.toml"))
    profile = load_profile(folder / "profile.toml") if (folder / "profile.toml").exists() else None
    if experiment.runs != len(recorded.states) or experiment.agents < len(bench.radios):
        raise InputError(f"The settings in {folder} have been changed since its run.")
    on_bench = OnBench(bench, profile, recorded.summary.get("bench", "bench.toml"))
    plan = Plan.of(_as_far_as_recorded(experiment, folder), problem, on_bench=on_bench)

    def one_run(index: int) -> State:
        recording = RunRecording(_recording(folder, index), [radio.name for radio in bench.radios])
        medium = RecordedMedium(bench, profile, recording, experiment.agents)
        advance = progress_of_run(progress, plan, index)
        return plan.run(index, lambda *_: nullcontext(medium), progress=advance)

    result = plan.gather([one_run(index) for index in range(experiment.runs)], None)
    return Replay(result, recorded, _difference(result, recorded))


def _recording(folder: Path, run_index: int) -> Path:
    return folder / "recordings" / f"run-{run_index:03d}"


def _as_far_as_recorded(experiment: Experiment, folder: Path) -> Experiment:
    """The experiment up to the last logged round that all its recordings hold."""
    cuts = [read_index(_recording(folder, index)).cut_at_round for index in range(experiment.runs)]
    end = min((cut for cut in cuts if cut is not None), default=experiment.iterations)
    logged = experiment.logged_rounds()
    rounds = max((each for each in logged if each <= end), default=0)
    if rounds == 0:
        raise InputError(
            f"The recordings in {folder} end before round {logged[1]}, the first that was logged. "
            "Repeat the run with a larger --record-limit-mib."
        )
    if rounds == experiment.iterations:
        return experiment
    return experiment.model_copy(update={"iterations": rounds, "log_every": logged[1]})


def _difference(result: Result, recorded: Result) -> str | None:
    logged = len(result.rounds)
    same_rounds = np.array_equal(result.rounds, recorded.rounds[:logged])
    if not same_rounds or result.states.shape != recorded.states.shape:
        return "the logged rounds or the dimension differ"
    names = [name for name in recorded.metrics if name in result.metrics]
    new = np.stack([result.metrics[name] for name in names], axis=-1)
    old = np.stack([recorded.metrics[name][:, :logged] for name in names], axis=-1)
    differs = ~_agree(new, old)
    if differs.any():
        run, row, metric = np.argwhere(differs)[0]
        return (
            f"{names[metric]} of run {run} at round {result.rounds[row]} is "
            f"{new[run, row, metric]:.6g}, not {old[run, row, metric]:.6g}"
        )
    if logged == len(recorded.rounds) and not _agree(result.states, recorded.states).all():
        return "the final states differ"
    return None
