"""How the states scatter in the second half of a run: between agents, and from round to round.

It needs no true solution. It looks at all agents at once, so it serves reports and never a step.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, fields
from typing import Any, NamedTuple

import numpy as np

from sdr_otac.support.arrays import Floats, State


def is_late(progress: Any) -> Any:
    """Whether a share of the rounds, or each of an array of them, lies in the second half."""
    return progress >= 0.5


class Scatter(NamedTuple):
    """Mean squares of a state's entries, in the problem's own unit.

    Attributes:
        size: Of the states themselves.
        apart: Of each agent's mean state from that of all agents: a lasting disagreement.
        noise: Of each agent's states from a straight line through them in time. The line takes out
            steady progress, and a solution that moves slowly.
        drift: Of the mean of all agents from where it was before the first round.
        moved: The number of agents that are not where they began.
    """

    size: float
    apart: float
    noise: float
    drift: float
    moved: int

    def seeks_agreement(self) -> bool:
        """False if at most one agent has moved, as when one listens to all the others."""
        return self.moved >= 2 and self.size > 0


@dataclass
class LateStates:
    """Running sums of the states at some rounds of a run's second half.

    One agent stays at 1 and the other at 3, so each is 1 from their mean:

    >>> late = LateStates.begin(np.zeros((2, 1)))
    >>> for progress in (0.5, 0.75, 1.0):
    ...     late.add(np.array([[1.0], [3.0]]), progress)
    >>> late.scatter()
    Scatter(size=5.0, apart=1.0, noise=0.0, drift=4.0, moved=2)

    Attributes:
        initial: (rows, M) the states before the first round.
        changes: (rows, M) Σd, where d is the states less the initial ones.
        timed_changes: (rows, M) Σt·d, where t is the share of the run that is done.
        squares: (rows,) each agent's Σ‖d‖².
        times: (rows, 3) Σ1, Σt and Σt². Each agent has its own, since a node may stop early.
    """

    initial: Floats
    changes: Floats
    timed_changes: Floats
    squares: Floats
    times: Floats

    @classmethod
    def begin(cls, initial: Floats) -> LateStates:
        """Empty sums, for these (rows, M) initial states."""
        return cls(
            initial=initial.copy(),
            changes=np.zeros(initial.shape),
            timed_changes=np.zeros(initial.shape),
            squares=np.zeros(len(initial)),
            times=np.zeros((len(initial), 3)),
        )

    @classmethod
    def joined(cls, parts: Sequence[State]) -> LateStates:
        """The sums of all agents, from the `state` of each node's."""
        names = [field.name for field in fields(cls)]
        return cls(**{name: np.concatenate([part[name] for part in parts]) for name in names})

    def state(self) -> State:
        """The arguments that make these sums again."""
        return {field.name: getattr(self, field.name).copy() for field in fields(self)}

    def add(self, states: Floats, progress: float) -> None:
        """Count the states after that share of the rounds, if it `is_late`."""
        if not is_late(progress):
            return
        change = states - self.initial
        self.changes += change
        self.timed_changes += progress * change
        self.squares += np.square(change).sum(axis=1)
        self.times += (1, progress, progress**2)

    def scatter(self) -> Scatter | None:
        """The scatter so far, or None until every agent has been counted."""
        count, time_sum, time_squares = self.times.T[:, :, None]
        if not count.all():
            return None
        mean_change = self.changes / count
        means = self.initial + mean_change
        mean_square_change = np.mean(self.squares[:, None] / count) / means.shape[1]
        variance = mean_square_change - np.mean(mean_change**2)  # in time

        # A least-squares line explains cov(t, d)²/var(t) of the variance in time.
        time_variance = time_squares / count - (time_sum / count) ** 2
        covariance = self.timed_changes / count - time_sum / count * mean_change
        trend = np.mean(covariance**2 / np.where(count > 1, time_variance, np.inf))

        return Scatter(
            size=float(np.mean(means**2) + variance),
            apart=float(means.var(axis=0).mean()),
            noise=max(float(variance - trend), 0.0),
            drift=float(np.mean(mean_change.mean(axis=0) ** 2)),
            moved=int(np.count_nonzero(self.squares)),
        )
