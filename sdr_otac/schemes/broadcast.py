"""`dbc` and `anb`: agents take turns to broadcast. A turn is charged the round's whole budget."""

from typing import cast

import numpy as np

from sdr_otac.method.loop.meter import LEVELS, MeteredMedium, message_bits
from sdr_otac.method.loop.round import Round
from sdr_otac.method.loop.scheme import Scheme
from sdr_otac.method.protocol.paper import PaperCode
from sdr_otac.schemes.bounds import WithoutSlots
from sdr_otac.support.arrays import Bools, Floats, State
from sdr_otac.support.errors import InputError
from sdr_otac.support.notices import Notice, Severity

#: The share of the time in which a link of the reference length cannot carry the rate of `dbc`.
_OUTAGE = 0.2


class _Turns(Scheme):
    """Time division among the agents that are present and have a transmitter."""

    _sender = -1

    def _pass_turn(self, absent: Bools | None) -> bool:
        """Make the next agent the sender. False if there is none."""
        can_send = self.medium.can_send
        for _ in range(self.agents):
            self._sender = (self._sender + 1) % self.agents
            is_present = absent is None or not absent[self._sender]
            has_transmitter = can_send is None or can_send[self._sender]
            if is_present and has_transmitter:
                return True
        return False

    def _usual_channel_uses(self) -> int:
        return self.channel_uses

    def state(self) -> State:
        return {"sender": self._sender}

    def restore(self, state: State) -> None:
        self._sender = state["sender"]


class DigitalBroadcast(_Turns, WithoutSlots):
    """`dbc`: h = λ + β·(Q(λⱼ) − λ), for those who decode the quantised state Q(λⱼ) of sender j.

    A message has 64 + M·log₂40 bits, and goes at the rate that a link of the reference length
    carries 80 % of the time. It holds its sender's λ from when it began. It may last many rounds,
    or several may fit in one.
    """

    central = True
    on_radios = False

    def start(self) -> None:
        self._rate = self.medium.digital_rate(_OUTAGE)
        if not 0 < self._rate < np.inf:
            raise InputError(f'The scheme "dbc" cannot send at {self._rate} bits per channel use.')
        self._uses_per_message = message_bits(self.dimension) / self._rate
        self._rng = self.streams.generator("dither")
        self._message: Floats = np.zeros(self.dimension)
        self._uses_to_go = 0.0
        self._anyone_decoded = False

    def _share_states(self, states: Floats, now: Round) -> None:
        if now.absent is not None and now.absent[self._sender]:
            self._uses_to_go = 0.0  # the sender left in mid-message
        uses_left = float(self.channel_uses)
        while uses_left > 0:
            if self._uses_to_go == 0:
                if not self._pass_turn(now.absent):
                    return
                self._message = quantise(states[self._sender], self._rng)
                self._uses_to_go = self._uses_per_message
            spent = min(uses_left, self._uses_to_go)
            uses_left -= spent
            self._uses_to_go -= spent
            self.tally.reserve(0, energy=spent)  # one symbol at peak power in each channel use
            if self._uses_to_go == 0:
                self._deliver(states, now)

    def _deliver(self, states: Floats, now: Round) -> None:
        listens = self.own != self._sender
        if now.absent is not None:
            listens &= ~now.absent
        listeners = listens.nonzero()[0]
        medium = cast(MeteredMedium, self.medium)
        # No bits are left to charge for: the message was paid for in each round that it lasted.
        reached = listeners[medium.broadcast(self._sender, listeners, self._rate, bits=0)]
        states[reached] += now.step_size * (self._message - states[reached])
        self._anyone_decoded |= len(reached) > 0

    def warnings(self) -> list[str]:
        if self._anyone_decoded:
            text = '"dbc" is given a code that reaches capacity, with no pilots and no headers.'
            return [Notice(text, "given: ideal code", Severity.NOTE)]
        rounds = self._uses_per_message / self.channel_uses
        text = (
            f'No message of "dbc" was decoded, so the agents never talked. A message takes '
            f"{rounds:.3g} rounds. Raise channel.snr_db or iterations, or check the links."
        )
        return [Notice(text, "no message decoded")]

    def state(self) -> State:
        return {
            **super().state(),
            "message": self._message,
            "uses_to_go": self._uses_to_go,
            "rng": self._rng.bit_generator.state,
            "anyone_decoded": self._anyone_decoded,
        }

    def restore(self, state: State) -> None:
        super().restore(state)
        self._message = state["message"]
        self._uses_to_go = state["uses_to_go"]
        self._rng.bit_generator.state = state["rng"]
        # Where an earlier release did not note it, a message has ended if the turn has passed on.
        self._anyone_decoded = state.get("anyone_decoded", self._sender > 0)


class AnalogBroadcast(_Turns):
    """`anb`: h = λ + β·(v/v′ − λ). One agent sends the paper's frame, and v/v′ is its state.

    A listener ignores a frame whose v′, the reference without its noise, is under twice the noise
    power.
    """

    def start(self) -> None:
        self._code = PaperCode(self.dimension, self.value_range)
        self.slots = self._code.slots

    def roles(self, now: Round) -> Bools:
        sends = np.zeros(self.agents, bool)
        if self._pass_turn(now.absent):
            sends[self._sender] = True
        return sends

    def send(self, states: Floats, now: Round) -> Floats:
        return self._code.encode(states, now.index)

    def receive(self, states: Floats, energies: Floats, now: Round) -> Floats:
        noise_power = self.assumed_channel().noise_power[now.listeners]
        reference = energies[:, -1]
        self.tally.weigh(reference, noise_power)
        strong = reference - noise_power >= 2 * noise_power
        received = states.copy()
        if strong.any():
            estimate = self._code.decode(energies[strong], now.index, noise_power[strong])
            senders_state = estimate.weighted_sum / estimate.weight
            received[strong] += now.step_size * (senders_state - states[strong])
        return received

    def exchange(self, states: Floats, now: Round) -> None:
        """As any scheme's, but nobody listens if it is nobody's turn."""
        turn_ends = self.tally.channel_uses + self.channel_uses
        self.assign_roles(now)
        if now.anyone_sends:
            self._send_and_receive(states, now)
        self._finish_in_place(states, now)
        self.tally.reserve(max(turn_ends - self.tally.channel_uses, 0))


def quantise(values: Floats, rng: np.random.Generator) -> Floats:
    """Round at random, without bias, to 40 even levels between ± the largest magnitude."""
    peak = np.abs(values).max()
    if peak == 0:
        return values.copy()
    spacing = 2 * peak / (LEVELS - 1)
    level = np.floor((values + peak) / spacing + rng.random(len(values)))
    return level * spacing - peak
