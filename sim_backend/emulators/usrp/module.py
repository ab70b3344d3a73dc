"""Our own SoapySDR module: letting SoapySDR load it and no other."""

from pathlib import Path

from sdr_otac.radios import libraries
from sdr_otac.support.errors import RunError
from sim_backend.emulators.usrp import building

DRIVER = "emulated_usrp"

_RECIPE = building.Recipe(
    "module.cpp", f"{DRIVER}.so", "SoapySDR", ("SoapySDR",), "libsoapysdr-dev", "SoapySDR 0.8"
)


def prepare() -> dict[str, str]:
    """Make the module usable in this process, and return the environment for others."""
    module = build(libraries.load("SoapySDR").getABIVersion())
    if error := load(module):
        raise RunError(
            f"SoapySDR cannot load the emulated USRP ({error}). Remove {module.parent}, and try "
            "again."
        )
    return {
        "SOAPY_SDR_PLUGIN_PATH": str(module.parent),
        "SOAPY_SDR_ROOT": str(module.parent / "empty"),
    }


def build(abi_version: str) -> Path:
    """The module, built for this version of SoapySDR."""
    return building.build(_RECIPE, abi_version)


def load(module: Path) -> str:
    """Load one module.

    That turns off SoapySDR's own loading of all the others, some of which search the network.

    Returns:
        What went wrong, or nothing.
    """
    error = str(libraries.load("SoapySDR").loadModule(str(module)))
    return "" if "already loaded" in error else error
