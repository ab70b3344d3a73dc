"""A calibration in words and numbers, for the terminal and the report alike."""

import numpy as np

from calibration.estimates import to_db
from calibration.measurements import Measurements
from sdr_otac.bench.profile import Profile


def radio_table(profile: Profile, measured: Measurements) -> tuple[list[str], list[list[str]]]:
    """A header and rows, with a column for each radio.

    What was measured on no radio is left out.
    """
    radios = profile.radios
    headroom_db = [None if np.isnan(value) else value for value in measured.headroom_db]
    quantities: list[tuple[str, str, list[float | None]]] = [
        ("Transmit gain (dB)", ".2f", [radio.tx_gain_db for radio in radios]),
        ("Receive gain (dB)", ".2f", [radio.rx_gain_db for radio in radios]),
        ("Reciprocity trim (dB)", "+z.2f", [radio.trim_db for radio in radios]),
        ("Carrier (ppm)", "+z.3f", [radio.carrier_error_ppm for radio in radios]),
        ("Sample clock (ppm)", "+z.1f", [radio.clock_error_ppm for radio in radios]),
        ("Timing (samples)", "+z.2f", [radio.timing_offset_samples for radio in radios]),
        ("Noise (dBFS)", ".1f", [to_db(radio.noise_power) for radio in radios]),
        ("Floor (dBFS)", ".1f", [to_db(radio.floor_power) for radio in radios]),
        ("DC (dBFS)", ".1f", [to_db(abs(radio.dc) ** 2) for radio in radios]),
        ("Linear range", ".2f", [radio.linear_amplitude for radio in radios]),
        ("Headroom (dB)", ".1f", headroom_db),
        ("Lost captures", "d", [lost.total() for lost in measured.lost]),
    ]
    rows = [
        [label, *("-" if value is None else format(value, form) for value in values)]
        for label, form, values in quantities
        if any(value is not None for value in values)
    ]
    return ["", *(radio.name for radio in radios)], rows


def link_summary(measured: Measurements) -> str:
    """How many links are heard, how well, and how reciprocal they are."""
    seen = measured.survey
    possible = sum(measured.transmits) * (len(measured.transmits) - 1)
    text = (
        f"{seen.heard.sum()} of {possible} links are heard, "
        f"with an SNR from {np.nanmin(seen.snr_db):.1f} to {np.nanmax(seen.snr_db):.1f} dB."
    )
    if np.isfinite(seen.asymmetry_db).any():
        was_db, is_db = np.nanmax([measured.untrimmed_asymmetry_db, seen.asymmetry_db], axis=(1, 2))
        text += (
            f" They are reciprocal to {is_db:.2f} dB ({was_db:.2f} dB at the bench file's gains)."
        )
    return text
