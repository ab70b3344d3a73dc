"""Where an experiment's keys come from: a preset, a file or a mapping, and the paths that they
hold.
"""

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
    """The entry points of `sdr_otac.experiments`, and every problem but the default, for which one
    of those stands.
    """
    return sorted(
        {
            *plugins.installed("experiments"),
            *plugins.installed("problems").keys() - {DEFAULT_PROBLEM},
        }
    )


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
    if isinstance(source, str) and (
        source in presets() or source.endswith(".py") or plugins.file_of(source)
    ):
        return anchor_paths({"problem": source}, folder)
    path = find_file(source, folder, "experiment.toml", presets())
    table = read_toml(path)
    check_version(table, FORMAT_VERSION, path)
    if not table:
        raise InputError(f"{path} holds no keys. `sdr-otac init DIR` writes a file to start from.")
    return anchor_paths(table, path.parent)


def anchor_paths(keys: Mapping[str, Any], folder: Path) -> dict[str, Any]:
    """`keys` as nested tables, with `data.path` and users' Python files made absolute from
    `folder`.
    """
    flat = relink(flatten(keys), lambda reference: plugins.anchor(reference, folder))
    if isinstance(path := flat.get("data.path"), str | Path) and path:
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
    flat = {key: value for key, value in flatten(keys).items() if (key, value) != ("bench", {})}
    if "bench" in flat:
        raise InputError(
            "A bench is named by --bench, or by the argument `bench`, and not by a key."
        )
    own = {
        key: value
        for key, value in flat.items()
        if key != "waveform" and not key.startswith("bench.")
    }
    return own, {key.removeprefix("bench."): value for key, value in flat.items() if key not in own}
