"""What a calibration returns, and the profile that is made of it."""

import os
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from calibration.findings import Diagnosis
from calibration.measurements import Measurements
from sdr_otac.bench.profile import Profile, RadioProfile, banded
from sdr_otac.bench.settings import BenchSettings
from sdr_otac.radios.spec import RadioSpec
from sdr_otac.support.errors import InputError
from sdr_otac.support.files.writing import create_text, refuse_existing


@dataclass(frozen=True)
class Calibration:
    """The outcome of `calibrate_bench`.

    Attributes:
        profile: What a run takes as its `profile`.
        findings: What should be mended on the bench, each with a `level` ("problem" or "warning")
            and a `text`.
        measured: The readings behind the report. Their layout may change between releases.
    """

    profile: Profile
    findings: list[Diagnosis]
    measured: Measurements

    def report(self) -> str:
        """One self-contained HTML page with the findings, tables and plots."""
        from calibration.report import report_page  # Matplotlib is slow to load

        return report_page(self.profile, self.findings, self.measured)

    def save(self, path: str | os.PathLike[str]) -> Path:
        """Write the profile to `path` and the report beside it, and return the report's path.

        Both must be new.
        """
        profile_path, report_path = new_paths(path)
        create_text(profile_path, self.profile.to_toml())
        create_text(report_path, self.report())
        return report_path


def new_paths(path: str | os.PathLike[str]) -> tuple[Path, Path]:
    """Where a profile and its report go, after checking that both can be made."""
    profile = Path(path)
    try:
        if profile.is_dir():
            raise InputError(
                f"{profile} is a folder. Name the profile's file, as in {profile / 'profile.toml'}."
            )
        report = profile.with_suffix(".html")
        if profile.suffix.lower() == ".html":
            raise InputError(
                f"{profile} is the name of the report. Name the profile, as in {profile.stem}.toml."
            )
        refuse_existing(profile, report)
        folder = next(parent for parent in profile.absolute().parents if parent.exists())
    except OSError as error:
        raise InputError(f"Cannot write {profile}: {error.strerror}.") from None
    if not (folder.is_dir() and os.access(folder, os.W_OK | os.X_OK)):
        raise InputError(f"Cannot write {profile}: {folder} is not a folder that you may write to.")
    return profile, report


def make_profile(bench: BenchSettings, measured: Measurements) -> Profile:
    """The profile that stores these measurements of the bench."""
    seen = measured.survey
    radios = [_radio_profile(spec, k, measured) for k, spec in enumerate(bench.radios)]
    return Profile(
        format_version=2,
        **bench.model_dump(include={"frequency_hz", "rate_hz", "sync", "air"}),
        latency_samples=measured.timing.latency if measured.timing else None,
        link_gain=[[_short(gain) for gain in row] for row in np.nan_to_num(seen.gain)],
        link_response=banded(seen.response),
        radios=radios,
    )


def _radio_profile(spec: RadioSpec, k: int, measured: Measurements) -> RadioProfile:
    seen = measured.survey
    tuning = measured.tunings[k]
    curve = measured.compression[k]
    timing_offset = None
    if measured.timing is not None:
        timing_offset = _if_measured(measured.timing.offsets[k])
    clock_ppm = None
    if np.isfinite(seen.clock_ppm[k]).any() or np.isfinite(seen.clock_ppm[:, k]).any():
        clock_ppm = round(seen.per_radio(-seen.clock_ppm)[k], 3)
    return RadioProfile(
        **spec.model_dump(include={"name", "driver", "address", "options"}),
        tx_gain_db=tuning.tx_gain_db if measured.transmits[k] else None,
        rx_gain_db=tuning.rx_gain_db,
        trim_db=round(measured.trims_db[k], 3),
        carrier_error_ppm=round(tuning.carrier_trim_ppm, 5),
        noise_power=_short(seen.background.power[k]),
        floor_power=_short(seen.background.floor[k]),
        dc_i=_short(seen.background.dc[k].real),
        dc_q=_short(seen.background.dc[k].imag),
        timing_offset_samples=timing_offset,
        clock_error_ppm=clock_ppm,
        linear_amplitude=_short(curve.linear_amplitude) if curve else None,
    )


def _short(value: float) -> float:
    """To five digits."""
    return float(f"{value:.5g}")


def _if_measured(value: float) -> float | None:
    return None if np.isnan(value) else round(float(value), 3)
