"""Closed convex sets. Calling one projects (agents, M) points onto it, row by row.

A parameter is either shared by all agents or has one row for each. Any function of the same form
serves as a user's own set.
"""

from collections.abc import Callable

import numpy as np
from numpy.typing import ArrayLike

from sdr_otac.method.optimise import kernels
from sdr_otac.support.arrays import Floats
from sdr_otac.support.compiled import accelerated_by, plain
from sdr_otac.support.errors import InputError

Map = Callable[[Floats], Floats]


class Box:
    """The set {h : low ≤ h ≤ high}, coordinate by coordinate. Calling it projects (agents, M)
    points onto it.

    >>> Box(0, 1)(np.array([[-1.0, 0.5, 2.0]])).tolist()
    [[0.0, 0.5, 1.0]]
    """

    def __init__(self, low: ArrayLike, high: ArrayLike) -> None:
        self.low = np.asarray(low, float)
        self.high = np.asarray(high, float)
        if np.any(self.low > self.high):
            raise InputError("A Box needs low ≤ high.")

    def __call__(self, points: Floats) -> Floats:
        return np.clip(points, self.low, self.high)


class Ball:
    """The set {h : ‖h − centre‖ ≤ radius}. Calling it projects (agents, M) points onto it.

    `centre` is (M,) or (agents, M), and `radius` is a number or (agents,).

    >>> Ball([0, 0], 2.5)(np.array([[3.0, 4.0]])).tolist()
    [[1.5, 2.0]]
    """

    def __init__(self, centre: ArrayLike, radius: ArrayLike) -> None:
        self.centre = np.asarray(centre, float)
        self.radius = np.asarray(radius, float)
        if np.any(self.radius < 0):
            raise InputError("A Ball needs a radius of 0 or more.")

    def __call__(self, points: Floats) -> Floats:
        offset = points - self.centre
        distance = np.linalg.norm(offset, axis=1)
        scale = np.minimum(distance, self.radius) / np.where(distance > 0, distance, 1.0)
        return self.centre + scale[:, None] * offset


class Slab:
    """The set {h : |hᵀnormal − target| ≤ tolerance}. Calling it projects (agents, M) points onto
    it.

    `normal` is (M,) or (agents, M). A zero normal moves nothing.

    >>> Slab([2, 0], target=0, tolerance=1)(np.array([[3.0, 4.0]])).tolist()
    [[0.5, 4.0]]
    """

    def __init__(self, normal: ArrayLike, target: ArrayLike, tolerance: ArrayLike = 0.0) -> None:
        rows = np.atleast_2d(normal)
        targets = np.atleast_1d(target)
        tolerances = np.atleast_1d(tolerance)
        counts = {len(rows), len(targets), len(tolerances)}
        if (rows.ndim, targets.ndim, tolerances.ndim) != (2, 1, 1) or len(counts - {1}) > 1:
            raise InputError(
                "A Slab needs one normal, target and tolerance, or one of each for every agent."
            )
        self.normal = plain(np.broadcast_to(rows, (max(counts), rows.shape[1])))
        self.target = plain(np.broadcast_to(targets, max(counts)))
        self.tolerance = plain(np.broadcast_to(tolerances, max(counts)))
        if np.any(self.tolerance < 0):
            raise InputError("A Slab needs a tolerance of 0 or more.")
        self._norm_squared = np.sum(self.normal**2, axis=1)

    def __call__(self, points: Floats, share: float = 1.0) -> Floats:
        """With `share`, the points go only that share of the way."""
        if points.shape[1] != self.normal.shape[1] or len(self.normal) not in (1, len(points)):
            raise InputError(
                f"A Slab with normals of shape {self.normal.shape} cannot project {points.shape} "
                "points."
            )
        return _towards_slabs(
            plain(points), self.normal, self._norm_squared, self.target, self.tolerance, share
        )


class Equations:
    """The set {h : matrix·h = target}. Calling it projects (agents, M) points: h −
    matrix⁺·(matrix·h − target).

    `matrix` is (agents, equations, M), and `target` is (agents, equations). Equations that
    contradict one another are met in the least-squares sense.

    >>> Equations([[[1, 1]]], [[2]])(np.array([[3.0, 1.0]])).round(6).tolist()
    [[2.0, 0.0]]
    """

    def __init__(self, matrix: ArrayLike, target: ArrayLike) -> None:
        self.matrix = np.asarray(matrix, float)
        self.target = np.asarray(target, float)
        if self.matrix.ndim < 2 or self.matrix.shape[:-1] != self.target.shape:
            raise InputError(
                f"Equations of shape {self.matrix.shape} cannot have {self.target.shape} targets."
            )
        self._inverse = np.linalg.pinv(self.matrix)

    def __call__(self, points: Floats) -> Floats:
        residual = self.matrix @ points[..., None] - self.target[..., None]
        return points - (self._inverse @ residual)[..., 0]

    def contradictory(self) -> bool:
        """Whether some agent's equations have no solution, by more than a thousandth of their
        targets.
        """
        residual = (self.matrix @ (self._inverse @ self.target[..., None]))[..., 0] - self.target
        return bool(
            np.any(np.linalg.norm(residual, axis=-1) > 1e-3 * np.linalg.norm(self.target, axis=-1))
        )


@accelerated_by(kernels.clip_into)
def clip_into(points: Floats, low: float, high: float, out: Floats) -> bool:
    """Put the projection onto one range for all coordinates in `out`.

    Returns whether all the points were finite.
    """
    np.minimum(np.maximum(points, low), high, out=out)
    return bool(np.isfinite(points).all())


@accelerated_by(kernels.towards_slabs)
def _towards_slabs(
    points: Floats,
    normal: Floats,
    norm_squared: Floats,
    target: Floats,
    width: Floats,
    share: float,
) -> Floats:
    residual = np.sum(points * normal, axis=1) - target
    excess = residual - np.clip(residual, -width, width)
    return (
        points
        - (share * excess / np.where(norm_squared > 0, norm_squared, np.inf))[:, None] * normal
    )
