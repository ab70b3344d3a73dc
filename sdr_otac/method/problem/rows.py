"""Some agents' part of a problem that knows only how to compute all agents at once."""

from dataclasses import dataclass

import numpy as np

from sdr_otac.method.optimise.costs import Cost, Gradient, Subgradient, with_shape
from sdr_otac.method.optimise.sets import Map
from sdr_otac.method.problem.base import Problem
from sdr_otac.support.arrays import Floats, Ints, State
from sdr_otac.support.plugins.members import members_of, notices_of


class OwnRows(Problem):
    """The rows `own` of `whole`, whose functions are given zeros for the other agents.

    Their results are dropped.
    """

    def __init__(self, whole: Problem, own: Ints) -> None:
        super().__init__(whole.agents, whole.streams)
        self._whole = members_of(whole, Problem)
        self._problem = whole
        self.own = own
        self.dimension = whole.dimension
        self.value_range = whole.value_range

    def padded(self, states: Floats) -> Floats:
        """(own, M) states as (agents, M)."""
        everyone = np.zeros((self.agents, self.dimension))
        everyone[self.own] = states
        return everyone

    def _restricted(self, function: Map) -> Map:
        return lambda states: np.asarray(function(self.padded(states)))[self.own]

    def cost(self, round_index: int) -> Cost | None:
        cost = self._whole.cost(round_index)
        if isinstance(cost, Gradient):
            return Gradient(self._restricted(cost.function))
        if isinstance(cost, Subgradient):
            return Subgradient(self._restricted(cost.value), self._restricted(cost.subgradient))
        return None if cost is None else _OwnCost(self, cost)

    def constraint(self, round_index: int) -> Map | None:
        constraint = self._whole.constraint(round_index)
        return None if constraint is None else self._restricted(constraint)

    def perturbation(self, states: Floats, round_index: int) -> Floats | None:
        directions = self._whole.perturbation(self.padded(states), round_index)
        return None if directions is None else np.asarray(directions)[self.own]

    def positions(self, round_index: int) -> Floats | None:
        return self._whole.positions(round_index)

    def initial_states(self) -> Floats:
        return with_shape(
            self._whole.initial_states(), (self.agents, self.dimension), "The initial states"
        )[self.own]

    def nmse(self, states: Floats, round_index: int) -> float | None:
        return self._whole.nmse(self._repeated(states), round_index)

    def metrics(self, states: Floats, round_index: int) -> dict[str, float]:
        return dict(self._whole.metrics(self._repeated(states), round_index))

    def constant_nmse(self) -> float | None:
        return self._whole.constant_nmse()

    def picture(self, states: Floats) -> State | None:
        return self._whole.picture(self._repeated(states))

    def _repeated(self, states: Floats) -> Floats:
        """For scoring, every agent is given one of the states that are held here."""
        everyone = np.resize(states, (self.agents, self.dimension))
        everyone[self.own] = states
        return everyone

    def warnings(self) -> list[str]:
        said = self._whole.warnings()
        return [
            *([said] if isinstance(said, str) else said or ()),
            *notices_of(self._problem, Problem),
        ]


@dataclass(frozen=True)
class _OwnCost:
    rows: OwnRows
    whole: Cost

    def step(self, states: Floats, relaxation: float) -> Floats:
        return np.asarray(self.whole.step(self.rows.padded(states), relaxation))[self.rows.own]
