"""Whether a profile was made for a bench. A key that is left out counts as its default."""

from __future__ import annotations

import re
from collections.abc import Iterator, Mapping
from contextlib import suppress
from typing import TYPE_CHECKING, Any

from pydantic import ValidationError

from sdr_otac.support import plugins
from sdr_otac.support.files.settings import flatten

if TYPE_CHECKING:
    from sdr_otac.bench.profile import Profile, RadioProfile
    from sdr_otac.bench.settings import BenchSettings
    from sdr_otac.radios.spec import RadioSpec

#: For other processes, an emulator serves its radios through these real drivers, and at a new
#: local address each time.
_SERVED_AS = {"emulated-pluto": "pluto", "emulated-usrp": "soapy", "emulated-uhd": "soapy"}
#: The emulator's SoapySDR module takes a port alone, and connects to this computer.
_LOCAL = re.compile(r"\b127\.0\.0\.1\b|\bdriver=emulated")


def is_local(address: str) -> bool:
    """Whether a radio at this address is served by this computer, as an emulated one is."""
    return _LOCAL.search(address) is not None


def differences(profile: Profile, bench: BenchSettings) -> Iterator[str]:
    """Each way in which the bench is not the one that was calibrated, in words."""
    keys = {"frequency_hz", "rate_hz", "sync"}
    yield from _changes("", profile.model_dump(include=keys), bench.model_dump(include=keys))
    calibrated = ", ".join(entry.name for entry in profile.radios)
    present = ", ".join(spec.name for spec in bench.radios)
    if calibrated != present:
        yield f"its radios are {calibrated}, and the bench's are {present}"
        return
    for entry, spec in zip(profile.radios, bench.radios, strict=True):
        # A local address alone could be a tunnel to a real radio, but real radios have no `[air]`.
        certain = bool(profile.air or bench.air) or None in (entry.address, spec.address)
        served = certain and _is_served(entry, spec)
        yield from _radio_differences(entry, spec, served)
    # Foreign signals come and go on a real bench too, without making its profile wrong.
    made_for = {key: value for key, value in profile.air.items() if key != "interference"}
    found = {key: value for key, value in bench.air.items() if key != "interference"}
    yield from _changes("air.", *_with_defaults("sim", "Air", made_for, found))


def _is_served(entry: RadioProfile, spec: RadioSpec) -> bool:
    """Whether both look like emulated radios, and at least one has an emulator's address."""
    emulated = [
        is_local(radio.address) if radio.address else radio.driver in _SERVED_AS
        for radio in (entry, spec)
    ]
    return all(emulated) and bool(entry.address or spec.address)


def _radio_differences(entry: RadioProfile, spec: RadioSpec, served: bool) -> Iterator[str]:
    made_for = entry.model_dump(include={"driver", "address", "options"})
    made_for["receive_only"] = entry.tx_gain_db is None
    found = spec.model_dump(include=set(made_for))
    if served:
        _as_served(made_for)
        _as_served(found)
    made_for["options"], found["options"] = _with_defaults(
        spec.driver, "Options", made_for["options"], found["options"]
    )
    yield from _changes(f"{spec.name}'s ", made_for, found)

    gain_db = entry.tx_gain_db
    ceiling_db = spec.max_tx_gain_db
    if gain_db is not None and ceiling_db is not None and gain_db > ceiling_db:
        yield f"{spec.name}'s tx_gain_db, {gain_db:g}, is above its max_tx_gain_db, {ceiling_db:g}"


def _as_served(radio: dict[str, Any]) -> None:
    """Keep what an emulated radio has in common with the same radio when it is served."""
    radio["driver"] = _SERVED_AS.get(radio["driver"], radio["driver"])
    radio["address"] = None
    radio["options"].pop("emulate", None)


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


def _changes(prefix: str, made_for: Mapping[str, Any], found: Mapping[str, Any]) -> Iterator[str]:
    old = _stated(made_for)
    new = _stated(found)
    for key in old | new:
        if old.get(key) != new.get(key):
            was = repr(old[key]) if key in old else "not set"
            now = repr(new[key]) if key in new else "not set"
            yield f"{prefix}{key} is {was} in the profile and {now} on the bench"


def _stated(table: Mapping[str, Any]) -> dict[str, Any]:
    """By dotted key. An empty table says no more than an absent one."""
    return {key: value for key, value in flatten(table).items() if value not in ({}, None)}
