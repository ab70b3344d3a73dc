"""The problem `mean`: one agent is to learn the mean of the others' vectors."""

from collections.abc import Mapping
from typing import Any, ClassVar

import numpy as np
from pydantic import Field

from sdr_otac.method.problem.listener import MeanAtListener
from sdr_otac.support.arrays import Floats
from sdr_otac.support.files.settings import Settings
from sdr_otac.support.notices import Notice
from sdr_otac.support.streams import Streams

#: The preset `mean`.
MEAN = {"problem": "mean", "scheme": "aggregate"}


class MeanProblemSettings(Settings):
    """The `[mean]` table.

    Attributes:
        dimension: M, the length of each sender's vector.
    """

    dimension: int = Field(8, ge=1)


class Mean(MeanAtListener):
    """K senders hold a vector xₖ each, uniform in [−1, 1], and the last agent estimates their mean.

    With h the last agent's state, the metric is

        mse = ‖h − Σₖxₖ/K‖²/M.

    There is no NMSE, since the mean shrinks as senders are added.
    """

    Settings = MeanProblemSettings
    table = "mean"
    defaults: ClassVar = {"iterations": 100, "protocol": "robust", "frame.symbols_per_slot": 200}
    computes_own_rows = True

    def __init__(self, agents: int, streams: Streams) -> None:
        super().__init__(agents, streams)
        self.dimension = self.settings.dimension
        self._listener = agents - 1
        self._vectors = streams.generator("vectors").uniform(-1, 1, (agents - 1, self.dimension))
        self._senders_changed = False

    def cost(self, round_index: int) -> None:
        return None

    def initial_states(self) -> Floats:
        first_guess = np.zeros(self.dimension)
        return np.vstack([self._vectors, first_guess])[self.own]

    def metrics(self, states: Floats, round_index: int) -> Mapping[str, float]:
        self._watch_senders(states)
        if self._listener not in self.own:  # a sender's node has no estimate
            return {}
        errors = states[-1] - self._vectors.mean(axis=0)
        return {"mse": float(np.mean(errors**2))}

    def warnings(self) -> list[str]:
        if not self._senders_changed:
            return []
        text = (
            'On the problem "mean" the senders should keep their vectors, and this scheme changed '
            "them. If it seeks consensus, it has also mixed in the listener's first guess of 0, "
            'and its MSE says nothing of the channel. Use "aggregate", or the bounds "cen" and '
            '"noc". To compare consensus schemes, run the preset "average".'
        )
        return [Notice(text, subject="senders changed")]

    def _watch_senders(self, states: Floats) -> None:
        """A consensus scheme shows itself by moving the senders' states."""
        is_sender = self.own != self._listener
        vectors = self._vectors[self.own[is_sender]]
        if not np.allclose(states[is_sender], vectors, rtol=0, atol=1e-6):
            self._senders_changed = True

    @classmethod
    def footprint(cls, agents: int, settings: Any, data: Any) -> tuple[int, int]:
        return settings.dimension, 16 * agents * settings.dimension
