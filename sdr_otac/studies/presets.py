"""The studies behind the paper's three figures, each with the robust protocol added, and a short one."""

from typing import Any

_ROBUST = {"label": "robust", "scheme": "otac", "protocol": "robust"}
_SCHEMES = ["otac", "otacs", "dbc", "anb", "cen", "noc", _ROBUST]


def _at_snr(snr_db: int) -> dict[str, Any]:
    """The paper's step sizes: β = 10^((SNR − 15)/20), which falls as (⌊i/100⌋ + 1)^−½ above −15 dB."""
    step_size = {"scale": 10 ** ((snr_db - 15) / 20), "period": 100, "exponent": 0.5 if snr_db > -15 else 0.0}
    return {"channel.snr_db": snr_db, "step_size": step_size}


def _gulf(iterations: int, runs: int, grid: dict[str, Any]) -> dict[str, Any]:
    return {"experiment": "gulf", "set": {"iterations": iterations, "runs": runs}, "grid": grid}


PRESETS = {
    "demo": _gulf(10_000, 8, {"scheme": _SCHEMES}),
    "schemes": _gulf(20_000, 100, {"scheme": _SCHEMES}),
    "agents": _gulf(20_000, 100, {"agents": [50, 100, 150, 200, 250], "scheme": ["otac", "dbc", _ROBUST]}),
    "snr": _gulf(
        10_000,
        100,
        {"channel.snr_db": [*map(_at_snr, range(-40, 11, 5))], "scheme": ["otac", "dbc", "anb", "noc", _ROBUST]},
    ),
}
