"""`obda`: sign descent by a coherent majority vote.

It is one-bit broadband digital aggregation (G. Zhu, Y. Du, D. Gündüz and K. Huang, 2021), as later
papers describe it. It uses only the public interface and the aggregator `inversion`.
"""

from typing import Any, ClassVar, Literal

import numpy as np
from numpy.typing import NDArray
from pydantic import Field

import sdr_otac as otac
from sdr_otac.schemes.aggregators.inversion import Inversion

Floats = NDArray[np.floating[Any]]


class ObdaSettings(otac.Settings):
    """The `[obda]` table.

    Attributes:
        server: The agent that listens.
        power: What is limited: each symbol's peak or, as in the paper, a sender's mean.
        threshold_db: As `inversion.threshold_db`: a sender is silent in a deeper fade.
    """

    server: int = Field(0, ge=0)
    power: Literal["peak", "mean"] = "peak"
    threshold_db: float | None = Field(None, ge=-200, le=200)


class Obda(otac.Scheme):
    """h ← h − η·sign(Σₖ sign(∇fₖ)), where truncated channel inversion takes the sum.

    Two signs make one QPSK symbol, so with `frame.symbols_per_slot` = 1 a value takes half a
    channel use, as in the paper. The paper's server has no data. Ours has, and adds its own vote.
    """

    Settings = ObdaSettings
    table = "obda"
    defaults: ClassVar = {"learning_rate": {"scale": 0.02, "period": 50, "exponent": 0.5}}
    central = True
    on_radios = False

    def start(self) -> None:
        self.server = self.settings.server
        self.slots = (self.dimension + 1) // 2
        uses = self.slots * self.experiment.frame.symbols_per_slot
        table = Inversion.Settings(
            power_limit=self.settings.power, threshold_db=self.settings.threshold_db
        )
        self.uplink = otac.Uplink(self, self.dimension, self.server, uses, Inversion, table)

    def local_step(self, states: Floats, now: otac.Round) -> Floats:
        self.votes = np.sign(now.gradient(states))
        return states.copy()

    def exchange(self, states: Floats, now: otac.Round) -> None:
        """All take the server's model. If the server heard nothing, nobody moves."""
        mean = self.uplink.mean(self.votes[self.uplink.rows], now)
        if mean is None:
            return
        senders = self.agents - 1 - (0 if now.absent is None else now.absent.sum())
        majority = np.sign(senders * mean + self.votes[self.server])
        model = states[self.server] - now.learning_rate * majority
        states[:] = self.constrain(np.tile(model, (self.agents, 1)), now)

    def warnings(self) -> list[str]:
        text = '"obda" has a server. Its model reached all agents without error or charge.'
        given = otac.Notice(text, "given: free downlink", otac.Severity.NOTE)
        return [given, *self.uplink.warnings()]
