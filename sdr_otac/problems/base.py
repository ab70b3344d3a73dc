"""What the loop asks of a problem."""

from abc import ABC, abstractmethod
from collections.abc import Callable

import numpy as np

from sdr_otac.arrays import Floats
from sdr_otac.optimise.costs import Cost
from sdr_otac.optimise.sets import Map
from sdr_otac.streams import Streams


class Problem(ABC):
    """A convex problem that agents share, made afresh for each run.

    Set `dimension` and write `cost`; the rest is optional. Arrays have one row for each agent, and row k must depend on
    agent k's own data alone. `positions`, `cost` and `constraint` are called once a round, in that order, and may draw
    random numbers as they go: a resumed run calls them again for the rounds that it skips. Take all randomness from
    `streams`.

    Attributes:
        dimension: M, the length of an agent's state.
        value_range: The range that the code can carry. States are projected onto it in every round.
    """

    dimension: int
    value_range: tuple[float, float] = (-1.0, 1.0)

    def __init__(self, agents: int, streams: Streams) -> None:
        self.agents = agents
        self.streams = streams

    @abstractmethod
    def cost(self, round_index: int) -> Cost | None:
        """This round's cost, or None for no local step."""

    def constraint(self, round_index: int) -> Map | None:
        """This round's quasi-nonexpansive map T, such as a `Box`, `Ball` or `Slab`."""
        return None

    def perturbation(self, states: Floats, round_index: int) -> Floats | None:
        """(agents, M) directions z to nudge the states in. Rows are cut to length 1, and scaled by `[perturbation]`."""
        return None

    def positions(self, round_index: int) -> Floats | None:
        """(agents, 2 or 3) positions in metres, from which the simulator takes its path loss."""
        return None

    def initial_states(self) -> Floats:
        """(agents, M) states before the first round."""
        return np.zeros((self.agents, self.dimension))

    def truth(self, round_index: int) -> Floats | None:
        """(M,) the true solution, if known. It is used for scoring alone."""
        return None

    def nmse(self, states: Floats, round_index: int) -> float | None:
        """The normalised mean square error of the states, averaged over agents, as a ratio."""
        truth = self.truth(round_index)
        if truth is None or not np.any(truth):
            return None
        return float(np.mean((states - truth) ** 2) / np.mean(np.square(truth)))


#: Makes a run's problem from the number of agents and the run's streams. A subclass of `Problem` is one.
ProblemFactory = Callable[[int, Streams], Problem]
