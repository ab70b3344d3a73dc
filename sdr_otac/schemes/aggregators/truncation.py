"""What a threshold on the faded gain costs, under the links' law of fading.

In fade t of a frame's n, the senders Sₜ reach the threshold. The listener leaves out the fades in
which nobody sent, adds up the rest, and divides by N = Σₜ|Sₜ|.
"""

from typing import NamedTuple

import numpy as np

from sdr_otac.method.aggregation.link import AirLink
from sdr_otac.support.arrays import Bools, Floats, State

#: The shares of all fades that the candidates cut. With no upper end, the least MSE on a poor
#: channel would be that of silence, which answers 0.
_CUT_SHARES = np.concatenate([[0], np.geomspace(1e-3, 0.1, 10), np.linspace(0.15, 0.85, 15)])
#: A threshold lies just under a gain that was seen, so that a steady link passes despite rounding.
_MARGIN = 0.99
#: Beyond so many fades in a frame, N hardly varies.
_MOST_POOLED = 16
_TINY = 1e-30


class Truncation(NamedTuple):
    """Means over the fades, with an entry for each threshold θ. cₜ is the factor of `shares`.

    Attributes:
        thresholds: θ, as faded power gains.
        weight_error: E Σₖ(wₖ − 1/K)², where wₖ is how much sender k counts over all repeats.
        moments: (thresholds, 3) E cₜ²·|Sₜ|ⁱ for i = 0, 1 and 2.
        inverse_gains: (thresholds, senders) E [k ∈ S]/gₖ, the mean power of an inversion.
    """

    thresholds: Floats
    weight_error: Floats
    moments: Floats
    inverse_gains: Floats


def shares(sends: Bools) -> Floats:
    """(fades, ...) n/N, or 0 where nobody sends, from (senders, fades, ...) flags of who does."""
    counts = sends.sum(axis=0)
    return (counts > 0) * len(counts) / np.maximum(counts.sum(axis=0), 1)


def truncation(gains: Floats, thresholds: Floats, fades: int, all_fades: int) -> Truncation:
    """From (senders, many) typical gains. A frame has so many `fades`, and its repeats all."""
    senders = len(gains)
    fades = min(fades, _MOST_POOLED)
    frames = gains.shape[1] // fades
    gains = gains[:, : fades * frames].reshape(senders, fades, frames)
    inverses = 1 / np.maximum(gains.reshape(senders, -1), _TINY)
    rows = []
    for threshold in thresholds:
        sends = gains >= threshold
        factors = shares(sends)
        weights = np.einsum("knf,nf->kf", sends, factors) / fades
        changing = weights.var(axis=1, ddof=1).sum()
        lasting = np.sum((weights.mean(axis=1) - 1 / senders) ** 2) - changing / frames
        weight_error = max(lasting, 0) + changing * fades / all_fades
        counts = sends.sum(axis=0)
        moments = [np.mean(factors**2 * counts**power) for power in range(3)]
        powers = np.einsum("kn,kn->k", sends.reshape(senders, -1), inverses) / (fades * frames)
        rows.append([weight_error, moments, powers])
    return Truncation(thresholds, *(np.array(column) for column in zip(*rows, strict=True)))


class Planner:
    """Keeps a link's `Truncation` until its senders or their mean gains change.

    Args:
        threshold_db: The only candidate, if it is given.
        beam: As for `AirLink.pilots`.
    """

    def __init__(self, threshold_db: float | None, beam: bool) -> None:
        self._threshold_db = threshold_db
        self._beam = beam
        self._gains: Floats = np.zeros(0)
        self._plan: Truncation | None = None

    def plan(self, link: AirLink, symbols: int) -> Truncation:
        """That of slots of so many symbols."""
        if self._plan is None or not np.array_equal(link.gains, self._gains):
            self._gains = link.gains
            typical = link.typical_gains(self._beam)
            fades = link.fades(symbols)
            all_fades = link.fades(symbols, link.repeats)
            self._plan = truncation(typical, self._candidates(typical), fades, all_fades)
        return self._plan

    def _candidates(self, gains: Floats) -> Floats:
        if self._threshold_db is not None:
            return np.array([10 ** (self._threshold_db / 10)])
        if not gains.any():
            return np.ones(1)
        return _MARGIN * np.unique(np.quantile(gains[gains > 0], _CUT_SHARES, method="lower"))

    def state(self) -> State:
        """Nothing, since a resumed run makes the same plan again."""
        return {}

    def restore(self, state: State) -> None:
        return
