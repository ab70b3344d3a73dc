"""`dbc` and `anb`: agents take turns to broadcast, within the channel uses that `otac` takes."""

from collections.abc import Callable

import numpy as np

from sdr_otac.arrays import Bools, Floats, Ints, State
from sdr_otac.loop.exchange import Exchange
from sdr_otac.protocol.medium import AssumedChannel, Frame, Medium
from sdr_otac.protocol.paper import PaperCode
from sdr_otac.streams import Streams

_OUTAGE = 0.2
_LEVELS = 40
_SCALE_BITS = 64


class _Turns(Exchange):
    """Time division among the agents that are present and have a transmitter."""

    def __init__(self, medium: Medium, agents: int) -> None:
        super().__init__()
        self._medium, self._agents, self._sender = medium, np.arange(agents), -1

    def _pass_turn(self, absent: Bools | None) -> bool:
        """Make the next agent the sender. False if there is none."""
        can_send = self._medium.can_send
        for _ in self._agents:
            self._sender = (self._sender + 1) % len(self._agents)
            if (absent is None or not absent[self._sender]) and (can_send is None or can_send[self._sender]):
                return True
        return False

    def _listeners(self, absent: Bools | None) -> Ints:
        others = self._agents != self._sender
        return (others if absent is None else others & ~absent).nonzero()[0]

    def state(self) -> State:
        return {**super().state(), "sender": self._sender}

    def restore(self, state: State) -> None:
        super().restore(state)
        self._sender = state["sender"]


class DigitalBroadcast(_Turns):
    """`dbc`: 64 + M·log₂40 bits, at the rate that a link of the reference length carries 80 % of the time.

    A message holds its sender's λ from when it began. It may last many rounds, or several may fit in one.
    """

    def __init__(self, medium: Medium, agents: int, dimension: int, uses_per_round: int, streams: Streams) -> None:
        super().__init__(medium, agents)
        self._rate = medium.digital_rate(_OUTAGE)
        self._uses_per_message = (_SCALE_BITS + dimension * np.log2(_LEVELS)) / self._rate
        self._uses_per_round, self._rng = uses_per_round, streams.generator("dither")
        self._message: Floats = np.zeros(dimension)
        self._uses_to_go = 0.0

    def __call__(self, states: Floats, round_index: int, step_size: float, absent: Bools | None) -> None:
        uses = float(self._uses_per_round)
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
                listeners = self._listeners(absent)
                reached = listeners[self._medium.broadcast(self._sender, listeners, self._rate)]
                states[reached] += step_size * (self._message - states[reached])

    def state(self) -> State:
        rng = self._rng.bit_generator.state
        return {**super().state(), "message": self._message, "uses_to_go": self._uses_to_go, "rng": rng}

    def restore(self, state: State) -> None:
        super().restore(state)
        self._message, self._uses_to_go = state["message"], state["uses_to_go"]
        self._rng.bit_generator.state = state["rng"]


class AnalogBroadcast(_Turns):
    """`anb`: one agent sends the paper's frame, and listeners divide out the link, λ̂ = v/v′.

    A listener ignores a frame whose v′, the reference without its noise, is under twice the noise power.
    """

    def __init__(
        self, medium: Medium, agents: int, code: PaperCode, assumed_channel: Callable[[], AssumedChannel], symbols: int
    ) -> None:
        super().__init__(medium, agents)
        self._code, self._assumed_channel, self._symbols = code, assumed_channel, symbols
        self._energy_per_slot = medium.channel_uses(code.slots, symbols) / code.slots

    def __call__(self, states: Floats, round_index: int, step_size: float, absent: Bools | None) -> None:
        if not self._pass_turn(absent):
            return
        sender, listeners = self._agents[self._sender : self._sender + 1], self._listeners(absent)
        powers = self._code.encode(states[sender], round_index)
        self.tally.tx_energy += float(powers.sum()) * self._energy_per_slot
        frame = Frame(round_index, sender, listeners, powers, self._symbols)
        listeners, energies = self.tally.usable(frame, self._medium.exchange(frame))
        noise_power = self._assumed_channel().noise_power[listeners]
        strong = (energies[:, -1] - noise_power >= 2 * noise_power).nonzero()[0]
        if len(strong):
            estimate, reached = self._code.decode(energies[strong], round_index, noise_power[strong]), listeners[strong]
            states[reached] += step_size * (estimate.weighted_sum / estimate.weight - states[reached])


def quantise(values: Floats, rng: np.random.Generator) -> Floats:
    """Round at random, without bias, to 40 even levels between ± the largest magnitude."""
    peak = np.abs(values).max()
    if peak == 0:
        return values.copy()
    spacing = 2 * peak / (_LEVELS - 1)
    return np.floor((values + peak) / spacing + rng.random(len(values))) * spacing - peak
