"""A calibration profile: what was measured on a bench, and the settings that were chosen for it."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, Literal, Self

import numpy as np
from pydantic import Field, model_validator

from sdr_otac.radios.base import Radio
from sdr_otac.support.arrays import Floats
from sdr_otac.support.errors import InputError
from sdr_otac.support.files.settings import Settings, check_version, flatten, read_toml, validate

if TYPE_CHECKING:
    from sdr_otac.bench.settings import BenchSettings

FORMAT_VERSION = 2
#: A link's response is kept for so many equal bands, which together span this share of the sample
#: rate.
RESPONSE_BANDS, RESPONSE_SPAN = 12, 0.8

Shift = Annotated[float, Field(ge=-1e6, le=1e6)]


class RadioProfile(Settings):
    """One radio. Powers have full scale as 1, and hold at the gains given here.

    Attributes:
        tx_gain_db: Absent for a radio that only receives.
        trim_db: How far its ratio of receive to transmit gain was moved, against the other radios,
            to make the links reciprocal. The two gains include it.
        carrier_error_ppm: How fast its oscillator runs against the mean of the bench's radios.
        noise_power: The mean |sample|² when nobody on the bench sends, without DC.
        floor_power: The part of it that is the receiver's own noise, and not foreign signals.
        timing_offset_samples: How far its clock reads ahead of the mean of those that share one: it
            meets the bench's tick T at its own T + offset. Absent without a shared clock.
        clock_error_ppm: How fast its sample clock runs against the mean of the bench's radios.
        linear_amplitude: The largest |sample| that it sends with less than 1 dB of compression, at
            most 1.
    """

    name: str
    driver: str
    address: str | None = None
    options: dict[str, Any] = Field(default_factory=dict)
    tx_gain_db: float | None = None
    rx_gain_db: float
    trim_db: float = 0.0
    carrier_error_ppm: float = Field(0.0, ge=-1000, le=1000)
    noise_power: float = Field(ge=0)
    floor_power: float = Field(0.0, ge=0)
    dc_i: float = 0.0
    dc_q: float = 0.0
    timing_offset_samples: Shift | None = None
    clock_error_ppm: Annotated[float, Field(ge=-1e5, le=1e5)] | None = None
    linear_amplitude: Annotated[float, Field(gt=0, le=1)] | None = None

    @property
    def dc(self) -> complex:
        return complex(self.dc_i, self.dc_q)


class Profile(Settings):
    """A profile file. It serves both waveforms.

    Attributes:
        link_gain: [listener][sender] power received over power sent, at the profile's gains and
            averaged over the middle 80 % of the band. 0 where nothing was heard, and on the
            diagonal.
        link_response: [listener][sender][band] how that gain varies from the lowest band to the
            highest, with a mean of 1. With echoes, a waveform that is not flat meets other gains
            than the probe. From version 2.
        latency_samples: How long a burst takes between two radios whose clocks agree. Absent
            without a shared clock.
    """

    format_version: Literal[1, 2] = 1
    frequency_hz: float = Field(gt=0)
    rate_hz: float = Field(gt=0)
    sync: Literal["shared", "beacon"]
    latency_samples: Shift | None = None
    link_gain: list[list[Annotated[float, Field(ge=0)]]]
    link_response: list[list[list[Annotated[float, Field(ge=0)]]]] | None = None
    radios: list[RadioProfile] = Field(min_length=1)
    air: dict[str, Any] = Field(default_factory=dict)

    @model_validator(mode="after")
    def _one_link_for_each_pair(self) -> Self:
        count = len(self.radios)
        if [len(row) for row in self.link_gain] != [count] * count:
            raise ValueError(f"link_gain needs {count} rows of {count} numbers, one for each radio")
        shapes = [[len(link) for link in row] for row in self.link_response or []]
        if self.link_response is not None and shapes != [[RESPONSE_BANDS] * count] * count:
            raise ValueError(
                f"link_response needs {count} rows of {count} lists of {RESPONSE_BANDS} numbers"
            )
        return self

    def radio(self, name: str) -> RadioProfile:
        """The entry of the radio called `name`."""
        for entry in self.radios:
            if entry.name == name:
                return entry
        raise InputError(f"The profile has no radio {name!r}. Calibrate this bench.")

    def check(self, bench: BenchSettings) -> None:
        """Refuse a bench with other radios or settings than those that were calibrated."""
        differences = list(self._differences(bench))
        if differences:
            more = f"; and {len(differences) - 4} more" if len(differences) > 4 else ""
            raise InputError(
                f"The profile was made for another bench: {'; '.join(differences[:4])}{more}. "
                "Make one for this bench with `sdr-otac calibrate`."
            )

    def for_bench(self, bench: BenchSettings) -> Profile:
        """The profile, checked, as it holds for the bench's waveform and `tx_offset_db`.

        Call it once.
        """
        self.check(bench)
        offset_db = bench.tx_offset_db
        radios = list(self.radios)
        if not offset_db and self.link_response is None:
            return self
        for place, (entry, spec) in enumerate(zip(self.radios, bench.radios, strict=True)):
            if entry.tx_gain_db is None or spec.max_tx_gain_db is None:
                continue
            if (gain_db := entry.tx_gain_db + offset_db) > spec.max_tx_gain_db:
                raise InputError(
                    f"tx_offset_db = {offset_db:g} would take {spec.name} to {gain_db:g} dB, "
                    f"above its max_tx_gain_db, {spec.max_tx_gain_db:g}."
                )
            radios[place] = entry.model_copy(update={"tx_gain_db": gain_db})
        gains = np.array(self.link_gain) * 10 ** (offset_db / 10)
        if self.link_response is not None:
            gains *= np.array(self.link_response) @ _power_by_band(bench)
        return self.model_copy(
            update={"radios": radios, "link_gain": gains.tolist(), "link_response": None}
        )

    def apply(self, radio: Radio) -> None:
        """Give an open radio its gains and carrier trim."""
        entry = self.radio(radio.name)
        radio.set_gains(tx_gain_db=entry.tx_gain_db, rx_gain_db=entry.rx_gain_db)
        radio.set_carrier_trim(entry.carrier_error_ppm)

    def _differences(self, bench: BenchSettings) -> Iterator[str]:
        yield from _changes(
            "", *(_pick(side, "frequency_hz", "rate_hz", "sync") for side in (self, bench))
        )
        names = [[radio.name for radio in side.radios] for side in (self, bench)]
        if names[0] != names[1]:
            yield f"its radios are {', '.join(names[0])}, and the bench's are {', '.join(names[1])}"
            return
        for entry, spec in zip(self.radios, bench.radios, strict=True):
            made_for = {
                **_pick(entry, "driver", "address", "options"),
                "receive_only": entry.tx_gain_db is None,
            }
            found = _pick(spec, *made_for)
            if self.air and bench.air and (entry.address or spec.address):
                # An emulator serves the radios of its air through their real drivers, at a new
                # address each time.
                made_for, found = map(_without_emulator, (made_for, found))
            yield from _changes(f"{spec.name}'s ", made_for, found)
            ceiling_db = spec.max_tx_gain_db
            if (
                entry.tx_gain_db is not None
                and ceiling_db is not None
                and entry.tx_gain_db > ceiling_db
            ):
                yield f"{spec.name}'s tx_gain_db, {entry.tx_gain_db:g}, is above its max_tx_gain_db, {ceiling_db:g}"
        # Foreign signals come and go on a real bench too, without making its profile wrong.
        yield from _changes("air.", *({**side.air, "interference": None} for side in (self, bench)))


def load_profile(path: str | Path) -> Profile:
    """Read and check a profile file."""
    table = read_toml(Path(path))
    check_version(table, FORMAT_VERSION, path)
    if "link_gain" not in table:
        raise InputError(
            f"{path} is not a profile: it has no link_gain. `sdr-otac calibrate` writes one."
        )
    return validate(Profile, table, path)


def banded(response: Floats) -> list[list[list[float]]]:
    """`link_response`, from (radios, radios, tones) gains at evenly spaced tones, with NaN for
    those not measured.
    """
    bands = np.ones((*response.shape[:2], RESPONSE_BANDS))
    places = np.arange(response.shape[2])
    for link in np.ndindex(*response.shape[:2]):
        known = np.isfinite(response[link])
        if (gains := response[link][known].clip(0)).any():
            filled = np.interp(places, places[known], gains)
            bands[link] = filled.reshape(RESPONSE_BANDS, -1).mean(axis=1) / gains.mean()
    return bands.round(3).tolist()


def _power_by_band(bench: BenchSettings) -> Floats:
    """(bands,) the share of the waveform's power in each band.

    What lies outside counts for the nearest.
    """
    waveform = bench.waveform_class(bench.waveform_settings, slots := 32)
    generator = np.random.default_rng(0)
    frames = [waveform.encode(np.ones(slots), tag, generator) for tag in range(4)]
    power = (np.abs(np.fft.fft(frames)) ** 2).sum(axis=0)
    band = np.floor((np.fft.fftfreq(len(power)) / RESPONSE_SPAN + 0.5) * RESPONSE_BANDS).clip(
        0, RESPONSE_BANDS - 1
    )
    return np.bincount(band.astype(int), power, RESPONSE_BANDS) / power.sum()


def _pick(settings: Settings, *keys: str) -> dict[str, Any]:
    return {key: getattr(settings, key) for key in keys}


def _without_emulator(radio: dict[str, Any]) -> dict[str, Any]:
    options = {key: value for key, value in radio["options"].items() if key != "emulate"}
    return {"options": options, "receive_only": radio["receive_only"]}


def _changes(prefix: str, made_for: Mapping[str, Any], found: Mapping[str, Any]) -> Iterator[str]:
    old, new = (
        {key: value for key, value in flatten(side).items() if value != {}}
        for side in (made_for, found)
    )
    for key in {**old, **new}:
        if old.get(key) != new.get(key):
            was, now = (
                "not set" if side.get(key) is None else repr(side[key]) for side in (old, new)
            )
            yield f"{prefix}{key} is {was} in the profile and {now} on the bench"
