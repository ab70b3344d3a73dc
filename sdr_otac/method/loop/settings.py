"""The keys of an experiment that the loop and its schemes read."""

from typing import Literal

from pydantic import Field

from sdr_otac.method.loop.roles import DropoutSettings
from sdr_otac.method.optimise.schedules import LearningRate, PerturbationSize, StepSize
from sdr_otac.method.protocol.channel import ChannelSettings
from sdr_otac.method.protocol.robust import RobustSettings
from sdr_otac.support.files.settings import Settings


class FrameSettings(Settings):
    """The `[frame]` table.

    It sets the paper's frame, whose channel uses are every scheme's budget for a round.

    Attributes:
        symbols_per_slot: The paper's B.
        reference: Whether all values share one reference slot, or each has its own.
    """

    symbols_per_slot: int = Field(10, ge=1, le=10**6)
    reference: Literal["shared", "each"] = "shared"

    def slots(self, dimension: int) -> int:
        """The slots of the paper's frame for M values."""
        return dimension + 1 if self.reference == "shared" else 2 * dimension

    def channel_uses(self, dimension: int) -> int:
        """A round's budget: (M + 1)·B, or 2M·B with a reference for each value."""
        return self.slots(dimension) * self.symbols_per_slot


class ShrinkageSettings(PerturbationSize):
    """The `[perturbation]` table, which gives the size ζ.

    Attributes:
        shrinkage: Whether schemes other than `otacs` use reweighted-ℓ1 shrinkage too.
    """

    shrinkage: bool = False


class LoopSettings(Settings):
    """The keys that every scheme and problem shares.

    The paper calls `relaxation` μ, `step_size` β, `learning_rate` η and `perturbation` ζ.
    """

    protocol: Literal["paper", "robust"] = "paper"
    aggregator: str = "energy"
    agents: int = Field(5, ge=2)
    iterations: int = Field(1000, ge=1, le=10**12)
    relaxation: float = Field(1.0, gt=0, lt=2)
    send_probability: float = Field(0.5, gt=0, lt=1)
    step_size: StepSize = StepSize()
    learning_rate: LearningRate = LearningRate()
    perturbation: ShrinkageSettings = ShrinkageSettings()
    frame: FrameSettings = FrameSettings()
    robust: RobustSettings = RobustSettings()
    channel: ChannelSettings = ChannelSettings()
    dropout: DropoutSettings = DropoutSettings()
