"""The cost of an agent that remembers every reading."""

import numpy as np

from sdr_otac.support.arrays import Floats


class MeanSquaredError:
    """Each agent's f(h) = mean of ½(hᵀφ − y)² over its readings.

    Two sums hold them all, so memory does not grow.

    >>> cost = MeanSquaredError(agents=1, dimension=2)
    >>> cost.add(np.array([[1.0, 0.0]]), np.array([3.0]))
    >>> cost.add(np.array([[0.0, 2.0]]), np.array([1.0]))
    >>> cost.gradient(np.zeros((1, 2))).tolist()
    [[-1.5, -1.0]]
    """

    def __init__(self, agents: int, dimension: int) -> None:
        # Reading the matrices is most of a round's work, and single precision halves it.
        self._gram = np.zeros((agents, dimension, dimension), np.float32)
        self._cross = np.zeros((agents, dimension))
        self._count = 0

    def add(self, features: Floats, measured: Floats) -> None:
        """One more reading for each agent: (agents, M) φ and (agents,) y."""
        self._gram += features[:, :, None] * features[:, None, :]
        self._cross += features * measured[:, None]
        self._count += 1

    def gradient(self, states: Floats) -> Floats:
        """(agents, M) (Σφφᵀ·h − Σφy)/n."""
        products = self._gram @ states.astype(np.float32)[..., None]
        return (products[..., 0] - self._cross) / self._count
