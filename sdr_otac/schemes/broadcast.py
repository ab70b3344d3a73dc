"""`dbc` and `anb`: agents take turns to broadcast, within the channel uses that `otac` takes."""

import numpy as np

from sdr_otac.method.loop.round import Round
from sdr_otac.method.loop.scheme import Scheme
from sdr_otac.method.protocol.paper import PaperCode
from sdr_otac.support.arrays import Bools, Floats, State

_OUTAGE = 0.2
_LEVELS = 40
_SCALE_BITS = 64


class _Turns(Scheme):
    """Time division among the agents that are present and have a transmitter."""

    _sender = -1

    def _pass_turn(self, absent: Bools | None) -> bool:
        """Make the next agent the sender. False if there is none."""
        can_send = self.medium.can_send
        for _ in range(self.agents):
            self._sender = (self._sender + 1) % self.agents
            if (absent is None or not absent[self._sender]) and (
                can_send is None or can_send[self._sender]
            ):
                return True
        return False

    def state(self) -> State:
        return {"sender": self._sender}

    def restore(self, state: State) -> None:
        self._sender = state["sender"]


class DigitalBroadcast(_Turns):
    """`dbc`: 64 + M·log₂40 bits, at the rate that a link of the reference length carries 80 % of
    the time.

    A message holds its sender's λ from when it began. It may last many rounds, or several may fit
    in one.
    """

    central = True
    on_radios = False

    def start(self) -> None:
        self._rate = self.medium.digital_rate(_OUTAGE)
        self._uses_per_message = (_SCALE_BITS + self.dimension * np.log2(_LEVELS)) / self._rate
        self._rng = self.streams.generator("dither")
        self._message: Floats = np.zeros(self.dimension)
        self._uses_to_go = 0.0

    def exchange(self, states: Floats, now: Round) -> None:
        uses = float(self.channel_uses)
        absent = now.absent
        if absent is not None and absent[self._sender]:
            self._uses_to_go = 0.0  # the sender left in mid-message
        while uses > 0:
            if self._uses_to_go == 0:
                if not self._pass_turn(absent):
                    return
                self._message = quantise(states[self._sender], self._rng)
                self._uses_to_go = float(self._uses_per_message)
            spent = min(uses, self._uses_to_go)
            uses -= spent
            self._uses_to_go -= spent
            self.tally.tx_energy += spent
            if self._uses_to_go == 0:
                others = self.own != self._sender
                listeners = (others if absent is None else others & ~absent).nonzero()[0]
                reached = listeners[self.medium.broadcast(self._sender, listeners, self._rate)]
                states[reached] += now.step_size * (self._message - states[reached])

    def state(self) -> State:
        rng = self._rng.bit_generator.state
        return {
            **super().state(),
            "message": self._message,
            "uses_to_go": self._uses_to_go,
            "rng": rng,
        }

    def restore(self, state: State) -> None:
        super().restore(state)
        self._message = state["message"]
        self._uses_to_go = state["uses_to_go"]
        self._rng.bit_generator.state = state["rng"]


class AnalogBroadcast(_Turns):
    """`anb`: one agent sends the paper's frame, and listeners divide out the link, λ̂ = v/v′.

    A listener ignores a frame whose v′, the reference without its noise, is under twice the noise
    power.
    """

    def start(self) -> None:
        self._code = PaperCode(self.dimension, self.value_range)
        self.slots = self._code.slots

    def roles(self, now: Round) -> Bools:
        sends = np.zeros(self.agents, bool)
        anyone = self._pass_turn(now.absent)
        sends[self._sender] = anyone
        return sends

    def exchange(self, states: Floats, now: Round) -> None:
        self.assign_roles(now)
        if not now.anyone_sends:
            return
        energies = self.carry(self._code.encode(states[now.senders], now.index), now)
        noise_power = self.assumed_channel().noise_power[now.listeners]
        strong = (energies[:, -1] - noise_power >= 2 * noise_power).nonzero()[0]
        if len(strong):
            estimate = self._code.decode(energies[strong], now.index, noise_power[strong])
            rows = now.listeners[strong]
            states[rows] += now.step_size * (estimate.weighted_sum / estimate.weight - states[rows])


def quantise(values: Floats, rng: np.random.Generator) -> Floats:
    """Round at random, without bias, to 40 even levels between ± the largest magnitude."""
    peak = np.abs(values).max()
    if peak == 0:
        return values.copy()
    spacing = 2 * peak / (_LEVELS - 1)
    return np.floor((values + peak) / spacing + rng.random(len(values))) * spacing - peak
