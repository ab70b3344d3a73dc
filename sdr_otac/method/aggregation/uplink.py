"""How a scheme uses an aggregator."""

import numpy as np

from sdr_otac.method.aggregation.base import Aggregator
from sdr_otac.method.aggregation.link import AirLink
from sdr_otac.method.aggregation.single import ChosenAggregator, SingleMean
from sdr_otac.method.loop.meter import meter_of
from sdr_otac.method.loop.round import Round
from sdr_otac.method.loop.scheme import Scheme
from sdr_otac.method.optimise.costs import with_shape
from sdr_otac.method.protocol.medium import Medium
from sdr_otac.method.protocol.repeats import Parties
from sdr_otac.support.arrays import Floats, Ints, State
from sdr_otac.support.errors import InputError, RunError
from sdr_otac.support.files.settings import Settings
from sdr_otac.support.notices import Notice
from sdr_otac.support.plugins.members import members_of

#: Values may pass ±1 by this much, through rounding.
_ROUNDING = 1e-6
#: A scheme's noise averages out over about so many rounds. A bias does not, and so weighs more.
_MEMORY_ROUNDS = 50


class Uplink:
    """One agent gets the mean of all others' values, once a round. Make it in `Scheme.start`.

    As an attribute of the scheme it is saved for `--resume`.

    >>> class Server(Scheme):
    ...     "Agent 0 takes the mean of the others' states, which lie in [−1, 1]."
    ...     def start(self):
    ...         self.uplink = Uplink(self, self.dimension, 0, self.channel_uses)
    ...     def exchange(self, states, now):
    ...         mean = self.uplink.mean(states[self.uplink.rows], now)
    ...         if mean is not None:
    ...             states[self.own == 0] = mean
    ...     def warnings(self):
    ...         return self.uplink.warnings()

    Args:
        dimension: The values of each sender.
        channel_uses: The budget of a round. Pilots are charged on top of it.
        kind, settings: An aggregator's class and its table, in place of the key `aggregator`.

    Attributes:
        rows: The scheme's rows that send: all but the listener's.
    """

    def __init__(
        self,
        scheme: Scheme,
        dimension: int,
        listener: int,
        channel_uses: int,
        kind: type[Aggregator] | None = None,
        settings: Settings | None = None,
    ) -> None:
        experiment = scheme.experiment
        if kind is None:
            choice = ChosenAggregator.named(experiment.aggregator, experiment)
        else:
            choice = ChosenAggregator(kind, settings or kind.Settings(), kind.__name__)
        self._scheme = scheme
        self.rows: Ints = np.flatnonzero(scheme.own != listener)
        link = link_of(scheme, listener)
        link.memory_rounds = _MEMORY_ROUNDS
        self._single = SingleMean(choice, link, dimension, channel_uses)

    @property
    def aggregator(self) -> Aggregator:
        return self._single.aggregator

    def frame_slots(self) -> list[int]:
        """The slots of each frame that `mean` carries. It is empty for a model or for symbols."""
        return list(self.aggregator.frame_slots())

    def mean(self, values: Floats, now: Round) -> Floats | None:
        """Send the values of `rows`, each in [−1, 1]. Every process calls it in every round.

        Returns:
            (dimension,) the estimate of the mean over the senders that are present. Noise may take
            it beyond ±1. None if nobody sent, or if the listener is in another process, is absent,
            lost the frame, or heard too little to tell.
        """
        shape = (len(self.rows), self.aggregator.dimension)
        if np.shape(values) != shape or getattr(values, "dtype", None) != np.float32:
            values = with_shape(values, shape, "The values of an uplink")
        if not max(values.max(initial=0), -values.min(initial=0)) <= 1 + _ROUNDING:
            raise RunError(f"Round {now.index}: an uplink takes values from -1 to 1. Clip them.")
        self._single.link.meter = meter_of(self._scheme.medium)  # a scheme may have wrapped it
        return self._single.mean(values, now.index, now.absent)

    def warnings(self) -> list[Notice]:
        """For the scheme's own `warnings` to pass on."""
        return self._single.notices()

    def state(self) -> State:
        """What `restore` needs to go on from here."""
        return self._single.state()

    def restore(self, state: State) -> None:
        """Go on from `state`."""
        self._single.restore(state)


def link_of(scheme: Scheme, listener: int) -> AirLink:
    """The link from all other agents of a scheme to `listener`."""
    if not 0 <= listener < scheme.agents:
        raise InputError(
            f"Agent {listener} is to listen, and the agents are 0 to {scheme.agents - 1}."
        )
    senders = [agent for agent in range(scheme.agents) if agent != listener]
    medium = members_of(scheme.medium, Medium)
    if medium.radio_of is not None and medium.radio_of[listener] in medium.radio_of[senders]:
        raise InputError(
            f"Agent {listener} listens while all others send, so it needs a radio to itself. Use "
            "fewer agents, or more radios."
        )
    if medium.can_send is not None and not medium.can_send[senders].all():
        raise InputError(f"All agents but {listener} must send, and one has no transmitter.")
    # The radios' names are known only if all are in this process.
    names = [report.name for report in medium.radio_reports()]
    if len(names) != scheme.agents:
        names = [str(agent) for agent in range(scheme.agents)]
    parties = Parties(senders, listener, names)
    streams = scheme.streams.child("aggregator")
    return AirLink(meter_of(scheme.medium), parties, scheme.experiment.channel, streams, scheme.own)
