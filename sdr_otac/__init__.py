"""A testbed for over-the-air computation.

`docs/api.md` describes the names here, which are imported on first use.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from sdr_otac.support import aliases as _aliases
from sdr_otac.support.version import __version__ as __version__

_aliases.install()

_MODULES = {
    "support.errors": ("OtacError", "InputError", "RunError", "RadioError"),
    "support.notices": ("Notice", "Severity"),
    "support.streams": ("Streams",),
    "support.files.settings": ("Settings",),
    "method.optimise.costs": ("Subgradient", "Distance", "Gradient", "LocalUpdate"),
    "method.optimise.sets": ("Box", "Ball", "Slab", "Equations"),
    "method.problem.base": ("Problem",),
    "problems.field.data": ("load_field",),
    "method.protocol.medium": ("Medium", "Frame", "Heard", "Loss", "AssumedChannel"),
    "method.aggregation.base": ("Aggregator",),
    "method.aggregation.uplink": ("Uplink",),
    "method.loop.scheme": ("Scheme",),
    "method.loop.round": ("Round",),
    "results.result": ("Result",),
    "results.folder": ("load_run",),
    "results.reports.runs": ("report",),
    "experiments.settings": ("Experiment", "load_experiment"),
    "experiments.runner": ("run",),
    "experiments.replay": ("replay",),
    "nodes.runner": ("run_node",),
    "nodes.merging": ("merge",),
    "nodes.hosts.runner": ("run_nodes",),
    "experiments.studies.runner": ("study",),
    "experiments.computing.air": ("open_air", "OpenAir"),
    "experiments.computing.result": ("Computation",),
}
_HOMES = {name: module for module, names in _MODULES.items() for name in names}

# Type checkers and editors read these imports. They must not see `__getattr__`, or any name would
# pass.
if TYPE_CHECKING:
    from sdr_otac.experiments.computing.air import OpenAir as OpenAir
    from sdr_otac.experiments.computing.air import open_air as open_air
    from sdr_otac.experiments.computing.result import Computation as Computation
    from sdr_otac.experiments.replay import replay as replay
    from sdr_otac.experiments.runner import run as run
    from sdr_otac.experiments.settings import Experiment as Experiment
    from sdr_otac.experiments.settings import load_experiment as load_experiment
    from sdr_otac.experiments.studies.runner import study as study
    from sdr_otac.method.aggregation.base import Aggregator as Aggregator
    from sdr_otac.method.aggregation.uplink import Uplink as Uplink
    from sdr_otac.method.loop.round import Round as Round
    from sdr_otac.method.loop.scheme import Scheme as Scheme
    from sdr_otac.method.optimise.costs import Distance as Distance
    from sdr_otac.method.optimise.costs import Gradient as Gradient
    from sdr_otac.method.optimise.costs import LocalUpdate as LocalUpdate
    from sdr_otac.method.optimise.costs import Subgradient as Subgradient
    from sdr_otac.method.optimise.sets import Ball as Ball
    from sdr_otac.method.optimise.sets import Box as Box
    from sdr_otac.method.optimise.sets import Equations as Equations
    from sdr_otac.method.optimise.sets import Slab as Slab
    from sdr_otac.method.problem.base import Problem as Problem
    from sdr_otac.method.protocol.medium import AssumedChannel as AssumedChannel
    from sdr_otac.method.protocol.medium import Frame as Frame
    from sdr_otac.method.protocol.medium import Heard as Heard
    from sdr_otac.method.protocol.medium import Loss as Loss
    from sdr_otac.method.protocol.medium import Medium as Medium
    from sdr_otac.nodes.hosts.runner import run_nodes as run_nodes
    from sdr_otac.nodes.merging import merge as merge
    from sdr_otac.nodes.runner import run_node as run_node
    from sdr_otac.problems.field.data import load_field as load_field
    from sdr_otac.results.folder import load_run as load_run
    from sdr_otac.results.reports.runs import report as report
    from sdr_otac.results.result import Result as Result
    from sdr_otac.support.errors import InputError as InputError
    from sdr_otac.support.errors import OtacError as OtacError
    from sdr_otac.support.errors import RadioError as RadioError
    from sdr_otac.support.errors import RunError as RunError
    from sdr_otac.support.files.settings import Settings as Settings
    from sdr_otac.support.notices import Notice as Notice
    from sdr_otac.support.notices import Severity as Severity
    from sdr_otac.support.streams import Streams as Streams
else:
    __all__ = list(_HOMES)

    def __getattr__(name: str) -> Any:
        if name in _aliases.MOVED:
            return import_module(f"sdr_otac.{name}")
        if name not in _HOMES:
            raise AttributeError(f"module 'sdr_otac' has no attribute {name!r}")
        return getattr(import_module(f"sdr_otac.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return [*_HOMES, "__version__"]
