"""A testbed for over-the-air computation. `docs/api.md` describes the names here, which are imported on first use."""

from importlib import import_module
from typing import Any

__version__ = "0.1.0"

_MODULES = {
    "errors": ("OtacError", "InputError", "RunError", "RadioError"),
    "streams": ("Streams",),
    "optimise.costs": ("Subgradient", "Distance"),
    "optimise.sets": ("Box", "Ball", "Slab", "Equations"),
    "problems.base": ("Problem",),
    "problems.field.data": ("load_field",),
    "protocol.medium": ("Medium", "Frame", "Heard", "Loss", "AssumedChannel"),
    "results.result": ("Result",),
    "results.folder": ("load_run",),
    "reports.runs": ("report",),
    "experiments.settings": ("Experiment", "load_experiment"),
    "experiments.runner": ("run",),
    "experiments.replay": ("replay",),
    "studies.runner": ("study",),
}
_HOMES = {name: module for module, names in _MODULES.items() for name in names}
__all__ = list(_HOMES)


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'sdr_otac' has no attribute {name!r}")
    return getattr(import_module(f"sdr_otac.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
