"""The wireless multiple-access channel as a medium."""

from collections.abc import Callable
from functools import cached_property
from typing import Any

import numpy as np

from sdr_otac.method.protocol.channel import ChannelSettings
from sdr_otac.method.protocol.medium import AssumedChannel, Frame, Heard, Medium
from sdr_otac.support.arrays import Bools, Floats, Ints, Samples, State
from sdr_otac.support.compiled import plain
from sdr_otac.support.errors import InputError
from sdr_otac.support.notices import Notice, Severity
from sdr_otac.support.streams import Streams
from sim_backend.wmac.blocks import TracedFades
from sim_backend.wmac.coherent import CoherentChannel
from sim_backend.wmac.draws import Draws, Lanes
from sim_backend.wmac.energy import draw_energies, held_energies, lone_energies, steady_energies
from sim_backend.wmac.links import Links
from sim_backend.wmac.symbol import modulate, receive

#: Given gains are taken for path gains if the strongest is this far below the reference link.
_FAR_BELOW_DB = 20


class Wmac(Medium):
    """The simulated channel: the wireless multiple-access channel of the paper.

    Sender j fills a slot with B symbols sⱼ = √pⱼ·Uⱼ, where pⱼ is the slot's power as a fraction of
    the peak and Uⱼ a random phase. A listener receives

        q = Σⱼ ξⱼ·sⱼ + w,

    and measures the slot's energy, the mean |q|² over the B symbols and its antennas. The noise w
    has power 1, so energies are in units of the noise power. A link's coefficient ξⱼ is drawn anew
    for each symbol, or holds for a block of rounds (see `Links`). Its mean power νⱼ is the link's
    SNR at peak power. The random phases remove the cross terms, which leaves a mean energy of
    Σⱼ νⱼ·pⱼ + 1. Within a block, |ξⱼ|² takes the place of νⱼ.

    Two senders at 10 dB, with powers 1 and 0.5, give 10·1.5 + 1:

    >>> medium = Wmac(ChannelSettings(snr_db=10), agents=3, streams=Streams(1))
    >>> powers = np.array([[1.0], [0.5]])
    >>> frame = Frame(0, np.array([0, 1]), np.array([2]), powers, symbols_per_slot=100_000)
    >>> round(medium.exchange(frame).energies.item())
    16
    """

    exact_link_gains = True
    #: Unlike radios, it has no peak power, and the noise floor that it states is the true one.
    is_simulated = True

    def __init__(self, settings: ChannelSettings, agents: int, streams: Streams) -> None:
        self._settings = settings
        self._links = Links(settings, agents, streams)
        if self._links.blocks is not None:
            self.exact_link_gains = False  # A frame meets one fade, and not their mean.
        self._draws = Draws(streams)
        self._has_positions = False
        self._has_set_a_rate = False
        self._round_index: int | None = None
        self._last_round = 0
        self._streams = streams
        self._assumed = AssumedChannel(np.ones(agents), self._links.gain_sum)
        #: The same links, for complex symbols.
        self.symbol_channel = CoherentChannel(
            self._links, settings, self._draws, streams.child("symbols")
        )

    @cached_property
    def _phases(self) -> Lanes | None:
        """The senders' random phases. Only energies have a fidelity, so only they read that key."""
        if self._settings.fidelity != "symbol":
            return None
        return Lanes(self._streams.child("phases"), len(self._links.gains))

    def set_round(self, round_index: int) -> None:
        self._round_index = round_index

    def exchange(self, frame: Frame) -> Heard:
        links = self._links
        symbols = frame.symbols_per_slot
        sent: Any = plain(frame.powers, np.float32)
        if self._phases is not None:
            binary = self._settings.phases == "binary"
            sent = modulate(sent, frame.senders, symbols, binary, self._phases)
        if links.blocks is not None:
            return Heard(self._through_held_fading(frame, sent))
        if self._phases is not None:
            return Heard(self._through_fading(frame, sent, receive))
        if len(frame.senders) == 1:
            return Heard(self._through_fading(frame, sent, lone_energies))
        gains = links.between(frame.listeners, frame.senders)
        share = links.steady_share
        if share == 0 or links.antennas == 1:
            # On Rayleigh links, each antenna's sample is as good as a further symbol.
            return Heard(draw_energies(gains, sent, symbols * links.antennas, share, self._draws))
        steady = links.steady(frame.listeners, frame.senders)
        scattered = (1 - share) * (gains @ sent)
        return Heard(steady_energies(steady, scattered, sent, symbols, self._draws))

    def _through_fading(
        self, frame: Frame, sent: Any, hear: Callable[[Any, Samples, Draws], Floats]
    ) -> Floats:
        """(listeners, slots) energies, with one draw of the fading for each `coherence_slots`.

        Args:
            sent: Symbols or powers, with the slots along the last axis.
            hear: Gives the energies of some of those slots, from them and their fading.
        """
        energies = np.empty((len(frame.listeners), sent.shape[-1]), np.float32)
        for coherent in self._groups(sent.shape[-1]):
            fading = self._links.draw(
                frame.listeners, frame.senders, frame.symbols_per_slot, self._draws
            )
            energies[:, coherent] = hear(sent[..., coherent], fading, self._draws)
        return energies

    def _through_held_fading(self, frame: Frame, sent: Any) -> Floats:
        """As `_through_fading`, with the coefficients of the frame's block of rounds."""
        energies = np.empty((len(frame.listeners), sent.shape[-1]), np.float32)
        groups = self._groups(sent.shape[-1])
        by_group = self._held(frame.listeners, frame.senders, frame.round_index, len(groups))
        for coherent, held in zip(groups, by_group, strict=True):
            part = sent[..., coherent]
            if self._phases is None:
                heard = held_energies(part, held, frame.symbols_per_slot, self._draws)
            else:
                heard = receive(part, held[None], self._draws)
            energies[:, coherent] = heard
        return energies

    def _groups(self, slots: int) -> list[slice]:
        """The runs of neighbouring slots that share their fading."""
        if isinstance(self._links.blocks, TracedFades):
            return [slice(slots)]
        width = self._settings.coherence_slots or slots
        return [slice(start, start + width) for start in range(0, slots, width)]

    def _held(self, listeners: Ints, senders: Ints, round_index: int, groups: int) -> Samples:
        self._round_index = round_index
        self._last_round = max(self._last_round, round_index)
        return self._links.held(listeners, senders, round_index, groups)

    def assumed_channel(self) -> AssumedChannel:
        return self._assumed

    def link_gains(self) -> Floats:
        return self._links.gains

    def digital_rate(self, outage: float) -> float:
        """log₂(1 + SNR), at the SNR under which the reference link falls with that probability."""
        self._has_set_a_rate = True
        snr = self._links.reference_gain * self._links.power_quantile(outage)
        return float(np.log1p(snr) / np.log(2))

    def broadcast(self, sender: int, listeners: Ints, rate: float) -> Bools:
        """A listener decodes the message if log₂(1 + Σ|ξ|²), over its antennas, reaches the rate.

        ξ is one new draw or, where fades hold, that of the round in which the message ends.
        """
        senders = np.array([sender])
        if self._links.blocks is None:
            fading = self._links.draw(listeners, senders, 1, self._draws)
        elif self._round_index is None:
            raise InputError(
                "With channel.coherence_rounds or channel.trace, a broadcast needs its round. Call "
                "the simulated channel's set_round(round_index) first."
            )
        else:
            fading = self._held(listeners, senders, self._round_index, groups=1)
        snr = np.sum(np.abs(fading[0, :, :, 0]).astype(float) ** 2, axis=0)
        # Rounding must not fail a link that is just good enough.
        return snr * (1 + 1e-5) >= np.expm1(rate * np.log(2))

    def move(self, positions_m: Floats) -> None:
        self._has_positions = True
        self._links.move(positions_m)
        self._assumed = AssumedChannel(self._assumed.noise_power, self._links.gain_sum)

    def warnings(self) -> list[str]:
        return [*self._unused_positions(), *self._short_trace(), *self._rate_too_high()]

    def _unused_positions(self) -> list[Notice]:
        if not (self._links.are_given and self._has_positions):
            return []
        key = self._settings.gain_key
        text = f"The links have channel.{key}, so the problem's positions set no path loss."
        return [Notice(text, "positions set no path loss", Severity.NOTE)]

    def _short_trace(self) -> list[Notice]:
        trace = self._links.blocks
        last_round = max(self._last_round, self.symbol_channel.last_round)
        needed = self._links.block_of(last_round) + 1 if trace else 0
        if not (isinstance(trace, TracedFades) and 1 < trace.rows < needed):
            return []
        text = (
            f"channel.trace has {trace.rows:,} rows and the run needed {needed:,}, so it began "
            "again and the same fades came back. Give a longer trace, run fewer rounds, or hold "
            "each row for longer with channel.coherence_rounds."
        )
        return [Notice(text, "trace repeated", size=needed / trace.rows)]

    def _rate_too_high(self) -> list[Notice]:
        strongest = float(self._links.gains.max()) / self._links.reference_gain
        is_far_below = 0 < strongest < 10 ** (-_FAR_BELOW_DB / 10)
        has_matrix = self._links.are_given and self._settings.trace is None
        if not (self._has_set_a_rate and has_matrix and is_far_below):
            return []
        text = (
            "The digital rate is set for a link of gain 1, and the strongest link is "
            f"{-10 * np.log10(strongest):.0f} dB weaker. Scale channel.{self._settings.gain_key} "
            "so that a typical link has a gain of 1, or 0 dB, and lower channel.snr_db to match."
        )
        return [Notice(text, "digital rate too high for the gains")]

    def state(self) -> State:
        phases = vars(self).get("_phases")
        return {
            "draws": self._draws.state(),
            "phases": None if phases is None else phases.state,
            "last_round": max(self._last_round, self.symbol_channel.last_round),
        }

    def restore(self, state: State) -> None:
        self._draws.restore(state["draws"])
        if state["phases"] is not None and self._phases is not None:
            self._phases.state = state["phases"]
        self._last_round = state.get("last_round", 0)  # older checkpoints have none


def make_medium(settings: ChannelSettings, agents: int, streams: Streams) -> Medium:
    """The entry point `wmac`."""
    return Wmac(settings, agents, streams)
