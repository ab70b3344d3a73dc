"""When the packets of a tagged stream leave as timed bursts, on the clock of a radio."""

from collections.abc import Callable
from typing import Any

import numpy as np
import pmt

from sdr_otac.grc.blocks.parameters import number
from sdr_otac.grc.blocks.pdus import Metadata, make_pdu, metadata, whole_number
from sdr_otac.method.protocol.medium import Loss
from sdr_otac.support.errors import InputError

#: A queued burst cannot be withdrawn, so none is handed to a radio much longer than this before it
#: is due.
MOST_AHEAD_S = 0.5
FIRST_LEAD_S = 0.02


def checked_period_s(period_s: float) -> float:
    return number("period_s", period_s, 1e-4, MOST_AHEAD_S)


class BurstTimetable:
    """Gives each packet the tick of its `tx_time` tag, or else the next free multiple of a period.

    Args:
        now: Reads the radio's clock, in ticks of `rate_hz`.
    """

    def __init__(self, period_s: float, rate_hz: float, now: Callable[[], int]) -> None:
        self._rate_hz = rate_hz
        self._now = now
        self._period = max(round(period_s * rate_hz), 1)
        self._lead_s = FIRST_LEAD_S
        self._last_tick = -1

    def must_wait(self, block: Any) -> bool:
        """Whether the next packet on the first input of `block` has a time that is far off."""
        first = block.nitems_read(0)
        tags = block.get_tags_in_range(0, first, first + 1, pmt.intern("tx_time"))
        return any(
            self.tick_of(tag.value) - self._now() > MOST_AHEAD_S * self._rate_hz for tag in tags
        )

    def next_tick(self, tags: Metadata) -> int:
        """The tick for the first sample of a packet with these `tags`."""
        if "tx_time" in tags:
            self._last_tick = self.tick_of(tags["tx_time"])
        else:
            earliest = max(self._now() + round(self._lead_s * self._rate_hz), self._last_tick + 1)
            self._last_tick = -(-earliest // self._period) * self._period
        return self._last_tick

    def conclude(self, tags: Metadata, tick: int, loss: Loss | None) -> Any:
        """Learn from a burst: after a late one, the next are planned twice as far ahead.

        Returns:
            Its status: an empty PDU with its `tags`, its `tx_time`, and `lost` if it was.
        """
        if loss is Loss.LATE:
            self._lead_s = min(2 * self._lead_s, MOST_AHEAD_S)
        facts = {**tags, "tx_time": self.tx_time(tick)}
        return make_pdu(facts | (metadata(lost=str(loss)) if loss else {}), np.zeros(0))

    def tx_time(self, tick: int) -> Any:
        """A tick as the tag has it: whole seconds and their fraction."""
        seconds, rest = divmod(tick, self._rate_hz)
        return pmt.make_tuple(pmt.from_uint64(int(seconds)), pmt.from_double(rest / self._rate_hz))

    def tick_of(self, value: Any) -> int:
        """The tick that the value of a `tx_time` tag stands for."""
        parts = []
        if pmt.is_tuple(value):
            parts = [pmt.tuple_ref(value, index) for index in range(pmt.length(value))]
        if len(parts) != 2 or not pmt.is_real(parts[1]) or not 0 <= pmt.to_double(parts[1]) < 1e6:
            raise InputError(
                f"tx_time must be a tuple of whole seconds and their fraction, not {value!s:.60}."
            )
        seconds = whole_number("tx_time's seconds", parts[0])
        return to_ticks(seconds, pmt.to_double(parts[1]), self._rate_hz)


def to_ticks(seconds: int, fraction: float, rate_hz: float) -> int:
    """A time in ticks of `rate_hz`.

    Its two parts are not added first, which would lose samples of a Unix time.
    """
    whole, rest = divmod(seconds * rate_hz, 1)
    return int(whole) + round(rest + fraction * rate_hz)
