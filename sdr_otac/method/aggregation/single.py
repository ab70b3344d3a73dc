"""One mean by an aggregator, with the checks of what goes in and what comes out."""

from typing import Any, NamedTuple

import numpy as np

from sdr_otac.method.aggregation.base import Aggregator
from sdr_otac.method.aggregation.link import AirLink
from sdr_otac.method.aggregation.usage import GIVEN
from sdr_otac.method.loop.attributes import restore_attributes, save_attributes
from sdr_otac.method.optimise.costs import with_shape
from sdr_otac.support import plugins
from sdr_otac.support.arrays import Bools, Floats, State
from sdr_otac.support.errors import InputError, RunError
from sdr_otac.support.files.settings import Settings
from sdr_otac.support.notices import Notice, Severity, as_notices
from sdr_otac.support.plugins.members import set_aside

#: The subject of the note that gives the pilots' share of the channel uses.
CSI_NOTE = GIVEN + "CSI"
#: Above this share, that note says what to do about them.
_MANY_PILOTS = 0.05


class ChosenAggregator(NamedTuple):
    """An aggregator's class, its settings, and what messages call it."""

    kind: type[Aggregator]
    settings: Settings
    name: str

    @classmethod
    def named(cls, reference: str, tables: Any) -> "ChosenAggregator":
        """The one that the key `aggregator` names. Its table is an attribute of `tables`."""
        kind = plugins.load_class("aggregators", reference, Aggregator)
        table = kind.table_for(reference)
        settings = Settings() if table is None else getattr(tables, table)
        return cls(kind, settings, reference.rpartition(":")[2])


class SingleMean:
    """An aggregator on its link. Each call of `mean` stands alone.

    Raises:
        InputError: The link cannot carry this aggregator.
    """

    def __init__(
        self, choice: ChosenAggregator, link: AirLink, dimension: int, channel_uses: int
    ) -> None:
        self.name = choice.name
        self.link = link
        _refuse_unfit(choice, link)
        self.aggregator = choice.kind(choice.settings, dimension, channel_uses, link)
        if self.aggregator.power_limit not in ("peak", "mean", "none"):
            raise InputError(f'The power_limit of {self.name} must be "peak", "mean" or "none".')
        self._most_uses = 0.0
        self._has_estimated = False
        self._lost_attributes: list[str] = []

    def mean(self, values: Floats, round_index: int, absent: Bools | None) -> Floats | None:
        """The listener's estimate, from a row for each sender in this process, present or not."""
        link = self.link
        aggregator = self.aggregator
        link.begin(round_index, absent)
        if link.senders == 0:
            link.stay_silent(aggregator.frame_slots(), aggregator.channel_uses)
            return None
        if len(link.places) < len(values):
            values = values[link.present[link.own_places]]
        largest = max(values.max(initial=0), -values.min(initial=0))
        link.usage.largest_value = max(link.usage.largest_value, float(largest))

        tally = link.meter.tally
        before = tally.channel_uses - tally.pilot_uses
        estimate = aggregator.mean(values, link)
        self._most_uses = max(self._most_uses, tally.channel_uses - tally.pilot_uses - before)
        link.end()
        if estimate is None or not link.heard:
            return None
        estimate = with_shape(estimate, (aggregator.dimension,), f"What {self.name}.mean returns")
        if not np.isfinite(estimate).all():
            raise RunError(
                f"Round {round_index}: the aggregator {self.name} gave NaN or infinity. Let it "
                "return None where it has no estimate, and remember nothing unless link.heard."
            )
        self._has_estimated = True
        return estimate

    def notices(self) -> list[Notice]:
        """The aggregator's own, what it was given, and whether it kept to its budget."""
        aggregator = self.aggregator
        notices = [*as_notices(aggregator.warnings()), *set_aside(aggregator)]
        notices += self._terms()
        notices += self.link.usage.notices(self.name, aggregator.power_limit)
        if self.link.meter.is_simulated and self._most_uses > aggregator.channel_uses:
            text = (
                f"The aggregator {self.name} took {self._most_uses:,.0f} channel uses for a mean, "
                f"and was charged for them. Its budget was {aggregator.channel_uses:,}."
            )
            notices.append(Notice(text, "over the budget", Severity.NOTE))
        if self._has_estimated and not self._most_uses and aggregator.power_limit != "none":
            text = (
                f"The aggregator {self.name} sent nothing, so its estimates owe nothing to the "
                "channel. Make them of what link.energies or link.superpose returns."
            )
            notices.append(Notice(text, "nothing sent"))
        if self._lost_attributes:
            names = ", ".join(self._lost_attributes)
            text = f"The run was resumed without the aggregator's {names}. Keep to arrays."
            notices.append(Notice(text, "resumed without the aggregator's attributes"))
        return notices

    def _terms(self) -> list[Notice]:
        """A note for each thing that it was given, and radios would lack."""
        texts = {
            str(each): f"is given what radios lack: {each}."
            for each in as_notices(self.aggregator.given)
        }
        tally = self.link.meter.tally
        if tally.pilot_uses:
            error_db = self.link.channel.csi_error_db
            quality = "exact CSI" if error_db is None else f"CSI with an error of {error_db:g} dB"
            share = tally.pilot_uses / tally.channel_uses
            texts["CSI"] = (
                f"is given {quality}, which reaches all radios for free. Its power has a "
                f"{self.aggregator.power_limit} limit. Pilots took {100 * share:.2g} % of the "
                "channel uses, on top of the budget."
            )
            if share > _MANY_PILOTS:
                texts["CSI"] += (
                    " So compare by channel uses, and not by rounds. Fades that last longer need "
                    "fewer pilots: see channel.coherence_rounds."
                )
        return [
            Notice(f"The aggregator {self.name} {text}", GIVEN + each, Severity.NOTE)
            for each, text in texts.items()
        ]

    def state(self) -> State:
        """What `restore` needs to go on from here."""
        saved = save_attributes(vars(self.aggregator), self._given())
        return {
            "aggregator": saved,
            "most_uses": self._most_uses,
            "has_estimated": self._has_estimated,
            "usage": vars(self.link.usage),
        }

    def restore(self, state: State) -> None:
        """Go on from `state`."""
        saved = state["aggregator"]
        self._lost_attributes = restore_attributes(self.aggregator, saved, self._given())
        self._most_uses = state["most_uses"]
        self._has_estimated = state["has_estimated"]
        vars(self.link.usage).update(state["usage"])

    def _given(self) -> list[object]:
        return [self.aggregator, self.aggregator.settings, self.link]


def _refuse_unfit(choice: ChosenAggregator, link: AirLink) -> None:
    """Refuse an aggregator that the link's medium cannot carry."""
    if choice.kind.coherent and not link.meter.carries_symbols:
        raise InputError(
            f"The aggregator {choice.name} is coherent: its senders must align their carriers' "
            "phases at the listener. Radios with clocks of their own cannot, and a bench or a "
            "medium of your own carries only energies. Use the simulated channel, or aggregator = "
            '"energy".'
        )
    if not choice.kind.on_radios and link.meter.is_on_radios:
        raise InputError(
            f"The aggregator {choice.name} is a model, not a signal. It runs without a bench."
        )
