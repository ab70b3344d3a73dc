"""The wireless multiple-access channel as a medium."""

from collections.abc import Callable
from typing import Any

import numpy as np

from sdr_otac.method.protocol.channel import ChannelSettings
from sdr_otac.method.protocol.medium import AssumedChannel, Frame, Heard, Medium
from sdr_otac.support.arrays import Bools, Floats, Ints, Samples, State
from sdr_otac.support.compiled import plain
from sdr_otac.support.notices import Notice, Severity
from sdr_otac.support.streams import Streams
from sim_backend.wmac.draws import Draws, Lanes
from sim_backend.wmac.energy import draw_energies, lone_energies
from sim_backend.wmac.links import Links
from sim_backend.wmac.symbol import modulate, receive


class Wmac(Medium):
    """The simulated channel: the wireless multiple-access channel of the paper.

    Sender j fills a slot with B symbols sⱼ = √pⱼ·Uⱼ, where pⱼ is the slot's power as a fraction of
    the peak and Uⱼ a random phase. A listener receives

        q = Σⱼ ξⱼ·sⱼ + w,

    and measures the slot's energy, the mean of |q|² over the B symbols. The noise w has power 1, so
    energies are in units of the noise power. A link's coefficient ξⱼ is drawn anew for each of the
    B symbols (see `Links`), and its mean power νⱼ is the link's SNR at peak power. The random
    phases remove the cross terms, which leaves a mean energy of Σⱼ νⱼ·pⱼ + 1.

    Two senders at 10 dB, with powers 1 and 0.5, give 10·1.5 + 1:

    >>> medium = Wmac(ChannelSettings(snr_db=10), agents=3, streams=Streams(1))
    >>> powers = np.array([[1.0], [0.5]])
    >>> frame = Frame(0, np.array([0, 1]), np.array([2]), powers, symbols_per_slot=100_000)
    >>> round(medium.exchange(frame).energies.item())
    16
    """

    exact_link_gains = True

    def __init__(self, settings: ChannelSettings, agents: int, streams: Streams) -> None:
        self._settings = settings
        self._links = Links(settings, agents, streams)
        self._draws = Draws(streams)
        self._has_positions = False
        self._phases = None
        if settings.fidelity == "symbol":
            self._phases = Lanes(streams.child("phases"), agents)
        self._assumed = AssumedChannel(np.ones(agents), self._links.gain_sum)

    def exchange(self, frame: Frame) -> Heard:
        powers = plain(frame.powers, np.float32)
        symbols = frame.symbols_per_slot
        if self._phases is not None:
            binary = self._settings.phases == "binary"
            sent = modulate(powers, frame.senders, symbols, binary, self._phases)
            return Heard(self._through_fading(frame, sent, receive))
        if len(frame.senders) == 1:
            return Heard(self._through_fading(frame, powers, lone_energies))
        gains = self._links.between(frame.listeners, frame.senders)
        return Heard(draw_energies(gains, powers, symbols, self._links.steady_share, self._draws))

    def _through_fading(
        self, frame: Frame, sent: Any, hear: Callable[[Any, Samples, Draws], Floats]
    ) -> Floats:
        """(listeners, slots) energies, with one draw of the fading for each `coherence_slots`.

        Args:
            sent: Symbols or powers, with the slots along the last axis.
            hear: Gives the energies of some of those slots, from them and their fading.
        """
        slots = sent.shape[-1]
        width = self._settings.coherence_slots or slots
        energies = np.empty((len(frame.listeners), slots), np.float32)
        for start in range(0, slots, width):
            coherent = slice(start, start + width)
            fading = self._links.draw(
                frame.listeners, frame.senders, frame.symbols_per_slot, self._draws
            )
            energies[:, coherent] = hear(sent[..., coherent], fading, self._draws)
        return energies

    def assumed_channel(self) -> AssumedChannel:
        return self._assumed

    def link_gains(self) -> Floats:
        return self._links.gains

    def digital_rate(self, outage: float) -> float:
        """log₂(1 + SNR), at the SNR under which the reference link falls with that probability."""
        snr = self._links.reference_gain * self._links.power_quantile(outage)
        return float(np.log1p(snr) / np.log(2))

    def broadcast(self, sender: int, listeners: Ints, rate: float) -> Bools:
        """A listener decodes the message if log₂(1 + |ξ|²) reaches the rate, in one draw of ξ."""
        fading = self._links.draw(listeners, np.array([sender]), 1, self._draws)[0, :, 0]
        snr = np.abs(fading).astype(float) ** 2
        # Rounding must not fail a link that is just good enough.
        return snr * (1 + 1e-5) >= np.expm1(rate * np.log(2))

    def move(self, positions_m: Floats) -> None:
        self._has_positions = True
        self._links.move(positions_m)
        self._assumed = AssumedChannel(self._assumed.noise_power, self._links.gain_sum)

    def warnings(self) -> list[str]:
        if self._settings.gains is None or not self._has_positions:
            return []
        text = "The links have channel.gains, so the problem's positions set no path loss."
        return [Notice(text, "positions set no path loss", Severity.NOTE)]

    def state(self) -> State:
        return {
            "draws": self._draws.state(),
            "phases": None if self._phases is None else self._phases.state,
        }

    def restore(self, state: State) -> None:
        self._draws.restore(state["draws"])
        if self._phases is not None:
            self._phases.state = state["phases"]


def make_medium(settings: ChannelSettings, agents: int, streams: Streams) -> Medium:
    """The entry point `wmac`."""
    return Wmac(settings, agents, streams)
