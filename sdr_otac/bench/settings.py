"""The bench file: which radios, on what frequency, with which waveform."""

import os
from collections import Counter
from collections.abc import Mapping
from pathlib import Path
from typing import Any, Literal, Self

from pydantic import Field, model_validator

from sdr_otac import plugins
from sdr_otac.errors import InputError
from sdr_otac.files.settings import Settings, check_version, override, read_toml, validate
from sdr_otac.files.suggest import suggestion
from sdr_otac.radios.spec import RadioSpec
from sdr_otac.waveforms.settings import BurstSettings, TonesSettings, WaveformSettings

MAX_RADIOS = 256


class BenchSettings(Settings):
    """A bench file. Agent k runs on radio k.

    Attributes:
        sync: Whether timed radios share a clock and PPS by cable, or follow a beacon over the air.
        require_frame: Whether a round is lost if its marker is not found. Without, links may lie below the noise.
        timeout_s: A radio that takes longer over one step of a round is dropped.
        air: The simulated air, for the drivers that have one.
    """

    format_version: Literal[1] = 1
    frequency_hz: float = Field(ge=1e5, le=1e12)
    rate_hz: float = Field(default=1e6, ge=1e3, le=1e9)
    waveform: Literal["tones", "burst"] = "tones"
    sync: Literal["shared", "beacon"] = "beacon"
    require_frame: bool = True
    timeout_s: float = Field(default=30.0, gt=0, le=600)
    tones: TonesSettings = Field(default_factory=TonesSettings)
    burst: BurstSettings = Field(default_factory=BurstSettings)
    radios: tuple[RadioSpec, ...]
    air: dict[str, Any] = Field(default_factory=dict)

    @property
    def waveform_settings(self) -> WaveformSettings:
        """The table of the chosen waveform."""
        return self.tones if self.waveform == "tones" else self.burst

    @property
    def builtin_waveform_settings(self) -> WaveformSettings:
        """The same, for commands that load no plug-in."""
        return self.waveform_settings

    @property
    def waveform_class(self) -> Any:
        """The class of the chosen waveform."""
        return plugins.load("waveforms", self.waveform)

    @property
    def least_backoff_db(self) -> float:
        """The back-off of the loudest waveform in this file, for which calibration must leave headroom."""
        return min(self.tones.backoff_db, self.burst.backoff_db)

    @model_validator(mode="after")
    def _name_each_radio_once(self) -> Self:
        if not 1 <= len(self.radios) <= MAX_RADIOS:
            raise ValueError(f"A bench needs from 1 to {MAX_RADIOS} [[radios]] tables, not {len(self.radios)}")
        # Names become file names, and some file systems ignore case.
        name, count = Counter(radio.name.lower() for radio in self.radios).most_common(1)[0]
        if count > 1:
            raise ValueError(f"{count} radios are called {name!r}: give each a name of its own")
        devices = Counter((radio.driver, radio.address) for radio in self.radios if radio.address)
        for (_, address), count in devices.items():
            if count > 1:
                raise ValueError(f"{count} radios have the address {address!r}: list each device once")
        return self


def load_bench(
    file_or_preset: str | os.PathLike[str] | BenchSettings, overrides: Mapping[str, Any] | None = None
) -> BenchSettings:
    """Read a bench file or a preset, then set `overrides` by dotted key, as in `{"radios.0.rx_gain_db": 20}`."""
    presets = plugins.installed("benches")
    source: object = file_or_preset
    if isinstance(file_or_preset, BenchSettings):
        table, source = file_or_preset.to_table(), "The bench"
    elif isinstance(file_or_preset, str) and file_or_preset in presets:
        table = plugins.load("benches", file_or_preset)()
    elif os.path.exists(file_or_preset):  # noqa: PTH110 (it answers False for a name that is too long)
        table = read_toml(Path(file_or_preset))
        check_version(table, 1, source)
    else:
        raise InputError(
            f"{source} is neither a bench file nor a preset ({', '.join(sorted(presets))})."
            f"{suggestion(str(source), presets)}"
        )
    return validate(BenchSettings, override(table, overrides or {}), source)
