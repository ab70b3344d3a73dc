"""The module paths of earlier releases, which import the modules that took their place.

>>> import sdr_otac.errors, sdr_otac.support.errors
>>> sdr_otac.errors is sdr_otac.support.errors
True
>>> import sdr_otac.plugins, sdr_otac.support.plugins
>>> sdr_otac.plugins is sdr_otac.support.plugins  # so a patch of one is a patch of the other
True
"""

import sys
from collections.abc import Sequence
from functools import partial
from importlib import import_module
from importlib.machinery import ModuleSpec
from importlib.util import find_spec
from types import ModuleType

#: Old path to new path, below `sdr_otac`. A package takes its modules with it, unless they are
#: listed.
MOVED = {
    "arrays": "support.arrays",
    "compiled": "support.compiled",
    "computing": "experiments.computing",
    "computing.figure": "results.reports.estimates",
    "doctor": "cli.checks",
    "errors": "support.errors",
    "files": "support.files",
    "files.headings": "problems.tables.headings",
    "files.layout": "problems.tables.layout",
    "files.matrix": "problems.tables.matrix",
    "files.numbers": "problems.tables.numbers",
    "files.tables": "problems.tables.rows",
    "hosts": "nodes.hosts",
    "live": "results.live",
    "loop": "method.loop",
    "optimise": "method.optimise",
    "plugins": "support.plugins",
    "problems.base": "method.problem.base",
    "problems.checks": "method.problem.checks",
    "problems.inputs": "method.problem.inputs",
    "problems.kernels": "method.problem.kernels",
    "problems.mirrored": "method.problem.mirrored",
    "problems.rows": "method.problem.rows",
    "protocol": "method.protocol",
    "recording": "bench.recording",
    "recording.figures": "results.reports.recordings",
    "reports": "results.reports",
    "streams": "support.streams",
    "studies": "experiments.studies",
    "studies.figures": "results.reports.studies",
    "version": "support.version",
}
_PREFIX = "sdr_otac."


def new_path(old_path: str) -> str | None:
    """Where a module is today, or None if it has not moved.

    >>> new_path("sdr_otac.loop.scheme")
    'sdr_otac.method.loop.scheme'
    """
    if not old_path.startswith(_PREFIX):
        return None
    parts = old_path.removeprefix(_PREFIX).split(".")
    for length in range(len(parts), 0, -1):
        moved = MOVED.get(".".join(parts[:length]))
        if moved is not None:
            return _PREFIX + ".".join([moved, *parts[length:]])
    return None


class _Importer:
    """Finds and loads old paths for Python's `import`."""

    def find_spec(
        self, name: str, path: Sequence[str] | None, target: ModuleType | None = None
    ) -> ModuleSpec | None:
        new_name = new_path(name)
        if new_name is None or find_spec(new_name) is None:
            return None
        return ModuleSpec(name, self, loader_state=new_name)  # type: ignore[arg-type]

    def create_module(self, spec: ModuleSpec) -> None:
        """Python makes an empty module."""

    def exec_module(self, empty: ModuleType) -> None:
        assert empty.__spec__ is not None
        module = import_module(empty.__spec__.loader_state)
        below = empty.__name__.removeprefix(_PREFIX) + "."
        if any(old_path.startswith(below) for old_path in MOVED):
            # Some modules of this package went elsewhere. It keeps its old name, under which
            # `from package import module` looks them up.
            vars(empty).update(__path__=module.__path__, __getattr__=partial(getattr, module))
        else:
            sys.modules[empty.__name__] = module


def install() -> None:
    """Make the old paths importable in this process."""
    sys.meta_path.insert(0, _Importer())
