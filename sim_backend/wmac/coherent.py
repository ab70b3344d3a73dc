"""Complex symbols through the simulated links, for aggregators that use CSI."""

from functools import cached_property
from typing import Any

import numpy as np

from sdr_otac.method.protocol.channel import ChannelSettings
from sdr_otac.method.protocol.symbols import FadedFrame
from sdr_otac.support.arrays import Floats, Ints, Samples
from sdr_otac.support.streams import Streams
from sim_backend.wmac.blocks import TracedFades
from sim_backend.wmac.draws import PHASES, PHASORS, Draws
from sim_backend.wmac.links import Links

#: An ergodic capacity is the mean over this many equally likely fades.
_FADE_QUANTILES = 1000


class CoherentChannel:
    """The `SymbolChannel` of the simulated links: y = Σₖ hₖ·e^{jφₖ}·sₖ + w, at each antenna.

    The coefficients h are those that energies meet. CSI is h + e, where e is circular Gaussian with
    `csi_error_db` of the link's mean gain. A sender's phase error φ is Gaussian, holds for a round,
    and is not in the CSI.
    """

    def __init__(
        self, links: Links, settings: ChannelSettings, draws: Draws, streams: Streams
    ) -> None:
        self._links = links
        self._settings = settings
        self._draws = draws
        self._streams = streams
        self._true: Samples = np.zeros((0, 0, 0, 0), np.complex64)  # of the last frame
        self._is_fast = links.blocks is None and links.steady_share < 1
        #: The last round whose fades were used.
        self.last_round = 0

    def frame(
        self, round_index: int, senders: Ints, listener: int, symbols: int, slots: int
    ) -> FadedFrame:
        width = self._coherent_slots(slots)
        groups = -(-slots // width)
        true = self._coefficients(round_index, senders, listener, symbols, groups)
        csi = self._measured(true, senders, listener, self._draws)
        frame = FadedFrame(round_index, senders, symbols, slots, width, csi)
        self._true = frame.per_slot(true)
        return frame

    def superpose(self, frame: FadedFrame, sent: Samples, random_phases: bool) -> Samples:
        received = _normal((self._links.antennas, frame.symbols, frame.slots), self._draws)
        if random_phases:
            for row, symbols in enumerate(sent):
                picks = self._draws.phase_indices(frame.symbols * frame.slots) & (PHASES - 1)
                phasors = PHASORS[picks].reshape(frame.symbols, frame.slots)
                received += self._true[:, row] * (phasors * symbols)
            return received
        turned = self._true
        if error_deg := self._settings.phase_error_deg:
            generator = self._streams.generator("phase errors", frame.round_index)
            errors = np.radians(generator.normal(0, error_deg, len(self._links.gains)))
            turned = turned * np.exp(1j * errors[frame.senders, None, None]).astype(np.complex64)
        received += np.einsum("ak...,k...->a...", turned, sent)
        return received

    def typical_fades(self, senders: Ints, listener: int, count: int) -> Samples:
        links = self._links
        listeners = np.array([listener])
        draws = Draws(self._streams)
        if isinstance(links.blocks, TracedFades):
            rows = [draw * links.blocks.rows // count for draw in range(count)]
            fades = np.array([links.blocks.of_block(row, 1)[0, :, listener] for row in rows])
            drawn = fades[..., senders] * np.sqrt(links.gains[listener, senders])
        else:
            drawn = links.draw(listeners, senders, count, draws)[:, :, 0]
        true = np.moveaxis(drawn, 0, -1)[..., None]
        return self._measured(true, senders, listener, draws)[..., 0]

    def independent_fades(self, symbols: int, rounds: int) -> int:
        if self._is_fast:
            return symbols * rounds
        if self._links.blocks is None:
            return 1
        return self._links.block_of(rounds - 1) + 1

    def capacities(self, round_index: int, senders: Ints, listener: int, slots: int) -> Floats:
        if self._is_fast:
            snrs = np.outer(self._links.gains[listener, senders], self._fade_quantiles)
        else:
            groups = -(-slots // self._coherent_slots(slots))
            true = self._coefficients(round_index, senders, listener, 1, groups)
            snrs = np.sum(np.abs(true[:, :, 0]).astype(float) ** 2, axis=0)
        return np.log1p(snrs).mean(axis=1) / np.log(2)

    @cached_property
    def _fade_quantiles(self) -> Floats:
        shares = (np.arange(_FADE_QUANTILES) + 0.5) / _FADE_QUANTILES
        return np.array([self._links.power_quantile(share) for share in shares])

    def _coherent_slots(self, slots: int) -> int:
        """How many neighbouring slots share a fade."""
        if isinstance(self._links.blocks, TracedFades) or self._links.steady_share == 1:
            return slots
        return min(self._settings.coherence_slots or slots, slots)

    def _coefficients(
        self, round_index: int, senders: Ints, listener: int, symbols: int, groups: int
    ) -> Samples:
        """(antennas, senders, symbols or 1, groups)."""
        listeners = np.array([listener])
        if self._links.blocks is None:
            symbols = symbols if self._is_fast else 1
            drawn = self._links.draw(listeners, senders, symbols * groups, self._draws)
        else:
            symbols = 1
            self.last_round = max(self.last_round, round_index)
            drawn = self._links.held(listeners, senders, round_index, groups)
        by_fade = drawn.reshape(symbols, groups, self._links.antennas, len(senders))
        return by_fade.transpose(2, 3, 0, 1)

    def _measured(self, true: Samples, senders: Ints, listener: int, draws: Draws) -> Samples:
        """The CSI of (antennas, senders, ..., ...) coefficients, in a new array."""
        error_db = self._settings.csi_error_db
        if error_db is None:
            return true.copy()
        gains = self._links.gains[listener, senders, None, None]
        deviations = np.sqrt(gains * np.float32(10 ** (error_db / 10)))
        errors: Any = deviations * _normal(true.shape, draws)
        return true + errors


def _normal(shape: tuple[int, ...], draws: Draws) -> Samples:
    return draws.complex_normal(int(np.prod(shape))).reshape(shape)
