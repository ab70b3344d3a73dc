"""The hidden values of each radio and link.

They follow from the `[air]` table alone, never from a run's seed.
"""

import math
from dataclasses import dataclass

import numpy as np

from sdr_otac.support.arrays import Floats
from sdr_otac.support.errors import InputError
from sdr_otac.support.streams import Streams
from sim_backend.air import impairments
from sim_backend.air.propagation import Paths
from sim_backend.air.settings import NOMINAL_DRIVE, AirSettings

_PHASES = ("dc", "leakage", "tx_image", "rx_image", "tx_drift", "rx_drift", "noise_drift")


@dataclass(frozen=True)
class Hidden:
    """What one radio does not tell.

    Attributes:
        carrier_ppm: Its carrier frequency offset (CFO) at the air's time 0.
        carrier_drift_share: Its share of the carrier drift, from −1 to 1.
        clock_ppm: Its sample clock offset.
        timing_offset_s: How far its clock reads ahead of what it was set to.
    """

    carrier_ppm: float
    carrier_drift_share: float
    clock_ppm: float
    timing_offset_s: float
    tx_gain_db: float
    rx_gain_db: float
    drift_period_s: float
    phases_rad: dict[str, float]

    def drifting(self, level_db: float, what: str, most_db: float, times_s: Floats) -> Floats:
        """(times,) the amplitude of a level that wanders by ±`most_db` about `level_db`."""
        return impairments.drifting(
            level_db, most_db, times_s, self.drift_period_s, self.phases_rad[what]
        )


def draw_radios(settings: AirSettings, count: int, rate_hz: float) -> list[Hidden]:
    """The hidden values of `count` radios.

    Switching one impairment on or off leaves the others as they are.
    """
    streams = Streams(settings.seed).child("air")

    def shares(name: str) -> list[float]:
        return _spanning(streams.generator(name), count).tolist()

    oscillator = shares("oscillator")
    timing = shares("timing")
    tx = shares("tx")
    rx = shares("rx")
    period = shares("period")
    drift = shares("carrier drift")
    phases = streams.generator("phases").uniform(0, 2 * math.pi, (count, len(_PHASES))).tolist()
    return [
        Hidden(
            carrier_ppm=settings.carrier_ppm * oscillator[k],
            carrier_drift_share=drift[k],
            clock_ppm=settings.clock_ppm * oscillator[k],
            timing_offset_s=settings.timing_offset_samples * timing[k] / rate_hz,
            tx_gain_db=settings.gain_mismatch_db * tx[k],
            rx_gain_db=settings.gain_mismatch_db * rx[k],
            drift_period_s=settings.drift_period_s * (1 + 0.25 * period[k]),
            phases_rad=dict(zip(_PHASES, phases[k], strict=True)),
        )
        for k in range(count)
    ]


def link_power(settings: AirSettings) -> float:
    """What the nominal drive delivers over a mean link at nominal gains, with full scale as 1."""
    return 10 ** ((settings.noise_dbfs + settings.link_snr_db) / 10)


def draw_links(settings: AirSettings, count: int, rate_hz: float) -> list[list[Paths]]:
    """[listener][sender] the (delay in seconds, factor) of each path.

    A radio hears itself as over a mean link.
    """
    streams = Streams(settings.seed).child("air")
    upper = np.triu_indices(count, 1)
    pairs = len(upper[0])

    def reciprocal(values: Floats) -> Floats:
        matrix = np.zeros((count, count))
        matrix[upper] = values
        return matrix + matrix.T

    if settings.links_db is None:
        drawn_db = settings.link_spread_db * _spanning(streams.generator("links"), pairs)
        drawn = 10.0 ** (drawn_db / 10)
        gains = reciprocal(drawn / drawn.mean() if pairs else drawn)
    elif [len(row) for row in settings.links_db] == [count] * count:
        gains = 10 ** (np.array(settings.links_db) / 10)
    else:
        raise InputError(
            f"The bench: air.links_db needs {count} rows of {count} numbers, one for each radio."
        )
    np.fill_diagonal(gains, 1.0)
    phase = reciprocal(streams.generator("a").uniform(0, 2 * math.pi, pairs))
    echo_phase = reciprocal(streams.generator("b").uniform(0, 2 * math.pi, pairs))
    delay_shares = reciprocal(streams.generator("delay").uniform(1 / 3, 1, pairs))
    delay_s = delay_shares * settings.multipath_delay_samples / rate_hz
    factors = np.sqrt(gains * link_power(settings) / NOMINAL_DRIVE) * np.exp(1j * phase)

    def paths(listener: int, sender: int) -> Paths:
        link = listener, sender
        shape: Paths = [(0.0, 1.0)]
        if settings.multipath_db is not None and listener != sender:
            shape = impairments.two_paths(
                settings.multipath_db, float(delay_s[link]), echo_phase[link]
            )
        return [(delay, complex(factor * factors[link])) for delay, factor in shape]

    return [[paths(listener, sender) for sender in range(count)] for listener in range(count)]


def _spanning(generator: np.random.Generator, count: int) -> Floats:
    """(count,) random numbers from exactly −1 to exactly 1, so that a stated level is met."""
    values = generator.uniform(-1, 1, count)
    return values if count < 2 else 2 * (values - values.min()) / np.ptp(values) - 1
