"""What the folder of an earlier release means by the keys that it lacks."""

from pathlib import Path
from typing import Any

from sdr_otac.experiments.settings import (
    CUSTOM,
    ON_BENCH,
    Experiment,
    build_experiment,
    check_keys,
)
from sdr_otac.experiments.sources import names_a_class
from sdr_otac.method.problem.base import ProblemFactory
from sdr_otac.results.folder import stored_version
from sdr_otac.results.identity import CODE_CHECKSUMS, Identity, leaves
from sdr_otac.support.errors import InputError
from sdr_otac.support.files.settings import override, read_toml
from sdr_otac.support.notices import Notice, Severity


def implied_keys(
    path: Path,
    identity: Identity,
    experiment: Experiment | None = None,
    problem: ProblemFactory | None = None,
) -> dict[str, Any]:
    """By dotted key, the values that a command may have for keys that the file `path` lacks.

    They are those that the file gets when this release reads it. So the first command resumes an
    older folder, and a command that sets one of the newer keys does not.

    Args:
        identity, experiment, problem: Those of the command.
    """
    stored = read_toml(path)
    try:
        completed = leaves(_completed(path, stored, identity, experiment, problem))
    except InputError:  # it is the folder of something else
        return {}
    stated = leaves(stored)
    implied = {key: value for key, value in completed.items() if key not in stated}
    if path.name == "experiment.toml" and "medium_code" not in _stored_inputs(path.parent):
        # Earlier releases named the simulated channel, whatever carried the frames.
        on_bench = path.with_name("bench.toml").exists()
        implied["channel.medium"] = ON_BENCH if on_bench else CUSTOM
    return implied


def unchecked_code(folder: Path, identity: Identity) -> list[Notice]:
    """A note if `folder` does not tell whether the command's code from Python is what began it."""
    stored = _stored_inputs(folder)
    wanted = identity["inputs.toml"]
    unchecked = [key for key in CODE_CHECKSUMS if wanted[key] and key not in stored]
    parts = [key.removesuffix("_code") for key in unchecked]
    if not parts:
        return []
    text = (
        f"The folder has no checksum of the {' and the '.join(parts)} that it began with. Its "
        "numbers are those of an unbroken run only if your code for that has not changed."
    )
    return [Notice(text, "unchecked code", Severity.NOTE)]


def _stored_inputs(folder: Path) -> dict[str, Any]:
    path = folder / "inputs.toml"
    return read_toml(path) if path.exists() else {}


def _completed(
    path: Path,
    stored: dict[str, Any],
    identity: Identity,
    experiment: Experiment | None,
    problem: ProblemFactory | None,
) -> dict[str, Any]:
    """The file's tables, as this release would write them."""
    if path.name == "inputs.toml":
        return {key: value for key, value in identity[path.name].items() if key in CODE_CHECKSUMS}
    if path.name == "experiment.toml" and experiment is not None:
        # With the command's own classes, so that no code is run of a folder that is only looked at.
        keys = stored | {"problem": experiment.problem, "scheme": experiment.scheme}
        if names_a_class(stored.get("aggregator")):
            keys["aggregator"] = experiment.aggregator
        if names_a_class(leaves(stored).get("channel.medium")):
            keys = override(keys, {"channel.medium": experiment.channel.medium})
        completed = leaves(build_experiment(keys, path, problem=problem).to_table())
        # A key that may be None was None, even if the problem has another default for it.
        never_none = leaves(check_keys(keys, path, problem).to_table())
        return {key: value for key, value in completed.items() if key in never_none}
    if path.name == "bench.toml":
        from sdr_otac.bench.settings import load_bench

        return load_bench(path, stored_version(path)).to_table()
    if path.name == "profile.toml":
        from sdr_otac.bench.profile import load_profile

        return load_profile(path).to_table()
    return {}
