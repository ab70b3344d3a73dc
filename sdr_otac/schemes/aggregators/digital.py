"""`digital`: the senders take turns, with ideal source and channel codes."""

import numpy as np

from sdr_otac.method.aggregation.base import Aggregator
from sdr_otac.method.aggregation.link import AirLink
from sdr_otac.support.arrays import Floats


class Digital(Aggregator):
    """Each of K senders has 1/K of the channel uses to itself, at peak power and at capacity.

    With R bits for a value, Gaussian rate-distortion coding leaves the share d = 2^(−2R) of the
    values' power v as error. The listener takes the mean of what it decodes:

        x̂ = (1 − d)·x + √(d·(1 − d)·v)·z,    with z standard normal.

    It pays for no pilots and no headers, and no message is ever lost.
    """

    on_radios = False
    given = ("ideal code", "the values' power")

    def mean(self, values: Floats, link: AirLink) -> Floats:
        bits = link.take_turns(self.channel_uses, self.dimension) / self.dimension
        lost = 2 ** (-2 * bits)
        value_powers = np.einsum("km,km->k", values, values, dtype=float) / self.dimension
        noise_size = np.sqrt(np.sum(lost * (1 - lost) * value_powers))
        noise = noise_size * link.generator().standard_normal(self.dimension)
        return ((1 - lost) @ values + noise) / len(values)
