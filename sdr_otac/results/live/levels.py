"""The level and the spectrum of a capture."""

from typing import Any, NamedTuple

import numpy as np

from sdr_otac.support.arrays import Floats, Samples

BINS = 256
#: A longer capture is judged by so many pieces, evenly spread over it.
_MOST_PIECES = 32
_LOWEST_POWER = 1e-20


class Levels(NamedTuple):
    """In dB relative to full scale (dBFS).

    Attributes:
        mean_dbfs: The mean of |x|².
        peak_dbfs: The largest I or Q. At 0 the converter clips.
        spectrum_dbfs: (`BINS`,) the power in each bin, from −rate/2 upwards. The bins add up to the
            mean power.
    """

    mean_dbfs: float
    peak_dbfs: float
    spectrum_dbfs: Floats


def measure(samples: Samples) -> Levels | None:
    """The levels, with Welch's spectrum under a Hann window.

    None for a capture that is too short, or not finite.
    """
    if len(samples) < BINS:
        return None
    count = min(len(samples) // BINS, _MOST_PIECES)
    starts = np.linspace(0, len(samples) - BINS, count).astype(int)
    pieces = samples[starts[:, None] + np.arange(BINS)].astype(complex)
    window = np.hanning(BINS + 1)[:-1]
    if not np.isfinite(pieces).all():
        return None
    powers = np.abs(np.fft.fft(pieces * window)) ** 2
    spectrum = powers.mean(axis=0) / (BINS * np.sum(window**2))
    peak = float(max(np.abs(samples.real).max(), np.abs(samples.imag).max()))
    return Levels(
        mean_dbfs=decibels(np.mean(np.abs(pieces) ** 2)),
        peak_dbfs=decibels(peak**2),
        spectrum_dbfs=decibels(np.fft.fftshift(spectrum)),
    )


def decibels(power: Any) -> Any:
    """10·log₁₀ of a power, at least −200 dB."""
    return 10 * np.log10(np.maximum(power, _LOWEST_POWER))
