"""Independent random streams from one seed."""

from __future__ import annotations

import hashlib
from dataclasses import dataclass

import numpy as np


@dataclass(frozen=True)
class Streams:
    """A tree of random streams, addressed by names and numbers.

    A stream depends on its address alone, not on which others were used or in what order:

        generator = SFC64(BLAKE2b([seed, *path, *names]))

    So a result does not depend on the process or the node that computes it.

    >>> run = Streams(seed=1).child("run", 0)
    >>> run.generator("noise").random() == run.generator("noise").random()
    True
    >>> run.generator("noise").random() == run.generator("fading").random()
    False

    Attributes:
        seed: The experiment's seed.
        path: The names that lead from the root to this branch.
    """

    seed: int
    path: tuple[str | int, ...] = ()

    def child(self, *names: str | int) -> Streams:
        """The branch of the tree below `names`.

        >>> Streams(seed=1).child("agent", 3)
        Streams(seed=1, path=('agent', 3))
        """
        return Streams(self.seed, (*self.path, *names))

    def key(self, *names: str | int) -> int:
        """A 128-bit number that stands for the stream at `names`."""
        parts = (self.seed, *self.path, *names)
        # A NumPy integer must give the same text as Python's.
        address = [part if isinstance(part, str) else int(part) for part in parts]
        digest = hashlib.blake2b(repr(address).encode(), digest_size=16).digest()
        return int.from_bytes(digest, "little")

    def generator(self, *names: str | int) -> np.random.Generator:
        """A new generator at the start of the stream at `names`.

        Returns:
            A NumPy generator. Every call with the same names gives the same numbers, so keep one to
            go on drawing.
        """
        return np.random.Generator(np.random.SFC64(self.key(*names)))
