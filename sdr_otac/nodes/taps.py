"""Where a program can see and change a node's samples, on their way to its radio and from it."""

from typing import NamedTuple

from sdr_otac.experiments.single import Run
from sdr_otac.method.problem.base import Problem
from sdr_otac.support.arrays import Samples
from sdr_otac.waveforms.base import Waveform


class Passage(NamedTuple):
    """What some samples belong to.

    Attributes:
        round_index: None for a capture of the empty air. Before the start it is negative.
        patience_s: One frame's share of the round. Samples that take longer are of no use.
        exchange: Which of the round's exchanges `part` belongs to, from 0.
    """

    waveform: Waveform
    round_index: int | None
    part: int
    patience_s: float
    exchange: int = 0


class Taps:
    """What a node's frames and captures pass through. This base class changes nothing.

    The node looks at its clock after `outgoing`, so a slow one sends in no wrong round.
    """

    def outgoing(self, frame: Samples, passage: Passage) -> Samples | None:
        """The (frame_samples,) samples to send, or None to leave the frame out."""
        return frame

    def incoming(self, capture: Samples, passage: Passage) -> Samples | None:
        """The (capture_samples,) samples to judge, or None if they are late.

        Clipped captures do not come here.
        """
        return capture

    def after_round(self, run: Run, problem: Problem) -> None:
        """The node's agents have made a step."""

    def warnings(self) -> list[str]:
        """After the last round: reasons not to trust the run, for the node's summary."""
        return []
