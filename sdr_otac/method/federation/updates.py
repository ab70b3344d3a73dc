"""Updates of any size as values in [−1, 1], on a scale that agents agree on over the air."""

from typing import NamedTuple

import numpy as np

from sdr_otac.method.federation.rotation import Rotation
from sdr_otac.support.arrays import Floats
from sdr_otac.support.streams import Streams

#: A vote of 1 stands for this much excess power, r − 1.
_FULL_VOTE = 7.0
#: The octaves by which the scale moves for each unit of the mean excess.
_OCTAVES_PER_EXCESS = 0.25
_VALUES_PER_VOTE = 16
_FEWEST_VOTES = 4
_MOST_VOTES = 128


class MeanUpdate(NamedTuple):
    """What the server makes of the senders' mean: their (M,) mean update, and the next scale."""

    update: Floats
    scale: float


class UpdateCode:
    """Sender k sends its rotated update over the scale s, and some copies of a vote on that scale.

        rₖ = (headroom · RMS of its rotated update / s)²,        voteₖ = min((rₖ − 1)/7, 1).

    The air gives the mean vote, and the server multiplies s by 2^(7·vote/4). So s settles where the
    mean of r is 1. The mean vote is then 0, whatever gain the aggregator has.

    Here the scale is right for the two updates together, and stays:

    >>> code = UpdateCode(dimension=4, streams=Streams(0))
    >>> updates = np.array([[2.0, 0, 0, 0], [0, 0, -2.0, 0]])
    >>> sent = code.encode(updates, scales=np.array([3.0, 3.0]), headroom=3.0, round_index=0)
    >>> reading = code.decode(sent.mean(axis=0), scale=3.0, round_index=0)
    >>> np.allclose(reading.update, [1, 0, -1, 0]), round(reading.scale, 9)
    (True, 3.0)

    Attributes:
        length: The values that a sender sends, votes included.
    """

    def __init__(self, dimension: int, streams: Streams) -> None:
        self._rotation = Rotation(dimension, streams)
        pairs = np.clip(dimension // _VALUES_PER_VOTE, _FEWEST_VOTES, _MOST_VOTES) // 2
        # Half of the copies are negated, so that an aggregator's offset cancels.
        self._vote_signs = np.tile([1.0, -1.0], pairs)
        self.length = self._rotation.length + len(self._vote_signs)

    def scale_for(self, update: Floats, headroom: float) -> float:
        """The scale at which this (M,) update has r = 1."""
        return float(headroom * np.linalg.norm(update) / np.sqrt(self._rotation.length))

    def encode(self, updates: Floats, scales: Floats, headroom: float, round_index: int) -> Floats:
        """(senders, length) values, which are not yet clipped to [−1, 1].

        Args:
            scales: (senders,) the last that each has heard. One that has heard none has 0, and
                sends zeros.
        """
        rotated = self._rotation.apply(updates, round_index)
        has_scale = scales > 0
        rotated /= np.where(has_scale, scales, np.inf)[:, None]
        ratios = headroom**2 * np.einsum("km,km->k", rotated, rotated) / rotated.shape[1]
        votes = has_scale * np.minimum((ratios - 1) / _FULL_VOTE, 1)
        return np.hstack([rotated, votes[:, None] * self._vote_signs])

    def decode(self, mean: Floats, scale: float, round_index: int) -> MeanUpdate:
        """Read the aggregator's (length,) estimate of the mean of what was sent."""
        rotated, votes = np.split(mean, [self._rotation.length])
        vote = np.clip(np.mean(votes * self._vote_signs), -1, 1)
        factor = 2 ** (_OCTAVES_PER_EXCESS * _FULL_VOTE * vote)
        return MeanUpdate(scale * self._rotation.undo(rotated, round_index), float(scale * factor))
