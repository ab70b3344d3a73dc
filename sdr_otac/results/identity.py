"""What a folder of results is for: its settings files, and how a command's differ from them."""

import tomllib
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

import tomli_w

from sdr_otac.support.files.settings import read_toml

#: The settings files that say what a folder is for, by name. The first one marks the folder.
Identity = Mapping[str, Mapping[str, Any]]
#: Given a stored settings file, the values that it implies for keys that its release did not have.
Implied = Callable[[Path], Mapping[str, Any]]

#: The file that marks the folder of one node.
NODE_MARKER = "node.toml"
#: The keys of `inputs.toml` that hold the checksums of code from Python.
CODE_CHECKSUMS = ("problem_code", "scheme_code", "medium_code")
_FILES = (
    NODE_MARKER,
    "experiment.toml",
    "study.toml",
    "bench.toml",
    "profile.toml",
    "inputs.toml",
)


def difference(folder: Path, identity: Identity, implied: Implied | None = None) -> str | None:
    """The first way in which `folder` was not made for `identity`, in words. None if it was.

    A key counts if either side has it, since one whose value is None is not stored.
    """
    marker = next(iter(identity))
    if not (folder / marker).exists():
        return f"it has no {marker}"
    # Without a subfolder, the first command may have died while it wrote its settings files.
    begun = any(path.is_dir() for path in folder.iterdir())
    for name in _FILES:
        is_stored = (folder / name).exists()
        if is_stored and name not in identity:
            return f"it was made with a {name}"
        if not is_stored and name in identity and begun:
            return f"it was made without a {name}"
        if is_stored and (found := _file_difference(folder / name, identity[name], implied)):
            return found
    return None


def leaves(table: Mapping[str, Any], prefix: str = "") -> dict[str, Any]:
    """The values of nested tables, and of lists of tables, by dotted key.

    >>> leaves({"radios": [{"name": "a", "options": {}}], "air": {"taps": [1, 2]}})
    {'radios.0.name': 'a', 'air.taps': [1, 2]}
    """
    found: dict[str, Any] = {}
    for key, value in table.items():
        if isinstance(value, list) and value and all(isinstance(each, Mapping) for each in value):
            value = {str(place): each for place, each in enumerate(value)}
        if isinstance(value, Mapping):
            found |= leaves(value, f"{prefix}{key}.")
        else:
            found[prefix + key] = value
    return found


def _file_difference(path: Path, table: Mapping[str, Any], implied: Implied | None) -> str | None:
    stored = leaves(read_toml(path))
    wanted = leaves(tomllib.loads(tomli_w.dumps(table)))  # as a file holds it: tuples are lists
    # Text is compared too, since NaN does not equal itself.
    differing = [
        key
        for key in stored | wanted
        if stored.get(key) != wanted.get(key) and repr(stored.get(key)) != repr(wanted.get(key))
    ]
    if not differing:
        return None
    meant = {} if implied is None else implied(path)
    for key in differing:
        if key in wanted and meant.get(key) == wanted[key]:
            continue
        if key in CODE_CHECKSUMS and stored.get(key) and wanted.get(key):
            return (
                f"the code of its {key.removesuffix('_code')}, or a value that this refers to, has "
                f"changed. If that changes no number, delete {key} from its {path.name}"
            )
        return (
            f"its {path.name} has {_in_words(key, stored)}, and this command has "
            f"{_in_words(key, wanted)}"
        )
    return None


def _in_words(key: str, values: Mapping[str, Any]) -> str:
    return f"{key} = {values[key]!r:.70}" if key in values else f"no {key}"
