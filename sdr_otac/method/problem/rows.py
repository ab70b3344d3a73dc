"""Some agents' part of a problem that knows only how to compute all agents at once."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from sdr_otac.method.optimise.costs import (
    Cost,
    Distance,
    Gradient,
    LocalUpdate,
    Subgradient,
    with_shape,
)
from sdr_otac.method.optimise.sets import Equations, Map
from sdr_otac.method.problem.base import Problem, checked_truth, data_sizes_of, is_scored_by_truth
from sdr_otac.method.problem.scores import Kind, NodeFigures
from sdr_otac.support.arrays import Floats, Ints, State
from sdr_otac.support.notices import as_notices
from sdr_otac.support.plugins.members import members_of, set_aside


class OwnRows(Problem):
    """The rows `own` of the problem `whole`.

    The functions of `whole` are given the other agents' initial states in those agents' rows, and
    what they return for them is dropped.

    Args:
        kinds: How the problem's `nmse` and each of its metrics depend on the agents.
    """

    def __init__(self, whole: Problem, own: Ints, kinds: Mapping[str, Kind] | None = None) -> None:
        super().__init__(whole.agents, whole.streams)
        self._part_of = whole
        self.own = own
        self.dimension = whole.dimension
        self.value_range = whole.value_range
        self._others = np.setdiff1d(np.arange(self.agents), own)
        self._members = members_of(whole, Problem)
        shape = (self.agents, self.dimension)
        self._initial = with_shape(whole.initial_states(), shape, "The initial states").copy()
        self._figures = NodeFigures(own, self._initial, kinds)

    def padded(self, states: Floats) -> Floats:
        """(own, M) states as (agents, M)."""
        everyone = self._initial.copy()
        everyone[self.own] = states
        return everyone

    def _repeated(self, rows: Floats) -> Floats:
        """One row for each agent, with copies of the own `rows` for the others."""
        everyone = np.empty((self.agents, rows.shape[1]))
        everyone[self.own] = rows
        everyone[self._others] = np.resize(rows, (len(self._others), rows.shape[1]))
        return everyone

    def _for_all(self, function: Callable[[Floats], Any], states: Floats) -> Any:
        """What a function of all agents' states returns, given the own agents' `states`."""
        # The other rows may lie outside its domain. NaN in an own row still stops the run.
        with np.errstate(all="ignore"):
            try:
                return function(self.padded(states))
            except (ArithmeticError, AssertionError, ValueError):
                return function(self._repeated(states))

    def _own_rows(self, function: Map, states: Floats, what: str) -> Floats:
        everyone = self._for_all(function, states)
        return with_shape(everyone, self._initial.shape, what)[self.own]

    def _own_values(self, function: Map, states: Floats) -> Floats:
        everyone = self._for_all(function, states)
        return with_shape(everyone, (self.agents,), "The cost's value")[self.own]

    def _step(self, cost: Cost, states: Floats, rate: Any) -> Floats:
        if np.ndim(rate):  # a learning rate for each agent
            rate = self._repeated(rate)
        return self._own_rows(lambda everyone: cost.step(everyone, rate), states, "The cost")

    def cost(self, round_index: int) -> Cost | None:
        """The cost's own rows, as a cost of the same kind, since the loop tells kinds apart."""
        cost = self._part_of.cost(round_index)
        if cost is None or not hasattr(cost, "step"):
            return cost  # None, or a mistake that the loop reports
        step = partial(self._step, cost)
        if isinstance(cost, Gradient):
            gradient = partial(self._own_rows, cost.function, what="The gradient")
            if isinstance(cost, LocalUpdate):
                update = step if cost.takes_rate else partial(step, rate=1.0)
                return LocalUpdate(update, takes_rate=cost.takes_rate, gradient=gradient)
            if type(cost).step is Gradient.step:
                return Gradient(gradient)
            return _OwnGradient(gradient, step)
        if isinstance(cost, Subgradient):
            value = partial(self._own_values, cost.value)
            slope = partial(self._own_rows, cost.subgradient, what="The cost's subgradient")
            if type(cost) is Subgradient:
                return Subgradient(value, slope)
            return _OwnSubgradient(value, slope, step)
        if type(cost) is Distance and type(cost.projection) is Equations:
            return Distance(cost.projection.of_agents(self.own))
        return _OwnCost(step)

    def constraint(self, round_index: int) -> Map | None:
        constraint = self._part_of.constraint(round_index)
        if not callable(constraint):
            return constraint  # None, or a mistake that the loop reports
        return partial(self._own_rows, constraint, what="The constraint")

    def perturbation(self, states: Floats, round_index: int) -> Floats | None:
        perturbation = self._part_of.perturbation
        directions = self._for_all(lambda rows: perturbation(rows, round_index), states)
        if directions is None:
            return None
        return with_shape(directions, self._initial.shape, "The perturbation")[self.own]

    def positions(self, round_index: int) -> Floats | None:
        return self._part_of.positions(round_index)

    def initial_states(self) -> Floats:
        return self._initial[self.own]

    def data_sizes(self) -> Floats | None:
        return data_sizes_of(self._part_of)

    def truth(self, round_index: int) -> Floats | None:
        """That of `whole`, with its rows for all agents if it has one for each."""
        if not is_scored_by_truth(self):
            return None
        return checked_truth(self._part_of.truth(round_index), self._initial.shape)

    def nmse(self, states: Floats, round_index: int) -> float | None:
        if not is_scored_by_truth(self):
            scores = partial(nmse_by_name, self._part_of, round_index)
            return self._figures(scores, states).get("nmse")
        truth = self.truth(round_index)
        if truth is None or not np.any(truth):
            return None
        own_truth = truth[self.own] if truth.shape == self._initial.shape else truth
        return float(np.mean((states - own_truth) ** 2) / np.mean(np.square(truth)))

    def metrics(self, states: Floats, round_index: int) -> dict[str, float]:
        return self._figures(lambda rows: self._members.metrics(rows, round_index), states)

    def constant_nmse(self) -> float | None:
        return self._members.constant_nmse()

    def picture(self, states: Floats) -> State | None:
        return self._members.picture(self._repeated(states))

    def warnings(self) -> list[str]:
        said = as_notices(self._members.warnings())
        return [*said, *set_aside(self._part_of, Problem), *self._figures.notices()]


def nmse_by_name(problem: Problem, round_index: int, states: Floats) -> dict[str, float]:
    """The problem's `nmse`, in the form of its metrics."""
    nmse = problem.nmse(states, round_index)
    return {} if nmse is None else {"nmse": nmse}


#: Maps (own, M) states and a learning rate or relaxation to the states after the cost's own step.
_Step = Callable[[Floats, Any], Floats]


@dataclass(frozen=True)
class _OwnCost:
    own_step: _Step

    def step(self, states: Floats, rate: Any, /) -> Floats:
        return self.own_step(states, rate)


@dataclass(frozen=True)
class _OwnGradient(_OwnCost, Gradient):
    """Takes the gradient, and then the step."""


@dataclass(frozen=True)
class _OwnSubgradient(_OwnCost, Subgradient):
    """Takes the value, the subgradient, and then the step."""
