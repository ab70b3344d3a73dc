"""Bounded perturbations ζz, which steer agents among the solutions without keeping them from one."""

import numpy as np

from sdr_otac.arrays import Floats
from sdr_otac.compiled import kernel


def bounded(directions: Floats) -> Floats:
    """(agents, M) directions, with every row longer than 1 cut to that length."""
    return directions / np.maximum(np.linalg.norm(directions, axis=1, keepdims=True), 1.0)


@kernel("f8[:,::1](f8[:,::1], f8[:,::1], f8)")
def shrink(values: Floats, previous: Floats, size: float) -> Floats:
    """Reweighted-ℓ1 shrinkage: sign(y)·max(|y| − ζ/(|y₋₁| + ς), 0), with ς = max(25ζ, 10⁻¹¹).

    Args:
        values: (agents, M) this round's y.
        previous: (agents, M) the last round's y, before its shrinkage.
        size: ζ.
    """
    offset = max(25 * size, 1e-11)
    now, before = values.ravel(), previous.ravel()
    shrunk = np.empty_like(now)
    for index in range(len(now)):
        left = abs(now[index]) - size / (abs(before[index]) + offset)
        shrunk[index] = 0.0 if left < 0 else np.copysign(left, now[index])
    return shrunk.reshape(values.shape)
