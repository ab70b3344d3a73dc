"""A listener's receive beam, which must serve all senders at once."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from sdr_otac.support.arrays import Samples

_POWER_ITERATIONS = 4
_STEPS = 20
#: ε, as a share of the senders' mean gain. It keeps a dead link from taking the whole beam.
_FLOOR = 0.01
_TINY = 1e-18


def common_beam(csi: Samples) -> Samples:
    """(antennas, ...) weights b of length 1, for (antennas, senders, ...) coefficients h.

    Senders that align must make up for the gains gₖ = |Σₐ bₐ·hₐₖ|², so the weakest matter most. The
    beam starts along the principal direction of the hₖ/‖hₖ‖, and descends on Σₖ 1/(gₖ + ε). That
    finds a local optimum. For one sender it is maximal-ratio combining:

    >>> csi = np.array([[3.0], [4.0j]])
    >>> abs(common_beam(csi) @ csi).round(3).tolist()
    [5.0]
    """
    antennas, senders = csi.shape[:2]
    # These have the axes (fades, senders, antennas).
    unscaled = np.ascontiguousarray(csi.reshape(antennas, senders, -1).T)
    sizes = np.sqrt(np.mean(np.abs(unscaled) ** 2, axis=(1, 2), keepdims=True))
    links = (unscaled / (sizes + _TINY)).astype(np.complex64)
    directions = _unit(links, axis=2)
    back = directions.conj().swapaxes(1, 2)
    beam = _unit(back.sum(axis=2, keepdims=True) + _TINY)  # (fades, antennas, 1)
    for _ in range(_POWER_ITERATIONS):
        beam = _unit(back @ (directions @ beam) + _TINY)

    back = links.conj().swapaxes(1, 2)
    steps = np.full((len(links), 1, 1), 0.5, np.float32)
    arriving = links @ beam
    costs = 1 / (np.abs(arriving) ** 2 + _FLOOR)
    for _ in range(_STEPS):
        tried = _unit(beam + steps * _unit(back @ (arriving * costs**2)))
        tried_arriving = links @ tried
        tried_costs = 1 / (np.abs(tried_arriving) ** 2 + _FLOOR)
        is_better = (tried_costs - costs).sum(axis=1, keepdims=True) < 0
        beam = np.where(is_better, tried, beam)
        arriving = np.where(is_better, tried_arriving, arriving)
        costs = np.where(is_better, tried_costs, costs)
        steps *= np.where(is_better, 1.2, 0.5)
    return beam[..., 0].T.reshape(antennas, *csi.shape[2:]).astype(np.complex64)


def _unit(vectors: NDArray[Any], axis: int = 1) -> NDArray[Any]:
    lengths = np.sqrt(np.sum(np.abs(vectors) ** 2, axis=axis, keepdims=True))
    return vectors / np.where(lengths > 0, lengths, 1)
