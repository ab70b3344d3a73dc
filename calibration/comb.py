"""The probe, a comb of unevenly spaced tones, and what a listener reads from it.

Every window of a repeated comb has the same spectrum, so it needs no clock. Its uneven teeth match
at one shift only, which finds it at any carrier offset and tells it from foreign tones, from its
own image and from other combs.
"""

from dataclasses import dataclass
from functools import cache

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from calibration.estimates import mean, median
from sdr_otac.support.arrays import Bools, Floats, Ints, Samples
from sdr_otac.support.streams import Streams

PERIOD = 2048
#: The samples of one capture.
CAPTURE = 4 * PERIOD
TONES = 48
#: How many different combs a calibration takes turns with.
COMBS = 64
#: The share of the sample rate that the tones span.
OCCUPANCY = 0.8
#: The comb's mean power, 12 dB below full scale.
POWER = 10 ** (-12 / 10)

#: Each tone lies somewhere in a cell of its own. These are the cells' middles, as a share of the
#: sample rate.
CELLS = (np.arange(TONES) + 0.5) / TONES * OCCUPANCY - OCCUPANCY / 2

_PLAY_BINS = 12
_LOBE = np.arange(-2, 3)
_BESIDE = np.array([-7, -6, -5, -4, 4, 5, 6, 7])
#: In standard deviations of the match over all shifts. Noise passes it about once in 500,000
#: captures.
_THRESHOLD = 6.0
#: Phases that stray further from a straight line tell no clock offset.
_MOST_RESIDUAL_CYCLES = 0.06
_WINDOW = np.hanning(PERIOD + 1)[:-1].astype(np.float32)
# So that the bins of a spectrum add up to the mean power.
_WINDOW /= np.sqrt(PERIOD * np.sum(_WINDOW**2))


@dataclass(frozen=True)
class Comb:
    """One period of a probe.

    `bins` are signed, and `pattern` is what a spectrum is correlated with.
    """

    bins: Ints
    samples: Samples
    pattern: Samples


@dataclass(frozen=True)
class ChannelEstimate:
    """A comb as one listener received it.

    Attributes:
        response: (TONES,) power received over power sent in each cell; NaN under a foreign tone.
        carrier: The sender's carrier less the listener's, as a share of the sample rate.
        clock_ppm: How much faster the sender's sample clock runs. NaN on a faint link, and beyond
            about ±500.
    """

    response: Floats
    carrier: float
    clock_ppm: float

    @property
    def gain(self) -> float:
        return float(mean(self.response))


@cache
def make_comb(number: int) -> Comb:
    """One of an endless series of combs, with tones in different places and a low peak."""
    generator = Streams(0).generator("comb", number)
    jitter = generator.integers(-_PLAY_BINS, _PLAY_BINS + 1, TONES)
    bins = np.rint(CELLS * PERIOD).astype(int) + jitter
    # Of eight draws of the phases, the one with the lowest peak is kept.
    spectra = np.zeros((8, PERIOD), complex)
    spectra[:, bins] = np.exp(2j * np.pi * generator.random((8, TONES)))
    drafts = np.fft.ifft(spectra, norm="forward") * np.sqrt(POWER / TONES)
    samples = drafts[np.abs(drafts).max(axis=1).argmin()].astype(np.complex64)
    return Comb(bins, samples, np.fft.rfft(np.abs(spectra[0])).conj().astype(np.complex64))


def transform(samples: Samples) -> Samples:
    """(segments, PERIOD) the spectra of half-overlapping periods, without DC."""
    segments = sliding_window_view(samples - samples.mean(), PERIOD)[:: PERIOD // 2]
    return np.fft.fft(segments * _WINDOW).astype(np.complex64, copy=False)


def power_spectrum(spectra: Samples) -> Floats:
    """(PERIOD,) the mean power in each bin of `transform`."""
    return (spectra.real**2 + spectra.imag**2).mean(axis=0, dtype=float)


def read_comb(
    samples: Samples, comb: Comb, background: Floats | None = None
) -> ChannelEstimate | None:
    """Find `comb` in a capture, or answer None.

    `background` is the listener's spectrum while nobody sends.
    """
    spectra = transform(samples)
    spectrum = power_spectrum(spectra)
    shift = _find_shift(spectrum, comb)
    if shift is None:
        return None
    bins = (comb.bins + shift) % PERIOD
    lobes = _lobes(spectrum, bins)
    powers = lobes.sum(axis=1)
    clear: Bools = np.ones(TONES, bool)
    if background is not None:
        foreign = np.abs(_lobes(background, bins).sum(axis=1))
        clear = foreign <= max(0.05 * median(powers), 8 * median(foreign))
    shape = median(lobes[clear].T)
    if shape.sum() <= 0 or powers[clear].sum() <= 0:
        return None
    # From one period to the next a tone turns by the carrier offset, plus the clock offset times
    # its own frequency.
    rough = float(shape @ _LOBE / shape.sum())
    turns = (spectra[2:, bins[clear]] * spectra[:-2, bins[clear]].conj()).sum(axis=0)
    fine, slope = _fit_turns(comb.bins[clear], turns * np.exp(-2j * np.pi * rough))
    return ChannelEstimate(
        response=np.where(clear, powers * TONES / POWER, np.nan),
        carrier=(shift + rough + fine) / PERIOD,
        clock_ppm=slope * 1e6,
    )


def tone_power(samples: Samples, where: int) -> float:
    """The power of a tone at the signed bin `where`, without the noise under it."""
    return float(_lobes(power_spectrum(transform(samples)), np.array([where])).sum())


def _find_shift(spectrum: Floats, comb: Comb) -> int | None:
    # Over a strong comb the floor is raised, so that its skirts and its image do not vote.
    ordered = np.sort(spectrum)
    floor = max(ordered[PERIOD // 2], 0.02 * ordered[-TONES])
    if not floor > 0:
        return None
    # Each bin's vote is bounded, so that no foreign tone, however strong, can outvote the comb.
    votes = np.log(np.clip(spectrum / floor, 0.5, 8))
    match = np.fft.irfft(np.fft.rfft(votes) * comb.pattern)
    middle = median(match)
    deviation = 1.4826 * median(np.abs(match - middle))  # the standard deviation, robustly
    if not match.max() - middle > _THRESHOLD * deviation + 1:
        return None
    near = match.argmax() + _LOBE
    teeth = np.sort(spectrum[(comb.bins + near[:, None]) % PERIOD])
    best = teeth[:, TONES // 3].argmax()
    # Foreign tones or another comb, which meet some teeth by chance.
    if teeth[best, TONES // 3] < floor:
        return None
    return int((near[best] + PERIOD // 2) % PERIOD - PERIOD // 2)


def _lobes(spectrum: Floats, bins: Ints) -> Floats:
    """(tones, lobe) the power in the bins of each tone, less the noise beside it."""
    beside = spectrum[(bins[:, None] + _BESIDE) % PERIOD]
    noise = np.minimum(beside, 4 * median(beside)[:, None]).mean(axis=1, keepdims=True)
    return spectrum[(bins[:, None] + _LOBE) % PERIOD] - noise


def _fit_turns(bins: Ints, turns: Samples) -> tuple[float, float]:
    """The intercept and slope, in cycles, of the phases of `turns` against `bins`.

    If the phases lie on no line, they are 0 and NaN.
    """
    cycles = np.angle(turns) / (2 * np.pi)
    weights = np.minimum(np.abs(turns), median(np.abs(turns)))
    basis = np.stack([np.ones(len(bins)), bins], axis=1)
    line = np.zeros(2)
    for _ in range(2):  # the second fit leaves out the first one's outliers
        weighted = basis.T * weights
        line = np.linalg.lstsq(weighted @ basis, weighted @ cycles, rcond=None)[0]
        residuals = np.abs(cycles - basis @ line)
        weights = np.where(residuals <= 5 * median(residuals), weights, 0)
    if median(residuals) < _MOST_RESIDUAL_CYCLES:
        return float(line[0]), float(line[1])
    return 0.0, np.nan
