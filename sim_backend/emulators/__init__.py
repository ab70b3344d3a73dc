"""Emulated Plutos and USRPs on the simulated air, for the vendors' unmodified libraries."""

from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from sim_backend.emulators.bench import Emulator

__all__ = ["Emulator"]


def __getattr__(name: str) -> Any:
    # It is imported on demand, since the command line loads this package at every start.
    if name != "Emulator":
        raise AttributeError(name)
    from sim_backend.emulators.bench import Emulator

    return Emulator
