"""The copies of users' Python files that a folder of results keeps under `code/`."""

import logging
from collections import Counter
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

from sdr_otac.experiments.sources import CODE_KEYS
from sdr_otac.support import plugins

_log = logging.getLogger(__name__)


class Copies:
    """The files that some sets of dotted keys name.

    A second file of the same name is kept as `code/2/NAME`.
    """

    def __init__(self, key_sets: Iterable[Mapping[str, Any]]) -> None:
        references = (keys.get(key) for keys in key_sets for key in CODE_KEYS)
        paths = dict.fromkeys(plugins.file_of(each) for each in references if isinstance(each, str))
        self._names: dict[Path, str] = {}
        seen = Counter[str]()
        for path in filter(None, paths):
            seen[path.name] += 1
            self._names[path] = (
                f"code/{path.name}"
                if seen[path.name] == 1
                else f"code/{seen[path.name]}/{path.name}"
            )

    def sources(self) -> dict[str, bytes]:
        """Each file's content, by its path."""
        return {str(path): plugins.source_of(path) for path in self._names}

    def contents(self) -> dict[str, bytes]:
        """Each file's content, by the name of its copy."""
        return {name: plugins.source_of(path) for path, name in self._names.items()}

    def stored(self, reference: str) -> str:
        """`reference` as a file in the folder gives it."""
        path = plugins.file_of(reference)
        return reference if path is None else f"{self._names[path]}:{reference.rpartition(':')[2]}"

    def adopted(self, reference: str, folder: Path) -> str:
        """The reference to the copy in `folder`, unless the original is the same: that may read
        files beside it.
        """
        copy = plugins.anchor(self.stored(reference), folder)
        path = plugins.file_of(copy)
        original = plugins.file_of(reference)
        if path is None or original is None or not path.is_file():
            return reference
        return (
            reference if original.is_file() and original.read_bytes() == path.read_bytes() else copy
        )

    def warn_of_changes(self, folder: Path) -> None:
        """Say which files are no longer what `folder` goes on with."""
        for path, name in self._names.items():
            if (
                path.is_file()
                and (folder / name).is_file()
                and path.read_bytes() != (folder / name).read_bytes()
            ):
                _log.warning(
                    "%s has changed since this began. Going on with the copy, %s.",
                    path,
                    folder / name,
                )
