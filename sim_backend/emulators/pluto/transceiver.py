"""The limits and step sizes of a Pluto's AD9363.

A value that its kernel driver would refuse raises `ValueError`.
"""

import math

CRYSTAL_HZ = 40_000_000
TX_GAIN_DB = (-89.75, 0.0)
LO_HZ = (325_000_000, 3_800_000_000)
HIGHEST_RATE_HZ = 61_440_000
GAIN_MODES = ("manual", "fast_attack", "slow_attack", "hybrid")

_LOWEST_CONVERTER_RATE_HZ = 25_000_000
_RF_MODULUS = 8_388_593
_BASEBAND_MODULUS = 2_088_960


def within(value: float, limits: tuple[float, float]) -> float:
    if not limits[0] <= value <= limits[1]:
        raise ValueError(value)
    return value


def rx_gain_range_db(lo_hz: int) -> tuple[int, int]:
    """Each band has a gain table of its own."""
    return (-1, 73) if lo_hz <= 1_300_000_000 else (-3, 71)


def tx_gain_db(asked_db: float) -> float:
    """The attenuation is rounded down to its step, so the gain may exceed what was asked."""
    return math.ceil(within(asked_db, TX_GAIN_DB) * 4) / 4


def lowest_rate_hz(fir_factor: int) -> int:
    """The lowest sample rate that the filters allow.

    The half-band filters divide the converters' rate by 12 at most, and the FIR filter by its
    factor.
    """
    return _LOWEST_CONVERTER_RATE_HZ // (12 * fir_factor)


def rate_hz(asked_hz: int, fir_factor: int) -> int:
    """The rate that the baseband PLL gives."""
    within(asked_hz, (lowest_rate_hz(fir_factor), HIGHEST_RATE_HZ))
    return _synthesised(asked_hz, 715_000_000, CRYSTAL_HZ, _BASEBAND_MODULUS)


def lo_hz(asked_hz: int) -> int:
    """The carrier that the RF PLL gives. The kernel keeps it in units of 2 Hz."""
    within(asked_hz, LO_HZ)
    return _synthesised(asked_hz, 6_000_000_000, 2 * CRYSTAL_HZ, _RF_MODULUS) // 2 * 2


def _synthesised(asked_hz: int, lowest_vco_hz: int, reference_hz: int, modulus: int) -> int:
    divider = 2 ** math.ceil(math.log2(lowest_vco_hz / asked_hz))
    steps = asked_hz * divider * modulus // reference_hz
    return steps * reference_hz // (modulus * divider)
