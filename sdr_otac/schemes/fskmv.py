"""`fskmv`: sign descent by majority vote, with frequency-shift keying.

It is FSK-MV (A. Şahin, B. Everette and S. Hoque, 2021), with the abstentions of its demonstration
(arXiv 2209.09954). It uses only the public interface, so a copy of this file runs as a user's own
scheme.
"""

from contextlib import suppress
from typing import Any, ClassVar, Literal

import numpy as np
from numpy.typing import NDArray
from pydantic import Field

import sdr_otac as otac

Floats = NDArray[np.floating[Any]]

#: The rounds over which the server learns the energy of one vote.
_MEMORY = 20
#: A run warns if it ends with so many rounds in which all abstained.
_MOST_VOTELESS_ROUNDS = 50


class FskmvSettings(otac.Settings):
    """The `[fskmv]` table.

    Attributes:
        server: The agent that listens.
        relative_threshold: An agent abstains where an entry of its gradient is no larger than this
            times its RMS entry in all rounds so far. Otherwise small entries outvote a large one.
        threshold: The papers' t. If set, it takes the place of that, in the gradient's unit.
        coin_toss: An agent that would abstain votes at random. The papers do so at t = 0.
        server_votes: Count the server's own gradient too. Otherwise its data is not used.
        power: What is limited: each slot's peak or, as in the papers, a frame's mean. A lit slot
            then has twice the power.
        power_control: A sender has the power (weakest link's mean gain/its own)^this. 1 undoes the
            path loss wholly.
        neighbours: Whether a value's two slots lie side by side, or M apart.
    """

    server: int = Field(0, ge=0)
    relative_threshold: float = Field(0.6, ge=0)
    threshold: float | None = Field(None, ge=0)
    coin_toss: bool = False
    server_votes: bool = True
    power: Literal["peak", "mean"] = "peak"
    power_control: float = Field(0.0, ge=0, le=1)
    neighbours: bool = False


class Fskmv(otac.Scheme):
    """h ← h − η·sign(E⁺ − E⁻), where E⁺ and E⁻ are the energies of a coordinate's two slots.

    Each agent lights one of the two, by the sign of its gradient, and one server compares them. Its
    new model reaches all agents without error, and that is not charged.

    The paper's server has no data, but every agent here has. So the server adds its own vote, with
    the mean energy of another's. It measures that in two more slots: one that all voters light, and
    one that none does.
    """

    Settings = FskmvSettings
    table = "fskmv"
    defaults: ClassVar = {"learning_rate": {"scale": 0.02, "period": 50, "exponent": 0.5}}
    older_defaults: ClassVar = {2: {"fskmv.threshold": 0.0}}
    central = True

    def start(self) -> None:
        self.server = self.settings.server
        if self.server >= self.agents:
            raise otac.InputError(
                f"fskmv.server is {self.server}, and the agents are 0 to {self.agents - 1}."
            )
        self.slots = 2 * self.dimension
        if self.settings.server_votes:
            self.slots += 2
        values = np.arange(self.dimension)
        self.plus_slots = 2 * values if self.settings.neighbours else values
        self.minus_slots = self.plus_slots + (1 if self.settings.neighbours else self.dimension)
        self.squares = np.zeros((self.agents, 1))
        self.voteless_rounds = 0
        self.vote_energy = 0.0
        self.rounds_heard = 0

    def local_step(self, states: Floats, now: otac.Round) -> Floats:
        gradient = now.gradient(states)
        threshold: Any = self.settings.threshold
        if threshold is None:
            self.squares += np.mean(np.square(gradient, dtype=float), axis=1, keepdims=True)
            threshold = self.settings.relative_threshold * np.sqrt(self.squares / (now.index + 1))
        self.votes = np.sign(gradient) * (np.abs(gradient) > threshold)
        self.voteless_rounds = 0 if self.votes.any() else self.voteless_rounds + 1
        if self.settings.coin_toss:
            coins = self.streams.generator("coins", now.index).choice([-1, 1], gradient.shape)
            self.votes = np.where(self.votes == 0, coins, self.votes)
        self.model: Floats | None = None
        return states.copy()

    def roles(self, now: otac.Round) -> NDArray[np.bool_]:
        return np.arange(self.agents) != self.server

    def send(self, states: Floats, now: otac.Round) -> Floats:
        votes = self.votes[now.senders]
        powers = np.zeros((len(votes), self.slots))
        powers[:, self.plus_slots] = votes > 0
        powers[:, self.minus_slots] = votes < 0
        if self.settings.server_votes:
            powers[:, -2] = 1
        if self.settings.power_control:
            powers *= self.inverse_gains(now)[:, None] ** self.settings.power_control
        return powers

    def carry(self, powers: Floats, now: otac.Round) -> Floats:
        """`send` cannot pass the peak, so a frame is raised to its mean power here."""
        return super().carry(2 * powers if self.settings.power == "mean" else powers, now)

    def receive(self, states: Floats, energies: Floats, now: otac.Round) -> Floats:
        if self.server not in now.listeners or not now.anyone_sends:
            return states
        row = now.listeners.searchsorted(self.server)
        margin = energies[row, self.plus_slots] - energies[row, self.minus_slots]
        if self.settings.server_votes:
            lit, silent = energies[row, -2:]
            self.tally.weigh_pair(lit, silent)
            self.learn_vote_energy((lit - silent) / len(now.senders))
            margin += max(self.vote_energy, 0) * self.votes[self.server]
        elif self.votes[now.senders].any():
            self.weigh_against_true_noise(energies[row].mean())
        self.model = states[row] - now.learning_rate * np.sign(margin)
        return states

    def finish(self, states: Floats, now: otac.Round) -> Floats:
        """All take the server's model. If the server heard nothing, nobody moves."""
        if self.model is None:
            return states
        return self.constrain(np.tile(self.model, (len(states), 1)), now)

    def warnings(self) -> list[str]:
        text = '"fskmv" has a server. Its model reached all agents without error or charge.'
        notices: list[str] = [otac.Notice(text, "given: free downlink", otac.Severity.NOTE)]
        if self.voteless_rounds >= min(_MOST_VOTELESS_ROUNDS, self.experiment.iterations):
            key = "relative_threshold" if self.settings.threshold is None else "threshold"
            text = (
                f"In the last {self.voteless_rounds:,} rounds no entry of any gradient passed "
                f"fskmv.{key}, so every step was a guess. Lower it, or give the problem a cost."
            )
            notices.append(otac.Notice(text, "no votes"))
        return notices

    def inverse_gains(self, now: otac.Round) -> Floats:
        """(senders,) the weakest link's mean gain over each sender's own. 1 with no link."""
        gains = self.medium.link_gains()
        if gains is None:
            raise otac.InputError(
                "fskmv.power_control needs the links' mean gains. On a bench, give a --profile."
            )
        gains = gains[self.server, now.senders]
        is_linked = gains > 0
        weakest = gains.min(initial=np.inf, where=is_linked)
        return np.divide(weakest, gains, out=np.ones(len(gains)), where=is_linked)

    def learn_vote_energy(self, energy: float) -> None:
        """Take the energy of one vote in this round into a running mean."""
        self.rounds_heard = min(self.rounds_heard + 1, _MEMORY)
        self.vote_energy += (energy - self.vote_energy) / self.rounds_heard

    def weigh_against_true_noise(self, energy: float) -> None:
        """With no silent slot, only a simulator can tell votes from noise. No step reads this."""
        marks = ("exact_link_gains", "is_simulated")
        if any(getattr(self.medium, mark, False) is True for mark in marks):
            with suppress(otac.InputError):  # from a medium that does not know its noise
                noise_power = self.medium.assumed_channel().noise_power[[self.server]]
                self.tally.weigh(np.array([energy]), noise_power)
