"""Emulated Plutos and USRPs on the simulated air, for the vendors' unmodified libraries."""

from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from sim_backend.emulators.bench import Emulator

__all__ = ["Emulator"]


def __getattr__(name: str) -> Any:
    if name != "Emulator":  # it is imported on demand, since the command line loads this package at every start
        raise AttributeError(name)
    from sim_backend.emulators.bench import Emulator

    return Emulator
