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
from sdr_otac.support.notices import Notice, Severity

FORMAT_VERSION = 3
DEFAULT_PROBLEM = "field"
#: The keys that can name a user's file.
CODE_KEYS = ("problem", "scheme", "aggregator", "waveform", "bench.waveform", "channel.medium")
#: Those that can name a file of data.
_DATA_KEYS = ("data.path", "channel.gains", "channel.gains_db", "channel.trace")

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
    is_plug_in = isinstance(source, str) and (source.endswith(".py") or plugins.file_of(source))
    if is_preset(source) or is_plug_in:
        return anchor_paths({"problem": source}, folder)
    path = find_file(source, folder, "experiment.toml", presets())
    table = read_toml(path)
    check_version(table, FORMAT_VERSION, path)
    if not table:
        raise InputError(f"{path} holds no keys. `sdr-otac init DIR` writes a file to start from.")
    if twice := given_twice(table):
        raise InputError(f"{path}: {twice[0]}")  # as TOML refuses any other key that comes twice
    return anchor_paths(table, path.parent)


def given_twice(keys: Mapping[str, Any]) -> list[Notice]:
    """A notice for each key that has one value under its dotted name, and another in its table.

    The later one counts. `tables | {"channel.snr_db": 0}` means just that, and gets only a note.

    >>> given_twice({"channel.snr_db": 0, "channel": {"snr_db": 30}})
    ['channel.snr_db is given twice, as 0 and then as 30, which replaces it. Leave one out.']
    """
    earlier: dict[str, str] = {}
    notices = []
    for name, entry in keys.items():
        for key, value in flatten({name: entry}).items():
            written = repr(value)  # since arrays cannot be compared with !=
            if earlier.get(key, written) != written:
                text = (
                    f"{key} is given twice, as {earlier[key]:.40} and then as {written:.40}, "
                    "which replaces it. Leave one out."
                )
                severity = Severity.NOTE if name == key else Severity.WARNING
                notices.append(Notice(text, f"given twice: {key}", severity))
            earlier[key] = written
    return notices


def names_a_class(reference: object) -> bool:
    """Whether a `channel.medium` is "file.py:Class" or "package.module:Class", or tries to be."""
    return isinstance(reference, str) and (":" in reference or reference.endswith(".py"))


def anchor_paths(keys: Mapping[str, Any], folder: Path) -> dict[str, Any]:
    """`keys` as nested tables, with users' data and code files made absolute from `folder`."""
    flat = relink(flatten(keys), lambda reference: plugins.anchor(reference, folder))
    for key in _DATA_KEYS:
        path = flat.get(key)
        if isinstance(path, str | Path) and path:
            flat[key] = str((folder / Path(path).expanduser()).resolve())
    return override({}, flat)


def relink(
    keys: Mapping[str, Any], change: Callable[[str], str], prefix: str = ""
) -> dict[str, Any]:
    """Dotted `keys` or tables, with `change` applied to each reference to a plug-in."""
    changed = dict(keys)
    for key, value in keys.items():
        if isinstance(value, Mapping):
            changed[key] = relink(value, change, f"{prefix}{key}.")
        elif prefix + key in CODE_KEYS and isinstance(value, str):
            changed[key] = change(value)
    return changed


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
