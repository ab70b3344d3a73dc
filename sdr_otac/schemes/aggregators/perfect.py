"""`perfect`: the exact mean, for nothing."""

from sdr_otac.method.aggregation.base import Aggregator
from sdr_otac.method.aggregation.link import AirLink
from sdr_otac.support.arrays import Floats


class Perfect(Aggregator):
    """The bound that papers call error-free. It takes no channel uses and no energy."""

    on_radios = False
    power_limit = "none"
    given = ("perfect mean",)

    def mean(self, values: Floats, link: AirLink) -> Floats:
        return values.mean(axis=0, dtype=float)
