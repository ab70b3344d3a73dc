"""Convex costs, and the step that the adaptive projected subgradient method (APSM) takes on them."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, Protocol

import numpy as np

from sdr_otac.arrays import Floats
from sdr_otac.compiled import kernel, plain
from sdr_otac.errors import InputError
from sdr_otac.optimise.sets import Map


class Cost(Protocol):
    """One round's cost Θ, for all agents at once."""

    def step(self, states: Floats, relaxation: float) -> Floats:
        """(agents, M) h − μ·Θ(h)/‖Θ′(h)‖²·Θ′(h), where μ is `relaxation`, as a new array."""


@dataclass(frozen=True)
class Subgradient:
    """A convex cost, given by two functions of the (agents, M) states.

    An agent does not move where its subgradient is zero, or where its value is zero or less.

    >>> cost = Subgradient(lambda h: abs(h).sum(axis=1), np.sign)
    >>> cost.step(np.array([[3.0, -1.0]]), relaxation=0.5).tolist()
    [[2.0, 0.0]]

    Attributes:
        value: Returns Θ(h), (agents,).
        subgradient: Returns Θ′(h), (agents, M).
    """

    value: Callable[[Floats], Floats]
    subgradient: Map

    def step(self, states: Floats, relaxation: float) -> Floats:
        value = with_shape(self.value(states), states.shape[:1], "The cost's value")
        slope = with_shape(self.subgradient(states), states.shape, "The cost's subgradient")
        norm_squared = np.einsum("km,km->k", slope, slope)
        with np.errstate(all="ignore"):  # a value that is not finite spoils its row, and the loop reports it
            length = np.where(np.isfinite(value), np.maximum(value, 0), np.nan)
            length /= np.where(norm_squared == 0, np.inf, norm_squared)
            return states - relaxation * length[:, None] * slope


@dataclass(frozen=True)
class Distance:
    """The distance to a convex set, given by the projection P onto it. The step is h + μ·(P(h) − h)."""

    projection: Map

    def step(self, states: Floats, relaxation: float) -> Floats:
        return _relax(plain(states), with_shape(self.projection(states), states.shape, "The projection"), relaxation)


def with_shape(result: Any, shape: tuple[int, ...], what: str) -> Floats:
    """What a user's function returned, as an array of floats of the shape that it must have."""
    array = plain(result)
    if array.shape != shape:
        found = "None" if result is None else f"shape {np.shape(result)}"
        raise InputError(f"{what} must have shape {shape}, with one row for each agent, not {found}.")
    return array


@kernel("f8[:,::1](f8[:,::1], f8[:,::1], f8)")
def _relax(states: Floats, projected: Floats, relaxation: float) -> Floats:
    start, end = states.ravel(), projected.ravel()
    moved = np.empty_like(start)
    for index in range(len(start)):
        moved[index] = start[index] + relaxation * (end[index] - start[index])
    return moved.reshape(states.shape)
