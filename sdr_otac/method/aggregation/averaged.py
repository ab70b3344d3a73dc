"""A mean over repeats by any aggregator, for `compute` and the scheme `aggregate`."""

import numpy as np

from sdr_otac.method.aggregation.single import SingleMean
from sdr_otac.method.protocol.mean import GROUPS, MeanEstimate
from sdr_otac.method.protocol.unheard import nothing_heard
from sdr_otac.support.arrays import Bools, Floats, State
from sdr_otac.support.notices import Notice


class AveragedMean:
    """Each repeat stands alone, and their estimates are averaged.

    The scatter of the repeats shows their noise, but no error that they share, such as that of an
    estimate which shrinks towards 0. So a reading has no weights, and an unknown unevenness.

    Attributes:
        counted: The repeats that gave an estimate.
    """

    def __init__(self, single: SingleMean, repeats: int) -> None:
        self.single = single
        single.link.repeats = repeats
        self.counted = 0
        self._heard = 0
        self._sums = np.zeros((GROUPS, single.aggregator.dimension))

    def repeat(self, values: Floats, round_index: int, absent: Bools | None = None) -> None:
        """Send the values once more. An aggregator gets a copy, which it may change."""
        estimate = self.single.mean(values.clip(-1, 1), round_index, absent)
        self._heard += self.single.link.heard and self.single.link.senders > 0
        if estimate is not None:
            self._sums[self.counted % GROUPS] += estimate
            self.counted += 1

    def read(self) -> MeanEstimate | None:
        """The estimate, or None while there is none."""
        if self.counted == 0:
            return None
        sums = self._sums[: self.counted]
        total = sums.sum(axis=0)
        replicates = sums
        if self.counted > 1:
            sizes = np.bincount(np.arange(self.counted) % GROUPS)
            replicates = (total - sums) / (self.counted - sizes)[:, None]
        weights = np.full(len(self.single.link.parties.senders), np.nan)
        return MeanEstimate(total / self.counted, replicates, weights, np.nan, 0.0, np.inf)

    def failure(self, unit: str) -> Notice | None:
        """The notice that the listener heard, and never had an estimate. `unit` names a repeat."""
        if self.counted or not self._heard:
            return None
        return nothing_heard(unit, noisy=self._heard)

    def state(self) -> State:
        """What `restore` needs to go on from here."""
        return {
            "single": self.single.state(),
            "counted": self.counted,
            "heard": self._heard,
            "sums": self._sums,
        }

    def restore(self, state: State) -> None:
        """Go on from `state`."""
        self.single.restore(state["single"])
        self.counted = state["counted"]
        self._heard = state["heard"]
        self._sums = state["sums"]
