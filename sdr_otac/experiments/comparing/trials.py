"""The MSE of one aggregator on one simulated channel."""

from typing import NamedTuple

import numpy as np

from sdr_otac.experiments.media import make_medium
from sdr_otac.method.aggregation.link import AirLink
from sdr_otac.method.aggregation.single import ChosenAggregator, SingleMean
from sdr_otac.method.aggregation.usage import GIVEN
from sdr_otac.method.loop.meter import Meter
from sdr_otac.method.loop.tally import Tally
from sdr_otac.method.protocol.channel import ChannelSettings
from sdr_otac.method.protocol.medium import Medium
from sdr_otac.method.protocol.repeats import Parties
from sdr_otac.support.notices import Notice, as_notices
from sdr_otac.support.plugins.members import members_of
from sdr_otac.support.streams import Streams

#: With `channel.spread_db`, so many trials share one draw of the links' mean gains.
_TRIALS_PER_ROOM = 10


class Trials(NamedTuple):
    """So many means of new values, independent and uniform in [−1, 1]. Each is a round."""

    means: int
    senders: int
    dimension: int
    uses_per_value: float
    seed: int = 0


class Accuracy(NamedTuple):
    """What trials gave. Channel uses and energy are for one value, and include the pilots'.

    Attributes:
        mse: A trial with no estimate counts as answering 0.
        standard_error: Of `mse`, if the trials are independent.
        given: What the aggregator was given, and radios would lack.
    """

    mse: float
    standard_error: float
    channel_uses: float
    pilot_uses: float
    tx_energy: float
    power_limit: str
    given: str
    notices: list[Notice]


def measure(choice: ChosenAggregator, channel: ChannelSettings, trials: Trials) -> Accuracy:
    """All aggregators meet the same values and, under block fading, the same fades."""
    agents = trials.senders + 1
    parties = Parties(list(range(trials.senders)), trials.senders, list(map(str, range(agents))))
    budget = max(round(trials.uses_per_value * trials.dimension), 1)
    per_room = _TRIALS_PER_ROOM if channel.spread_db else trials.means
    generator = Streams(trials.seed).generator("values")
    tally = Tally()
    errors = []
    notices = []
    for first in range(0, trials.means, per_room):
        streams = Streams(trials.seed).child("room", first)
        medium = make_medium(channel, agents, streams, tables={})
        link = AirLink(Meter(medium, tally, agents, 0), parties, channel, streams.child("link"))
        single = SingleMean(choice, link, trials.dimension, budget)
        for index in range(min(per_room, trials.means - first)):
            values = generator.uniform(-1, 1, (trials.senders, trials.dimension))
            truth = values.mean(axis=0)
            link.medium.set_round(index)
            estimate = single.mean(values, index, None)
            errors.append(np.mean((truth if estimate is None else estimate - truth) ** 2))
        notices += [*single.notices(), *as_notices(members_of(medium, Medium).warnings())]

    subjects = {notice.subject for notice in notices}
    given = [each.removeprefix(GIVEN) for each in subjects if each.startswith(GIVEN)]
    values_sent = trials.means * trials.dimension
    return Accuracy(
        mse=float(np.mean(errors)),
        standard_error=float(np.std(errors, ddof=1) / np.sqrt(trials.means)),
        channel_uses=tally.channel_uses / values_sent,
        pilot_uses=tally.pilot_uses / values_sent,
        tx_energy=tally.tx_energy / values_sent,
        power_limit=single.aggregator.power_limit,
        given=", ".join(sorted(given)),
        notices=notices,
    )
