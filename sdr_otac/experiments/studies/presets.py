"""Study presets.

They are the paper's three figures with the robust protocol added, a short one, and two of a
computed mean.

A package adds one as an entry point of `sdr_otac.studies`, which names a mapping with the tables of
a study file.
"""

from collections.abc import Mapping
from typing import Any

from sdr_otac.support import plugins

_ROBUST = {"label": "robust", "scheme": "otac", "protocol": "robust"}
_SCHEMES = ["otac", "otacs", "dbc", "anb", "cen", "noc", _ROBUST]


def _at_snr(snr_db: int) -> dict[str, Any]:
    """The paper's step size at an SNR.

    It is β = 10^((SNR − 15)/20), which above −15 dB falls as (⌊round/100⌋ + 1)^−½.
    """
    step_size = {
        "scale": 10 ** ((snr_db - 15) / 20),
        "period": 100,
        "exponent": 0.5 if snr_db > -15 else 0.0,
    }
    return {"channel.snr_db": snr_db, "step_size": step_size}


def _gulf(iterations: int, runs: int, grid: dict[str, Any]) -> dict[str, Any]:
    return {"experiment": "gulf", "set": {"iterations": iterations, "runs": runs}, "grid": grid}


PRESETS = {
    "demo": _gulf(10_000, 8, {"scheme": _SCHEMES}),
    "schemes": _gulf(20_000, 100, {"scheme": _SCHEMES}),
    "agents": _gulf(
        20_000, 100, {"agents": [50, 100, 150, 200, 250], "scheme": ["otac", "dbc", _ROBUST]}
    ),
    "snr": _gulf(
        10_000,
        100,
        {
            "channel.snr_db": [_at_snr(snr_db) for snr_db in range(-40, 11, 5)],
            "scheme": ["otac", "dbc", "anb", "noc", _ROBUST],
        },
    ),
    "mse": {
        "experiment": "mean",
        # The 144 slots share the budget of 65 × 222 channel uses, and so have 100 symbols each.
        "set": {"iterations": 10, "runs": 10, "mean.dimension": 64, "frame.symbols_per_slot": 222},
        "grid": {
            "channel.snr_db": [-10, -5, 0, 5, 10, 20],
            "senders": [
                {"label": senders, "agents": senders + 1} for senders in (2, 4, 8, 16, 32, 64)
            ],
        },
    },
    "power": {
        "experiment": "mean",
        "set": {"iterations": 20, "runs": 10, "aggregate.reference_slots": 3},
        "grid": {"bench.tx_offset_db": [-18, -15, -12, -9, -6, -3, 0]},
    },
}


def preset_names() -> list[str]:
    """Ours, and then those of entry points."""
    return list(dict.fromkeys([*PRESETS, *sorted(plugins.installed("studies"))]))


def load_preset(name: str) -> Mapping[str, Any]:
    """The tables of a study file."""
    return PRESETS[name] if name in PRESETS else plugins.load("studies", name)
