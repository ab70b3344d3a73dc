"""The level and the spectrum of a capture."""

from typing import NamedTuple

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
    starts = np.linspace(0, len(samples) - BINS, min(len(samples) // BINS, _MOST_PIECES)).astype(
        int
    )
    pieces = samples[starts[:, None] + np.arange(BINS)].astype(complex)
    window = np.hanning(BINS + 1)[:-1]
    if not np.isfinite(pieces).all():
        return None
    spectrum = np.mean(np.abs(np.fft.fft(pieces * window)) ** 2, axis=0) / (
        BINS * np.sum(window**2)
    )
    peak = float(max(np.abs(samples.real).max(), np.abs(samples.imag).max()))
    mean_dbfs, peak_dbfs = _decibels(np.array([np.mean(np.abs(pieces) ** 2), peak**2]))
    return Levels(mean_dbfs, peak_dbfs, _decibels(np.fft.fftshift(spectrum)))


def _decibels(power: Floats) -> Floats:
    return 10 * np.log10(np.maximum(power, _LOWEST_POWER))
