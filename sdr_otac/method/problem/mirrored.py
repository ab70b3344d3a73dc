"""A problem restated in weights that are never negative, for the scheme `otacs`."""

from dataclasses import dataclass

import numpy as np

from sdr_otac.method.optimise.costs import Cost, RestatedCost, applied, gradient_of, with_shape
from sdr_otac.method.optimise.sets import Map
from sdr_otac.method.problem import kernels
from sdr_otac.method.problem.base import Problem, data_sizes_of
from sdr_otac.support.arrays import Floats, real_array
from sdr_otac.support.compiled import accelerated_by


class Mirrored(Problem):
    """A problem whose state is [h⁺, h⁻], and stands for the state h = h⁺ − h⁻ of another.

    In a kernel model this lists each feature with both signs. A step or a projection that would
    move h by d moves the halves by d/2 and −d/2.
    """

    def __init__(self, inner: Problem) -> None:
        super().__init__(inner.agents, inner.streams)
        self.inner = inner
        self.dimension = 2 * inner.dimension
        low, high = inner.value_range
        self.value_range = (0.0, max(abs(low), abs(high)))
        # Without a perturbation, a round need not fold the states for one.
        perturbation = getattr(inner.perturbation, "__func__", None)
        self._is_perturbed = perturbation is not Problem.perturbation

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
            after = before
            if constraint is not None:
                after = applied(constraint, before, "The constraint")
            return _move(states, before, np.clip(after, low, high))

        return constrain

    def perturbation(self, states: Floats, round_index: int) -> Floats | None:
        if not self._is_perturbed:
            return None
        folded = fold(states)
        direction = self.inner.perturbation(folded, round_index)
        if direction is None:
            return None
        return _split(with_shape(direction, folded.shape, "The perturbation"))

    def positions(self, round_index: int) -> Floats | None:
        return self.inner.positions(round_index)

    def data_sizes(self) -> Floats | None:
        return data_sizes_of(self.inner)

    def initial_states(self) -> Floats:
        states = real_array(self.inner.initial_states(), "The initial states")
        return np.hstack([np.maximum(states, 0), np.maximum(-states, 0)])


@dataclass(slots=True)
class MirroredCost(RestatedCost):
    """A cost on the states that mirrored ones stand for."""

    inner: Cost

    def step(self, states: Floats, relaxation: float) -> Floats:
        def step(folded: Floats) -> Floats:
            return applied(lambda copy: self.inner.step(copy, relaxation), folded, "The cost")

        return self.apply(states, step)

    def gradient(self, states: Floats) -> Floats:
        return _split(gradient_of(self.inner, fold(states)))

    def apply(self, states: Floats, step: Map) -> Floats:
        """The mirrored states after `step` has moved what they stand for.

        Args:
            step: It must leave its argument as it is.
        """
        before = fold(states)
        return _move(states, before, step(before))


def _split(change: Floats) -> Floats:
    """The least change [d/2, −d/2] of mirrored states that changes what they stand for by d."""
    return np.hstack([change, -change]) / 2


@accelerated_by(kernels.fold)
def fold(states: Floats) -> Floats:
    """(agents, 2M) mirrored states to the (agents, M) states that they stand for."""
    half = states.shape[1] // 2
    return states[:, :half] - states[:, half:]


@accelerated_by(kernels.move)
def _move(states: Floats, before: Floats, after: Floats) -> Floats:
    """The mirrored states nearest to `states`, which stand for `before`, that stand for `after`."""
    return states + _split(after - before)
