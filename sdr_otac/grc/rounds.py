"""Which round a frame belongs to, for a listener that has no clock.

A frame carries its round modulo 256, and the robust code shuffles its slots by the whole round. A
frame that is read as another round's gives nonsense. So no single frame is trusted to move the
count, and every guess is put to a test: the slot that it takes for the reference must be loud, and
the one that it takes for silent must be silent.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import cache

from sdr_otac.waveforms.layout import TAGS

#: How badly the slots fit a round. Above 1 they are not that round's.
Mismatch = Callable[[int], float]

#: A frame goes on with a sender's count if it lies at most so many rounds behind it, or ahead.
_BEHIND = 16
_AHEAD = 32
#: The same both ways, for a sender that was not the last to be read. It is also the length of a
#: restart's beginning.
_NEARBY = 4
#: The rounds that must fit before a count is believed again after a mismatch,
_AFTER_MISMATCH = 2
#: before a likely new count is believed,
_LIKELY = 4
#: and before any other is.
_UNLIKELY = 7
#: A frame that stays on the air tells little that is new.
_REPEAT_WORTH = 1 / 16
#: A lost count is sought from so many times 256 rounds back to so many ahead, in one round of so
#: many.
_SEARCH_BACK = 16
_SEARCH_AHEAD = 48
_SEARCH_EVERY = 4
#: After a silence of so many rounds, the tags may have come round.
_LONG_SILENCE = 200
#: A count that has not been heard for so many rounds is forgotten.
_MEMORY = 64


@dataclass(eq=False)
class _Count:
    """One sender's rounds, or a guess at them. It is believed while `credit` is not negative."""

    latest: int
    credit: float
    heard_at: int
    believed: int | None = None  # the last round in which it was
    fitted: int = 0  # how many rounds have fitted it


class RoundCount:
    """Follows the rounds of one or several senders through repeats, restarts and silences.

    Args:
        first: The round from which they rise. With −1 the tag is the round.
        round_samples: The fewest samples that a round can take.

    >>> count = RoundCount(first=250)
    >>> [count.guess(tag) for tag in (255, 0, 255, 1, 150, 2)]
    [255, 256, 255, 257, 406, 258]
    """

    def __init__(self, first: int, round_samples: int = 1) -> None:
        self.first = first
        self._round_samples = round_samples
        self._counts: list[_Count] = []  # the last to be believed comes first
        self._heard = 0
        self._tag = -1
        self._doubt = 0
        self._search_at = 0
        self._position = 0  # in the stream, of the last round that was believed
        self._pace = math.inf  # samples a round

    def likeliest(self, tag: int) -> int:
        """The round by its tag alone. Nothing is learnt."""
        near = (index for count, index in self._near(tag).items() if count.believed is not None)
        return next(near, self._likely(tag)[0])

    def guess(self, tag: int) -> int:
        """`likeliest`, which is then taken for true."""
        self._age(tag)
        count, index = next(iter(self._near(tag).items()), (None, self.likeliest(tag)))
        return self._believe(count or _Count(index, 0, self._heard), index)

    def read(self, tag: int, mismatch: Mismatch, position: int = 0) -> int | None:
        """The round of slots with this tag, or None while that is in doubt.

        Args:
            position: The number in the stream of the frame's first sample.
        """
        mismatch = cache(mismatch)
        self._age(tag)
        if self.first >= 0 and position - self._position > _LONG_SILENCE * self._pace:
            self._pace = math.inf
            self._doubt = _LIKELY
            for count in self._counts:
                count.credit = -_LIKELY
                count.believed = None
        near = self._near(tag)
        for count, index in near.items():
            trusted = count.credit >= 0 or index == count.believed
            if trusted and mismatch(index) <= 1 and not self._may_restart(count, index, mismatch):
                return self._believe(count, index, position)
        fitting = [
            count for count, index in near.items() if self._test(count, index, mismatch(index) <= 1)
        ]
        fitting.sort(key=lambda count: -count.credit)
        if fitting and fitting[0].credit >= max([0, *(rival.credit + 1 for rival in fitting[1:])]):
            return self._believe(fitting[0], fitting[0].latest, position)
        likely = [index for index in self._likely(tag) if mismatch(index) <= 1]
        if likely and not (near or self._doubt):
            best = min(likely, key=mismatch)
            if all(mismatch(rival) > 2 * mismatch(best) + 0.3 for rival in likely if rival != best):
                return self._believe(_Count(best, 0, self._heard), best, position)
            self._suspect(likely, _AFTER_MISMATCH)
        self._suspect(likely, _LIKELY)
        is_lost = all(count.believed is None for count in fitting)
        if is_lost and self._heard >= self._search_at:
            self._search_at = self._heard + _SEARCH_EVERY
            self._suspect(
                [index for index in self._unlikely(tag) if mismatch(index) <= 1], _UNLIKELY
            )
        self._doubt = _LIKELY
        return None

    def _age(self, tag: int) -> None:
        if tag != self._tag:
            self._heard += 1
        self._tag = tag
        self._counts[1:] = [
            count for count in self._counts[1:] if self._heard - count.heard_at <= _MEMORY
        ]

    def _near(self, tag: int) -> dict[_Count, int]:
        """The counts that a frame may go on with, and its round in each."""
        near = {}
        for place, count in enumerate(self._counts):
            is_earlier_sender = place > 0 and count.believed is not None
            behind = _NEARBY if is_earlier_sender else _BEHIND
            ahead = _NEARBY if is_earlier_sender else _AHEAD
            index = _from(count.latest - behind, tag)
            if index <= count.latest + ahead and (index >= 0 or self.first < 0):
                near[count] = tag if self.first < 0 else index
        return near

    def _likely(self, tag: int) -> list[int]:
        """The likely rounds of a frame that goes on with no count.

        It may follow a gap or a restart, be stale, or come from another sender.
        """
        if self.first < 0:
            return [tag]
        known = [count.latest for count in self._counts if count.believed is not None]
        if not known:
            return [_from(self.first, tag)]
        rising = _from(known[0], tag)
        others = (_from(latest - _BEHIND, tag) for latest in known[1:])
        likely = dict.fromkeys([rising, rising - TAGS, _from(self.first, tag), tag, *others])
        return [index for index in likely if index >= 0]

    def _unlikely(self, tag: int) -> range:
        if self.first < 0:
            return range(0)
        middle = self._likely(tag)[0]
        return range(
            max(middle - _SEARCH_BACK * TAGS, tag), middle + _SEARCH_AHEAD * TAGS + 1, TAGS
        )

    def _may_restart(self, count: _Count, index: int, mismatch: Mismatch) -> bool:
        """Whether a step other than the usual one may be a sender that has begun anew."""
        if self.first < 0 or index - count.latest in (0, 1):
            return False
        starts = ((start, _from(start, index)) for start in (0, self.first))
        return any(
            again != index and again - start < _NEARBY and mismatch(again) <= 1
            for start, again in starts
        )

    def _test(self, count: _Count, index: int, fits: bool) -> bool:
        """Enter one more piece of evidence, and pass on whether it was for the count."""
        new = index != count.latest
        count.latest = index
        count.heard_at = self._heard
        if new and fits:
            count.fitted += 1
        was_never_sure = count.believed is None or count.fitted < _LIKELY
        if fits and count.credit >= 0:
            # `read` accepts a believed count that fits unless a restart fits as well. So this one
            # has a rival, and must earn its credit again.
            count.credit = -_LIKELY
        elif fits:
            count.credit += 1 if new else _REPEAT_WORTH
        elif was_never_sure or count.credit < -_UNLIKELY:
            self._counts.remove(count)
        elif new or count.credit >= 0:
            count.credit = min(count.credit, 0) - _AFTER_MISMATCH
        return fits

    def _suspect(self, indices: list[int], rounds_to_fit: int) -> None:
        known = {count.latest for count in self._counts}
        self._counts += [
            _Count(index, -rounds_to_fit, self._heard) for index in indices if index not in known
        ]

    def _believe(self, count: _Count, index: int, position: int = 0) -> int:
        if count.believed is not None and count is self._counts[0] and index > count.believed:
            pace = (position - self._position) / (index - count.believed)
            self._pace = max(pace, self._round_samples)
        if index != count.believed:
            self._position = position
            self._doubt = max(self._doubt - 1, 0)
        rivals = {other for other in self._near(index % TAGS) if other.credit < 0} | {count}
        self._counts = [count, *(other for other in self._counts if other not in rivals)]
        if index != count.believed:
            count.fitted += 1
        count.latest = index
        count.believed = index
        count.credit = 0
        count.heard_at = self._heard
        return index


def _from(earliest: int, tag: int) -> int:
    """The first round from `earliest` on that has this tag."""
    return earliest + (tag - earliest) % TAGS
