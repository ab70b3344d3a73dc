"""The bench file: which radios, on what frequency, with which waveform."""

import copy
import os
from collections import Counter
from collections.abc import Mapping
from pathlib import Path
from typing import Any, Literal, Self

from pydantic import Field, field_validator, model_validator

from sdr_otac.bench.links import with_plain_links, with_stated_links
from sdr_otac.radios.spec import RadioSpec
from sdr_otac.support import plugins
from sdr_otac.support.errors import InputError
from sdr_otac.support.files.settings import (
    Settings,
    check_version,
    flatten,
    override,
    read_toml,
    validate,
)
from sdr_otac.support.files.suggest import suggestion
from sdr_otac.waveforms.settings import BuiltInSettings, BurstSettings, TonesSettings

FORMAT_VERSION = 3
MAX_RADIOS = 256


class BenchSettings(Settings):
    """A bench file. Agent k runs on radio k, modulo the number of radios.

    Attributes:
        waveform: An entry point's name, "file.py:Class" or "package.module:Class". Its settings are
            in the table of that name, or of the class's in lower case.
        sync: Whether timed radios share a clock and PPS by cable, or follow a beacon over the air.
        require_frame: Whether a round is lost if its marker is not found. Without, links may lie
            below the noise.
        timeout_s: A radio that takes longer over one step of a round is dropped.
        round_period_s: For nodes, the time from one round to the next. By default 0.1 s for each
            frame of a round.
        step_time_s: For nodes, the end of each period that is left free for the agents' own step
            and metrics, such as a network's training.
        tx_offset_db: Added to every radio's transmit gain, be it the profile's or this file's.
            Ceilings still hold.
        air: The simulated air, for the drivers that have one.
        plugin_tables: The tables of waveforms that are not built in. They are checked when their
            code is loaded.

    >>> radios = [{"name": name, "driver": "sim", "max_tx_gain_db": 0} for name in "ab"]
    >>> BenchSettings(frequency_hz=915e6, radios=radios).waveform
    'tones'
    """

    format_version: Literal[1, 2, 3] = 3
    frequency_hz: float = Field(ge=1e5, le=1e12)
    rate_hz: float = Field(default=1e6, ge=1e3, le=1e9)
    waveform: str = "tones"
    sync: Literal["shared", "beacon"] = "beacon"
    require_frame: bool = True
    timeout_s: float = Field(default=30.0, gt=0, le=600)
    round_period_s: float | None = Field(default=None, ge=1e-3, le=3600)
    step_time_s: float | None = Field(default=None, ge=0, le=3600)
    tx_offset_db: float = Field(default=0.0, ge=-100, le=100)
    tones: TonesSettings = Field(default_factory=TonesSettings)
    burst: BurstSettings = Field(default_factory=BurstSettings)
    radios: tuple[RadioSpec, ...]
    air: dict[str, Any] = Field(default_factory=dict)
    plugin_tables: dict[str, dict[str, Any]] = Field(default_factory=dict, exclude=True)

    @property
    def waveform_class(self) -> Any:
        """The class of the chosen waveform.

        This runs a plug-in's code, which reading the file does not.
        """
        from sdr_otac.waveforms.choice import load_waveform

        return load_waveform(self.waveform)

    @property
    def waveform_settings(self) -> Any:
        """The table of the chosen waveform, checked against its class."""
        from sdr_otac.waveforms.choice import settings_for

        name = plugins.table_name(self.waveform)
        table = self.plugin_tables.get(name, {})
        own = getattr(self, name, None)
        if isinstance(own, BuiltInSettings):
            table = own.model_dump(exclude_unset=True)
        settings = settings_for(self.waveform, table, "The bench")
        takes_default = isinstance(settings, BuiltInSettings) and settings.modem_version is None
        if takes_default and self.format_version >= 3:
            return settings.model_copy(update={"modem_version": 2})
        return settings

    @property
    def builtin_waveform_settings(self) -> BuiltInSettings:
        """The table of the chosen waveform, for commands that load no plug-in."""
        if not isinstance(getattr(self, self.waveform, None), BuiltInSettings):
            raise InputError(
                "This command runs no plug-in's code, so it cannot look for frames of "
                f"{self.waveform}."
            )
        return self.waveform_settings

    @property
    def least_backoff_db(self) -> float:
        """The back-off of the file's loudest waveform, for which calibration leaves headroom."""
        return min(each.backoff_db for each in (self.tones, self.burst, self.waveform_settings))

    def to_table(self) -> dict[str, Any]:
        return super().to_table() | copy.deepcopy(self.plugin_tables)

    @field_validator("air")
    @classmethod
    def _make_links_plain(cls, air: dict[str, Any]) -> dict[str, Any]:
        return with_plain_links(air, Path())

    @model_validator(mode="before")
    @classmethod
    def _set_plugin_tables_aside(cls, table: Any) -> Any:
        if not isinstance(table, Mapping):
            return table
        reference = table.get("waveform", "tones")
        if not isinstance(reference, str):
            return table
        installed = plugins.installed("waveforms")
        if ":" not in reference and reference not in installed:
            raise ValueError(
                f'waveform must be {", ".join(sorted(installed))}, "file.py:Class" or '
                f'"package.module:Class", not {reference!r:.60}.{suggestion(reference, installed)}'
            )
        names = {plugins.table_name(each) for each in (reference, *installed)}
        names -= cls.model_fields.keys()
        aside = {name: table[name] for name in sorted(names) if name in table}
        if not aside:
            return table
        rest = {key: value for key, value in table.items() if key not in aside}
        return {**rest, "plugin_tables": aside}

    @model_validator(mode="after")
    def _name_each_radio_once(self) -> Self:
        if not 1 <= len(self.radios) <= MAX_RADIOS:
            raise ValueError(
                f"A bench needs from 1 to {MAX_RADIOS} [[radios]] tables, not {len(self.radios)}"
            )
        # Names become file names, and some file systems ignore case.
        name, count = Counter(radio.name.lower() for radio in self.radios).most_common(1)[0]
        if count > 1:
            raise ValueError(f"{count} radios are called {name!r}: give each a name of its own")
        devices = Counter(
            (radio.host, radio.driver, radio.address) for radio in self.radios if radio.address
        )
        for (*_, address), count in devices.items():
            if count > 1:
                raise ValueError(
                    f"{count} radios have the address {address!r}: list each device once, with "
                    "its `host`"
                )
        return self


def load_bench(
    file_or_preset: str | os.PathLike[str] | BenchSettings,
    overrides: Mapping[str, Any] | None = None,
) -> BenchSettings:
    """Read a bench file or a preset, and then set `overrides` by dotted key.

    >>> load_bench("sim-clean", {"radios.0.rx_gain_db": 20}).radios[0].rx_gain_db
    20.0

    A file of version 1 is read as one of version 2, and so sends today's frames. The override
    `{"format_version": 1}` keeps it at version 1 with the frames of that version, which a run that
    began with them needs to go on.
    """
    presets = plugins.installed("benches")
    overrides = dict(overrides or {})
    folder = Path()
    source: object = file_or_preset
    if isinstance(file_or_preset, BenchSettings):
        table = file_or_preset.to_table()
        source = "The bench"
    elif isinstance(file_or_preset, str) and file_or_preset in presets:
        table = _migrated(plugins.load("benches", file_or_preset)(), source)
    elif os.path.exists(file_or_preset):  # noqa: PTH110 (Path raises for a name that is too long)
        table = _migrated(read_toml(Path(file_or_preset)), source)
        folder = Path(file_or_preset).parent
    else:
        raise InputError(
            f"{source} is neither a bench file nor a preset ({', '.join(sorted(presets))})."
            f"{suggestion(str(source), presets)}"
        )
    if overrides.get("format_version") == 1:
        overrides = {"tones.frame_version": 1, "burst.frame_version": 1, **overrides}
    table = override(table, overrides)
    if isinstance(table.get("air"), Mapping):
        table["air"] = with_stated_links(table["air"], folder, flatten(overrides))
    if isinstance(table.get("waveform"), str):
        if "waveform" in overrides:  # its path was typed here, and not written beside the file
            folder = Path()
        table["waveform"] = plugins.anchor(table["waveform"], folder)
    return validate(BenchSettings, table, source)


def _migrated(table: Mapping[str, Any], source: object) -> dict[str, Any]:
    """Version 2 only adds keys. Version 3 changes a default, so no file is raised to it."""
    check_version(table, FORMAT_VERSION, source)
    migrated = dict(table)
    if table.get("format_version") == 1:
        migrated["format_version"] = 2
    return migrated
