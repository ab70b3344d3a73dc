"""What the measurements say is wrong with a bench, and how to mend it."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Literal

import numpy as np

from calibration.estimates import to_db
from calibration.linearity import WANTED_AMPLITUDE
from calibration.measurements import Measurements
from calibration.survey import Survey
from calibration.timing import MARGIN
from sdr_otac.bench.settings import BenchSettings
from sdr_otac.cli.checks.dc import LARGE_DC, describe_dc
from sdr_otac.support.arrays import Bools, Floats
from sdr_otac.waveforms.base import CLIP_LEVEL

_NOTHING_HEARD = (
    "No radio hears another, even at the transmit gain ceilings. Check the cables or antennas "
    "and their ports, the attenuators and max_tx_gain_db. Carriers must also lie within a third "
    "of rate_hz of each other."
)

_WEAK_SNR_DB = 3.0
_ASYMMETRY_DB = 1.0
_UNSTEADY_DB = 1.0
_FOREIGN_DB = 3.0
_LEAST_HEADROOM_DB = 3.0
_LOST_SHARE = 0.1


@dataclass(frozen=True)
class Diagnosis:
    """Something to mend, and how.

    With a problem the agents cannot all agree; a warning costs accuracy.
    """

    level: Literal["problem", "warning"]
    text: str

    def __str__(self) -> str:
        return f"{self.level.capitalize()}: {self.text}"


def find(bench: BenchSettings, measured: Measurements) -> list[Diagnosis]:
    """The problems, then the warnings."""
    names = [spec.name for spec in bench.radios]
    warnings = [
        *_offsets(bench, measured.survey),
        *_links(names, measured),
        *_radios(names, measured),
        *_clocks(names, measured),
    ]
    return [
        *(Diagnosis("problem", text) for text in _problems(names, measured)),
        *(Diagnosis("warning", text) for text in warnings),
    ]


def why_nothing(bench: BenchSettings, seen: Survey) -> str:
    """Why a survey heard no link at all."""
    clips = seen.clipped.any(axis=1)
    if not clips.any():
        return _NOTHING_HEARD
    if _dc_clips(seen)[clips].all():
        return f"No link could be measured, for DC makes the receivers clip. {next(_offsets(bench, seen))}"
    names = ", ".join(spec.name for spec, clip in zip(bench.radios, clips, strict=True) if clip)
    return (
        f"No link could be measured: the receivers of {names} clip at every gain. Add attenuators."
    )


def _offsets(bench: BenchSettings, seen: Survey) -> Iterator[str]:
    for spec, dc in zip(bench.radios, seen.background.dc.tolist(), strict=True):
        if abs(dc) >= LARGE_DC:
            yield f"{spec.name} {describe_dc(dc, spec)}"


def _dc_clips(seen: Survey) -> Bools:
    """(radios,) whose DC offset takes over half of full scale, so that it is the cause of any
    clipping.
    """
    return seen.background.dc_share > CLIP_LEVEL / 2


def _problems(names: Sequence[str], measured: Measurements) -> Iterator[str]:
    seen = measured.survey
    transmits = np.array(measured.transmits)
    deaf = ~seen.heard.any(axis=1) & (transmits.sum() > transmits)
    unheard = ~seen.heard.any(axis=0) & transmits
    for k, name in enumerate(names):
        if deaf[k] and seen.clipped[k].any() and _dc_clips(seen)[k]:
            yield f"{name} clips at every gain, because of its DC offset."
        elif deaf[k] and seen.clipped[k].any():
            yield f"{name} clips at every gain. Put an attenuator before it, or move away from strong transmitters."
        elif deaf[k] and unheard[k]:
            yield f"{name} hears nothing, and nobody hears it. Check its cables or antennas, and their ports."
        elif deaf[k]:
            yield f"{name} hears nothing. Check the cable or antenna on its receive port."
        elif unheard[k]:
            yield f"Nobody hears {name}. Check the cable or antenna on its transmit port, and its max_tx_gain_db."
    groups = _groups(seen.heard, transmits & ~deaf & ~unheard)
    if len(groups) > 1:
        yield f"These groups do not all hear each other: {_listed(names, groups)}. Join them through one combiner."


def _listed(names: Sequence[str], groups: list[tuple[int, ...]]) -> str:
    return " | ".join(", ".join(names[k] for k in group) for group in groups)


def _groups(heard: Bools, chosen: Bools) -> list[tuple[int, ...]]:
    """The sets of `chosen` radios within which each reaches every other, directly or through
    others.
    """
    reach = heard | np.eye(len(heard), dtype=bool)
    for k in range(len(reach)):
        reach |= reach[:, [k]] & reach[k]
    return sorted(
        {tuple(np.flatnonzero(row & chosen).tolist()) for row in (reach & reach.T)[chosen]}
    )


def _links(names: Sequence[str], measured: Measurements) -> Iterator[str]:
    seen = measured.survey

    def worst(badness: Floats, limit: float) -> tuple[str, float] | None:
        badness = np.nan_to_num(badness, nan=-np.inf)
        listener, sender = divmod(int(badness.argmax()), len(names))
        others = int(np.sum(badness > limit)) - 1
        more = f" (the worst of {others + 1})" if others else ""
        link = f"The link from {names[sender]} to {names[listener]}{more}"
        return None if others < 0 else (link, float(badness.max()))

    working = np.outer(seen.heard.any(axis=1), seen.heard.any(axis=0)) & ~np.eye(
        len(names), dtype=bool
    )
    if missing := np.argwhere(working & ~seen.heard & ~seen.clipped).tolist():
        listed = ", ".join(
            f"{names[sender]} to {names[listener]}" for listener, sender in missing[:6]
        )
        more = f" and {len(missing) - 6} more" if len(missing) > 6 else ""
        yield f"Nothing is heard from {listed}{more}. Agents agree more slowly over fewer links."
    clips = (working & ~seen.heard & seen.clipped).any(axis=1)
    if swamped := [names[k] for k in np.flatnonzero(clips & ~_dc_clips(seen)).tolist()]:
        yield f"Some senders make {', '.join(swamped)} clip, so their links were not measured. Add attenuators."
    if found := worst(-seen.snr_db, -_WEAK_SNR_DB):
        yield f"{found[0]} has an SNR of {-found[1]:.1f} dB. Use less attenuation, or a higher max_tx_gain_db."
    if found := worst(seen.asymmetry_db, _ASYMMETRY_DB):
        yield (
            f"{found[0]} stays {found[1]:.1f} dB stronger than its way back, which weights an "
            "average unevenly. Let each radio send and receive through the same path, with "
            "similar attenuation."
        )
    swing_db = np.sqrt(
        np.nansum((to_db(seen.gains) - to_db(seen.gain)) ** 2, axis=0) / len(seen.gains)
    )
    if found := worst(swing_db, _UNSTEADY_DB):
        yield f"{found[0]} varies by {found[1]:.1f} dB RMS. Let the radios warm up, and keep cables and people still."


def _radios(names: Sequence[str], measured: Measurements) -> Iterator[str]:
    background = measured.survey.background
    foreign_db = to_db(background.power) - to_db(background.floor)
    if crowded := [
        name for name, excess_db in zip(names, foreign_db, strict=True) if excess_db > _FOREIGN_DB
    ]:
        yield (
            f"Foreign signals lift the noise of {', '.join(crowded)} by up to "
            f"{foreign_db.max():.1f} dB. Choose a quieter frequency_hz, or use cables."
        )
    for k, name in enumerate(names):
        # No attenuator takes away a DC offset, which has a warning of its own.
        peak_without_dc = 10 ** (-measured.headroom_db[k] / 20) - background.dc_share[k]
        if peak_without_dc > 10 ** (-_LEAST_HEADROOM_DB / 20):
            yield (
                f"{name} peaks {abs(measured.headroom_db[k]):.1f} dB from full scale when all "
                "others send, and will lose rounds to clipping. Put an attenuator before it."
            )
        if (curve := measured.compression[k]) and curve.linear_amplitude < WANTED_AMPLITUDE:
            yield (
                f"{name} compresses from an amplitude of {curve.linear_amplitude:.2f}. "
                "Raise backoff_db in the [tones] and [burst] tables."
            )
        if (lost := measured.lost[k].total()) > _LOST_SHARE * measured.taken[k]:
            yield (
                f"{name} lost {lost} of {measured.taken[k]} captures "
                f"({', '.join(measured.lost[k])}). Lower rate_hz, or lighten the host's load."
            )


def _clocks(names: Sequence[str], measured: Measurements) -> Iterator[str]:
    if measured.timing is None:
        return
    heard = measured.survey.heard & np.outer(measured.timed, measured.timed)
    groups = _groups(
        measured.timing.found | measured.timing.found.T, np.asarray((heard | heard.T).any(axis=1))
    )
    if len(groups) > 1:
        yield (
            f"The clocks of these groups are over {MARGIN} samples apart, or their links too weak "
            "to tell: "
            f'{_listed(names, groups)}. For the burst waveform, check the PPS cables or use sync = "beacon".'
        )
