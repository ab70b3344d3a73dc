"""The studies `digits` and `digits-shuffled`: six schemes, on equal frames and rounds.

A long frame suits schemes that send whole states. `league` lets each scheme choose its own.
"""

from typing import Any, NamedTuple


class TunedKeys(NamedTuple):
    """Keys, and the values that a search of 30 trials on another seed found for each split."""

    keys: tuple[str, ...]
    classes: tuple[float, ...]
    shuffled: tuple[float, ...]


SCHEMES: dict[str, dict[str, Any]] = {
    "robust": {"scheme": "otac", "protocol": "robust"},
    "otac": {"scheme": "otac", "protocol": "paper", "step_size.exponent": 0.51},
    "ncota": {"scheme": "ncota"},
    "fskmv": {"scheme": "fskmv"},
    "cen": {"scheme": "cen"},
}
_RATE = ("learning_rate.scale", "learning_rate.period")
_STEPS = (*_RATE, "step_size.scale", "step_size.period")
_CONSENSUS = (*_STEPS, "send_probability")

#: By label.
TUNED = {
    "robust": TunedKeys(
        keys=(*_STEPS, "robust.look_ahead", "robust.companding"),
        classes=(23.0, 6, 1.0, 70, 1.6, 1.0),
        shuffled=(24.0, 12, 1.0, 55, 2.5, 1.3),
    ),
    "otac": TunedKeys(
        keys=_CONSENSUS,
        classes=(3.4, 19, 0.83, 62, 0.22),
        shuffled=(5.1, 72, 1.0, 117, 0.21),
    ),
    "ncota": TunedKeys(
        keys=(*_CONSENSUS, "ncota.radius"),
        classes=(17.0, 9, 0.55, 49, 0.7, 0.45),
        shuffled=(22.0, 10, 0.43, 44, 0.65, 0.53),
    ),
    "fskmv": TunedKeys(
        keys=(*_RATE, "learning_rate.exponent", "fskmv.threshold", "digits.batch_size"),
        classes=(0.024, 256, 0.76, 0.022, 13),
        shuffled=(0.044, 55, 0.62, 0.0068, 67),
    ),
    "cen": TunedKeys(keys=_RATE, classes=(9.7, 83), shuffled=(24.0, 16)),
}


def _study(split: str) -> dict[str, Any]:
    schemes = []
    for label, tuned in TUNED.items():
        values = tuned.classes if split == "classes" else tuned.shuffled
        found = dict(zip(tuned.keys, values, strict=True))
        schemes.append({"label": label, **SCHEMES[label], **found})
    shared = {"digits.split": split, "runs": 10, "log_every": 10}
    return {"experiment": "digits", "set": shared, "grid": {"scheme": [*schemes, "noc"]}}


CLASSES = _study("classes")
SHUFFLED = _study("shuffled")
