"""The studies `digits` and `digits-shuffled`: published schemes beside ours, with equal channel
uses.
"""

from typing import Any

SCHEMES: dict[str, dict[str, Any]] = {
    "robust": {"scheme": "otac", "protocol": "robust"},
    "otac": {"scheme": "otac", "protocol": "paper", "step_size.exponent": 0.51},
    "ncota": {"scheme": "ncota"},
    "fskmv": {"scheme": "fskmv"},
    "cen": {"scheme": "cen"},
}
_RATE = ("learning_rate.scale", "learning_rate.period")
_CONSENSUS = (*_RATE, "step_size.scale", "step_size.period", "send_probability")

#: By label: the keys that benchmarks/tune_digits.py searches, and what it found for split classes
#: and shuffled rows.
TUNED: dict[str, tuple[tuple[str, ...], tuple[float, ...], tuple[float, ...]]] = {
    "robust": (
        (*_CONSENSUS, "robust.companding"),
        (30.0, 4, 1.0, 53, 0.39, 1.0),
        (18.0, 17, 1.0, 36, 0.34, 1.2),
    ),
    "otac": (_CONSENSUS, (3.4, 19, 0.83, 62, 0.22), (5.1, 72, 1.0, 117, 0.21)),
    "ncota": (
        (*_CONSENSUS, "ncota.radius"),
        (17.0, 9, 0.55, 49, 0.7, 0.45),
        (22.0, 10, 0.43, 44, 0.65, 0.53),
    ),
    "fskmv": (
        (*_RATE, "learning_rate.exponent", "fskmv.threshold", "digits.batch_size"),
        (0.059, 161, 0.56, 0.023, 40),
        (0.044, 55, 0.62, 0.0068, 67),
    ),
    "cen": (_RATE, (9.7, 83), (24.0, 16)),
}


def _study(split: str) -> dict[str, Any]:
    schemes = [
        {
            "label": label,
            **SCHEMES[label],
            **dict(zip(keys, classes if split == "classes" else shuffled, strict=True)),
        }
        for label, (keys, classes, shuffled) in TUNED.items()
    ]
    shared = {"digits.split": split, "runs": 10, "log_every": 10}
    return {"experiment": "digits", "set": shared, "grid": {"scheme": [*schemes, "noc"]}}


CLASSES = _study("classes")
SHUFFLED = _study("shuffled")
