"""Keys of a bench that a run was given and cannot use."""

from collections.abc import Mapping
from typing import Any

from sdr_otac.bench.matching import are_real
from sdr_otac.bench.settings import BenchSettings
from sdr_otac.support import plugins
from sdr_otac.support.files.settings import flatten
from sdr_otac.support.notices import Notice


def unused_keys(bench: BenchSettings, overrides: Mapping[str, Any]) -> list[Notice]:
    """A warning for each of `overrides` that does nothing, and for `[air]` beside real radios.

    A file may hold keys for several kinds of run, such as both waveforms' tables, so those pass.

    >>> from sdr_otac.bench.settings import load_bench
    >>> overrides = {"burst.roll_off": 0.5}
    >>> unused_keys(load_bench("sim-clean", overrides), overrides)
    ['bench.burst.roll_off was not used: the waveform is `tones`. Set bench.waveform too.']
    """
    reasons = {key: _why_unused(bench, key) for key in flatten(overrides)}
    if bench.air and are_real(spec.address for spec in bench.radios):
        reasons["air"] = "it describes the simulated air, and these radios are real. Remove it."
    return [
        Notice(f"bench.{key} was not used: {reason}", f"key not used: bench.{key}")
        for key, reason in reasons.items()
        if reason is not None
    ]


def _why_unused(bench: BenchSettings, key: str) -> str | None:
    chosen = plugins.table_name(bench.waveform)
    tables = {"tones", "burst", *bench.plugin_tables}
    match key.split("."):
        case [table, _, *_] if table in tables and table != chosen:
            return f"the waveform is `{chosen}`. Set bench.waveform too."
        case [_, "beacon_interval_s"] if bench.sync == "shared":
            return 'with sync = "shared" there is no beacon.'
        case ["radios", place, "tx_gain_db" | "max_tx_gain_db"]:
            spec = bench.radios[int(place)]
            if spec.receive_only:
                return f"{spec.name} is receive_only."
    return None
