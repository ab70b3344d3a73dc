"""An aggregator in one file: all senders align, and the stronger ones turn down to a common level.

sdr-otac compare --add examples/own_aggregator.py:Levelled --set levelled.share=0.3
sdr-otac run mean --set aggregator=examples/own_aggregator.py:Levelled
"""

import numpy as np
from pydantic import Field

import sdr_otac as otac


class Levelled(otac.Aggregator):
    coherent = True

    class Settings(otac.Settings):
        share: float = Field(0.1, ge=0, le=1)  # of the senders, who stay at the peak

    def mean(self, values, link):
        symbols = max(self.channel_uses // self.dimension, 1)
        csi = link.pilots(self.dimension, symbols)  # (senders, symbols, slots)
        level = np.quantile(abs(csi), self.settings.share, axis=0)
        arriving = np.minimum(abs(csi), level)
        received = link.superpose(values[:, None] * arriving / csi)  # (symbols, slots)
        return np.mean(received.real / arriving.sum(axis=0), axis=0)
