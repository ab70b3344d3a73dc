"""Refusing a request that would not fit in memory, before any of it is allocated."""

from contextlib import suppress
from pathlib import Path

import psutil

from sdr_otac.errors import InputError
from sdr_otac.experiments.settings import Experiment
from sdr_otac.results.result import METRICS

GIB = 2**30


def check_memory(experiment: Experiment, dimension: int | None = None, at_once: int = 1) -> None:
    """Raise `InputError` unless `at_once` runs fit. `dimension` is that of a custom problem, once it is known."""
    needed, limit = bytes_needed(experiment, dimension) * at_once, memory_limit()
    if needed > limit:
        raise InputError(
            f"This needs about {needed / GIB:,.1f} GiB of memory, and the limit here is {limit / GIB:.1f} GiB. "
            f"Use fewer {'workers, ' if at_once > 1 else ''}agents or runs, or a smaller dimension."
        )


def bytes_needed(experiment: Experiment, dimension: int | None = None) -> int:
    """An upper estimate of the arrays that an experiment holds at one time. It does not depend on the rounds."""
    agents, solve = experiment.agents, experiment.solve
    known = {"field": experiment.field.dimension, "average": experiment.average.dimension, "solve": solve.dimension}
    dimension = dimension or known.get(experiment.problem, 1)
    width = dimension * (2 if experiment.scheme == "otacs" else 1)
    needed = 160 * agents * width + 48 * agents**2
    if experiment.protocol == "robust":
        needed += 24 * agents * experiment.robust.extra_slots
    if experiment.channel.fidelity == "symbol":
        needed += experiment.frame.symbols_per_slot * (6 * agents**2 + 48 * agents * dimension)
    if experiment.problem == "field":
        needed += 16 * dimension**2 + 50_000 * dimension
    if experiment.problem == "solve":
        needed += 40 * agents * solve.equations * dimension
    return needed + experiment.runs * (16 * agents * dimension + 40 * len(METRICS) * len(experiment.logged_rounds()))


def memory_limit() -> int:
    """The free memory in bytes, or the container's or process's limit where that is lower."""
    limits = [psutil.virtual_memory().available]
    for name in ("/sys/fs/cgroup/memory.max", "/sys/fs/cgroup/memory/memory.limit_in_bytes"):
        with suppress(OSError, ValueError):
            limits.append(int(Path(name).read_text()))
    with suppress(AttributeError):  # Linux alone has it
        limits.append(psutil.Process().rlimit(psutil.RLIMIT_AS)[0])
    return min(limit for limit in limits if limit > 0)
