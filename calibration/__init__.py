"""Procedures that measure a bench through the radio interface and write its profile."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from calibration.procedure import calibrate_bench
    from calibration.result import Calibration

__all__ = ["Calibration", "calibrate_bench"]

_MODULES = {"Calibration": "result", "calibrate_bench": "procedure"}


def __getattr__(name: str) -> Any:
    """Import on first use, so that `sdr-otac --help` does not load NumPy."""
    if name not in _MODULES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(f"{__name__}.{_MODULES[name]}"), name)
