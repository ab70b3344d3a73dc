"""The problem `mean`: one agent is to learn the mean of the others' vectors."""

from collections.abc import Mapping
from typing import Any, ClassVar

import numpy as np
from pydantic import Field

from sdr_otac.method.problem.base import Problem
from sdr_otac.support.arrays import Floats
from sdr_otac.support.files.settings import Settings
from sdr_otac.support.streams import Streams

#: The preset `mean`.
MEAN = {"problem": "mean", "scheme": "aggregate"}


class MeanProblemSettings(Settings):
    """The `[mean]` table."""

    dimension: int = Field(8, ge=1)


class Mean(Problem):
    """Every agent but the last holds a vector, drawn uniformly from [−1, 1]. The last one's state
    is scored.

    The metric `mse` is its mean square error. There is no NMSE, since the mean shrinks as senders
    are added.
    """

    Settings = MeanProblemSettings
    table = "mean"
    defaults: ClassVar = {"iterations": 100, "protocol": "robust", "frame.symbols_per_slot": 200}
    computes_own_rows = True

    def __init__(self, agents: int, streams: Streams) -> None:
        super().__init__(agents, streams)
        self.dimension = self.settings.dimension
        self._vectors = streams.generator("vectors").uniform(-1, 1, (agents - 1, self.dimension))

    def cost(self, round_index: int) -> None:
        return None

    def initial_states(self) -> Floats:
        return np.vstack([self._vectors, np.zeros(self.dimension)])[self.own]

    def metrics(self, states: Floats, round_index: int) -> Mapping[str, float]:
        if self.own[-1] != self.agents - 1:  # a sender's node has no estimate
            return {}
        return {"mse": float(np.mean((states[-1] - self._vectors.mean(axis=0)) ** 2))}

    @classmethod
    def footprint(cls, agents: int, settings: Any, data: Any) -> tuple[int, int]:
        return settings.dimension, 16 * agents * settings.dimension
