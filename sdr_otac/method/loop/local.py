"""The local step: λ = T(h − μ·Θ(h)/‖Θ′(h)‖²·Θ′(h) + ζz), or T(h − η·∇f(h) + ζz) on a `Gradient`."""

from functools import partial

import numpy as np

from sdr_otac.method.loop.round import Round
from sdr_otac.method.loop.settings import LoopSettings
from sdr_otac.method.optimise.costs import (
    Cost,
    Distance,
    Gradient,
    Subgradient,
    check_finite,
    subgradient_step,
    with_shape,
)
from sdr_otac.method.optimise.perturbations import bounded, shrink
from sdr_otac.method.optimise.sets import Equations, clip_into
from sdr_otac.method.problem.base import Problem
from sdr_otac.method.problem.mirrored import MirroredCost
from sdr_otac.support.arrays import Floats, Ints, State

#: A cost has come near 0 if it fell to this share of its first value, or if its step fell to this
#: share of the range.
_NEAR_ZERO, _SHORT_STEP = 1e-3, 2e-3
#: Fewer steps say too little about where a cost ends.
_ENOUGH_STEPS = 100
_USE_GRADIENT = (
    "APSM needs costs that are 0 at a common point. For noisy data, use sdr_otac.Gradient."
)


class LocalStep:
    """The step of the agents `own` on their costs, with reweighted-ℓ1 shrinkage if `shrinkage`."""

    def __init__(
        self, problem: Problem, settings: LoopSettings, own: Ints, shrinkage: bool
    ) -> None:
        self._problem = problem
        self._own = own
        self._relaxation = settings.relaxation
        self._size = settings.perturbation
        self._previous: Floats | None = (
            np.zeros((len(own), problem.dimension)) if shrinkage else None
        )
        self._last_cost: Cost | None = None
        # Of `Subgradient` costs: the steps taken, and each agent's first value, least value and
        # shortest step.
        self._steps = 0
        self._seen = np.full((3, len(own)), np.inf)

    def __call__(self, states: Floats, now: Round, learning_rate: Floats | None = None) -> Floats:
        """(rows, M) states h to a new array of λ, within the problem's range.

        Args:
            learning_rate: (rows, 1) each agent's η, in place of the round's.
        """
        values = states if now.cost is None else self._descend(now.cost, states, now, learning_rate)
        values = with_shape(values, states.shape, "The cost")
        direction = self._problem.perturbation(values, now.index)
        if direction is None and self._previous is None and now.constraint is None:
            clipped = np.empty_like(values)
            # The usual round, in one pass.
            if clip_into(values, *self._problem.value_range, clipped):
                return clipped
        values = self._checked(values, states, "The cost", now)
        if self._previous is not None:
            previous = self._previous
            self._previous = (
                values
                if now.absent is None
                else np.where(now.absent[self._own, None], previous, values)
            )
            values = shrink(values, previous, self._size(now.index))
        if direction is not None:
            values = values + self._size(now.index) * bounded(
                self._checked(direction, states, "The perturbation", now)
            )
        return self.constrain(values, now)

    def constrain(self, states: Floats, now: Round) -> Floats:
        """The round's constraint, and then the projection onto the range, as a new array."""
        if now.constraint is not None:
            states = self._checked(now.constraint(states), states, "The constraint", now)
        clipped = np.empty_like(states)
        clip_into(states, *self._problem.value_range, clipped)
        return clipped

    def _descend(
        self, cost: Cost, states: Floats, now: Round, learning_rate: Floats | None
    ) -> Floats:
        if isinstance(cost, MirroredCost):
            return cost.apply(
                states, partial(self._descend, cost.inner, now=now, learning_rate=learning_rate)
            )
        self._last_cost = cost
        if isinstance(cost, Gradient):
            return cost.step(states, now.learning_rate if learning_rate is None else learning_rate)
        if type(cost) is Subgradient:
            value, slope = cost.evaluate(states)
            self._watch(value, slope, now)
            return subgradient_step(states, value, slope, self._relaxation)
        return cost.step(states, self._relaxation)

    def _checked(self, values: Floats, states: Floats, what: str, now: Round) -> Floats:
        values = with_shape(values, states.shape, what)
        if now.absent is not None:
            values = np.where(now.absent[self._own, None], states, values)
        check_finite(values, what, self._own, now.index)
        return values

    def _watch(self, value: Floats, slope: Floats, now: Round) -> None:
        first, least, shortest = self._seen
        if now.absent is not None:
            value = np.where(now.absent[self._own], np.inf, value)
        np.copyto(first, value, where=first == np.inf)
        np.fmin(least, value, out=least)
        with np.errstate(all="ignore"):
            np.fmin(shortest, value / np.linalg.norm(slope, axis=1), out=shortest)
        self._steps += 1

    def warnings(self) -> list[str]:
        """Says so if APSM was given a cost that never came near 0."""
        cost = self._last_cost
        if (
            isinstance(cost, Distance)
            and isinstance(cost.projection, Equations)
            and cost.projection.contradictory()
        ):
            return [
                "The cost never comes near 0: an agent's equations contradict one another. "
                f"{_USE_GRADIENT}"
            ]
        first, least, shortest = self._seen
        stuck = (least > _NEAR_ZERO * first) & (
            shortest > _SHORT_STEP * np.ptp(self._problem.value_range)
        )
        if self._steps < _ENOUGH_STEPS or not stuck.any():
            return []
        row = stuck.argmax()
        return [
            f"The cost never came near 0 for {stuck.sum()} of {len(stuck)} agents: that of agent "
            f"{self._own[row]} began at {first[row]:.3g} and was never under {least[row]:.3g}. "
            f"{_USE_GRADIENT}"
        ]

    def state(self) -> State:
        return {"previous": self._previous, "steps": self._steps, "seen": self._seen}

    def restore(self, state: State) -> None:
        self._previous = state["previous"]
        self._steps, self._seen = state.get("steps", 0), state.get("seen", self._seen)
