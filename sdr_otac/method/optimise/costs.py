"""Convex costs, and their steps: by the adaptive projected subgradient method (APSM), or by
gradient descent.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, Protocol

import numpy as np

from sdr_otac.method.optimise import kernels
from sdr_otac.method.optimise.sets import Map, Slab
from sdr_otac.support.arrays import Floats, Ints
from sdr_otac.support.compiled import accelerated_by, plain
from sdr_otac.support.errors import InputError, RunError


class Cost(Protocol):
    """One round's cost Θ, for all agents at once."""

    def step(self, states: Floats, relaxation: float, /) -> Floats:
        """(agents, M) h − μ·Θ(h)/‖Θ′(h)‖²·Θ′(h), where μ is `relaxation`, as a new array."""


@dataclass(frozen=True)
class Subgradient:
    """A convex cost Θ, given by two functions of the (agents, M) states. The step is h −
    μ·Θ(h)/‖Θ′(h)‖²·Θ′(h).

    μ is the key `relaxation`. All agents' costs must be 0 at a common point: otherwise use
    `Gradient`. An agent does not move where its subgradient is zero, or where its value is zero or
    less.

    >>> cost = Subgradient(lambda h: abs(h).sum(axis=1), np.sign)
    >>> cost.step(np.array([[3.0, -1.0]]), relaxation=0.5).tolist()
    [[2.0, 0.0]]

    Attributes:
        value: Returns Θ(h), (agents,).
        subgradient: Returns Θ′(h), (agents, M).
    """

    value: Callable[[Floats], Floats]
    subgradient: Map

    def __post_init__(self) -> None:
        _need_functions("Subgradient", self.value, self.subgradient)

    def evaluate(self, states: Floats) -> tuple[Floats, Floats]:
        """Θ(h) and Θ′(h), with their shapes checked."""
        value = with_shape(self.value(states), states.shape[:1], "The cost's value")
        return value, with_shape(self.subgradient(states), states.shape, "The cost's subgradient")

    def step(self, states: Floats, relaxation: float) -> Floats:
        return subgradient_step(states, *self.evaluate(states), relaxation)


def subgradient_step(states: Floats, value: Floats, slope: Floats, relaxation: float) -> Floats:
    """h − μ·Θ/‖Θ′‖²·Θ′, from (agents,) values Θ and (agents, M) subgradients Θ′."""
    norm_squared = np.einsum("km,km->k", slope, slope)
    # A value that is not finite spoils its row, and the loop reports it.
    with np.errstate(all="ignore"):
        length = np.where(np.isfinite(value), np.maximum(value, 0), np.nan)
        length /= np.where(norm_squared == 0, np.inf, norm_squared)
        return states - relaxation * length[:, None] * slope


@dataclass(frozen=True)
class Gradient:
    """A cost f given by its gradient. The step is h − η·∇f(h), where η follows the schedule
    `learning_rate`.

    Use it where the agents' costs have no common minimiser, as with noisy data. They then seek the
    least sum.

    >>> Gradient(lambda h: h - 1).step(np.array([[3.0, -1.0]]), 0.25).tolist()
    [[2.5, -0.5]]

    Attributes:
        function: Maps (agents, M) states to (agents, M) gradients. Draw a minibatch in
            `Problem.cost`, not in here.
    """

    function: Map

    def __post_init__(self) -> None:
        _need_functions("Gradient", self.function)

    def step(self, states: Floats, learning_rate: float | Floats, /) -> Floats:
        """`learning_rate` is η: a number, or (agents, 1)."""
        return states - learning_rate * with_shape(
            self.function(states), states.shape, "The gradient"
        )


@dataclass(frozen=True)
class Distance:
    """The distance to a convex set, given by the projection P onto it. The step is h + μ·(P(h) −
    h).

    >>> Distance(lambda h: h.clip(0, 1)).step(np.array([[3.0, -1.0]]), relaxation=0.5).tolist()
    [[2.0, -0.5]]

    Attributes:
        projection: Maps (agents, M) states to the nearest points of each agent's set, as a `Box` or
            a `Ball` does.
    """

    projection: Map

    def __post_init__(self) -> None:
        _need_functions("Distance", self.projection)

    def step(self, states: Floats, relaxation: float) -> Floats:
        if type(self.projection) is Slab:
            return self.projection(states, relaxation)
        return _relax(
            plain(states),
            with_shape(self.projection(states), states.shape, "The projection"),
            relaxation,
        )


def _need_functions(cost: str, *functions: object) -> None:
    for each in functions:
        if not callable(each):
            raise InputError(
                f"{cost} takes a function of the states, not its result (a {type(each).__name__})."
            )


def with_shape(result: Any, shape: tuple[int, ...], what: str) -> Floats:
    """What a user's function returned, as an array of floats of the shape that it must have."""
    try:
        array = np.asarray(result)
        if array.dtype.kind == "c":
            raise TypeError("it is complex")
        array = plain(array)
    except (TypeError, ValueError) as error:
        raise InputError(
            f"{what} must be one array of real numbers, of shape {shape}: {error}"
        ) from None
    if array.shape != shape:
        found = "None" if result is None else f"shape {np.shape(result)}"
        raise InputError(
            f"{what} must have shape {shape}, with one row for each agent, not {found}."
        )
    return array


def check_finite(values: Floats, what: str, agents: Ints, round_index: int) -> None:
    """Stop the run at NaN or infinity in `values`, whose rows belong to `agents`."""
    row = _first_row_not_finite(values)
    if row >= 0:
        raise RunError(
            f"{what} gave NaN or infinity for agent {agents[row]} in round {round_index}."
        )


@accelerated_by(kernels.first_row_not_finite)
def _first_row_not_finite(values: Floats) -> int:
    finite = np.isfinite(values)
    return -1 if finite.all() else int(finite.all(axis=1).argmin())


@accelerated_by(kernels.relax)
def _relax(states: Floats, projected: Floats, relaxation: float) -> Floats:
    return states + relaxation * (projected - states)
