"""Making agents count equally in the optimum, however loudly they hear."""

import numpy as np

from sdr_otac.method.protocol.gain import LearntGain
from sdr_otac.method.protocol.robust import RobustCode
from sdr_otac.support.arrays import Floats, Ints, State

#: A level is sent as an angle, with one turn for this many decibels. An agent's own must lie within
#: half of it of L₀.
TURN_DB = 40.0
_RADIANS_PER_NEPER = 2 * np.pi / (TURN_DB / 10 * np.log(10))
#: Multiples of this angle spread evenly round the circle.
_GOLDEN_RAD = np.pi * (3 - np.sqrt(5))
#: L₀ is an agent's own level in its first rounds. After that its pull falls with their square, to
#: this share of β.
_FIRST_ROUNDS, _LEAST_PULL = 3, 0.01


class Equaliser:
    """Each agent's factor L₀/Lₖ on its gradient, where Lₖ = 1/γₖ is the level that it hears.

    With a gain of its own, agent k counts in proportion to Lₖ. On reciprocal links the factor
    cancels that, for any L₀ that all agents share. They agree on one over the air, as on one more
    coordinate. Its unit is unknown, so it goes as an angle θ ∝ log L₀: round i carries cos(θ − φᵢ),
    in the slots of each coordinate in turn. The frame stays as it is.
    """

    def __init__(self, gain: LearntGain, code: RobustCode) -> None:
        self._gain = gain
        self._code = code
        self._angles = np.zeros(len(gain.learnt))
        self._rounds = np.zeros(len(gain.learnt))
        #: (agents,) L₀/Lₖ, which is 1 until an agent has heard something.
        self.factors = np.ones(len(gain.learnt))

    def coordinate(self, round_index: int) -> int | None:
        """The coordinate that gives up its slots in this round. In one round of M + 1 none does."""
        turn = round_index % (self._code.dimension + 1)
        return turn if turn < self._code.dimension else None

    def value(self, rows: Ints, round_index: int) -> Floats:
        """(rows,) cos(θ − φᵢ), stretched over the code's range."""
        return self._code.centre + self._code.reach * np.cos(
            self._angles[rows] - _GOLDEN_RAD * round_index
        )

    def follow(self, rows: Ints, change: Floats, round_index: int) -> None:
        """Turn θ by what the mixing step did to `value`.

        Averaged over φ, this is βγ·Σν·sin(θⱼ − θ).
        """
        self._angles[rows] -= (
            2 * change / self._code.reach * np.sin(self._angles[rows] - _GOLDEN_RAD * round_index)
        )

    def learn(self, rows: Ints, step_size: float) -> None:
        """After these agents have listened: pull their L₀ towards their own levels, and renew their
        factors.
        """
        rows = rows[self._gain.learnt[rows, 1] > 0]
        _, level, noise = self._gain.learnt[rows].T
        self._rounds[rows] += 1
        pull = np.minimum((_FIRST_ROUNDS / self._rounds[rows]) ** 2 + _LEAST_PULL * step_size, 1)
        own = _RADIANS_PER_NEPER * np.log(level)
        ahead = ((self._angles[rows] - own + np.pi) % (2 * np.pi) - np.pi) * (1 - pull)
        self._angles[rows] = own + ahead
        self.factors[rows] = np.exp(ahead / _RADIANS_PER_NEPER) * self._gain.trust(level, noise)

    def state(self) -> State:
        return {"angles": self._angles, "rounds": self._rounds, "factors": self.factors}

    def restore(self, state: State) -> None:
        self._angles = state["angles"]
        self._rounds = state["rounds"]
        self.factors = state["factors"]
