"""The exchange step, which is all that the schemes differ in, and the two schemes that bound the others."""

from abc import ABC, abstractmethod
from dataclasses import asdict, dataclass, field

import numpy as np

from sdr_otac.arrays import Bools, Floats, Ints, State
from sdr_otac.errors import RunError
from sdr_otac.protocol.medium import Frame, Heard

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

    def usable(self, frame: Frame, heard: Heard) -> tuple[Ints, Floats]:
        """Count a frame's receptions, and return the listeners and energies of those that were not lost."""
        listeners = frame.listeners
        self.listens += len(listeners)
        if len(frame.senders):
            self.frames_heard += len(listeners) - len(heard.lost)
        if not heard.lost:
            return listeners, heard.energies
        for reason in heard.lost.values():
            self.lost[str(reason)] = self.lost.get(str(reason), 0) + 1
        kept = ~np.isin(listeners, list(heard.lost))
        return listeners[kept], heard.energies[kept]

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


class Exchange(ABC):
    """Takes the agents from λ to their next h."""

    def __init__(self) -> None:
        self.tally = Tally()

    @abstractmethod
    def __call__(self, states: Floats, round_index: int, step_size: float, absent: Bools | None) -> None:
        """Mix the (agents, M) states in place, with the step size β."""

    def nothing_heard(self) -> str | None:
        """After the last round: if agents listened and there was nothing to hear, a message that says so."""
        return self.tally.loss_message() if self.tally.all_lost else None

    def state(self) -> State:
        return {"tally": asdict(self.tally)}

    def restore(self, state: State) -> None:
        self.tally = Tally(**state["tally"])


class NoCommunication(Exchange):
    """`noc`: each agent is on its own."""

    def __call__(self, states: Floats, round_index: int, step_size: float, absent: Bools | None) -> None:
        return


class Central(Exchange):
    """`cen`: each agent is given the exact mean of all who are present."""

    def __call__(self, states: Floats, round_index: int, step_size: float, absent: Bools | None) -> None:
        if absent is None:
            states[:] = np.full(len(states), 1 / len(states)) @ states
        elif not absent.all():
            states[~absent] = states[~absent].mean(axis=0)
