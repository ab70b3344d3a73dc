"""The wireless multiple-access channel as a medium."""

from typing import Any

import numpy as np

from sdr_otac.method.protocol.channel import ChannelSettings
from sdr_otac.method.protocol.medium import AssumedChannel, Frame, Heard, Medium
from sdr_otac.support.arrays import Bools, Floats, Ints, State
from sdr_otac.support.compiled import plain
from sdr_otac.support.streams import Streams
from sim_backend.wmac.draws import Draws, Lanes
from sim_backend.wmac.energy import draw_energies, lone_energies
from sim_backend.wmac.links import Links
from sim_backend.wmac.symbol import modulate, receive


class Wmac(Medium):
    """q = Σξ·s + w for each listener, with noise of power 1.

    Fading is drawn anew for each of a slot's symbols.
    """

    exact_link_gains = True

    def __init__(self, settings: ChannelSettings, agents: int, streams: Streams) -> None:
        self._settings = settings
        self._links = Links(settings, agents, streams)
        self._draws = Draws(streams)
        self._phases = (
            Lanes(streams.child("phases"), agents) if settings.fidelity == "symbol" else None
        )
        self._assumed = AssumedChannel(np.ones(agents), self._links.gain_sum)

    def exchange(self, frame: Frame) -> Heard:
        links = self._links
        powers = plain(frame.powers, np.float32)
        symbols = frame.symbols_per_slot
        sent: Any
        hear: Any
        if self._phases is not None:
            binary = self._settings.phases == "binary"
            sent = modulate(powers, frame.senders, symbols, binary, self._phases)
            hear = receive
        elif len(frame.senders) == 1:
            sent = powers
            hear = lone_energies
        else:
            gains = links.between(frame.listeners, frame.senders)
            return Heard(draw_energies(gains, powers, symbols, links.steady_share, self._draws))
        width = self._settings.coherence_slots or powers.shape[1]
        energies = np.empty((len(frame.listeners), powers.shape[1]), np.float32)
        for start in range(0, powers.shape[1], width):
            fading = links.draw(frame.listeners, frame.senders, symbols, self._draws)
            energies[:, start : start + width] = hear(
                sent[..., start : start + width], fading, self._draws
            )
        return Heard(energies)

    def assumed_channel(self) -> AssumedChannel:
        return self._assumed

    def link_gains(self) -> Floats:
        return self._links.gains

    def digital_rate(self, outage: float) -> float:
        return float(
            np.log1p(self._links.reference_gain * self._links.power_quantile(outage)) / np.log(2)
        )

    def broadcast(self, sender: int, listeners: Ints, rate: float) -> Bools:
        snr = (
            np.abs(self._links.draw(listeners, np.array([sender]), 1, self._draws)[0, :, 0]).astype(
                float
            )
            ** 2
        )
        # Rounding must not fail a link that is just good enough.
        return snr * (1 + 1e-5) >= np.expm1(rate * np.log(2))

    def move(self, positions_m: Floats) -> None:
        self._links.move(positions_m)
        self._assumed = AssumedChannel(self._assumed.noise_power, self._links.gain_sum)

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
