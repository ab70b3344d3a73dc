"""Two small problems with known solutions."""

from typing import Any, ClassVar

from pydantic import Field

from sdr_otac.method.optimise.costs import Cost, Distance, Gradient
from sdr_otac.method.optimise.sets import Equations
from sdr_otac.method.problem.base import Problem
from sdr_otac.support.arrays import Floats
from sdr_otac.support.files.settings import Settings
from sdr_otac.support.notices import Notice
from sdr_otac.support.streams import Streams

#: The entries of a solution lie within ± this, well inside the range that the code carries.
_SPREAD = 0.6


class AverageSettings(Settings):
    """The `[average]` table.

    Without `anchored` there is no cost, and agents only mix: plain consensus.
    """

    dimension: int = Field(8, ge=1)
    anchored: bool = True


class SolveSettings(Settings):
    """The `[solve]` table. `equations` is how many each agent knows."""

    dimension: int = Field(8, ge=1)
    equations: int = Field(4, ge=1)


class Average(Problem):
    """Each agent starts from a vector of its own, and all should end at the mean.

    The cost ½‖h − xₖ‖² pulls each agent towards its vector xₖ. The least sum is at the mean, so
    noise cannot carry the agents away from it, as it does in plain consensus.
    """

    Settings = AverageSettings
    table = "average"
    defaults: ClassVar = {
        "iterations": 2000,
        # The robust code has twice the slots, which then get 100 symbols each.
        "frame.symbols_per_slot": 200,
        # The noise goes as β²/η and the disagreement as (η/β)², so η ∝ 1/i calls for β near i^−⅔.
        "step_size": {"scale": 0.3, "period": 10, "exponent": 0.63},
        "learning_rate": {"scale": 0.05, "period": 10},
    }
    older_defaults: ClassVar = {
        1: {
            "average.anchored": False,
            "frame.symbols_per_slot": 100,
            "step_size": {"scale": 0.05, "period": 50, "exponent": 0.51},
        }
    }
    computes_own_rows = True

    def __init__(self, agents: int, streams: Streams) -> None:
        super().__init__(agents, streams)
        self.dimension = self.settings.dimension
        rng = streams.generator("vectors")
        common = rng.uniform(-_SPREAD, _SPREAD, self.dimension)
        vectors = common + rng.uniform(_SPREAD - 1, 1 - _SPREAD, (agents, self.dimension))
        self._vectors = vectors[self.own]
        self._mean = vectors.mean(axis=0)
        self._cost: Cost | None = None
        if self.settings.anchored:
            self._cost = Gradient(lambda states: states - self._vectors)

    def cost(self, round_index: int) -> Cost | None:
        return self._cost

    def initial_states(self) -> Floats:
        return self._vectors.copy()

    def truth(self, round_index: int) -> Floats:
        return self._mean

    @classmethod
    def footprint(cls, agents: int, settings: Any, data: Any) -> tuple[int, int]:
        return settings.dimension, 24 * agents * settings.dimension


class Solve(Problem):
    """Each agent knows a few random linear equations Aₖh = bₖ in the same unknowns.

    Its cost is the distance from h to their solutions.
    """

    Settings = SolveSettings
    table = "solve"
    defaults: ClassVar = {
        "step_size.scale": 0.5,
        "step_size.exponent": 1.0,
        "frame.symbols_per_slot": 100,
    }
    computes_own_rows = True

    def __init__(self, agents: int, streams: Streams) -> None:
        super().__init__(agents, streams)
        self.dimension = self.settings.dimension
        rng = streams.generator("equations")
        self._solution = rng.uniform(-_SPREAD, _SPREAD, self.dimension)
        matrix = rng.standard_normal((agents, self.settings.equations, self.dimension))[self.own]
        self._cost = Distance(Equations(matrix, matrix @ self._solution))

    def cost(self, round_index: int) -> Cost:
        return self._cost

    def truth(self, round_index: int) -> Floats:
        return self._solution

    def warnings(self) -> list[str]:
        equations = self.agents * self.settings.equations
        if equations > self.dimension:
            return []
        if equations < self.dimension:
            effect = "do not fix the solution"
        else:
            effect = "make even `cen` converge slowly"
        text = (
            f"{equations} equations in {self.dimension} unknowns {effect}. Raise solve.equations "
            "or `agents`: on a bench, agents can share radios."
        )
        return [Notice(text, subject="too few equations", size=self.dimension - equations)]

    @classmethod
    def footprint(cls, agents: int, settings: Any, data: Any) -> tuple[int, int]:
        return settings.dimension, 40 * agents * settings.equations * settings.dimension
