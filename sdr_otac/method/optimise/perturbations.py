"""Bounded perturbations ζz, which steer agents among the solutions and keep them from none."""

import numpy as np

from sdr_otac.method.optimise import kernels
from sdr_otac.support.arrays import Floats
from sdr_otac.support.compiled import accelerated_by


def bounded(directions: Floats) -> Floats:
    """(agents, M) directions, with every row longer than 1 cut to that length.

    >>> bounded(np.array([[3.0, 4.0], [0.3, 0.4]])).tolist()
    [[0.6, 0.8], [0.3, 0.4]]
    """
    return directions / np.maximum(np.linalg.norm(directions, axis=1, keepdims=True), 1.0)


@accelerated_by(kernels.shrink)
def shrink(values: Floats, previous: Floats, size: float) -> Floats:
    """Reweighted-ℓ1 shrinkage: sign(y)·max(|y| − ζ/(|y₋₁| + ς), 0), with ς = max(25ζ, 10⁻¹¹).

    >>> shrink(np.array([[0.5, 0.01]]), np.array([[0.75, 0.0]]), 0.01).tolist()
    [[0.49, 0.0]]

    Args:
        values: (agents, M) this round's y.
        previous: (agents, M) the last round's y, before its shrinkage.
        size: ζ.
    """
    threshold = size / (np.abs(previous) + max(25 * size, 1e-11))
    return np.sign(values) * np.maximum(np.abs(values) - threshold, 0)
