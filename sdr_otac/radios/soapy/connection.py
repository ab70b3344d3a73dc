"""Opening the one SoapySDR device that an address names, and saying why that failed."""

from typing import Any

from sdr_otac.radios import libraries
from sdr_otac.radios.spec import RadioSpec
from sdr_otac.support.errors import RadioError

CHECK_THE_ADDRESS = (
    "Check the address, the cable and the power, and that no other program holds the radio."
)
_PACKAGES = {"uhd": "soapysdr-module-uhd uhd-host", "lime": "soapysdr-module-lms7"} | {
    driver: f"soapysdr-module-{driver}" for driver in ("bladerf", "hackrf", "remote", "rtlsdr")
}


def connect(spec: RadioSpec, arguments: dict[str, str]) -> Any:
    """The open device.

    SoapySDR's "no match" means that it has no module for the driver, and says nothing of radios.
    """
    try:
        return libraries.load("SoapySDR").Device(keywords(arguments))
    except RuntimeError as error:
        if "make() no match" not in str(error):
            raise
    driver = arguments["driver"]
    remedy = "Check its spelling"
    if driver in _PACKAGES:
        remedy = f"Run `sudo apt-get install {_PACKAGES[driver]}`"
    raise RadioError(
        f"Radio {spec.name!r} ({spec.address}): SoapySDR has loaded no module for the driver "
        f"{driver!r}. {remedy}. `sdr-otac doctor` lists the modules."
    )


def keywords(arguments: dict[str, str]) -> Any:
    """SoapySDR's own kind of map. The binding of Debian 13 refuses a dict, or misreads it."""
    converted = libraries.load("SoapySDR").SoapySDRKwargs()
    for key, value in arguments.items():
        converted[key] = value
    return converted


def serial_of(device: Any) -> str | None:
    facts = dict(device.getHardwareInfo())
    return facts.get("mboard_serial") or facts.get("serial")
