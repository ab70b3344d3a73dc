"""Keys in words, with their units, for figures and pages.

A key that is not listed here is read by its parts.
"""

import re
from collections.abc import Collection, Mapping
from typing import Any

_CAPITALISED_UNITS = ("dB", "dBm", "dBc", "dBFS", "Hz", "kHz", "MHz", "GHz", "mW")
_PLAIN_UNITS = ("ppm", "s", "ms", "m", "km", "rad", "samples", "symbols", "bins", "bits")
#: By the ending of a name. The first that fits is taken.
_UNITS = {
    "ppm_per_s": "ppm/s",
    "m_per_s": "m/s",
    **{unit.lower(): unit for unit in (*_CAPITALISED_UNITS, *_PLAIN_UNITS)},
    "us": "µs",
    "deg": "°",
    "degc": "°C",
    "percent": "%",
}
_ACRONYM = re.compile(
    "mse|nmse|rmse|mae|rms|snr|sinr|ber|cfo|csi|papr|evm|fft|iq|dc|tx|rx|auc|rssi"
)
_COUNTS = ("n", "num", "number_of", "max", "min", "total", "training", "test")
#: Names whose parts do not say enough. A key is looked up whole, and then without more and more of
#: its tables.
_NAMES = {
    "nmse": ("NMSE", "dB"),
    "disagreement": ("RMS disagreement", ""),
    "iterations": ("Rounds", ""),
    "relaxation": ("Relaxation μ", ""),
    "rate_hz": ("Sample rate", "Hz"),
    "frequency_hz": ("Carrier frequency", "Hz"),
    "tx_offset_db": ("Relative transmit power", "dB"),
    "backoff_db": ("Back-off", "dB"),
    "roll_off": ("Roll-off", ""),
    "rician_k_db": ("Rician K-factor", "dB"),
    "fading_k_db": ("Rician K-factor", "dB"),
    "fading_doppler_hz": ("Doppler spread", "Hz"),
    "carrier_ppm": ("CFO", "ppm"),
    "clock_ppm": ("Sample clock offset", "ppm"),
    "dc_dbfs": ("DC offset", "dBFS"),
    "leakage_dbc": ("LO leakage", "dBc"),
    "phase_noise_hz": ("Phase noise linewidth", "Hz"),
    "converter_bits": ("Converter resolution", "bits"),
    "interference.tone_db": ("Interfering tone", "dB"),
    "interference.bursts_db": ("Interfering bursts", "dB"),
    "interference.recording_db": ("Interfering recording", "dB"),
    "lon": ("Longitude", "°E"),
    "longitude": ("Longitude", "°E"),
    "lat": ("Latitude", "°N"),
    "latitude": ("Latitude", "°N"),
    "temperature_c": ("Temperature", "°C"),
}
#: Tables whose name belongs to the meaning of their keys.
_TELLING_TABLES = ("step_size", "learning_rate", "perturbation", "dropout", "interference")
#: The built-in schemes, as acronyms.
_SCHEMES = {"otac": "OTA-C", "otacs": "OTA-CS", "ncota": "NCOTA-DGD", "fskmv": "FSK-MV"}
_SCHEMES |= {"ncairfl": "NCAirFL", "fedavg": "FedAvg"}
_SCHEMES |= {name: name.upper() for name in ("dbc", "anb", "cen", "noc", "obda")}


def name_and_unit(key: str, others: Collection[str] = ()) -> tuple[str, str]:
    """A dotted key or a metric's name in words, and its unit or "".

    If one of `others` would read the same, the name of its table is added.

    >>> name_and_unit("bench.air.link_snr_db")
    ('Link SNR', 'dB')
    """
    name, unit = _read(key)
    if "." in key and any(other != key and _read(other) == (name, unit) for other in others):
        name = f"{name}, {key.split('.')[-2].replace('_', ' ')}"
    return name, unit


def _read(key: str) -> tuple[str, str]:
    parts = key.split(".")
    last = parts[-1]
    is_key = all(_is_name(part) or part.isdigit() for part in parts) and _is_name(last)
    if not is_key:
        return key, ""  # It is already in the user's own words.
    for start in range(len(parts)):
        if known := _NAMES.get(".".join(parts[start:])):
            return known
    ending = next((each for each in _UNITS if _ends_in_unit(last, each)), "")
    stem = last[: len(last) - len(ending)]
    words = [word for word in stem.split("_") if word]
    if len(parts) > 1 and parts[-2] in _TELLING_TABLES:
        words = [*parts[-2].split("_"), *words]
    if len(parts) > 2 and parts[-3] == "radios":
        words += ["of radio", parts[-2]]
    name = " ".join(word.upper() if _ACRONYM.fullmatch(word) else word for word in words)
    if len(words[0]) > 1:  # A single letter is a symbol, and keeps its case.
        name = name[0].upper() + name[1:]
    return name, _UNITS.get(ending, "")


def _is_name(part: str) -> bool:
    return re.fullmatch(r"[A-Za-z]\w*", part) is not None


def _ends_in_unit(name: str, ending: str) -> bool:
    """Whether `name` has this ending, and means a unit by it."""
    if not name.lower().endswith(f"_{ending}"):
        return False
    if len(ending) == 1:
        return name.endswith(ending)  # A capital is a symbol, as in `dimension_M`.
    stem = name[: -len(ending) - 1]
    is_count = stem in _COUNTS and len(ending) > 3  # as `num_samples` is
    return not is_count


def key_label(key: str, when: str = "", others: Collection[str] = ()) -> str:
    """The label of an axis.

    >>> key_label("test_loss_db", " in the last round")
    'Test loss in the last round (dB)'
    """
    name, unit = name_and_unit(key, others)
    return f"{name}{when} ({unit})" if unit else name + when


def place_label(place: Mapping[str, Any]) -> str:
    """Keys with their values, for a legend or a title. Text speaks for itself.

    >>> place_label({"scheme": "otac", "channel.snr_db": -10, "robust.shuffle": False})
    'OTA-C, SNR = −10 dB, Shuffle off'
    """
    return ", ".join(_setting(key, value, place) for key, value in place.items())


def describe(place: Mapping[str, Any]) -> str:
    """Keys with their values, as the user wrote them. Text speaks for itself.

    >>> describe({"scheme": "otac", "channel.snr_db": -10})
    'otac, channel.snr_db = -10'
    """
    return ", ".join(
        value if isinstance(value, str) else f"{key} = {value}" for key, value in place.items()
    )


def _setting(key: str, value: Any, others: Collection[str]) -> str:
    if isinstance(value, str):
        return scheme_name(value) if key == "scheme" else value
    name, unit = name_and_unit(key, others)
    if isinstance(value, bool):
        return f"{name} {'on' if value else 'off'}"
    number = re.sub(r"(?<!e)-", "−", f"{value:.10g}" if isinstance(value, float) else str(value))
    return f"{name} = {number} {unit}".strip()


def scheme_name(label: str) -> str:
    """A scheme's label as a paper has it.

    >>> scheme_name("otac, robust"), scheme_name("mine.py:Gossip")
    ('OTA-C, robust', 'Gossip')
    """
    name, comma, rest = label.partition(", ")
    if found := re.fullmatch(r"(?:.*\.py|\w+(?:\.\w+)+):(\w+)", name):
        name = found[1]
    return _SCHEMES.get(name, name) + comma + rest
