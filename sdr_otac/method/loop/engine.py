"""The one agent loop."""

from dataclasses import asdict

import numpy as np

from sdr_otac.method.loop.roles import Attendance
from sdr_otac.method.loop.round import Round
from sdr_otac.method.loop.scheme import Scheme
from sdr_otac.method.loop.tally import Tally
from sdr_otac.method.optimise.costs import with_shape
from sdr_otac.method.problem.mirrored import MirroredCost
from sdr_otac.support.arrays import Floats, State
from sdr_otac.support.errors import InputError

_NOBODY = np.zeros(0, np.int64)


class Loop:
    """In each round the agents step on their own costs, and then exchange. It runs the agents
    `scheme.own`.

    Attributes:
        problem: The problem, as the scheme has restated it.
        medium: What carries the frames.
        states: (rows, M) each agent's h. `scheme.read_out` gives them in the terms of the problem
            as it was posed.
        round_index: The number of rounds done or skipped.
        nonzero_fraction: The share of the entries of λ that were not zero in the last round.
    """

    def __init__(self, scheme: Scheme) -> None:
        self.scheme = scheme
        self.problem = scheme.problem
        self.medium = scheme.medium
        self._settings = scheme.experiment
        self._own = scheme.own
        self._attendance = Attendance(scheme.agents, self._settings.dropout, scheme.streams)
        shape = (len(self._own), self.problem.dimension)
        self.states: Floats = with_shape(
            self.problem.initial_states(), shape, "The initial states"
        ).copy()
        if not np.isfinite(self.states).all():
            raise InputError("The problem's initial states hold NaN or infinity.")
        self.round_index = 0
        self.nonzero_fraction = np.count_nonzero(self.states) / self.states.size
        self._positions = b""

    def advance(self, rounds: int) -> None:
        """Run that many more rounds."""
        scheme = self.scheme
        stop = self.round_index + rounds
        for index in range(self.round_index, stop):
            now = self._begin(index)
            before = self.states
            away = None if now.absent is None else now.absent[self._own]
            kept = None if away is None else before[away]
            states = with_shape(
                scheme.local_step(before, now), before.shape, "What local_step returns"
            )
            if away is not None:
                states[away] = kept
            if index == stop - 1:
                self.nonzero_fraction = np.count_nonzero(states) / states.size
            scheme.exchange(states, now)
            if away is not None:
                states[away] = kept
            self.states = states
            self.round_index = index + 1

    def skip(self, rounds: int) -> None:
        """Let that many rounds pass with no step and no frame, as for a node that is late.

        Shared draws keep up.
        """
        for index in range(self.round_index, self.round_index + rounds):
            self.scheme.roles(self._begin(index))
            self.round_index = index + 1

    def _begin(self, index: int) -> Round:
        self._follow_positions(index)
        settings = self._settings
        problem = self.problem
        absent = self._attendance.absent(index)
        cost = problem.cost(index)
        constraint = problem.constraint(index)
        if cost is not None and not hasattr(
            inner := cost.inner if type(cost) is MirroredCost else cost, "step"
        ):
            raise InputError(
                f"cost() returned a {type(inner).__name__}. Return sdr_otac.Gradient(function), "
                "Distance(set), Subgradient(value, subgradient) or None."
            )
        if constraint is not None and not callable(constraint):
            raise InputError(
                "constraint() must return a set, such as sdr_otac.Box(0, 1), not "
                f"{constraint!r:.60}."
            )
        step_size = settings.step_size(index)
        return Round(
            index,
            step_size,
            cost,
            constraint,
            absent,
            settings.learning_rate,
            self._own,
            _NOBODY,
            _NOBODY,
        )

    def _follow_positions(self, round_index: int) -> None:
        positions = self.problem.positions(round_index)
        if positions is None:
            return
        positions = np.asarray(positions, float)
        if positions.tobytes() != self._positions:
            agents = self.problem.agents
            if (
                positions.shape not in ((agents, 2), (agents, 3))
                or not np.isfinite(positions).all()
            ):
                raise InputError(
                    f"Round {round_index}: positions must be finite, of shape ({agents}, 2 or 3)."
                )
            self._positions = positions.tobytes()
            self.medium.move(np.pad(positions, ((0, 0), (0, 3 - positions.shape[1]))))

    def state(self) -> State | None:
        """Everything needed to go on from here, or None if the medium cannot."""
        medium = self.medium.state()
        if medium is None:
            return None
        return {
            "round_index": self.round_index,
            "states": self.states,
            "medium": medium,
            "local_step": self.scheme.local.state(),
            "exchange": {**self.scheme.state(), "tally": asdict(self.scheme.tally)},
            "attendance": self._attendance.state(),
        }

    def restore(self, state: State) -> None:
        """Bring a new loop to `state`."""
        self.round_index = state["round_index"]
        self.states = state["states"]
        for index in range(self.round_index):
            self._begin(index)
        self.medium.restore(state["medium"])
        self.scheme.local.restore(state["local_step"])
        self.scheme.restore(state["exchange"])
        self.scheme.tally = Tally(**state["exchange"]["tally"])
        self._attendance.restore(state["attendance"])
