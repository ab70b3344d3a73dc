"""Importing the vendors' optional libraries, and saying how to mend an import that fails."""

import sys
from importlib import import_module, metadata
from typing import Any, Literal

from sdr_otac.support.errors import InputError

Library = Literal["adi", "iio", "SoapySDR"]

SYSTEM_VENV = (
    "Only a venv made by `/usr/bin/python3 -m venv --system-site-packages` sees the system's "
    "bindings; `make setup` makes one."
)


def load(name: Library) -> Any:
    """The module `name`, or an `InputError` that says what to install."""
    try:
        return import_module(name)
    except Exception as error:  # a binding without its shared library raises all sorts
        raise InputError(
            remedy(name, str(error), absent=isinstance(error, ModuleNotFoundError))
        ) from None


def remedy(name: Library, error: str, *, absent: bool) -> str:
    """Why importing `name` gave `error`, and what to do.

    `absent` tells a missing module from a broken one.
    """
    if name == "SoapySDR":
        return (
            f"SoapySDR radios need its Python binding, which {sys.executable} cannot import "
            f"({error}). It does not come from pip: run `sudo apt-get install python3-soapysdr "
            f"soapysdr-module-uhd`. {SYSTEM_VENV}"
        )
    if absent:
        return (
            f"A Pluto needs pyadi-iio and libiio ({error}). Run `sudo apt-get install libiio0` and "
            "`pip install pyadi-iio 'pylibiio<1'`."
        )
    if not (binding := installed_version("pylibiio") or "0").startswith("0"):
        return (
            f"pylibiio {binding} needs libiio 1, but the Pluto driver uses libiio 0. "
            "Run `pip install 'pylibiio<1'`."
        )
    return (
        f"A Pluto needs the libiio library, which did not load ({error}). "
        "Run `sudo apt-get install libiio0`."
    )


def installed_version(distribution: str) -> str | None:
    """The version of a package that pip knows, without importing it."""
    try:
        return metadata.version(distribution)
    except metadata.PackageNotFoundError:
        return None
