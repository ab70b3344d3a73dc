"""The node: one radio with its waveform and its agents.

It knows the files, the seed and what it hears, and nothing else.
"""

import math

import numpy as np

from sdr_otac.bench.round_clock import RoundClock
from sdr_otac.bench.settings import BenchSettings
from sdr_otac.radios.base import Capture
from sdr_otac.support.arrays import Floats, Ints, Samples
from sdr_otac.support.errors import InputError
from sdr_otac.support.streams import Streams
from sdr_otac.waveforms.base import Waveform
from sdr_otac.waveforms.layout import TAGS
from sdr_otac.waveforms.modem import Modem, Reception

#: From one exchange of a round to the next the tag moves on by this much, so that a frame left over
#: from one is stale in the other. It is TAGS over the golden ratio, whose multiples stay far from
#: the tags of the rounds nearby. Each exchange still meets every tag, and so every cell, in turn.
_EXCHANGE_STEP = 157


def deal_agents(agents: int, radios: int) -> Ints:
    """(agents,) each agent's radio. They are dealt like cards: agent k gets k mod `radios`.

    >>> deal_agents(5, radios=2).tolist()
    [0, 1, 0, 1, 0]
    """
    if agents < radios:
        raise InputError(
            f"The experiment has agents = {agents} and the bench {radios} radios. Each radio "
            f"needs an agent: use at least {radios}, or leave `agents` out."
        )
    return np.arange(agents) % radios


class Node:
    """Turns its agents' slot powers into one radio's frames, and its captures into slot energies.

    It touches no radio and waits for nothing. In a round its owner calls `send` and then `frame`
    for each part, or `listen`, `hear` for each part, and `finish`.

    Args:
        radio: Its place in the bench file.
        streams: Those of the run's channel.
        agents: How many the whole network has. By default each radio has one.

    Attributes:
        modem: Its carrier and its judgement of captures, once `use` has been told the waveform.
        clock: Its own count of the rounds. None on one host, whose barrier takes all radios through
            each round.
    """

    modem: Modem

    def __init__(
        self, bench: BenchSettings, radio: int, streams: Streams, agents: int | None = None
    ) -> None:
        self.name = bench.radios[radio].name
        self._require_frame = bench.require_frame
        self.clock: RoundClock | None = None
        self._phases = streams.generator("phases", radio)
        self._most_agents = math.ceil((agents or 1) / len(bench.radios))
        self._modems: dict[int, Modem] = {}  # by the number of slots
        self._round = 0
        self._exchange = 0
        self._powers = np.zeros(0)

    def use(self, waveform: Waveform) -> None:
        """Take a waveform, with the carrier found so far and whatever it has learnt with that one.

        All its modems draw their phases from one generator, so none is ever sent twice.
        """
        cfo = self.modem.cfo if self._modems else 0.0
        modem = self._modems.get(waveform.slots)
        if modem is None or modem.waveform is not waveform:
            modem = Modem(waveform, self._phases, require_frame=self._require_frame)
        modem.cfo = cfo
        self._modems[waveform.slots] = modem
        self.modem = modem

    def modem_for(self, slots: int) -> Modem:
        """The modem with which it last used a waveform of so many slots."""
        return self._modems[slots]

    def forget(self, slots: int) -> None:
        """Drop what it has learnt with a waveform that is no longer in use."""
        del self._modems[slots]

    def send(self, powers: Floats, round_index: int, exchange: int = 0) -> None:
        """Begin to send the (senders, slots) powers of its agents, as this exchange of a round.

        The radio sends their sum over the most agents that any radio has, so that all agents have
        the same weight.
        """
        self._round = round_index
        self._exchange = exchange
        self._powers = powers.sum(axis=0, dtype=float) / self._most_agents

    def frame(self, part: int = 0) -> Samples:
        """(frame_samples,) what to put on the air as this part of the round."""
        return self.modem.frame(self._powers, self._tag, part)

    def listen(self, round_index: int, exchange: int = 0) -> None:
        """Begin to listen to this exchange of a round."""
        self._round = round_index
        self._exchange = exchange
        self.modem.listen(self._tag)

    def hear(self, capture: Capture, part: int = 0) -> None:
        """Judge the capture of one part."""
        self.modem.hear(capture.samples, part, capture.fault)

    def finish(self) -> Reception:
        """What all its agents have heard in this round. The clock learns from the frames' tag."""
        reception = self.modem.finish()
        if self.clock is not None and reception.rounds_ahead is not None:
            heard = self.clock.tag(self._round) + reception.rounds_ahead
            self.clock.hear(self._round, heard % TAGS)
        return reception

    @property
    def _tag(self) -> int:
        first = self._round if self.clock is None else self.clock.tag(self._round)
        return first + _EXCHANGE_STEP * self._exchange
