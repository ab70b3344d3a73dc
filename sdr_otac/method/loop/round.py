"""What a scheme is told about the round that it is in."""

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from sdr_otac.method.optimise.costs import Cost, check_finite, gradient_of
from sdr_otac.method.optimise.schedules import Schedule
from sdr_otac.method.optimise.sets import Map
from sdr_otac.support.arrays import Bools, Floats, Ints


class _FromSchedule:
    """`Round.step_size`. A schedule is worked out only on demand, so that unused keys show."""

    def __get__(self, now: Any, owner: type) -> float:
        if now is None:
            raise AttributeError("step_size")  # which tells the dataclass that it has no default
        step_size: float | Schedule = now._step_size
        return step_size(now.index) if callable(step_size) else step_size

    def __set__(self, now: Any, step_size: float | Schedule) -> None:
        now._step_size = step_size


@dataclass
class Round:
    """One round, which a scheme's methods get as `now`.

    A row is a place in the arrays of the agents that this process runs: see `Scheme.own`. On one
    host, an agent's row is its number.

    >>> from sdr_otac import Scheme
    >>> class Descent(Scheme):
    ...     "Plain gradient descent, h − η·∇f(h)."
    ...     def local_step(self, states, now):
    ...         return self.constrain(states - now.learning_rate * now.gradient(states), now)

    Attributes:
        index: The round's number, from 0.
        step_size: β, from the schedule `step_size`.
        cost, constraint: The problem's, for this round.
        absent: (agents,) who has dropped out, by agent number; None if nobody ever does.
        senders, listeners: The rows that send and that listen, once the roles are drawn. In
            `Scheme.receive`, `listeners` leaves out those whose frame was lost, and `senders`
            are the agent numbers of the whole network's senders. So `len(now.senders)` is the same
            there on one host and on a node.
        anyone_sends: Whether any agent of the network has the role of a sender.
    """

    index: int
    if TYPE_CHECKING:  # which would take the descriptor for a default
        step_size: float
    else:
        step_size: float = _FromSchedule()
    cost: Cost | None
    constraint: Map | None
    absent: Bools | None
    _learning_rates: Schedule
    _own: Ints
    senders: Ints
    listeners: Ints
    anyone_sends: bool = False
    #: The numbers of all senders, if this process runs only some of the agents.
    _network_senders: Ints | None = None

    @property
    def learning_rate(self) -> float:
        """η, from the schedule `learning_rate`."""
        return self._learning_rates(self.index)

    def gradient(self, states: Floats) -> Floats:
        """Each agent's gradient of its own cost, at (rows, M) states, which stay as they are.

        Returns:
            (rows, M) ∇f(h) of a `Gradient`, Θ′(h) of a `Subgradient`, h − P(h) of a `Distance`, and
            zeros for no cost.
        """
        if self.cost is None:
            return np.zeros_like(states)
        slope = gradient_of(self.cost, states)
        check_finite(slope, "The gradient", self._own, self.index)
        return slope
