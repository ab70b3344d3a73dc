"""A profile's gains win over a bench's.

Here the user is told so, and the bench is made to say what was used.
"""

import logging
from collections.abc import Mapping
from functools import cache
from pathlib import Path
from typing import Any

from sdr_otac.bench.profile import Profile
from sdr_otac.bench.settings import BenchSettings
from sdr_otac.support import plugins
from sdr_otac.support.files.settings import flatten, read_toml

_log = logging.getLogger(__name__)
_KEYS = {"tx_gain_db", "rx_gain_db"}
_OFFSET = " To change the transmit power, set bench.tx_offset_db."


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
        The bench, and a warning for each gain that `overrides` set in vain. A file's gains also
        serve runs without a profile, so they get only a line in the log.
    """
    profile.for_bench(bench)
    count = len(bench.radios)
    parts = (key.split(".") for key in flatten(overrides))
    overridden = {
        (int(part[1]) % count, part[2]) for part in parts if len(part) == 3 and part[0] == "radios"
    }
    warnings = []
    unused = set()
    for place, (spec, entry) in enumerate(zip(bench.radios, profile.radios, strict=True)):
        for key in sorted(_KEYS & spec.model_fields_set):
            stated = getattr(spec, key)
            used = getattr(entry, key)
            if None in (stated, used) or stated == used:
                continue
            if (place, key) in overridden:
                remedy = _OFFSET if key == "tx_gain_db" else ""
                warnings.append(
                    f"{spec.name}'s {key} = {stated:g} was not used: the profile sets "
                    f"{used:g}.{remedy}"
                )
            else:
                unused.add(key)
    if unused and not (isinstance(source, str) and source in plugins.installed("benches")):
        name = source if isinstance(source, str | Path) else "the bench"
        remedy = _OFFSET if "tx_gain_db" in unused else ""
        _say_once(
            f"The gains are the profile's, and not the {' and '.join(sorted(unused))} of "
            f"{name}.{remedy}"
        )

    stored = None if resumed is None else resumed / "bench.toml"
    if (
        stored is not None
        and stored.exists()
        and read_toml(stored).get("radios") == bench.to_table()["radios"]
    ):
        return bench, warnings
    pairs = zip(bench.radios, profile.radios, strict=True)
    radios = tuple(spec.model_copy(update=entry.model_dump(include=_KEYS)) for spec, entry in pairs)
    return bench.model_copy(update={"radios": radios}), warnings


@cache
def _say_once(text: str) -> None:
    """Every point of a study has the same to say."""
    _log.warning("%s", text)
