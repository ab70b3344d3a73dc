"""From a waveform's settings to the waveform."""

from collections.abc import Mapping, Sequence
from typing import Any

from sdr_otac.errors import InputError
from sdr_otac.files.settings import validate
from sdr_otac.waveforms.base import Waveform
from sdr_otac.waveforms.burst import Burst
from sdr_otac.waveforms.settings import BurstSettings, TonesSettings, WaveformSettings
from sdr_otac.waveforms.tones import Tones


def make_waveform(settings: WaveformSettings, slots: int) -> Waveform:
    """The waveform that `settings` belong to, for frames of `slots` slots."""
    return Tones(settings, slots) if isinstance(settings, TonesSettings) else Burst(settings, slots)


def recorded_waveform(metadata: Mapping[str, Any], source: object) -> tuple[list[WaveformSettings], int | None]:
    """The settings and the slots of the frames that a recording's SigMF metadata names, or ([], None)."""
    if "otac:waveform" not in metadata:
        return [], None
    kinds: dict[str, Any] = {"tones": TonesSettings, "burst": BurstSettings}
    name, slots = str(metadata["otac:waveform"]), metadata.get("otac:slots")
    if metadata.get("otac:format_version") != 1 or name not in kinds or type(slots) is not int:
        raise InputError(f"{source} describes frames that this release does not know. Upgrade sdr-otac.")
    return [validate(kinds[name], metadata.get("otac:settings", {}), source)], slots


def waveforms_to_find(settings: Sequence[WaveformSettings], slots: int | None) -> list[Waveform]:
    """The waveforms to search a recording for. Without `settings`, the built-in ones with their defaults."""
    return [
        make_waveform(each, 1 if slots is None else slots) for each in settings or (TonesSettings(), BurstSettings())
    ]
