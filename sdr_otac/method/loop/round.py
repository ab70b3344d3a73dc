"""What a scheme is told about the round that it is in."""

from dataclasses import dataclass

import numpy as np

from sdr_otac.method.optimise.costs import Cost, Gradient, Subgradient, check_finite, with_shape
from sdr_otac.method.optimise.schedules import Schedule
from sdr_otac.method.optimise.sets import Map
from sdr_otac.support.arrays import Bools, Floats, Ints


@dataclass(slots=True)
class Round:
    """One round. A row is a place in the arrays of the agents that this process runs: see
    `Scheme.own`.

    A scheme's methods get it as `now`. For example, plain gradient descent is this `local_step`:

        return self.constrain(states - now.learning_rate * now.gradient(states), now)

    Attributes:
        index: The round's number, from 0.
        step_size: β, from the schedule `step_size`.
        cost, constraint: The problem's, for this round.
        absent: (agents,) who has dropped out, by agent number; None if nobody ever does.
        senders, listeners: The rows that send and that listen, once the roles are drawn. In
            `Scheme.receive`, `listeners` leaves out those whose frame was lost.
        anyone_sends: Whether any agent of the network has the role of a sender.
    """

    index: int
    step_size: float
    cost: Cost | None
    constraint: Map | None
    absent: Bools | None
    _learning_rates: Schedule
    _own: Ints
    senders: Ints
    listeners: Ints
    anyone_sends: bool = False

    @property
    def learning_rate(self) -> float:
        """η, from the schedule `learning_rate`."""
        return self._learning_rates(self.index)

    def gradient(self, states: Floats) -> Floats:
        """Each agent's gradient of its own cost, at the (rows, M) states that `Scheme.local_step`
        is given.

        Returns:
            (rows, M) ∇f(h) of a `Gradient`, Θ′(h) of a `Subgradient`, h − P(h) of a `Distance`, and
            zeros for no cost.
        """
        cost = self.cost
        if cost is None:
            return np.zeros_like(states)
        if isinstance(cost, Gradient | Subgradient):
            slope = (
                cost.function(states) if isinstance(cost, Gradient) else cost.subgradient(states)
            )
        else:
            slope = states - cost.step(states, 1.0)
        slope = with_shape(slope, states.shape, "The gradient")
        check_finite(slope, "The gradient", self._own, self.index)
        return slope
