"""The way from the senders to one listener, as an aggregator sees it."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from sdr_otac.method.loop.meter import Meter
from sdr_otac.method.protocol.channel import ChannelSettings
from sdr_otac.method.protocol.medium import Frame, Medium
from sdr_otac.method.protocol.repeats import Parties
from sdr_otac.support.arrays import Bools, Floats, Ints
from sdr_otac.support.errors import InputError
from sdr_otac.support.plugins.members import members_of
from sdr_otac.support.streams import Streams


class AirLink:
    """Carries what an aggregator sends, and has the medium charge for it.

    Powers are fractions of the peak. Rows are those of the values that `Aggregator.mean` was given.

    Attributes:
        senders: K, how many send in this round, in all processes.
        places: (rows,) each row's place among `parties.senders`, of whom some may be absent.
        parties: The numbers and names of all senders, and of the listener.
        round_index: The round, from 0.
        heard: False once the listener has missed a frame of this round, or if it is absent or in
            another process. Its energies are then NaN, and the estimate is thrown away.
        medium: For what it knows beforehand. What is sent on it directly is not charged.
    """

    def __init__(
        self,
        meter: Meter,
        parties: Parties,
        channel: ChannelSettings,
        streams: Streams,
        own: Ints | None = None,
    ) -> None:
        self.meter = meter
        self.medium = members_of(meter.medium, Medium)
        self.parties = parties
        self._channel = channel
        self._streams = streams
        self._numbers = np.array(parties.senders, np.int64)
        is_own = np.ones(meter.agents, bool)
        if own is not None:
            is_own = np.isin(np.arange(meter.agents), own)
        self._is_own = is_own
        self.own_places: Ints = np.flatnonzero(is_own[self._numbers])
        self.begin(0, None)

    # What an aggregator may know.

    @property
    def all_gains(self) -> Floats | None:
        """The mean power gains of all `parties.senders`, or None on a bench with no profile."""
        known = self.medium.link_gains()
        if known is None:
            return None
        return known[self.parties.listener, self._numbers].astype(float)

    @property
    def gains(self) -> Floats:
        """(rows,) mean power gains to the listener. On the simulated channel these are SNRs."""
        gains = self.all_gains
        if gains is None:
            raise InputError(
                "This aggregator needs the mean link gains. On a bench, run `sdr-otac calibrate` "
                "and add --profile. Give a medium of your own link_gains()."
            )
        return gains[self.places]

    @property
    def noise_power(self) -> float:
        """The listener's stored noise floor, in the unit of `gains`. A bench needs a profile."""
        stored = self.medium.assumed_channel().noise_power[self.parties.listener]
        return float(stored) * 10 ** (self._channel.noise_floor_error_db / 10)

    @property
    def antennas(self) -> int:
        """The listener's."""
        return self._channel.antennas if self.meter.is_simulated else 1

    def generator(self, name: str = "") -> np.random.Generator:
        """Random numbers that all agents share, and that are new in each round."""
        return self._streams.generator(name, self.round_index)

    # What it can send.

    def energies(self, powers: Floats, symbols: int = 1) -> Floats:
        """Send (rows, slots) powers, with random phases and so many symbols in each slot.

        It takes slots × symbols channel uses. A bench's waveform sets its own length.

        Returns:
            (slots,) the listener's energies, with the mean Σ gain × power + noise.
        """
        senders = self._numbers[self.places]
        powers = self.meter.checked_powers(powers, senders, self.round_index)
        if (np.diff(senders) < 0).any():  # a medium takes its radios in rising order
            powers = powers[senders.argsort()]
        listeners = np.array([self.parties.listener] if self._listens else [], np.int64)
        frame = Frame(
            self.round_index,
            np.sort(senders),
            listeners,
            powers.astype(np.float32, copy=False),
            _checked_count(symbols, "symbols"),
            anyone_sends=self.senders > 0,
        )
        heard = self.meter.exchange(frame)
        if not self._listens or heard.lost or len(heard.silent):
            self.heard = False
            return np.full(powers.shape[1], np.nan)
        energies = heard.energies[0].astype(float)
        if self.meter.is_simulated and powers.any():
            self._levels.append(float(energies.mean()))
        return energies

    def weigh(self, lit: float, silent: float) -> None:
        """Give the mean energies of lit slots and of as many silent ones, as evidence of a signal.

        A run on radios needs this to tell that it heard only noise.
        """
        if self.heard:
            self.meter.tally.weigh_pair(lit, silent)
            self._is_weighed = True

    # For the caller of `Aggregator.mean`.

    def begin(self, round_index: int, absent: Bools | None) -> None:
        """A round begins, with these (agents,) away."""
        sends = np.ones(len(self._numbers), bool)
        self._listens = bool(self._is_own[self.parties.listener])
        if absent is not None:
            sends = ~absent[self._numbers]
            self._listens = self._listens and not absent[self.parties.listener]
        self.round_index = round_index
        self.present: Bools = sends
        self.senders = int(sends.sum())
        self.places: Ints = np.flatnonzero(sends & self._is_own[self._numbers])
        self.heard = self._listens
        self._levels: list[float] = []
        self._is_weighed = False

    def end(self) -> None:
        """Unless the aggregator gave evidence, weigh what arrived against the simulator's noise."""
        if self._levels and not self._is_weighed:
            self.meter.tally.weigh(np.array([np.mean(self._levels)]), np.ones(1))

    def stay_silent(self, frames: Sequence[int], channel_uses: int) -> None:
        """Carry the frames of a round with no sender, which nodes count on."""
        for slots in frames:
            self.energies(np.zeros((0, slots)), max(channel_uses // sum(frames), 1))


def _checked_count(count: Any, name: str) -> int:
    if not isinstance(count, int | np.integer) or count < 1:
        raise InputError(
            f"An aggregator asked for {count!r:.40} {name}, and needs a whole number from 1. If "
            "its budget is too small, raise frame.symbols_per_slot."
        )
    return int(count)
