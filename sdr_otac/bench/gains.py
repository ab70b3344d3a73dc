"""A profile's gains win over a bench's: the user is told, and the stored bench shows them."""

import logging
from collections.abc import Mapping
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np

from sdr_otac.bench.profile import Profile
from sdr_otac.bench.settings import BenchSettings
from sdr_otac.support import plugins
from sdr_otac.support.files.settings import flatten, read_toml
from sdr_otac.support.notices import Notice, Severity

_GAIN_KEYS = {"tx_gain_db", "rx_gain_db"}
_USE_OFFSET = " To change the transmit power, set bench.tx_offset_db."

_log = logging.getLogger(__name__)


def with_profile_gains(
    bench: BenchSettings,
    profile: Profile,
    source: object,
    overrides: Mapping[str, Any],
    resumed: Path | None,
) -> tuple[BenchSettings, list[str]]:
    """Check the profile, and give the bench its gains.

    Args:
        source, overrides: What `load_bench` made the bench from.
        resumed: A run folder to go on with. One that holds the bench's own gains keeps them.

    Returns:
        The bench, and notices of the gains that were not used.
    """
    profile.for_bench(bench)
    notices = _unused_gains(bench, profile, source, overrides)
    if np.diagonal(profile.link_gain).any():
        text = (
            "The diagonal of the profile's link_gain was not used: no radio hears itself. Make it "
            "0, with a row for each listener and a column for each sender."
        )
        notices.append(Notice(text, "diagonal of link_gain not used"))
    if resumed is not None and _holds_these_radios(resumed / "bench.toml", bench):
        return bench, notices
    radios = tuple(
        spec.model_copy(update=entry.model_dump(include=_GAIN_KEYS))
        for spec, entry in zip(bench.radios, profile.radios, strict=True)
    )
    return bench.model_copy(update={"radios": radios}), notices


def _unused_gains(
    bench: BenchSettings, profile: Profile, source: object, overrides: Mapping[str, Any]
) -> list[str]:
    """A warning for each gain that `overrides` set in vain, whose size is its error in dB.

    A file's gains also serve runs without a profile, so they get only a note.
    """
    overridden = _radio_keys(overrides, len(bench.radios))
    notices: list[str] = []
    unused_in_file = set()
    for place, (spec, entry) in enumerate(zip(bench.radios, profile.radios, strict=True)):
        for key in sorted(_GAIN_KEYS & spec.model_fields_set):
            stated_db = getattr(spec, key)
            used_db = getattr(entry, key)
            if stated_db is None or used_db is None or stated_db == used_db:
                continue
            if (place, key) not in overridden:
                unused_in_file.add(key)
                continue
            text = (
                f"{spec.name}'s {key} = {stated_db:g} was not used: the profile sets {used_db:g}."
            )
            if key == "tx_gain_db":
                text += _USE_OFFSET
            subject = f"gain not used: {key} of {spec.name}"
            notices.append(Notice(text, subject, size=abs(stated_db - used_db)))

    is_preset = isinstance(source, str) and source in plugins.installed("benches")
    if unused_in_file and not is_preset:
        name = source if isinstance(source, str | Path) else "the bench"
        keys = " and ".join(sorted(unused_in_file))
        text = f"The gains are the profile's, and not the {keys} of {name}."
        if "tx_gain_db" in unused_in_file:
            text += _USE_OFFSET
        _say_once(text)
        notices.append(Notice(text, "gains of the bench file not used", Severity.NOTE))
    return notices


def _radio_keys(overrides: Mapping[str, Any], radios: int) -> set[tuple[int, str]]:
    """The place and the key of each override such as `radios.2.rx_gain_db`."""
    found = set()
    for dotted in flatten(overrides):
        match dotted.split("."):
            case ["radios", place, key]:
                found.add((int(place) % radios, key))
    return found


def _holds_these_radios(path: Path, bench: BenchSettings) -> bool:
    return path.exists() and read_toml(path).get("radios") == bench.to_table()["radios"]


@cache
def _say_once(text: str) -> None:
    """Every point of a study has the same to say."""
    _log.warning("%s", text)
