"""Where an experiment's keys come from: a preset, a file or a mapping."""

from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

from sdr_otac.support import plugins
from sdr_otac.support.errors import InputError
from sdr_otac.support.files.settings import (
    Settings,
    check_version,
    find_file,
    flatten,
    override,
    read_toml,
)

FORMAT_VERSION = 2
DEFAULT_PROBLEM = "field"
#: The keys that can name a user's file.
CODE_KEYS = ("problem", "scheme", "waveform", "bench.waveform")

#: A preset's name, a file, a mapping of keys or an `Experiment`.
Source = str | Path | Mapping[str, Any] | Settings


def presets() -> list[str]:
    """The names of the installed experiments, and of the problems that run without one."""
    problems = plugins.installed("problems").keys() - {DEFAULT_PROBLEM}  # whose preset is `gulf`
    return sorted({*plugins.installed("experiments"), *problems})


def is_preset(source: object) -> bool:
    return isinstance(source, str) and source in presets()


def read_keys(source: Source, folder: Path | None = None) -> dict[str, Any]:
    """The keys that `source` states.

    It is found from `folder`, and the paths in a file start from that file.
    """
    folder = folder or Path()
    if isinstance(source, Settings):
        return source.to_table()
    if isinstance(source, Mapping):
        return anchor_paths(source, folder)
    if isinstance(source, str) and source in plugins.installed("experiments"):
        return override({}, plugins.load("experiments", source))
    names_a_class = isinstance(source, str) and (source.endswith(".py") or plugins.file_of(source))
    if is_preset(source) or names_a_class:
        return anchor_paths({"problem": source}, folder)
    path = find_file(source, folder, "experiment.toml", presets())
    table = read_toml(path)
    check_version(table, FORMAT_VERSION, path)
    if not table:
        raise InputError(f"{path} holds no keys. `sdr-otac init DIR` writes a file to start from.")
    return anchor_paths(table, path.parent)


def anchor_paths(keys: Mapping[str, Any], folder: Path) -> dict[str, Any]:
    """`keys` as nested tables, with `data.path` and users' files made absolute from `folder`."""
    flat = relink(flatten(keys), lambda reference: plugins.anchor(reference, folder))
    path = flat.get("data.path")
    if isinstance(path, str | Path) and path:
        flat["data.path"] = str((folder / Path(path).expanduser()).resolve())
    return override({}, flat)


def relink(keys: Mapping[str, Any], change: Callable[[str], str]) -> dict[str, Any]:
    """Dotted `keys`, with `change` applied to each reference to a plug-in."""
    return {
        key: change(value) if key in CODE_KEYS and isinstance(value, str) else value
        for key, value in keys.items()
    }


def split_bench_keys(keys: Mapping[str, Any]) -> tuple[dict[str, Any], dict[str, Any]]:
    """The experiment's dotted keys, and the bench's without their `bench.`."""
    own = {}
    for_bench = {}
    for key, value in flatten(keys).items():
        if key == "waveform" or key.startswith("bench."):
            for_bench[key.removeprefix("bench.")] = value
        elif key != "bench":
            own[key] = value
        elif value != {}:
            raise InputError(
                "A bench is named by --bench, or by the argument `bench`, and not by a key."
            )
    return own, for_bench


def refuse_bench_keys(for_bench: Mapping[str, Any]) -> None:
    """Refuse the keys of a bench, where there is none."""
    if for_bench:
        key = next(iter(for_bench))
        raise InputError(f"bench.{key} is a key of a bench, and needs radios: add --bench.")
