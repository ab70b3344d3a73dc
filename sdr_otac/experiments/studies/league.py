"""The study `league`: every scheme with its own best settings, at three budgets of channel uses.

benchmarks/learning/tune.py finds the settings, with the same effort for each, and writes them to
league.csv.
"""

import csv
import json
from collections.abc import Mapping
from pathlib import Path
from typing import Any

TUNED_PATH = Path(__file__).with_name("league.csv")
_AGGREGATORS = ("energy", "goldenbaum", "inversion", "optimal", "digital", "perfect")

#: By axis and then by label, the keys of each place.
AXES: dict[str, dict[Any, dict[str, Any]]] = {
    "task": {
        "digits": {"problem": "digits"},
        "average": {"problem": "average", "average.dimension": 64},
        "solve": {"problem": "solve"},
    },
    "links": {
        "equal": {"channel.spread_db": 0},
        "room": {"channel.spread_db": 10, "channel.coherence_rounds": 10},
    },
    # The channel uses of a whole run, for each value of a state. The keys are for a newcomer.
    "budget": {
        50: {"iterations": 16, "frame.symbols_per_slot": 3},
        500: {"iterations": 98, "frame.symbols_per_slot": 5},
        5000: {"iterations": 200, "frame.symbols_per_slot": 24},
    },
    "scheme": {
        "robust": {"scheme": "otac", "protocol": "robust"},
        "zoom": {"scheme": "zoom"},
        "otac": {"scheme": "otac", "protocol": "paper"},
        **{name: {"scheme": name} for name in ("ncota", "dbc", "anb")},
        "fskmv": {"scheme": "fskmv", "fskmv.neighbours": True},
        **{name: {"scheme": name} for name in ("ncairfl", "obda")},
        **{f"fedavg, {name}": {"scheme": "fedavg", "aggregator": name} for name in _AGGREGATORS},
        **{name: {"scheme": name} for name in ("cen", "noc")},
    },
}
#: Only the last round is logged.
SHARED = {"agents": 10, "runs": 5, "log_every": 1000}


def read_tuned(path: Path) -> list[dict[str, Any]]:
    """The `[[tuned]]` tables of a file with a column for each axis and key. A cell may be empty."""
    entries = []
    with path.open(newline="", encoding="utf-8") as file:
        for row in csv.DictReader(file):
            cells = {name: cell for name, cell in row.items() if cell}
            at = {axis: cells.pop(axis) for axis in AXES if axis in cells}
            if "budget" in at:
                at["budget"] = int(at["budget"])
            entries.append({"at": at, **{key: json.loads(cell) for key, cell in cells.items()}})
    return entries


def league(axes: Mapping[str, Mapping[Any, Any]], tuned: list[dict[str, Any]]) -> dict[str, Any]:
    """The tables of a study file."""
    grid = {
        axis: [{"label": label, **keys} for label, keys in places.items()]
        for axis, places in axes.items()
    }
    return {"cost_axis": "budget", "set": SHARED, "grid": grid, "tuned": tuned}


LEAGUE = league(AXES, read_tuned(TUNED_PATH))
