"""Mean link gains and their fading. Gains are SNRs at peak power: the noise has power 1."""

from functools import cached_property

import numpy as np

from sdr_otac.method.protocol.channel import ChannelSettings
from sdr_otac.support.arrays import Floats, Ints, Samples
from sdr_otac.support.compiled import accelerated_by, plain
from sdr_otac.support.streams import Streams
from sim_backend.wmac import kernels
from sim_backend.wmac.draws import Draws


class Links:
    """A link's coefficient is ξ = √gain·(√s·e^{jθ} + √(1 − s)·z), with θ fixed and z circular
    Gaussian.

    Attributes:
        gains: (listener, sender) mean power gains, with a zero diagonal.
        steady_share: s, which is 0 for Rayleigh links, K/(K + 1) for Rician ones and 1 for static
            ones.
        gain_sum: The largest sum of a row of `gains`.
    """

    def __init__(self, settings: ChannelSettings, agents: int, streams: Streams) -> None:
        self._settings = settings
        self._streams = streams
        self.reference_gain = 10 ** (settings.snr_db / 10)
        factor = 10 ** (settings.rician_k_db / 10)
        self.steady_share = {"rayleigh": 0.0, "rician": factor / (factor + 1), "static": 1.0}[
            settings.fading
        ]
        self._set(
            np.ones((agents, agents)) if settings.gains is None else np.array(settings.gains, float)
        )

    def move(self, positions_m: Floats) -> None:
        """Friis loss, gain ∝ 1/d², unless a gain matrix was given.

        The wavelength cancels against the stated SNR.
        """
        settings = self._settings
        if settings.gains is None:
            from scipy.spatial.distance import cdist

            squares = np.maximum(
                cdist(positions_m, positions_m, "sqeuclidean"), settings.min_distance_m**2
            )
            self._set(np.divide(settings.reference_distance_m**2, squares, out=squares))

    def _set(self, relative: Floats) -> None:
        relative *= self.reference_gain
        np.fill_diagonal(relative, 0)
        self.gains: Floats = relative.astype(np.float32)
        self.gain_sum = float(relative.sum(axis=1).max())

    def between(self, listeners: Ints, senders: Ints) -> Floats:
        """(listeners, senders) mean gains."""
        return _pick(self.gains, plain(listeners, np.int64), plain(senders, np.int64))

    def draw(self, listeners: Ints, senders: Ints, count: int, draws: Draws) -> Samples:
        """(count, listeners, senders) independent draws of the coefficients."""
        shape = (count, len(listeners), len(senders))
        share = self.steady_share
        if share == 1:
            fading = np.zeros(shape, np.complex64)
        else:
            fading = draws.complex_normal(count * len(listeners) * len(senders)).reshape(shape)
        if share > 0:
            fading *= np.float32(np.sqrt(1 - share))
            fading += np.float32(np.sqrt(share)) * self._steady_phasors[np.ix_(listeners, senders)]
        parts = fading.view(np.float32)
        parts *= np.sqrt(self.between(listeners, senders)).repeat(2, axis=1)
        return fading

    @cached_property
    def _steady_phasors(self) -> Samples:
        phases = np.triu(
            self._streams.generator("link phases").uniform(0, 2 * np.pi, self.gains.shape)
        )
        return np.exp(1j * (phases + phases.T)).astype(np.complex64)

    def power_quantile(self, probability: float) -> float:
        """The value under which |ξ|²/gain falls with that probability."""
        share = self.steady_share
        if share == 0:
            return float(-np.log1p(-probability))
        if share == 1:
            return 1.0
        from scipy.special import chndtrix

        return float(chndtrix(probability, 2, 2 * share / (1 - share)) * (1 - share) / 2)


@accelerated_by(kernels.pick)
def _pick(matrix: Floats, rows: Ints, columns: Ints) -> Floats:
    return matrix.take(rows, axis=0).take(columns, axis=1)
