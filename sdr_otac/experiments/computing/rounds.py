"""The rounds of an open air, which are numbered on from one call to the next."""

from collections import Counter
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from sdr_otac.method.aggregation.averaged import AveragedMean
from sdr_otac.method.aggregation.link import AirLink
from sdr_otac.method.loop.meter import Meter
from sdr_otac.method.loop.tally import Tally
from sdr_otac.method.protocol.channel import ChannelSettings
from sdr_otac.method.protocol.medium import Frame, Heard, Loss, Medium
from sdr_otac.method.protocol.pilot import PILOT_POWERS, Pilot
from sdr_otac.method.protocol.repeats import Parties, RepeatedMean, is_tracking_round
from sdr_otac.support.arrays import Floats
from sdr_otac.support.plugins.members import members_of
from sdr_otac.support.streams import Streams

#: A computation gives up once it has lost this many repeats and heard none.
_HOPELESS_LOSSES = 100

#: Is told the repeats done, and the repeats in all.
Progress = Callable[[int, int], None]


class Spent(NamedTuple):
    """The repeats of one computation, how many were lost by reason, and what they cost.

    Attributes:
        power_scales: (senders,) the mean factor on each one's powers, if it is known.
    """

    repeats: int
    lost: dict[str, int]
    channel_uses: int
    tx_energy: float
    power_scales: Floats | None
    pilot_uses: int = 0


class Rounds:
    """Carries frames for radios that are listed in any order. Each call starts with `begin`.

    Attributes:
        index: The number of the next round.
    """

    def __init__(self, symbols_per_slot: int) -> None:
        self.index = 0
        self._begun: int | None = None  # the last round that the medium was told of
        self._symbols_per_slot = symbols_per_slot
        # Only the rounds of computations count towards the next tracking round.
        self._tracking_clock = 0

    def begin(self, medium: Medium, radios: int, *, tracks_carriers: bool = False) -> None:
        """Open new books, to which the medium charges every round from now on."""
        self._tally = Tally()
        self._meter = Meter(medium, self._tally, radios, dimension=0)  # it sends no digital message
        self._tracks_carriers = tracks_carriers

    def repeat(
        self, mean: RepeatedMean, sent: Floats, repeats: int, progress: Progress | None
    ) -> Spent:
        """Send the (senders, M′) numbers again and again, and give `mean` what arrives."""
        senders = mean.parties.senders
        listener = mean.parties.listener
        places = np.arange(len(senders))
        lost = Counter[str]()
        scale_sums = np.zeros(len(senders))
        for repeat in range(repeats):
            if mean.pilot is not None:  # which also shows the senders the listener's carrier
                self._send_pilot(mean.pilot, mean.parties)
            elif self._tracks_carriers:
                self._track_if_due(mean.averager.slots, [listener, *senders])
            heard = self.carry(mean.send(sent, places, repeat), senders, [listener])
            scale_sums += mean.averager.scales
            if heard.lost or len(heard.silent):
                lost[str(heard.lost.get(listener, Loss.NO_FRAME))] += 1
            else:
                mean.hear(heard.energies[0], repeat)
            if not mean.averager.heard and lost.total() == _HOPELESS_LOSSES:
                break
            if progress is not None:
                progress(repeat + 1, repeats)
        return Spent(
            repeats,
            lost=dict(sorted(lost.items())),
            channel_uses=int(self._tally.channel_uses),
            tx_energy=float(self._tally.tx_energy),
            power_scales=scale_sums / repeats,
        )

    def link(self, parties: Parties, channel: ChannelSettings, streams: Streams) -> AirLink:
        """An aggregator's link, which charges these books."""
        return AirLink(self._meter, parties, channel, streams)

    def average(
        self, mean: AveragedMean, values: Floats, tracking_slots: int, progress: Progress | None
    ) -> Spent:
        """`repeat`, for an aggregator on `link`. With no `tracking_slots`, carriers need none."""
        link = mean.single.link
        tally = self._tally
        lost = Counter[str]()
        for repeat in range(link.repeats):
            if tracking_slots:
                self._track_if_due(tracking_slots, [link.parties.listener, *link.parties.senders])
            link.medium.set_round(self.index)
            mean.repeat(values, self.index)
            self.index += 1
            if not link.heard:
                lost[str(link.loss)] += 1
            if not mean.counted and lost.total() == _HOPELESS_LOSSES:
                break
            if progress is not None:
                progress(repeat + 1, link.repeats)
        return Spent(
            link.repeats,
            lost=dict(sorted(lost.items())),
            channel_uses=int(tally.channel_uses),
            tx_energy=float(tally.tx_energy),
            power_scales=None,
            pilot_uses=tally.pilot_uses,
        )

    def carry(self, powers: Floats, senders: list[int], listeners: list[int]) -> Heard:
        """One round. The rows of `powers` follow `senders`, and those heard follow `listeners`."""
        heard = self._exchange(powers, senders, listeners)
        self.index += 1
        return heard

    def _send_pilot(self, pilot: Pilot, parties: Parties) -> None:
        """Begin a round with the listener's pilot, which so meets that round's fades."""
        heard = self._exchange(PILOT_POWERS, [parties.listener], parties.senders)
        is_usable = ~np.isin(parties.senders, [*heard.lost, *heard.silent])
        pilot.hear(heard.energies[is_usable], np.flatnonzero(is_usable))

    def _exchange(self, powers: Floats, senders: list[int], listeners: list[int]) -> Heard:
        if self._begun != self.index:
            self._begun = self.index
            members_of(self._meter.medium, Medium).set_round(self.index)
        # A medium takes its radios in rising order.
        rising_senders = np.sort(senders)
        rising_listeners = np.sort(listeners)
        rising_powers = powers[np.argsort(senders)]
        frame = Frame(
            self.index, rising_senders, rising_listeners, rising_powers, self._symbols_per_slot
        )
        heard = self._meter.exchange(frame)
        rows = np.searchsorted(rising_listeners, listeners)
        return Heard(heard.energies[rows], heard.lost, heard.silent)

    def _track_if_due(self, slots: int, radios: list[int]) -> None:
        """Before a repeat, now and then spend a round on following a carrier.

        The first of `radios` that has a transmitter then sends silent slots to the others.
        """
        if is_tracking_round(self._tracking_clock):
            can_send = self._meter.medium.can_send
            leader = next(radio for radio in radios if can_send is None or can_send[radio])
            followers = [radio for radio in radios if radio != leader]
            self.carry(np.zeros((1, slots), np.float32), [leader], followers)
            self._tracking_clock += 1
        self._tracking_clock += 1
