"""Addresses of real radios.

Each must name one device, for the vendors' libraries search when given less.
"""

import ipaddress
import re
from collections.abc import Callable, Iterable

from sdr_otac.radios.spec import RadioSpec, Site
from sdr_otac.support.errors import InputError

_IIOD_PORT = 30431
_HOST = r"[A-Za-z0-9][A-Za-z0-9._-]*"
_PLUTO = re.compile(rf"ip:(?P<host>{_HOST})(:(?P<port>[0-9]{{1,5}}))?|usb:[0-9]+\.[0-9]+\.[0-9]+")
_PLUTO_FORMS = (
    'Write address = "ip:HOST", or "usb:BUS.DEVICE.INTERFACE" as `iio_info -S usb` prints it.'
)
_SOAPY_FORMS = (
    'Write address = "driver=uhd,type=b200,serial=SERIAL" for a USRP on USB, '
    '"driver=uhd,addr=HOST" for one on Ethernet, or "driver=NAME,serial=SERIAL" for another make.'
)
#: UHD broadcasts for a serial number unless the type is one that lives on USB.
_USB_USRPS = ("b200", "b100", "usrp1")


def pluto_uri(spec: RadioSpec) -> str:
    """The libiio URI of a Pluto."""
    uri = _filled_in(spec, _PLUTO_FORMS)
    match = _PLUTO.fullmatch(uri)
    if (
        not match
        or (match["host"] and not _is_one_host(match["host"]))
        or not 0 < int(match["port"] or 1) < 2**16
    ):
        raise _refusal(spec, "does not name one Pluto", _PLUTO_FORMS)
    return uri


def pluto_identity(spec: RadioSpec) -> str:
    """What two URIs of one Pluto have in common."""
    return pluto_uri(spec).lower().removesuffix(f":{_IIOD_PORT}")


def soapy_arguments(spec: RadioSpec) -> dict[str, str]:
    """The device arguments of a SoapySDR radio."""
    parts = _filled_in(spec, _SOAPY_FORMS).split(",")
    pairs = [[word.strip() for word in part.split("=")] for part in parts if part.strip()]
    if any(len(pair) != 2 or not all(pair) or not "".join(pair).isprintable() for pair in pairs):
        raise _refusal(spec, "is not a list of KEY=VALUE", _SOAPY_FORMS)
    arguments = {pair[0]: pair[1] for pair in pairs}
    if len(arguments) < len(pairs):
        raise _refusal(spec, "gives a key twice", _SOAPY_FORMS)
    driver = arguments.get("driver")
    if driver == "plutosdr":
        raise _refusal(spec, "would search for Plutos", f'Use driver = "pluto". {_PLUTO_FORMS}')
    if driver == "remote" and "remote" not in arguments:
        raise _refusal(spec, "would search the network for servers", "Add remote=HOST.")
    if (
        not driver
        or not {"serial", "addr"} & set(arguments)
        or not _is_one_host(arguments.get("addr", "none"))
    ):
        raise _refusal(spec, "does not name one device", _SOAPY_FORMS)
    if driver == "uhd" and "addr" not in arguments and arguments.get("type") not in _USB_USRPS:
        raise _refusal(spec, "would make UHD search the network", _SOAPY_FORMS)
    return arguments


def soapy_identity(spec: RadioSpec) -> tuple[str | None, ...]:
    """What two addresses of one SoapySDR device have in common."""
    arguments = soapy_arguments(spec)
    device = arguments.get("addr") or arguments["serial"]
    return arguments["driver"], arguments.get("remote"), device, arguments.get("port")


def refuse_twins(spec: RadioSpec, site: Site, identity: Callable[[RadioSpec], object]) -> None:
    """Two entries for one device would be two agents that overwrite each other's settings."""
    for other in site.radios:
        same_kind = (
            other.name != spec.name
            and (other.driver, other.host) == (spec.driver, spec.host)
            and other.address
        )
        try:
            twins = same_kind and identity(other) == identity(spec)
        except (
            InputError
        ):  # the other's own driver reports its address, and this radio can still be muted
            continue
        if twins:
            raise InputError(
                f"Radios {spec.name!r} and {other.name!r} name the same device. Give each its own."
            )


def refuse_distant_twins(specs: Iterable[RadioSpec]) -> None:
    """Radios on two hosts may have one address.

    Opened from one computer, they would be one device.
    """
    first: dict[tuple[str, str], RadioSpec] = {}
    for spec in specs:
        other = first.setdefault((spec.driver, spec.address), spec) if spec.address else spec
        if other.host != spec.host:
            raise InputError(
                f"Radios {other.name!r} and {spec.name!r} have the address {spec.address!r} on "
                "different hosts, so one computer cannot work both. Give --scheduler, or work "
                "each on its own host."
            )


def _filled_in(spec: RadioSpec, forms: str) -> str:
    if re.search(r"<.*>", spec.address or ""):
        raise _refusal(spec, "still holds a placeholder", forms)
    return (spec.address or "").strip()


def _is_one_host(host: str) -> bool:
    try:
        address = ipaddress.IPv4Address(host)
    except ValueError:
        return bool(re.fullmatch(_HOST, host)) and not re.fullmatch(r"[0-9.]+", host)
    return not (address.is_unspecified or address.is_multicast or host.endswith(".255"))


def _refusal(spec: RadioSpec, fault: str, remedy: str) -> InputError:
    if not spec.address:
        return InputError(f"Radio {spec.name!r} has no address, and there is no default. {remedy}")
    return InputError(f"Radio {spec.name!r}: the address {spec.address!r} {fault}. {remedy}")
