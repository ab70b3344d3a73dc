"""Two small problems with known solutions."""

from pydantic import Field

from sdr_otac.arrays import Floats
from sdr_otac.files.settings import Settings
from sdr_otac.optimise.costs import Cost, Distance
from sdr_otac.optimise.sets import Equations
from sdr_otac.problems.base import Problem
from sdr_otac.streams import Streams

_SPREAD = 0.6


class AverageSettings(Settings):
    """The `[average]` table."""

    dimension: int = Field(8, ge=1)


class SolveSettings(Settings):
    """The `[solve]` table. `equations` is how many each agent knows."""

    dimension: int = Field(8, ge=1)
    equations: int = Field(4, ge=1)


class Average(Problem):
    """Each agent starts from a vector of its own, and all should end at the mean."""

    def __init__(self, agents: int, streams: Streams, settings: AverageSettings) -> None:
        super().__init__(agents, streams)
        self.dimension = settings.dimension
        rng = streams.generator("vectors")
        common = rng.uniform(-_SPREAD, _SPREAD, self.dimension)
        self._vectors = common + rng.uniform(_SPREAD - 1, 1 - _SPREAD, (agents, self.dimension))

    def cost(self, round_index: int) -> None:
        return None

    def initial_states(self) -> Floats:
        return self._vectors.copy()

    def truth(self, round_index: int) -> Floats:
        return self._vectors.mean(axis=0)


class Solve(Problem):
    """Each agent knows a few random linear equations in the same unknowns."""

    def __init__(self, agents: int, streams: Streams, settings: SolveSettings) -> None:
        super().__init__(agents, streams)
        self.dimension = settings.dimension
        rng = streams.generator("equations")
        self._solution = rng.uniform(-_SPREAD, _SPREAD, self.dimension)
        matrix = rng.standard_normal((agents, settings.equations, self.dimension))
        self._cost = Distance(Equations(matrix, matrix @ self._solution))

    def cost(self, round_index: int) -> Cost:
        return self._cost

    def truth(self, round_index: int) -> Floats:
        return self._solution
