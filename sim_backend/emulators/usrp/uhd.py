"""Our UHD plug-in: letting UHD find it, and SoapySDR load its module for UHD and no other."""

import ctypes
import sys
import sysconfig
from contextlib import suppress
from pathlib import Path

from sdr_otac.radios import libraries
from sdr_otac.support.errors import InputError, RunError
from sim_backend.emulators.usrp import building, module

DEVICE_TYPE = "sdr_otac"

_RECIPE = building.Recipe(
    "uhd_device.cpp", "emulated_uhd.so", "uhd", ("uhd", "boost"), "libuhd-dev libboost-dev", "UHD 4"
)
_SOAPY_UHD = "libuhdSupport.so"


def prepare() -> dict[str, str]:
    """Make the plug-in usable in this process, and return the environment for others."""
    soapy_uhd = find_soapy_uhd()
    if error := module.load(soapy_uhd):
        raise RunError(
            f"SoapySDR cannot load {soapy_uhd} ({error}). Install soapysdr-module-uhd again."
        )
    plug_in = building.build(_RECIPE, (_uhd_version(soapy_uhd), str(soapy_uhd)))
    try:
        ctypes.CDLL(str(plug_in))  # it registers itself with UHD, and is never unloaded
    except OSError as error:
        raise RunError(
            f"UHD cannot load the emulated USRP ({error}). Remove {plug_in.parent}, and try again."
        ) from None
    # SoapySDR takes only whole folders from the environment, and the installed one may hold modules
    # that search.
    alone = plug_in.parent / "soapy"
    try:
        alone.mkdir(exist_ok=True)
        with suppress(FileExistsError):
            (alone / _SOAPY_UHD).symlink_to(soapy_uhd)
    except OSError as error:
        raise building.unwritable(alone, error) from None
    return {
        "SOAPY_SDR_PLUGIN_PATH": str(alone),
        "SOAPY_SDR_ROOT": str(plug_in.parent / "empty"),
        "UHD_MODULE_PATH": str(plug_in),
    }


def find_soapy_uhd() -> Path:
    """The installed SoapyUHD, also where the environment hides it from SoapySDR."""
    api = libraries.load("SoapySDR")
    folders = [Path(folder) for folder in api.listSearchPaths()] + [
        Path(prefix, "lib", architecture, "SoapySDR", f"modules{api.getABIVersion()}")
        for prefix in (sys.prefix, "/usr/local", "/usr")
        for architecture in (sysconfig.get_config_var("MULTIARCH") or "", "")
    ]
    for folder in folders:
        if (folder / _SOAPY_UHD).is_file():
            return (folder / _SOAPY_UHD).resolve()
    raise InputError(
        "The driver emulated-uhd needs SoapySDR's module for UHD, which is not installed. "
        "Run `sudo apt-get install soapysdr-module-uhd libuhd-dev libboost-dev`."
    )


def _uhd_version(soapy_uhd: Path) -> bytes:
    """Of the UHD that this module is linked to."""
    text = ctypes.create_string_buffer(256)
    ctypes.CDLL(str(soapy_uhd)).uhd_get_version_string(text, ctypes.c_size_t(len(text) - 1))
    return text.value
