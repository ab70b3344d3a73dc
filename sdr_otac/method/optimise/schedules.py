"""Sequences that fall with the round."""

from pydantic import Field

from sdr_otac.support.files.settings import Settings


class Schedule(Settings):
    """A number for each round: scale·(⌊round/period⌋ + 1)^−exponent.

    `period` is in rounds. An exponent of 0 gives a constant.

    >>> Schedule(scale=1, period=50, exponent=1)(120)
    0.3333333333333333
    """

    scale: float = Field(ge=0)
    period: int = Field(ge=1)
    exponent: float = Field(ge=0)

    def __call__(self, round_index: int) -> float:
        return self.scale * (round_index // self.period + 1) ** -self.exponent


class StepSize(Schedule):
    """The mixing step β. The paper's theorem needs an exponent in (0.5, 1]."""

    scale: float = Field(1.0, gt=0, le=1)
    period: int = Field(50, ge=1)
    exponent: float = Field(0.51, ge=0)


class PerturbationSize(Schedule):
    """The size ζ of perturbations.

    The default is the paper's; its theorem needs an exponent above 1.
    """

    scale: float = Field(1e-7, ge=0)
    period: int = Field(100, ge=1)
    exponent: float = Field(1.0, ge=0)


class LearningRate(Schedule):
    """The size η of a step on a `Gradient`.

    It must fall faster than β, or the agents never agree.
    """

    scale: float = Field(0.05, ge=0)
    period: int = Field(50, ge=1)
    exponent: float = Field(1.0, ge=0)
