"""The way from the senders to one listener, as an aggregator sees it."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from sdr_otac.method.aggregation.beam import common_beam
from sdr_otac.method.aggregation.usage import Usage
from sdr_otac.method.loop.checks import checked_powers
from sdr_otac.method.loop.meter import Meter
from sdr_otac.method.protocol.channel import ChannelSettings
from sdr_otac.method.protocol.medium import Frame, Loss, Medium
from sdr_otac.method.protocol.repeats import Parties
from sdr_otac.method.protocol.symbols import FadedFrame
from sdr_otac.support.arrays import Bools, Floats, Ints, Samples
from sdr_otac.support.errors import InputError, RunError
from sdr_otac.support.plugins.members import members_of
from sdr_otac.support.streams import Streams

#: Senders × symbols × slots, or antennas in place of senders. A frame takes some 30 bytes for each.
_MOST_SYMBOLS = 2**27
#: The law of fading is sampled with about this many coefficients, and at least this many fades.
_TYPICAL_COEFFICIENTS = 40_000
_FEWEST_TYPICAL_FADES = 500


class AirLink:
    """Carries what an aggregator sends, and has the medium charge for it.

    Powers are fractions of the peak. Rows are those of the values that `Aggregator.mean` was given.

    Attributes:
        senders: K, how many send in this round, in all processes.
        places: (rows,) each row's place among `parties.senders`, of whom some may be absent.
        parties: The numbers and names of all senders, and of the listener.
        round_index: The round, from 0.
        repeats: How many means of the same values will be averaged. It is 1 unless they repeat.
        memory_rounds: Over about how many rounds of new values the caller averages out noise.
        usage: What has been sent so far.
        heard: False once the listener has missed a frame of this round, or if it is absent or in
            another process. Its energies are then NaN, and the estimate is thrown away.
        loss: Why it last missed one.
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
        self.channel = channel
        self._streams = streams
        self._numbers = np.array(parties.senders, np.int64)
        is_own = np.ones(meter.agents, bool)
        if own is not None:
            is_own = np.isin(np.arange(meter.agents), own)
        self._is_own = is_own
        self.own_places: Ints = np.flatnonzero(is_own[self._numbers])
        self._frame: FadedFrame | None = None
        self._beam: Samples | None = None
        self.loss = Loss.NO_FRAME
        self.repeats = 1
        self.memory_rounds = 1
        self.usage = Usage(len(self._numbers))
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
        return float(stored) * 10 ** (self.channel.noise_floor_error_db / 10)

    @property
    def antennas(self) -> int:
        """The listener's."""
        return self.channel.antennas if self.meter.is_simulated else 1

    def generator(self, name: str = "") -> np.random.Generator:
        """Random numbers that all agents share, and that are new in each round."""
        return self._streams.generator(name, self.round_index)

    def typical_gains(self, beam: bool = True) -> Floats:
        """(rows, many) faded power gains from the links' law, by which to choose a threshold.

        They are those behind the beam of `pilots`, or else their mean over the antennas.
        """
        senders = self._numbers[self.places]
        count = max(_TYPICAL_COEFFICIENTS // (len(senders) * self.antennas), _FEWEST_TYPICAL_FADES)
        fades = self.meter.symbol_channel.typical_fades(senders, self.parties.listener, count)
        if beam and len(fades) > 1:
            fades = np.sum(common_beam(fades)[:, None] * fades, axis=0, keepdims=True)
        return np.mean(np.abs(fades) ** 2, axis=0, dtype=float)

    def fades(self, symbols: int, rounds: int = 1) -> int:
        """How many independent fades a slot of so many symbols meets in so many rounds."""
        return self.meter.symbol_channel.independent_fades(symbols, rounds)

    # What it can send.

    def energies(self, powers: Floats, symbols: int = 1) -> Floats:
        """Send (rows, slots) powers, with random phases and so many symbols in each slot.

        It takes slots × symbols channel uses. A bench's waveform sets its own length.

        Returns:
            (slots,) the listener's energies, with the mean Σ gain × power + noise.
        """
        senders = self._numbers[self.places]
        symbols = _checked_count(symbols, "symbols")
        powers = checked_powers(powers, senders, self.round_index, self.meter.is_on_radios)
        self.usage.add(self.places, powers, symbols * powers.shape[1])
        if (np.diff(senders) < 0).any():  # a medium takes its radios in rising order
            powers = powers[senders.argsort()]
        listeners = np.array([self.parties.listener] if self._listens else [], np.int64)
        frame = Frame(
            self.round_index,
            np.sort(senders),
            listeners,
            powers.astype(np.float32, copy=False),
            symbols,
            anyone_sends=self.senders > 0,
        )
        heard = self.meter.exchange(frame)
        if not self._listens or heard.lost or len(heard.silent):
            self.heard = False
            self.loss = heard.lost.get(self.parties.listener, Loss.NO_FRAME)
            return np.full(powers.shape[1], np.nan)
        energies = heard.energies[0].astype(float)
        if self.meter.is_simulated and powers.any():
            self._levels.append(float(energies.mean()))
        return energies

    def pilots(self, slots: int, symbols: int = 1, beam: bool = True) -> Samples:
        """Measure the links for the next `superpose`, of so many symbols in each slot.

        Each sender's pilot takes one channel use for each fade that the frame meets. Everybody then
        knows all the CSI, at no further cost.

        Args:
            beam: Whether the listener joins its antennas by `common_beam`, here and in `superpose`.

        Returns:
            (rows, symbols, slots) complex coefficients, in noise of power 1. An axis along which
            they hold has the length 1. Without a `beam`, an axis of antennas comes first.
        """
        slots = _checked_count(slots, "slots")
        symbols = _checked_count(symbols, "symbols")
        senders = self._numbers[self.places]
        if max(len(senders), self.antennas) * symbols * slots > _MOST_SYMBOLS:
            raise InputError(
                f"A frame of {symbols * slots:,} complex symbols from {len(senders):,} senders is "
                f"too large: the limit is {_MOST_SYMBOLS:,} in all. Use fewer channel uses."
            )
        frame = self.meter.pilots(self.round_index, senders, self.parties.listener, symbols, slots)
        self._frame = frame
        self._beam = None
        if not beam:
            return frame.per_slot(frame.csi)
        weights = common_beam(frame.csi) if len(frame.csi) > 1 else np.ones((1, 1, 1), np.complex64)
        self._beam = frame.per_slot(weights)
        return frame.per_slot(np.sum(weights[:, None] * frame.csi, axis=0))

    def superpose(self, symbols: Samples | Floats, random_phases: bool = False) -> Samples:
        """Send (rows, symbols, slots) complex symbols through the fades that `pilots` measured.

        It takes symbols × slots channel uses. An axis of length 1 is repeated.

        Args:
            random_phases: Whether each sender turns each symbol by a new uniform phase.

        Returns:
            (symbols, slots) Σ coefficient × symbol + noise. Without a beam, antennas come first.
        """
        frame = self._frame
        if frame is None:
            raise InputError("Call link.pilots(slots, symbols) before each link.superpose.")
        self._frame = None
        sent = _checked_symbols(symbols, frame)
        powers = np.abs(sent) ** 2
        self.usage.add(self.places, powers, frame.symbols * frame.slots)
        gains = np.sum(np.abs(frame.csi) ** 2, axis=0).mean(axis=(1, 2))
        self.usage.add_snr(frame.symbols * float(gains @ powers.mean(axis=(1, 2))))
        del powers
        received = self.meter.superpose(frame, sent, random_phases)
        self._count_reception()
        return received if self._beam is None else np.sum(self._beam * received, axis=0)

    def take_turns(self, channel_uses: int, slots: int = 1) -> Floats:
        """(rows,) the bits that each sender gets through in an equal share of these channel uses.

        It sends alone, at peak power and at capacity, across the band of a frame of `slots`.
        """
        senders = self._numbers[self.places]
        channel = self.meter.symbol_channel
        capacities = channel.capacities(self.round_index, senders, self.parties.listener, slots)
        self.meter.tally.reserve(channel_uses, energy=channel_uses)
        self._count_reception()
        return capacities * channel_uses / len(senders)

    def _count_reception(self) -> None:
        self.meter.tally.add_receptions(int(self._listens), int(self._listens), {})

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
        self._frame = None

    def end(self) -> None:
        """Unless the aggregator gave evidence, weigh what arrived against the simulator's noise."""
        if self._levels and not self._is_weighed:
            self.meter.tally.weigh(np.array([np.mean(self._levels)]), np.ones(1))

    def stay_silent(self, frames: Sequence[int], channel_uses: int) -> None:
        """Carry the frames of a round with no sender, which nodes count on."""
        for slots in frames:
            self.energies(np.zeros((0, slots)), max(channel_uses // sum(frames), 1))


def _checked_symbols(symbols: Any, frame: FadedFrame) -> Samples:
    sent = np.asarray(symbols, np.complex64)
    shape = (len(frame.senders), frame.symbols, frame.slots)
    fits = sent.ndim == 3 and len(sent) == shape[0] and sent.shape[1] in (1, frame.symbols)
    if not fits or sent.shape[2] not in (1, frame.slots):
        raise InputError(
            f"link.superpose takes (senders, symbols, slots), here {shape}, and not {sent.shape}."
        )
    if not np.isfinite(sent).all():
        raise RunError(f"Round {frame.round_index}: link.superpose was given NaN or infinity.")
    return sent


def _checked_count(count: Any, name: str) -> int:
    if not isinstance(count, int | np.integer) or count < 1:
        raise InputError(
            f"An aggregator asked for {count!r:.40} {name}, and needs a whole number from 1. If "
            "its budget is too small, raise frame.symbols_per_slot."
        )
    return int(count)
