"""A problem restated in weights that are never negative, for the scheme `otacs`."""

from dataclasses import dataclass

import numpy as np

from sdr_otac.method.optimise.costs import Cost, with_shape
from sdr_otac.method.optimise.sets import Map
from sdr_otac.method.problem import kernels
from sdr_otac.method.problem.base import Problem
from sdr_otac.support.arrays import Floats
from sdr_otac.support.compiled import accelerated_by, plain


class Mirrored(Problem):
    """The state is [h⁺, h⁻], and stands for h = h⁺ − h⁻. In a kernel model this lists each feature
    with both signs.

    A subgradient g becomes [g, −g], so a step that would move h by d moves the halves by d/2 and
    −d/2. The same holds for a projection.
    """

    def __init__(self, inner: Problem) -> None:
        super().__init__(inner.agents, inner.streams)
        self.inner = inner
        self.dimension = 2 * inner.dimension
        low, high = inner.value_range
        self.value_range = (0.0, max(abs(low), abs(high)))

    def cost(self, round_index: int) -> Cost | None:
        cost = self.inner.cost(round_index)
        return None if cost is None else MirroredCost(cost)

    def constraint(self, round_index: int) -> Map | None:
        constraint = self.inner.constraint(round_index)
        low, high = self.inner.value_range
        if constraint is None and low == -high:
            return None

        def constrain(states: Floats) -> Floats:
            before = fold(states)
            after = (
                before
                if constraint is None
                else with_shape(constraint(before), before.shape, "The constraint")
            )
            return _move(states, before, np.clip(after, low, high))

        return constrain

    def perturbation(self, states: Floats, round_index: int) -> Floats | None:
        if type(self.inner).perturbation is Problem.perturbation:
            return None
        direction = self.inner.perturbation(fold(states), round_index)
        return None if direction is None else np.hstack([direction, -direction]) / 2

    def positions(self, round_index: int) -> Floats | None:
        return self.inner.positions(round_index)

    def initial_states(self) -> Floats:
        states = plain(self.inner.initial_states())
        return np.hstack([np.maximum(states, 0), np.maximum(-states, 0)])


@dataclass(slots=True)
class MirroredCost:
    """A cost on the states that mirrored ones stand for."""

    inner: Cost

    def step(self, states: Floats, relaxation: float) -> Floats:
        return self.apply(states, lambda folded: self.inner.step(folded, relaxation))

    def apply(self, states: Floats, step: Map) -> Floats:
        """The mirrored states after `step` has moved what they stand for."""
        before = fold(states)
        return _move(states, before, with_shape(step(before), before.shape, "The cost's step"))


@accelerated_by(kernels.fold)
def fold(states: Floats) -> Floats:
    """(agents, 2M) mirrored states to the (agents, M) states that they stand for."""
    half = states.shape[1] // 2
    return states[:, :half] - states[:, half:]


@accelerated_by(kernels.move)
def _move(states: Floats, before: Floats, after: Floats) -> Floats:
    """The mirrored states nearest to `states`, which stand for `before`, that stand for `after`."""
    change = (after - before) / 2
    return states + np.hstack([change, -change])
