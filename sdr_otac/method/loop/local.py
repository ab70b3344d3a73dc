"""The local step, which each agent takes on its own cost before the exchange."""

from functools import partial
from typing import Any

import numpy as np

from sdr_otac.method.loop.checks import is_ours
from sdr_otac.method.loop.round import Round
from sdr_otac.method.loop.settings import LoopSettings
from sdr_otac.method.optimise.costs import (
    Cost,
    Distance,
    Gradient,
    LocalUpdate,
    Subgradient,
    check_finite,
    subgradient_step,
    with_shape,
)
from sdr_otac.method.optimise.perturbations import bounded, shrink
from sdr_otac.method.optimise.schedules import LearningRate
from sdr_otac.method.optimise.sets import Equations, clip_finite
from sdr_otac.method.problem.base import Problem
from sdr_otac.method.problem.mirrored import MirroredCost
from sdr_otac.support.arrays import Floats, Ints, State
from sdr_otac.support.compiled import plain
from sdr_otac.support.notices import Notice

#: A cost has come near 0 if it fell to this share of its first value,
_NEAR_ZERO = 1e-3
#: or if its step fell to this share of the range.
_SHORT_STEP = 2e-3
#: Fewer steps say too little about where a cost ends.
_ENOUGH_STEPS = 100
_NEVER_ZERO = "cost never near 0"
_USE_GRADIENT = (
    "APSM needs costs that are 0 at a common point. For noisy data, use sdr_otac.Gradient."
)


class LocalStep:
    """The step of the agents `own` on their costs.

        λ = T(h − μ·Θ(h)/‖Θ′(h)‖²·Θ′(h) + ζz)    APSM, on a `Subgradient` or a `Distance` Θ
        λ = T(h − η·∇f(h) + ζz)                  on a `Gradient` f
        λ = T(U(h) + ζz)                         on a `LocalUpdate` U

    T is the constraint and then the projection onto the range. ζz is the problem's perturbation,
    after reweighted-ℓ1 shrinkage if `shrinkage`. A user's functions get copies of the states, which
    they may change.

    Attributes:
        was_called: False if the scheme has taken steps of its own instead.
    """

    def __init__(
        self, problem: Problem, settings: LoopSettings, own: Ints, shrinkage: bool
    ) -> None:
        self._problem = problem
        self._own = own
        self._settings = settings
        self._perturbation_size = settings.perturbation
        self._perturbation_is_ours = is_ours(problem.perturbation)
        #: The last round's values before their shrinkage, which weight this round's.
        self._previous: Floats | None = None
        if shrinkage:
            self._previous = np.zeros((len(own), problem.dimension))
        self.was_called = False
        self._last_cost: Cost | None = None
        #: Whether a scheme has read a chosen `learning_rate` for a cost that takes none.
        self._ignored_rate = False
        # Of `Subgradient` costs: the steps taken, and each agent's first value, least value and
        # shortest step.
        self._steps = 0
        self._seen = np.full((3, len(own)), np.inf)

    def __call__(self, states: Floats, now: Round, learning_rate: Floats | None = None) -> Floats:
        """(rows, M) states h to a new array of λ, within the problem's range.

        Args:
            learning_rate: (rows, 1) each agent's η, in place of the round's.
        """
        self.was_called = True
        if now.cost is None:
            values = np.array(states, float, order="C")
        else:
            values = self._descend(now.cost, states, now, learning_rate)
        argument = values if self._perturbation_is_ours else values.copy()
        direction = self._problem.perturbation(argument, now.index)

        # The usual round needs one pass, which clips the values and finds that all are finite.
        is_usual = direction is None and self._previous is None and now.constraint is None
        low, high = self._problem.value_range
        if is_usual and clip_finite(values, low, high):
            return values

        values = self._checked(values, states, "The cost", now)
        if self._previous is not None:
            values = self._shrink(values, self._previous, now)
        if direction is not None:
            direction = self._checked(direction, states, "The perturbation", now)
            values = values + self._perturbation_size(now.index) * bounded(direction)
        return self.constrain(values, now)

    def constrain(self, states: Floats, now: Round) -> Floats:
        """T: the round's constraint, and then the projection onto the range, as a new array."""
        if now.constraint is not None:
            constrained = now.constraint(states.copy())
            states = self._checked(constrained, states, "The constraint", now)
        low, high = self._problem.value_range
        clipped = states.copy()
        if clip_finite(clipped, low, high):
            return clipped
        return clipped.clip(low, high)

    def _descend(
        self, cost: Cost, states: Floats, now: Round, learning_rate: Floats | None
    ) -> Floats:
        """The states after the cost's step, as a new array."""
        if type(cost) is MirroredCost:
            step = partial(self._descend, cost.inner, now=now, learning_rate=learning_rate)
            return cost.apply(plain(states), step)
        self._last_cost = cost
        if type(cost) is Distance:
            return cost.step(states, self._settings.relaxation)
        if type(cost) is Subgradient:
            value, slope = cost.evaluate(states)
            self._watch(value, slope, now)
            return plain(subgradient_step(states, value, slope, self._settings.relaxation))

        rate: Any
        if isinstance(cost, LocalUpdate):
            rate = self._rate_of_update(cost, now, learning_rate)
        elif isinstance(cost, Gradient):
            rate = now.learning_rate if learning_rate is None else learning_rate
        else:
            rate = self._settings.relaxation
        if type(cost) is Gradient:
            return plain(cost.step(states, rate))
        # The step of a user's class may change what it is given, and may keep what it returns.
        return with_shape(cost.step(states.copy(), rate), states.shape, "The cost").copy()

    def _rate_of_update(
        self, cost: LocalUpdate, now: Round, learning_rate: Floats | None
    ) -> float | Floats:
        """What `LocalUpdate.step` takes: the agents' η, or else their shares of the round's."""
        if cost.takes_rate:
            rate = now.learning_rate if learning_rate is None else learning_rate
            return rate if now.absent is None else rate * ~now.absent[self._own, None]
        if learning_rate is None:
            return 1.0
        self._ignored_rate = self._settings.learning_rate != LearningRate()
        return learning_rate / now.learning_rate if now.learning_rate else 1.0

    def _shrink(self, values: Floats, previous: Floats, now: Round) -> Floats:
        self._previous = values
        if now.absent is not None:
            self._previous = np.where(now.absent[self._own, None], previous, values)
        return shrink(values, previous, self._perturbation_size(now.index))

    def _checked(self, values: Floats, states: Floats, what: str, now: Round) -> Floats:
        """Finite `values` in the shape of `states`. The rows of absent agents are not looked at."""
        values = with_shape(values, states.shape, what)
        if now.absent is not None:
            values = np.where(now.absent[self._own, None], states, values)
        check_finite(values, what, self._own, now.index)
        return values

    def _watch(self, value: Floats, slope: Floats, now: Round) -> None:
        """Note how near 0 a `Subgradient` cost has come."""
        first, least, shortest = self._seen
        if now.absent is not None:
            value = np.where(now.absent[self._own], np.inf, value)
        np.copyto(first, value, where=first == np.inf)
        np.fmin(least, value, out=least)
        with np.errstate(all="ignore"):
            np.fmin(shortest, value / np.linalg.norm(slope, axis=1), out=shortest)
        self._steps += 1

    def warnings(self) -> list[Notice]:
        """Says so if the cost ignored the learning rate, or was APSM's and never came near 0."""
        if self._ignored_rate:
            text = "learning_rate does not set the steps of a LocalUpdate without takes_rate=True."
            return [Notice(text, "unused keys: learning_rate")]
        cost = self._last_cost
        projection = cost.projection if isinstance(cost, Distance) else None
        if isinstance(projection, Equations) and projection.contradictory():
            text = "The cost never comes near 0: an agent's equations contradict one another."
            return [Notice(f"{text} {_USE_GRADIENT}", _NEVER_ZERO, size=1.0)]

        first, least, shortest = self._seen
        stayed_high = least > _NEAR_ZERO * first
        stepped_far = shortest > _SHORT_STEP * np.ptp(self._problem.value_range)
        stuck = stayed_high & stepped_far
        if self._steps < _ENOUGH_STEPS or not stuck.any():
            return []
        row = stuck.argmax()
        text = (
            f"The cost never came near 0 for {stuck.sum()} of {len(stuck)} agents: that of agent "
            f"{self._own[row]} began at {first[row]:.3g} and was never under {least[row]:.3g}."
        )
        return [Notice(f"{text} {_USE_GRADIENT}", _NEVER_ZERO, size=stuck.mean())]

    def state(self) -> State:
        return {"previous": self._previous, "steps": self._steps, "seen": self._seen}

    def restore(self, state: State) -> None:
        self._previous = state["previous"]
        self._steps = state.get("steps", 0)
        self._seen = state.get("seen", self._seen)
