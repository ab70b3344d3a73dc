"""Closed convex sets. Calling one projects (agents, M) points onto it, row by row.

A parameter is either shared by all agents or has one row for each, and is in the units of the
states. Any function of the same form serves as a user's own set.
"""

from collections.abc import Callable
from copy import copy
from typing import Self

import numpy as np
from numpy.typing import ArrayLike

from sdr_otac.method.optimise import kernels
from sdr_otac.support.arrays import Floats, Ints, real_array
from sdr_otac.support.compiled import accelerated_by, plain
from sdr_otac.support.errors import InputError

Map = Callable[[Floats], Floats]

#: Equations contradict one another if they are missed by more than this share of their targets.
_CONTRADICTION = 1e-3
#: An imaginary part under this share of the real part comes from rounding.
_ROUNDING = 1e-12


class Box:
    """The set {h : low ≤ h ≤ high}, coordinate by coordinate.

        P(h) = min(max(h, low), high)

    >>> Box(0, 1)(np.array([[-1.0, 0.5, 2.0]])).tolist()
    [[0.0, 0.5, 1.0]]

    Args:
        low, high: Each is a number, (M,) for all agents, (agents, 1) for all coordinates, or
            (agents, M). A bound may be infinite.
    """

    def __init__(self, low: ArrayLike, high: ArrayLike) -> None:
        self.low = real_parameter(low, "A Box's low")
        self.high = real_parameter(high, "A Box's high")
        try:
            is_empty = np.any(self.low > self.high)
        except ValueError:
            raise InputError(
                f"A Box's low and high have shapes {self.low.shape} and {self.high.shape}, which "
                "do not go together."
            ) from None
        if is_empty:
            raise InputError("A Box needs low ≤ high.")

    def __call__(self, points: Floats) -> Floats:
        _check_fits("A Box's low", self.low, np.shape(points))
        _check_fits("A Box's high", self.high, np.shape(points))
        return np.clip(points, self.low, self.high)


class Ball:
    """The set {h : ‖h − centre‖ ≤ radius}.

        P(h) = centre + min(1, radius/‖h − centre‖)·(h − centre)

    >>> Ball([0, 0], 2.5)(np.array([[3.0, 4.0]])).tolist()
    [[1.5, 2.0]]

    Args:
        centre: (M,) or (agents, M).
        radius: A number or (agents,).
    """

    def __init__(self, centre: ArrayLike, radius: ArrayLike) -> None:
        self.centre = real_parameter(centre, "A Ball's centre")
        self.radius = real_parameter(radius, "A Ball's radius")
        if np.any(self.radius < 0):
            raise InputError("A Ball needs a radius of 0 or more.")

    def __call__(self, points: Floats) -> Floats:
        shape = np.shape(points)
        _check_fits("A Ball's centre", self.centre, shape)
        _check_fits("A Ball's radius", self.radius, shape[:1])
        if self.centre.shape == (shape[-1], 1) and shape[-1] > 1:
            # With as many agents as coordinates, NumPy would deal a column vector to the agents.
            raise InputError(
                f"A Ball's centre is a column of shape {self.centre.shape}. Give it shape "
                f"{shape[1:]} for all agents, or {shape} for a centre each."
            )
        offset = points - self.centre
        distance = np.linalg.norm(offset, axis=1)
        scale = np.minimum(distance, self.radius) / np.where(distance > 0, distance, 1.0)
        return self.centre + scale[:, None] * offset


class Slab:
    """The set {h : |hᵀnormal − target| ≤ tolerance}, which lies between two parallel planes.

        P(h) = h − excess/‖normal‖²·normal

    The excess is the part of hᵀnormal − target beyond ±tolerance. A zero normal moves nothing.

    >>> Slab([2, 0], target=0, tolerance=1)(np.array([[3.0, 4.0]])).tolist()
    [[0.5, 4.0]]

    Args:
        normal: (M,) or (agents, M).
        target, tolerance: Each is a number or (agents,).
    """

    def __init__(self, normal: ArrayLike, target: ArrayLike, tolerance: ArrayLike = 0.0) -> None:
        normals = np.atleast_2d(real_parameter(normal, "A Slab's normal"))
        targets = np.atleast_1d(real_parameter(target, "A Slab's target"))
        tolerances = np.atleast_1d(real_parameter(tolerance, "A Slab's tolerance"))
        counts = {len(normals), len(targets), len(tolerances)}
        if (normals.ndim, targets.ndim, tolerances.ndim) != (2, 1, 1) or len(counts - {1}) > 1:
            raise InputError(
                "A Slab needs one normal, target and tolerance, or one of each for every agent."
            )
        if np.any(tolerances < 0):
            raise InputError("A Slab needs a tolerance of 0 or more.")
        rows = max(counts)
        self.normal = plain(np.broadcast_to(normals, (rows, normals.shape[1])))
        self.target = plain(np.broadcast_to(targets, rows))
        self.tolerance = plain(np.broadcast_to(tolerances, rows))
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
    """The set {h : matrix·h = target}.

        P(h) = h − matrix⁺·(matrix·h − target)

    matrix⁺ is the pseudo-inverse, so equations that contradict one another are met in the
    least-squares sense. It is computed once: for another matrix, make a new set.

    >>> Equations([[[1, 1]]], [[2]])(np.array([[3.0, 1.0]])).round(6).tolist()
    [[2.0, 0.0]]

    Args:
        matrix: (agents, equations, M), or (equations, M) if every agent knows them all.
        target: (agents, equations), or (equations,).
    """

    def __init__(self, matrix: ArrayLike, target: ArrayLike) -> None:
        self.matrix = real_parameter(matrix, "The matrix of Equations")
        self.target = real_parameter(target, "The target of Equations")
        if self.matrix.ndim < 2 or self.matrix.shape[:-1] != self.target.shape:
            raise InputError(
                f"Equations of shape {self.matrix.shape} cannot have {self.target.shape} targets."
            )
        if not np.isfinite(self.matrix).all():
            raise InputError("The matrix of Equations holds NaN or infinity.")
        self._inverse = np.linalg.pinv(self.matrix)

    def __call__(self, points: Floats) -> Floats:
        fits_agents = self.matrix.shape[:-2] in ((), (1,), points.shape[:-1])
        if not fits_agents or self.matrix.shape[-1] != points.shape[-1]:
            raise InputError(
                f"Equations of shape {self.matrix.shape} cannot project {points.shape} points."
            )
        residual = self.matrix @ points[..., None] - self.target[..., None]
        return points - (self._inverse @ residual)[..., 0]

    def of_agents(self, agents: Ints) -> Self:
        """The equations of these agents alone."""
        if self.matrix.ndim == 2 or len(self.matrix) == 1:
            return self
        part = copy(self)
        part.matrix = self.matrix[agents]
        part.target = self.target[agents]
        part._inverse = self._inverse[agents]
        return part

    def contradictory(self) -> bool:
        """Whether some agent's equations have no solution."""
        best_fit = self._inverse @ self.target[..., None]
        residual = (self.matrix @ best_fit)[..., 0] - self.target
        missed_by = np.linalg.norm(residual, axis=-1)
        return bool(np.any(missed_by > _CONTRADICTION * np.linalg.norm(self.target, axis=-1)))


def real_parameter(values: ArrayLike, what: str) -> Floats:
    """`real_array`, which also takes an array that is real but for rounding, as from an FFT."""
    if isinstance(values, np.ndarray) and values.dtype.kind == "c":
        size = np.abs(np.asarray(values).real).max(initial=0)
        if np.all(np.abs(values.imag) <= _ROUNDING * size):
            values = values.real
    return real_array(values, what)


def _check_fits(what: str, parameter: Floats, shape: tuple[int, ...]) -> None:
    """Refuse a parameter that does not broadcast to `shape`."""
    sizes = zip(reversed(parameter.shape), reversed(shape), strict=False)
    if parameter.ndim > len(shape) or any(size not in (1, wanted) for size, wanted in sizes):
        raise InputError(
            f"{what} has shape {parameter.shape}. It must be shared by all agents, or have shape "
            f"{shape}, with one row for each."
        )


@accelerated_by(kernels.clip_finite)
def clip_finite(values: Floats, low: float, high: float) -> bool:
    """Clip the finite values to one range, in place. Returns whether all of them are finite."""
    finite = np.isfinite(values)
    np.copyto(values, np.minimum(np.maximum(values, low), high), where=finite)
    return bool(finite.all())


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
    move = share * excess / np.where(norm_squared > 0, norm_squared, np.inf)
    return points - move[:, None] * normal
