"""From a name, settings or a recording's metadata to a waveform."""

import logging
from collections.abc import Mapping, Sequence
from contextlib import suppress
from typing import Any

from pydantic import create_model

from sdr_otac.support import plugins
from sdr_otac.support.errors import InputError
from sdr_otac.support.files.settings import Settings, validate
from sdr_otac.waveforms.base import Waveform
from sdr_otac.waveforms.burst import Burst
from sdr_otac.waveforms.settings import TimedSettings, WaveformSettings
from sdr_otac.waveforms.tones import Tones

#: The newest `otac:format_version` of a recording.
RECORDING_VERSION = 2
#: Commands that run no experiment load no plug-in, and so know only these.
_BUILT_IN: dict[str, Any] = {kind.name: kind for kind in (Tones, Burst)}

_log = logging.getLogger(__name__)


def load_waveform(reference: str) -> Any:
    """The subclass of `Waveform` that a reference stands for.

    That is an entry point's name, "file.py:Class" or "package.module:Class".
    """
    kind = plugins.load_class("waveforms", reference, Waveform)
    if not isinstance(getattr(kind, "cyclic", None), bool):
        raise InputError(
            f"{reference} must set `cyclic`: True if its frames are repeated, False if they are "
            "timed."
        )
    base = WaveformSettings if kind.cyclic else TimedSettings
    if not (isinstance(kind.Settings, type) and issubclass(kind.Settings, base)):
        raise InputError(f"The `Settings` of {reference} must be a subclass of {base.__name__}.")
    return kind


def settings_for(reference: str, table: Any, source: object) -> Any:
    """The settings of a waveform from its table.

    Errors give keys with the table's name, as users write them.
    """
    name = plugins.table_name(reference)
    field: dict[str, Any] = {name: (load_waveform(reference).Settings, ...)}
    tables = validate(create_model("Tables", __base__=Settings, **field), {name: table}, source)
    return getattr(tables, name)


def make_waveform(settings: WaveformSettings, slots: int, *, split: bool = False) -> Waveform:
    """The built-in waveform that `settings` belong to, for rounds of `slots` slots.

    Args:
        split: Let a round span several frames, as on a bench. Otherwise slots that do not fit one
            frame go into a longer frame of version 1, which tolerates less CFO and clock drift.
    """
    kind = _kind_of(settings)
    if split:
        return kind(settings, slots)
    with suppress(InputError):
        if (waveform := kind(settings, slots)).parts == 1:
            return waveform
    return kind(_of_version(settings, 1), slots)


def describe(waveform: Waveform) -> dict[str, Any]:
    """The SigMF fields from which a recording's frames can be decoded."""
    return {
        "otac:format_version": RECORDING_VERSION,
        "otac:waveform": waveform.name,
        "otac:settings": waveform.settings.to_table(),
        "otac:slots": waveform.slots,
        "otac:parts": waveform.parts,
    }


def recorded_table(metadata: Mapping[str, Any], source: object) -> Any:
    """The table of the waveform's settings in a recording's SigMF metadata."""
    version = metadata.get("otac:format_version")
    table = metadata.get("otac:settings", {})
    if (
        version not in range(1, RECORDING_VERSION + 1)
        or type(metadata.get("otac:slots")) is not int
    ):
        raise InputError(
            f"{source} describes frames that this release does not know. Upgrade sdr-otac."
        )
    return {**table, "frame_version": 1} if version == 1 and isinstance(table, Mapping) else table


def recorded_waveform(
    metadata: Mapping[str, Any], source: object
) -> tuple[list[WaveformSettings], int | None]:
    """The settings and slots of the built-in frames that SigMF metadata names, or ([], None)."""
    if "otac:waveform" not in metadata:
        return [], None
    name = str(metadata["otac:waveform"])
    table = recorded_table(metadata, source)
    if name not in _BUILT_IN:
        _log.warning(
            "%s names the plug-in waveform %.40r, whose frames only `replay` reads.", source, name
        )
        return [], None
    return [validate(_BUILT_IN[name].Settings, table, source)], metadata["otac:slots"]


def waveforms_to_find(settings: Sequence[WaveformSettings], slots: int | None) -> list[Waveform]:
    """The waveforms to search a recording for.

    Args:
        settings: Of built-in waveforms; if empty, the defaults of each. Those that do not state
            their `frame_version` are looked for in both.
        slots: The slots of a round. With None, frames are found but their energies mean nothing.
    """

    def make(each: WaveformSettings) -> list[Waveform]:
        if slots is None:
            return _kind_of(each).of_any_length(each)
        return [make_waveform(each, slots, split=True)]

    found = []
    for each in settings or [kind.Settings() for kind in _BUILT_IN.values()]:
        found += make(each)
        if "frame_version" not in each.model_fields_set:
            with suppress(InputError):  # no frame of version 1 was that long
                found += make(_of_version(each, 1))
    return found


def _kind_of(settings: WaveformSettings) -> Any:
    for kind in _BUILT_IN.values():
        if isinstance(settings, kind.Settings):
            return kind
    raise InputError(
        f"{type(settings).__name__} belongs to no built-in waveform. Call your own class with it."
    )


def _of_version(settings: WaveformSettings, version: int) -> WaveformSettings:
    return settings.model_copy(update={"frame_version": version})
