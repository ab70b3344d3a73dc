"""A random rotation that all agents share, after which one scale suits every value."""

import numpy as np
from scipy import fft

from sdr_otac.support.arrays import Floats
from sdr_otac.support.streams import Streams


class Rotation:
    """y = DCT(s ⊙ x), with random signs s that are new in each round.

    A few of an update's values are far larger than the rest. Rotated, all have about the same
    normal law, so few are clipped, and what is clipped favours no direction.

    >>> rotation = Rotation(dimension=4, streams=Streams(0))
    >>> rotated = rotation.apply(np.array([8.0, 0, 0, 0]), round_index=0)
    >>> abs(rotated).round(1).tolist()
    [4.0, 5.2, 4.0, 2.2]
    >>> abs(rotation.undo(rotated, round_index=0)).round(9).tolist()
    [8.0, 0.0, 0.0, 0.0]

    Attributes:
        length: That of y. Zeros are added to x, up to a length at which the DCT is fast.
    """

    def __init__(self, dimension: int, streams: Streams) -> None:
        self._dimension = dimension
        self._streams = streams
        self.length: int = fft.next_fast_len(dimension, real=True)

    def apply(self, values: Floats, round_index: int) -> Floats:
        """(..., M) values to (..., length) rotated ones."""
        flipped = values * self._signs(round_index)
        return fft.dct(flipped, n=self.length, norm="ortho", overwrite_x=True)

    def undo(self, rotated: Floats, round_index: int) -> Floats:
        """(..., length) rotated values to the (..., M) values."""
        flipped = fft.idct(rotated, norm="ortho")[..., : self._dimension]
        return flipped * self._signs(round_index)

    def _signs(self, round_index: int) -> Floats:
        coins = self._streams.generator("signs", round_index).random(self._dimension)
        return np.where(coins < 0.5, -1.0, 1.0)
