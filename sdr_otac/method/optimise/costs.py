"""Convex costs and their steps: gradient descent, or adaptive projected subgradients (APSM).

A user's function is given a copy of the states, so it may change its argument.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, Protocol

import numpy as np

from sdr_otac.method.optimise import kernels
from sdr_otac.method.optimise.sets import Map, Slab
from sdr_otac.support.arrays import Floats, Ints, real_array
from sdr_otac.support.compiled import accelerated_by, plain
from sdr_otac.support.errors import InputError, RunError


class Cost(Protocol):
    """One round's cost Θ, for all agents at once. Any object with this method is a cost."""

    def step(self, states: Floats, relaxation: float, /) -> Floats:
        """(agents, M) h − μ·Θ(h)/‖Θ′(h)‖²·Θ′(h), where μ is `relaxation`, as a new array."""


@dataclass(frozen=True)
class Gradient:
    """A smooth cost f, given by its gradient.

        h ← h − η·∇f(h)

    The learning rate η follows the schedule `learning_rate`. Use this cost where the agents' costs
    have no common minimiser, as with noisy data. The agents then seek the least sum of their costs.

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
        """The (agents, M) states after one step. `learning_rate` is η: a number, or (agents, 1)."""
        return states - learning_rate * applied(self.function, states, "The gradient")


class LocalUpdate(Gradient):
    """Local training of any kind, given by where it takes the states.

        h ← U(h)

    Schemes treat it as a `Gradient`: the agents need no common minimiser. Where a scheme would
    give an agent s times the learning rate, that agent goes to h + s·(U(h) − h).

    >>> halve = LocalUpdate(lambda h: h / 2)
    >>> halve.step(np.array([[3.0, -1.0]]), 1.0).tolist()
    [[1.5, -0.5]]

    Args:
        function: U, which maps (agents, M) states to the states after local training.
        takes_rate: Call `function(states, rates)`, with each agent's η from the schedule
            `learning_rate` as (agents, 1). The rate of an absent agent is 0.
        gradient: Maps states to gradients, for the schemes that take steps of their own. By default
            they get h − U(h), with a rate of 1 if U takes one, and multiply it by their own η.
    """

    def __init__(
        self,
        function: Callable[..., Floats],
        *,
        takes_rate: bool = False,
        gradient: Map | None = None,
    ) -> None:
        _need_functions("LocalUpdate", function)
        super().__init__(self._taken_away if gradient is None else gradient)
        self.update = function
        self.takes_rate = takes_rate

    def step(self, states: Floats, rate: float | Floats, /) -> Floats:
        """The (agents, M) states after training. `rate` is η if U takes it, and otherwise s."""
        if self.takes_rate:
            rates = np.full((len(states), 1), rate)
            return applied(lambda copy: self.update(copy, rates), states, "The local update")
        updated = applied(self.update, states, "The local update")
        return updated if np.all(rate == 1) else states + rate * (updated - states)

    def _taken_away(self, states: Floats) -> Floats:
        return states - self.step(states, 1.0)


@dataclass(frozen=True)
class Subgradient:
    """A convex cost Θ, given by its value and a subgradient Θ′.

        h ← h − μ·Θ(h)/‖Θ′(h)‖²·Θ′(h)

    μ is the key `relaxation`, between 0 and 2. All agents' costs must be 0 at a common point:
    otherwise use `Gradient`. An agent does not move where its subgradient is zero, or where its
    value is zero or less.

    >>> cost = Subgradient(lambda h: abs(h).sum(axis=1), np.sign)
    >>> cost.step(np.array([[3.0, -1.0]]), relaxation=0.5).tolist()
    [[2.0, 0.0]]

    Attributes:
        value: Maps (agents, M) states to (agents,) values Θ(h).
        subgradient: Maps them to (agents, M) subgradients Θ′(h).
    """

    value: Callable[[Floats], Floats]
    subgradient: Map

    def __post_init__(self) -> None:
        _need_functions("Subgradient", self.value, self.subgradient)

    def evaluate(self, states: Floats) -> tuple[Floats, Floats]:
        """Θ(h) and Θ′(h), with their shapes checked."""
        value = with_shape(self.value(states.copy()), states.shape[:1], "The cost's value")
        slope = applied(self.subgradient, states, "The cost's subgradient")
        return value, slope

    def step(self, states: Floats, relaxation: float) -> Floats:
        """The (agents, M) states after one step."""
        value, slope = self.evaluate(states)
        return subgradient_step(states, value, slope, relaxation)


@dataclass(frozen=True)
class Distance:
    """The distance to a convex set, given by the projection P onto it.

        h ← h + μ·(P(h) − h)

    This is the step of `Subgradient` for Θ(h) = ‖h − P(h)‖, and μ is the key `relaxation`.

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
        """The (agents, M) states after one step."""
        if type(self.projection) is Slab:  # it projects and relaxes in one pass
            return self.projection(states, relaxation)
        projected = applied(self.projection, states, "The projection")
        return _relax(plain(states), projected, relaxation)


class RestatedCost(ABC):
    """Another cost in other variables, which knows its gradient in them."""

    __slots__ = ()

    @abstractmethod
    def gradient(self, states: Floats) -> Floats:
        """What `gradient_of` gives for this cost."""


def gradient_of(cost: Cost, states: Floats) -> Floats:
    """Each agent's gradient of its cost at the (agents, M) states, as a new array.

    It is ∇f(h) of a `Gradient` and Θ′(h) of a `Subgradient`. Of any other cost it is what a step
    with μ = 1 takes away, which for a `Distance` is h − P(h).

    >>> gradient_of(Distance(lambda h: h.clip(0, 1)), np.array([[3.0, 0.5]])).tolist()
    [[2.0, 0.0]]
    """
    if isinstance(cost, RestatedCost):
        return cost.gradient(states)
    if isinstance(cost, Gradient):
        return applied(cost.function, states, "The gradient").copy()
    if isinstance(cost, Subgradient):
        return applied(cost.subgradient, states, "The gradient").copy()
    return states - applied(lambda copy: cost.step(copy, 1.0), states, "The cost's step")


def subgradient_step(states: Floats, value: Floats, slope: Floats, relaxation: float) -> Floats:
    """h − μ·Θ/‖Θ′‖²·Θ′, from (agents,) values Θ and (agents, M) subgradients Θ′."""
    norm_squared = np.einsum("km,km->k", slope, slope)
    # A value that is not finite spoils its row, and the loop reports it.
    with np.errstate(all="ignore"):
        length = np.where(np.isfinite(value), np.maximum(value, 0), np.nan)
        length /= np.where(norm_squared == 0, np.inf, norm_squared)
        return states - relaxation * length[:, None] * slope


def applied(function: Map, states: Floats, what: str) -> Floats:
    """A user's `function` of a copy of the states, checked to have their shape."""
    return with_shape(function(np.array(states)), np.shape(states), what)


def with_shape(result: Any, shape: tuple[int, ...], what: str) -> Floats:
    """What a user's function returned, as an array of floats of the shape that it must have."""
    is_plain = type(result) is np.ndarray and result.dtype.kind == "f"
    array = plain(result if is_plain else real_array(result, what))
    if array.shape != shape or result is None:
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


def _need_functions(cost: str, *functions: object) -> None:
    for each in functions:
        if not callable(each):
            raise InputError(
                f"{cost} takes a function of the states, not its result (a {type(each).__name__})."
            )


@accelerated_by(kernels.first_row_not_finite)
def _first_row_not_finite(values: Floats) -> int:
    """The first row that holds NaN or infinity, or -1 if none does."""
    finite = np.isfinite(values)
    if finite.all():
        return -1
    return int(finite.all(axis=1).argmin())


@accelerated_by(kernels.relax)
def _relax(states: Floats, projected: Floats, relaxation: float) -> Floats:
    return states + relaxation * (projected - states)
