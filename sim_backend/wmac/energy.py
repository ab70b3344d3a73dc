"""`energy` fidelity: slot energies drawn directly."""

import numpy as np
from numpy.typing import NDArray

from sdr_otac.support.arrays import Floats, Samples
from sdr_otac.support.compiled import accelerated_by
from sim_backend.wmac import kernels
from sim_backend.wmac.draws import PHASES, PHASORS, Draws


def draw_energies(
    gains: Floats, powers: Floats, symbols: int, steady_share: float, draws: Draws
) -> Floats:
    """(listeners, slots) independent Gamma draws with the mean and variance of a slot's energy.

    With a = gain·power for each sender, the mean is m = Σa + 1 and the variance (m² − s²·Σa²)/B. On
    Rayleigh links (s = 0) each slot has exactly this law. What is left out is that slots which
    share their fading rise and fall together.

    Args:
        gains: (listeners, senders) mean gains.
        powers: (senders, slots).
    """
    if steady_share == 0:
        signal = np.dot(gains, powers)
        _scale_by_draws(signal, draws.negative_gamma(symbols, signal.size), -1 / symbols)
        return signal
    gains = gains.astype(float)
    powers = powers.astype(float)
    signal = gains @ powers
    scatter = np.maximum(signal**2 - steady_share**2 * (gains**2 @ powers**2), 0)
    variances = (scatter + 2 * signal + 1) / symbols
    return draws.generator.gamma((signal + 1) ** 2 / variances, variances / (signal + 1)).astype(
        np.float32
    )


def lone_energies(powers: Floats, fading: Samples, draws: Draws) -> Floats:
    """(listeners, slots) energies with the exact joint law, for one sender, whose phases then do
    not matter.

    Args:
        powers: (1, slots).
        fading: (symbols, listeners, 1).
    """
    gains = np.einsum("bri,bri->r", fading.view(np.float32), fading.view(np.float32))
    return add_noise(np.dot(gains[:, None], powers), len(fading), draws)


def add_noise(signal: Floats, symbols: int, draws: Draws) -> Floats:
    """The mean energy of signal plus noise in slots of B symbols, given the signal's total energy S
    in each.

    The total is noncentral chi-square, |√S + w|² + Gamma(B − 1), so noise is drawn for each slot
    and not each symbol.
    """
    count = signal.size
    along = draws.gamma(1, count)
    across = draws.gamma(symbols - 1, count)
    phase = draws.phase_indices(count)
    return _add_noise(signal.ravel(), along, across, phase, PHASORS, symbols).reshape(signal.shape)


@accelerated_by(kernels.scale_by_draws)
def _scale_by_draws(signal: Floats, draws: Floats, scale: float) -> None:
    signal[:] = (signal + 1) * draws.reshape(signal.shape) * np.float32(scale)


@accelerated_by(kernels.add_noise)
def _add_noise(
    signal: Floats,
    along: Floats,
    across: Floats,
    phase: NDArray[np.uint16],
    phasors: Samples,
    symbols: int,
) -> Floats:
    """(|√S + w|² + across)/B, where w has the power `along` and a uniform phase."""
    cross = 2 * np.sqrt(signal * along) * phasors.real[phase & (PHASES - 1)]
    return (np.maximum(signal + along + cross, 0) + across) * np.float32(1 / symbols)
