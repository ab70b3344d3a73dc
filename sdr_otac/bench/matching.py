"""Whether a profile was made for a bench. A key that is left out counts as its default."""

import re
from collections.abc import Iterable, Iterator, Mapping
from contextlib import suppress
from typing import Any

from pydantic import ValidationError

from sdr_otac.support import plugins
from sdr_otac.support.files.settings import flatten

#: A profile, a bench or one of their radios, as `model_dump` gives it.
Table = Mapping[str, Any]

#: For other processes, an emulator serves its radios through these real drivers, and at a new
#: local address each time.
_SERVED_AS = {"emulated-pluto": "pluto", "emulated-usrp": "soapy", "emulated-uhd": "soapy"}
#: The emulator's SoapySDR module takes a port alone, and connects to this computer.
_LOCAL = re.compile(r"\b127\.0\.0\.1\b|\bdriver=emulated")


def is_local(address: str) -> bool:
    """Whether a radio at this address is served by this computer, as an emulated one is."""
    return _LOCAL.search(address) is not None


def are_real(addresses: Iterable[str | None]) -> bool:
    """Whether the radios at these addresses are surely neither simulated nor emulated."""
    return all(address and not is_local(address) for address in addresses)


def differences(profile: Table, bench: Table) -> Iterator[str]:
    """Each way in which the bench is not the one that was calibrated, in words."""
    keys = ("frequency_hz", "rate_hz", "sync")
    yield from _changes("", _pick(profile, keys), _pick(bench, keys))
    calibrated = ", ".join(entry["name"] for entry in profile["radios"])
    present = ", ".join(spec["name"] for spec in bench["radios"])
    if calibrated != present:
        yield f"its radios are {calibrated}, and the bench's are {present}"
        return
    has_air = bool(profile["air"] or bench["air"])
    for entry, spec in zip(profile["radios"], bench["radios"], strict=True):
        yield from _radio_differences(entry, spec, has_air)
    if are_real(spec["address"] for spec in bench["radios"]):  # and so have no use for `[air]`
        return
    # Foreign signals come and go on a real bench too, without making its profile wrong.
    made_for = {key: value for key, value in profile["air"].items() if key != "interference"}
    found = {key: value for key, value in bench["air"].items() if key != "interference"}
    yield from _changes("air.", *_with_defaults("sim", "Air", made_for, found))


def _radio_differences(entry: Table, spec: Table, has_air: bool) -> Iterator[str]:
    keys = ("driver", "address", "options")
    made_for = {**_pick(entry, keys), "receive_only": entry["tx_gain_db"] is None}
    found = {**_pick(spec, keys), "receive_only": spec["receive_only"]}
    if _is_served(entry, spec, has_air):
        _as_served(made_for)
        _as_served(found)
    made_for["options"], found["options"] = _with_defaults(
        spec["driver"], "Options", made_for["options"], found["options"]
    )
    name = spec["name"]
    yield from _changes(f"{name}'s ", made_for, found)

    gain_db = entry["tx_gain_db"]
    ceiling_db = spec["max_tx_gain_db"]
    if gain_db is not None and ceiling_db is not None and gain_db > ceiling_db:
        yield f"{name}'s tx_gain_db, {gain_db:g}, is above its max_tx_gain_db, {ceiling_db:g}"


def _is_served(entry: Table, spec: Table, has_air: bool) -> bool:
    """Whether both radios are emulated, and at least one has an emulator's address."""
    addresses = [radio["address"] for radio in (entry, spec) if radio["address"]]
    if not addresses or not all(is_local(address) for address in addresses):
        return False
    # Two local addresses could be tunnels to real radios, but those have no `[air]`.
    return has_air or entry["driver"] in _SERVED_AS or spec["driver"] in _SERVED_AS


def _as_served(radio: dict[str, Any]) -> None:
    """Keep what an emulated radio has in common with the same radio when it is served."""
    radio["driver"] = _SERVED_AS.get(radio["driver"], radio["driver"])
    radio["address"] = None
    radio["options"] = {key: value for key, value in radio["options"].items() if key != "emulate"}


def _with_defaults(
    driver: str, model_name: str, made_for: dict[str, Any], found: dict[str, Any]
) -> tuple[dict[str, Any], dict[str, Any]]:
    """Both tables, each filled in with the defaults of the driver's `Air` or `Options`.

    Only keys that the other table states are filled in. A driver need not have these models.
    """
    if made_for == found or driver not in plugins.installed("radios"):
        return made_for, found
    model = getattr(plugins.load("radios", driver), model_name, None)
    if model is None:
        return made_for, found
    defaults = {}
    with suppress(ValidationError):  # some keys have no default
        defaults = model().model_dump(include={*made_for, *found})
    return defaults | made_for, defaults | found


def _pick(table: Table, keys: tuple[str, ...]) -> dict[str, Any]:
    return {key: table[key] for key in keys}


def _changes(prefix: str, made_for: Table, found: Table) -> Iterator[str]:
    old = _stated(made_for)
    new = _stated(found)
    for key in old | new:
        if old.get(key) != new.get(key):
            was = repr(old[key]) if key in old else "not set"
            now = repr(new[key]) if key in new else "not set"
            yield f"{prefix}{key} is {was} in the profile and {now} on the bench"


def _stated(table: Table) -> dict[str, Any]:
    """By dotted key. An empty table says no more than an absent one."""
    return {key: value for key, value in flatten(table).items() if value not in ({}, None)}
