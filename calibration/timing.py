"""The offsets of clocks that should agree, from timed chirps sent both ways over each link."""

from dataclasses import dataclass

import numpy as np

from calibration import comb
from calibration.estimates import from_differences, robust_mean
from calibration.sounder import Sounder
from sdr_otac.support.arrays import Bools, Floats, Samples

#: A chirp is found up to this many samples from where it should be.
MARGIN = 1024
REPEATS = 8

_LENGTH = 1024
_UPSAMPLING = 8
#: The correlation's peak power over its median. Noise reaches it about once in 10⁸ captures.
_THRESHOLD = 40.0


@dataclass(frozen=True)
class Timing:
    """How the clocks of a bench lie to one another, in samples.

    Attributes:
        offsets: (radios,) how far each clock reads ahead of their mean; NaN where that was not
            measured.
        latency: What a burst takes from one radio to another when their clocks agree: filters,
            cables and air.
        found: [listener, sender] whether the chirp arrived within `MARGIN`.
    """

    offsets: Floats
    latency: float | None
    found: Bools


def make_chirp() -> Samples:
    """A sweep across the comb's band, at the comb's power."""
    time = np.arange(_LENGTH) - _LENGTH / 2
    sweep = np.exp(1j * np.pi * comb.OCCUPANCY * time**2 / _LENGTH)
    return (np.sqrt(comb.POWER) * sweep).astype(np.complex64)


def arrival(samples: Samples, chirp: Samples) -> float:
    """The sample, with its fraction, at which `chirp` begins in a capture.

    NaN if it is not there.
    """
    spectrum = np.fft.fft(samples - samples.mean())
    power = np.abs(spectrum) ** 2
    spectrum[power > 100 * np.median(power)] = 0  # foreign tones
    match = np.fft.fftshift(spectrum * np.fft.fft(chirp, len(samples)).conj())
    correlation = np.fft.ifft(match, _UPSAMPLING * len(samples))
    possible_starts = _UPSAMPLING * (len(samples) - len(chirp))
    strength = np.abs(correlation[:possible_starts]) ** 2
    best = int(strength.argmax())
    reach = _UPSAMPLING * _LENGTH // 4
    around = strength[max(0, best - reach) : best + reach]
    if strength[best] > _THRESHOLD * np.median(around):
        return best / _UPSAMPLING
    return np.nan


def measure_timing(sounder: Sounder) -> Timing:
    """Time the radios that have a clock.

    Their carriers must be trimmed, for an offset moves a chirp in time.
    """
    count = len(sounder.radios)
    chirp = make_chirp()
    timed = [k for k in sounder.everyone if sounder.radios[k].capabilities.timed]
    readings = np.full((REPEATS, count, count), np.nan)
    senders = [k for k in timed if k in sounder.senders]
    for repeat in range(REPEATS):
        for sender in senders:
            listeners = [k for k in timed if k != sender]
            for k, samples in sounder.hear_timed(sender, chirp, listeners, MARGIN).items():
                readings[repeat, k, sender] = arrival(samples, chirp) - MARGIN
    arrivals = np.sum(~np.isnan(readings), axis=0)
    delays = np.where(arrivals > REPEATS // 4, robust_mean(readings), np.nan)

    # A delay is the listener's offset less the sender's, plus the path. The path is the same in
    # both directions.
    paths = (delays + delays.T) / 2
    latency = float(np.nanmedian(paths)) if np.isfinite(paths).any() else None
    offsets = from_differences(delays - np.nan_to_num(paths, nan=latency or 0.0))
    found = np.isfinite(delays)
    return Timing(np.where((found | found.T).any(axis=1), offsets, np.nan), latency, found)
