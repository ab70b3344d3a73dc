"""`energy` fidelity: slot energies drawn directly."""

import numpy as np

from sdr_otac.arrays import Floats
from sim_backend.wmac.draws import Draws


def draw_energies(gains: Floats, powers: Floats, symbols: int, steady_share: float, draws: Draws) -> Floats:
    """(listeners, slots) independent Gamma draws with the mean and variance of a slot's energy.

    With a = gain·power for each sender, the mean is m = Σa + 1 and the variance (m² − s²·Σa²)/B. On Rayleigh links
    (s = 0) each slot has exactly this law. What is left out is that slots which share their fading rise and fall
    together.

    Args:
        gains: (listeners, senders) mean gains.
        powers: (senders, slots).
    """
    means = gains * powers if len(powers) == 1 else gains @ powers  # BLAS is slow at an outer product
    means += np.float32(1)
    if steady_share == 0:
        means *= draws.gamma(symbols, means.size).reshape(means.shape)
        means *= np.float32(1 / symbols)
        return means
    gains, powers = gains.astype(float), powers.astype(float)
    signal = gains @ powers
    scatter = np.maximum(signal**2 - steady_share**2 * (gains**2 @ powers**2), 0)
    variances = (scatter + 2 * signal + 1) / symbols
    return draws.generator.gamma((signal + 1) ** 2 / variances, variances / (signal + 1)).astype(np.float32)
