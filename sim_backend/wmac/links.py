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
    """The links between all agents.

    A link's coefficient is ξ = √gain·(√s·e^{jθ} + √(1 − s)·z). The phase θ is fixed, and the same
    in both directions. z is circular Gaussian of power 1, and new in each draw.

    Attributes:
        gains: (listener, sender) mean power gains, with a zero diagonal.
        steady_share: s, which is 0 for Rayleigh links, K/(K + 1) for Rician ones and 1 for static
            ones.
        reference_gain: The gain of a link of the reference length.
        gain_sum: The largest sum of a row of `gains`.
    """

    def __init__(self, settings: ChannelSettings, agents: int, streams: Streams) -> None:
        self._settings = settings
        self._streams = streams
        self.reference_gain = 10 ** (settings.snr_db / 10)
        self.steady_share = _steady_share(settings)
        if settings.gains is None:
            self._set(np.ones((agents, agents)))
        else:
            self._set(np.array(settings.gains, float))

    def move(self, positions_m: Floats) -> None:
        """Friis loss, gain ∝ 1/d², unless a gain matrix was given.

        The wavelength cancels against the stated SNR.
        """
        settings = self._settings
        if settings.gains is not None:
            return
        from scipy.spatial.distance import cdist

        squares_m2 = cdist(positions_m, positions_m, "sqeuclidean")
        squares_m2 = np.maximum(squares_m2, settings.min_distance_m**2)
        self._set(np.divide(settings.reference_distance_m**2, squares_m2, out=squares_m2))

    def _set(self, relative: Floats) -> None:
        """Take gains that are relative to the reference link. The array is overwritten."""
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
        # Scaling the real and imaginary parts as floats is faster than a complex product.
        parts = fading.view(np.float32)
        parts *= np.sqrt(self.between(listeners, senders)).repeat(2, axis=1)
        return fading

    @cached_property
    def _steady_phasors(self) -> Samples:
        """(listener, sender) e^{jθ}."""
        generator = self._streams.generator("link phases")
        phases = np.triu(generator.uniform(0, 2 * np.pi, self.gains.shape))
        return np.exp(1j * (phases + phases.T)).astype(np.complex64)

    def power_quantile(self, probability: float) -> float:
        """The value under which |ξ|²/gain falls with that probability."""
        share = self.steady_share
        if share == 0:
            return float(-np.log1p(-probability))
        if share == 1:
            return 1.0
        from scipy.special import chndtrix

        # Scaled by 2/(1 − s), the power is noncentral chi-square with two degrees of freedom.
        noncentrality = 2 * share / (1 - share)
        return float(chndtrix(probability, 2, noncentrality) * (1 - share) / 2)


def _steady_share(settings: ChannelSettings) -> float:
    """The share of a link's power that does not fade."""
    if settings.fading == "rayleigh":
        return 0.0
    if settings.fading == "static":
        return 1.0
    k_factor = 10 ** (settings.rician_k_db / 10)
    return k_factor / (k_factor + 1)


@accelerated_by(kernels.pick)
def _pick(matrix: Floats, rows: Ints, columns: Ints) -> Floats:
    return matrix.take(rows, axis=0).take(columns, axis=1)
