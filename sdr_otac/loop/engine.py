"""The one agent loop."""

import numpy as np

from sdr_otac.arrays import Floats, State
from sdr_otac.errors import InputError
from sdr_otac.loop.exchange import Exchange
from sdr_otac.loop.local import LocalStep
from sdr_otac.loop.roles import Attendance
from sdr_otac.optimise.costs import with_shape
from sdr_otac.optimise.schedules import Schedule
from sdr_otac.problems.base import Problem
from sdr_otac.protocol.medium import Medium


class Loop:
    """In each round the agents step on their own costs, and then exchange.

    Attributes:
        states: (agents, M) each agent's h.
        round_index: The number of rounds done.
        nonzero_fraction: The share of the entries of λ that were not zero in the last round.
    """

    def __init__(
        self,
        problem: Problem,
        medium: Medium,
        local_step: LocalStep,
        exchange: Exchange,
        step_size: Schedule,
        attendance: Attendance,
    ) -> None:
        self.problem, self.exchange = problem, exchange
        self._medium, self._local_step, self._step_size, self._attendance = medium, local_step, step_size, attendance
        shape = (problem.agents, problem.dimension)
        self.states: Floats = with_shape(problem.initial_states(), shape, "The initial states").copy()
        if not np.isfinite(self.states).all():
            raise InputError("The problem's initial states hold NaN or infinity.")
        self.round_index = 0
        self.nonzero_fraction = np.count_nonzero(self.states) / self.states.size
        self._positions = b""

    def advance(self, rounds: int) -> None:
        """Run that many more rounds."""
        stop = self.round_index + rounds
        for index in range(self.round_index, stop):
            self._follow_positions(index)
            absent = self._attendance.absent(index)
            states = self._local_step(self.states, index, absent)
            if index == stop - 1:
                self.nonzero_fraction = np.count_nonzero(states) / states.size
            self.exchange(states, index, self._step_size(index), absent)
            self.states, self.round_index = states, index + 1

    def _follow_positions(self, round_index: int) -> None:
        positions = self.problem.positions(round_index)
        if positions is None:
            return
        positions = np.asarray(positions, float)
        if positions.tobytes() != self._positions:
            agents = self.problem.agents
            if positions.shape not in ((agents, 2), (agents, 3)) or not np.isfinite(positions).all():
                raise InputError(f"Round {round_index}: positions must be finite, of shape ({agents}, 2 or 3).")
            self._positions = positions.tobytes()
            self._medium.move(np.pad(positions, ((0, 0), (0, 3 - positions.shape[1]))))

    def state(self) -> State | None:
        """Everything needed to go on from here, or None if the medium cannot."""
        medium = self._medium.state()
        if medium is None:
            return None
        return {
            "round_index": self.round_index,
            "states": self.states,
            "medium": medium,
            "local_step": self._local_step.state(),
            "exchange": self.exchange.state(),
            "attendance": self._attendance.state(),
        }

    def restore(self, state: State) -> None:
        """Bring a new loop to `state`."""
        self.round_index, self.states = state["round_index"], state["states"]
        for index in range(self.round_index):
            self._follow_positions(index)
            self._local_step.skip(index)
        self._medium.restore(state["medium"])
        self._local_step.restore(state["local_step"])
        self.exchange.restore(state["exchange"])
        self._attendance.restore(state["attendance"])
