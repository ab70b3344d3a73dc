"""`ncairfl`: federated learning from energies, with one slot for a value.

It is NCAirFL (H. Wen, N. Michelusi, O. Simeone and H. Xing, arXiv 2411.13000). It uses only the
public interface, so a copy of this file runs as a user's own scheme.
"""

from typing import Any, Literal

import numpy as np
from numpy.typing import NDArray
from pydantic import Field

import sdr_otac as otac

Floats = NDArray[np.floating[Any]]

_GIVEN = {
    "free downlink": "Its model reached all agents without error or charge.",
    "oracle's scale": "All knew the scale ρ, which depends on every sender's update.",
}


class NcAirFlSettings(otac.Settings):
    """The `[ncairfl]` table.

    Attributes:
        server: The agent that listens.
        power: What is limited: each slot's peak or, as in the paper, a frame's mean.
    """

    server: int = Field(0, ge=0)
    power: Literal["peak", "mean"] = "peak"


class NcAirFl(otac.Scheme):
    """Senders send the part of their update that has a shared random sign φ, and keep the rest.

    With the change Δ of its local step, its memory m and its link's mean gain κ, a sender has

        u = max(φ·(m + Δ), 0),    m ← m + Δ − φ·u,    power = ρ·u/κ,

    where ρ is the largest scale that the power limit allows every sender. The server hears E,
    knows its noise floor n, and steps by (φ·(E − n)/ρ + Δ)/(senders + 1). The paper's server has
    no data, and so no Δ of its own.
    """

    Settings = NcAirFlSettings
    table = "ncairfl"
    central = True

    def start(self) -> None:
        self.server = self.settings.server
        if self.server >= self.agents:
            raise otac.InputError(
                f"ncairfl.server is {self.server}, and the agents are 0 to {self.agents - 1}."
            )
        self.slots = self.dimension
        self.memory = np.zeros((self.agents, self.dimension))

    def local_step(self, states: Floats, now: otac.Round) -> Floats:
        self.changes = super().local_step(states.copy(), now) - states
        self.signs = self.streams.generator("signs", now.index).choice([-1, 1], self.dimension)
        return states.copy()

    def roles(self, now: otac.Round) -> NDArray[np.bool_]:
        """An agent with no link to the server would make ρ zero, and so does not send."""
        return (np.arange(self.agents) != self.server) & (self.gains() > 0)

    def send(self, states: Floats, now: otac.Round) -> Floats:
        owed = self.memory[now.senders] + self.changes[now.senders]
        parts = np.maximum(self.signs * owed, 0)
        self.memory[now.senders] = owed - self.signs * parts
        return parts / self.gains()[now.senders, None]

    def exchange(self, states: Floats, now: otac.Round) -> None:
        """Under a mean limit a slot may pass the peak, which only `carry` allows."""
        self.assign_roles(now)
        powers = self.send(states[now.senders], now)
        limited = powers.mean(axis=1) if self.settings.power == "mean" else powers
        loudest = float(limited.max(initial=0))  # 1/ρ
        energies = self.carry(powers / (loudest or 1), now)
        if self.server not in now.listeners:
            return

        heard = energies[now.listeners.searchsorted(self.server)]
        noise_power = self.assumed_channel().noise_power[[self.server]]
        if loudest:
            self.tally.weigh(heard.mean(keepdims=True), noise_power)
        total = self.signs * (heard - noise_power) * loudest + self.changes[self.server]
        model = states[self.server] + total / (len(now.senders) + 1)
        states[:] = self.constrain(np.tile(model, (self.agents, 1)), now)

    def gains(self) -> Floats:
        """(agents,) κ, the mean gain of each agent's link to the server."""
        gains = self.medium.link_gains()
        if gains is None:
            raise otac.InputError(
                '"ncairfl" needs the links\' mean gains. On a bench, give a --profile.'
            )
        return gains[self.server]

    def warnings(self) -> list[str]:
        return [
            otac.Notice(f'"ncairfl" has a server. {text}', f"given: {what}", otac.Severity.NOTE)
            for what, text in _GIVEN.items()
        ]
