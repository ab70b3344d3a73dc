"""What a run's frames have spent and lost."""

from collections.abc import Mapping
from dataclasses import dataclass, field

from sdr_otac.method.protocol import kernels
from sdr_otac.method.protocol.medium import Loss
from sdr_otac.support.arrays import Floats
from sdr_otac.support.compiled import accelerated_by
from sdr_otac.support.errors import RunError

_HOPELESS_LOSSES = 500


@dataclass
class Tally:
    """What a run's exchanges have spent and lost.

    Attributes:
        tx_energy: Over all agents, in units of one symbol at peak power.
        listens: The times that an agent listened.
        frames_heard: How many of those had a sender and were not lost.
        lost: How many were lost, by reason.
    """

    tx_energy: float = 0.0
    listens: int = 0
    frames_heard: int = 0
    lost: dict[str, int] = field(default_factory=dict)

    def count(
        self, listeners: int, lost: Mapping[int, Loss], anyone_sent: bool, silent: int = 0
    ) -> None:
        """Count the receptions of a frame.

        The `silent` listeners have neither heard nor lost it.
        """
        self.listens += listeners
        if anyone_sent:
            self.frames_heard += listeners - len(lost) - silent
        for reason in lost.values():
            self.lost[str(reason)] = self.lost.get(str(reason), 0) + 1

    def loss_message(self) -> str:
        reasons = ", ".join(f"{number} {reason}" for reason, number in sorted(self.lost.items()))
        return f"Nothing was heard: every frame was lost ({reasons}). Check cables and gains, and calibrate the bench."

    @property
    def all_lost(self) -> bool:
        return bool(self.lost) and self.frames_heard == 0

    def check_captures(self) -> None:
        """Stop a run early once it is plain that no frame gets through."""
        if self.all_lost and sum(self.lost.values()) >= _HOPELESS_LOSSES:
            raise RunError(self.loss_message())


@accelerated_by(kernels.total)
def total_power(powers: Floats) -> float:
    """The sum of float32 powers, in double precision."""
    return float(powers.sum(dtype=float))
