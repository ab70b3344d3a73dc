"""A mean over repeats on a medium: the one driver of `compute` and of the scheme `aggregate`."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from sdr_otac.method.protocol.channel import ChannelSettings
from sdr_otac.method.protocol.mean import (
    REPEATS_BETWEEN_TRACKING,
    SOUNDING_FRAMES,
    Averager,
    MeanEstimate,
    MeanSettings,
)
from sdr_otac.method.protocol.medium import Medium
from sdr_otac.method.protocol.unheard import nothing_heard
from sdr_otac.support.arrays import Floats, Ints
from sdr_otac.support.errors import InputError
from sdr_otac.support.notices import Notice, Severity
from sdr_otac.support.plugins.members import members_of
from sdr_otac.support.streams import Streams

CALIBRATE = "run `sdr-otac calibrate` and add --profile"
#: A sound estimate needs a total link gain of this many standard errors.
_SOUND_SIGNIFICANCE = 10.0
#: Senders that should count once each are named if they differ from that by this much, RMS.
_MOST_UNEVEN = 0.15


@dataclass(frozen=True)
class ValueRange:
    """The range that senders and listener agree on beforehand, in the values' own unit.

    A value x is sent as u = (x − centre)/half_width, which lies in [−1, 1].

    >>> celsius = ValueRange(low=np.array([0.0]), high=np.array([40.0]))
    >>> celsius.to_unit(np.array([30.0])).tolist(), celsius.from_unit(np.array([-0.5])).tolist()
    ([0.5], [10.0])

    Attributes:
        low, high: (M,) the ends for each column.
    """

    low: Floats
    high: Floats

    @property
    def centre(self) -> Floats:
        return (self.low + self.high) / 2

    @property
    def half_width(self) -> Floats:
        return (self.high - self.low) / 2

    def to_unit(self, values: Floats) -> Floats:
        return (values - self.centre) / self.half_width

    def from_unit(self, unit_values: Floats) -> Floats:
        return self.centre + self.half_width * unit_values

    def excludes(self, values: Floats) -> Ints:
        """(count, 2) the row and the column of each of the (rows, M) values that lies outside."""
        return np.argwhere((values < self.low) | (values > self.high))


@dataclass(frozen=True)
class Parties:
    """Who takes part in a mean.

    Attributes:
        senders, listener: Their numbers on the medium.
        names: What messages call each of the medium's radios.
    """

    senders: list[int]
    listener: int
    names: Sequence[str]

    @property
    def sender_names(self) -> list[str]:
        return [self.names[sender] for sender in self.senders]


@dataclass(frozen=True)
class MeanKeys:
    """The user's keys that bear on a mean.

    Attributes:
        table: The name of the table that holds `settings`, for advice.
        protocol: "robust" or "paper".
        channel: For its `noise_floor_error_db`, by which the stored noise floor is too high.
    """

    settings: MeanSettings
    table: str
    protocol: str
    channel: ChannelSettings


def is_tracking_round(round_index: int) -> bool:
    """Whether radios spend this round, counted from 0, on following one another's carriers."""
    return round_index % (REPEATS_BETWEEN_TRACKING + 1) == REPEATS_BETWEEN_TRACKING


class RepeatedMean:
    """Sends the same values again and again, reads their mean, and says whether to trust it.

    For each repeat, carry the powers of `send` over the medium, and give `hear` what arrives. At
    the end, ask for `failure`, `read` and `doubts`.

    Attributes:
        gains: (senders,) the mean power gains to the listener that were known at the start, if any.
        gains_are_exact: Whether those are the truth, and no measurement.
        averager: The estimator.
    """

    def __init__(
        self,
        medium: Medium,
        parties: Parties,
        value_range: ValueRange,
        keys: MeanKeys,
        streams: Streams,
    ) -> None:
        self._medium = members_of(medium, Medium)
        self._keys = keys
        self.parties = parties
        self.value_range = value_range
        self.gains = self.current_gains()
        self.gains_are_exact = self.gains is not None and self._medium.exact_link_gains
        self._check_links()
        self.averager = Averager(
            len(value_range.low),
            len(parties.senders),
            streams,
            self.gains,
            exact=self._medium.exact_link_gains,
            settings=keys.settings,
            protocol=keys.protocol,
        )

    def current_gains(self) -> Floats | None:
        """(senders,) the mean power gains to the listener, as far as the radios know them."""
        known = self._medium.link_gains()
        if known is None:
            return None
        return known[self.parties.listener, self.parties.senders].astype(float)

    def _check_links(self) -> None:
        if self.gains is None or self.gains.all():
            return
        source = "channel.gains" if self.gains_are_exact else "The profile"
        sender = self.parties.sender_names[self.gains.argmin()]
        listener = self.parties.names[self.parties.listener]
        raise InputError(
            f"{source} has no link from radio {sender} to radio {listener}, which listens. A mean "
            "needs a link from every sender."
        )

    def stored_floor(self) -> float | None:
        """The noise power that the listener assumes, or None if the code measures it."""
        if not self.averager.code.needs_noise_power:
            return None
        noise_power = self._medium.assumed_channel().noise_power[self.parties.listener]
        return float(noise_power) * 10 ** (self._keys.channel.noise_floor_error_db / 10)

    def send(self, values: Floats, places: Ints, repeat: int) -> Floats:
        """(rows, slots) powers for the (rows, M) values of the senders at these `places`."""
        return self.averager.send(self.value_range.to_unit(values), places, repeat)

    def hear(self, energies: Floats, repeat: int) -> None:
        """Take in the listener's (slots,) energies of a repeat that was not lost."""
        self.averager.hear(energies, repeat, self.stored_floor())

    def read(self, symbols_per_slot: int) -> MeanEstimate | None:
        """The estimate on the scale of [−1, 1], or None while there is none."""
        slots = self.averager.slots
        # A bench's waveform sets the length of a slot itself.
        uses_per_slot = self._medium.channel_uses(slots, symbols_per_slot) / slots
        return self.averager.read(uses_per_slot)

    def failure(self, reading: MeanEstimate | None, unit: str) -> Notice | None:
        """The notice that the frames held only noise, if so. `unit` is the word for one of them."""
        heard = self.averager.heard
        if heard and (reading is None or reading.is_noise):
            return nothing_heard(unit, noisy=heard)
        return None

    def doubts(self, reading: MeanEstimate, unit: str) -> list[Notice]:
        """Every reason not to trust `reading`. `unit` is the word for a repeat."""
        found = [self._faint(reading, unit), self._unequal(reading, unit), self._idle_feedback()]
        return [notice for notice in found if notice is not None]

    def _faint(self, reading: MeanEstimate, unit: str) -> Notice | None:
        if reading.is_noise or reading.significance >= _SOUND_SIGNIFICANCE:
            return None
        return Notice(
            f"The reference slots were heard faintly, {reading.significance:.1f} standard errors "
            "above the noise floor. The estimate is a ratio to them, and so is rough. Raise the "
            f"SNR, the {unit}s or {self._keys.table}.reference_slots.",
            subject="faint references",
            size=1 / reading.significance,
        )

    def _unequal(self, reading: MeanEstimate, unit: str) -> Notice | None:
        names = self.parties.sender_names
        counts = len(names) * reading.weights
        spread = float(np.sqrt(len(names) * reading.unevenness))  # the RMS of counts − 1
        if self.gains_are_exact and np.allclose(counts, 1):
            return None
        least = counts.argmin()
        most = counts.argmax()
        extremes = (
            f"radio {names[least]} counted {counts[least]:.2f} times, "
            f"and radio {names[most]} {counts[most]:.2f} times"
        )
        if not self.averager.evened:
            text = (
                f"The sum is weighted by the link gains: {extremes}. {self._evening_advice(unit)}"
            )
            return Notice(text, subject="weighted sum", size=spread)
        if spread > _MOST_UNEVEN:
            text = f"The senders did not count equally: {extremes}. {self._drift_advice()}"
            return Notice(text, subject="unequal senders", size=spread)
        return None

    def _evening_advice(self, unit: str) -> str:
        key = f"{self._keys.table}.even_out"
        if self.gains is not None:
            return f'For a plain one, set {key} = "profile".'
        if self._keys.settings.even_out == "feedback":
            return f"For a plain one, {CALIBRATE}, or give feedback over {SOUNDING_FRAMES} {unit}s."
        return f'For a plain one, {CALIBRATE}, or set {key} = "feedback".'

    def _drift_advice(self) -> str:
        if self.gains_are_exact:
            return "Senders were away, or have positions. They even out only fixed channel.gains."
        cause = "A link has changed, or a radio was away."
        if self._keys.settings.even_out == "feedback":
            return f"{cause} Check the weakest sender and its link."
        return f'{cause} Calibrate again, or set {self._keys.table}.even_out = "feedback".'

    def _idle_feedback(self) -> Notice | None:
        if self._keys.settings.even_out != "feedback" or not self.gains_are_exact:
            return None
        return Notice(
            "No feedback was used. On the simulated channel the senders know their exact link "
            "gains, and they evened those out. To try feedback, use a bench.",
            subject="feedback not used",
            severity=Severity.NOTE,
        )
