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
#: For this many rounds an agent takes its own level for L₀. Then its own level's pull on L₀ falls
#: with the square of the rounds.
_FIRST_ROUNDS = 3
#: The pull never falls below this share of β, so that L₀ follows levels that change.
_LEAST_PULL = 0.01


class Equaliser:
    """Each agent's factor L₀/Lₖ on its gradient, where Lₖ = 1/γₖ is the level that it hears.

    Why it is needed. Mixing moves agent k by βγₖ·Σⱼνₖⱼ·(hⱼ − hₖ), and its gradient moves it by
    −ηₖ·∇fₖ. At rest the two cancel. Multiply both by Lₖ and add over k: on reciprocal links (νₖⱼ =
    νⱼₖ) the mixing terms cancel in pairs, which leaves Σₖ Lₖηₖ·∇fₖ = 0. So with one η for all,
    agent k counts in proportion to Lₖ. With ηₖ = η·L₀/Lₖ it is Σₖ∇fₖ = 0, the true optimum, for any
    common level L₀.

    How agents agree on L₀. They mix it over the air, like one more value. Its unit is unknown, so
    it has no range, and is held as an angle θ ∝ log L₀. Round i carries cos(θ − φᵢ), for a known
    probe angle φᵢ. It borrows the slots of each coordinate in turn, so the frame does not grow.
    """

    def __init__(self, gain: LearntGain, code: RobustCode) -> None:
        self._gain = gain
        self._code = code
        agents = len(gain.level)
        self._angles = np.zeros(agents)
        self._rounds = np.zeros(agents)
        #: (agents,) L₀/Lₖ, which is 1 until an agent has heard something.
        self.factors = np.ones(agents)

    def coordinate(self, round_index: int) -> int | None:
        """The coordinate that gives up its slots in this round. In one round of M + 1 none does."""
        turn = round_index % (self._code.dimension + 1)
        return turn if turn < self._code.dimension else None

    def value(self, rows: Ints, round_index: int) -> Floats:
        """(rows,) cos(θ − φᵢ), stretched over the code's range."""
        return self._code.centre + self._code.reach * np.cos(self._from_probe(rows, round_index))

    def follow(self, rows: Ints, change: Floats, round_index: int) -> None:
        """Turn θ by the `change` that the mixing step made to `value`.

        The turn is −2·change·sin(θ − φᵢ). Averaged over φᵢ it is βγ·Σνⱼ·sin(θⱼ − θ), which pulls θ
        towards the senders' angles.
        """
        sine = np.sin(self._from_probe(rows, round_index))
        self._angles[rows] -= 2 * change / self._code.reach * sine

    def _from_probe(self, rows: Ints, round_index: int) -> Floats:
        """(rows,) θ − φᵢ in radians."""
        return self._angles[rows] - _GOLDEN_RAD * round_index

    def learn(self, rows: Ints, step_size: float) -> None:
        """Pull these listeners' L₀ towards their own levels, and renew their factors."""
        rows = rows[self._gain.level[rows] > 0]
        level = self._gain.level[rows]
        self._rounds[rows] += 1
        pull = np.minimum((_FIRST_ROUNDS / self._rounds[rows]) ** 2 + _LEAST_PULL * step_size, 1)

        own_angle = _RADIANS_PER_NEPER * np.log(level)
        gap = (self._angles[rows] - own_angle + np.pi) % (2 * np.pi) - np.pi  # from −π to π
        gap *= 1 - pull
        self._angles[rows] = own_angle + gap

        level_ratio = np.exp(gap / _RADIANS_PER_NEPER)
        self.factors[rows] = level_ratio * self._gain.trust(level, self._gain.noise[rows])

    def state(self) -> State:
        return {"angles": self._angles, "rounds": self._rounds, "factors": self.factors}

    def restore(self, state: State) -> None:
        self._angles = state["angles"]
        self._rounds = state["rounds"]
        self.factors = state["factors"]
