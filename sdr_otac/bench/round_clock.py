"""One radio's count of the rounds: from its clock, and corrected by the tags that it hears.

Nothing here reads a clock, sleeps or touches a radio, so it serves captures and streams alike.
"""

import logging
import math
from collections import deque
from typing import NamedTuple

import numpy as np

from sdr_otac.support.arrays import Ints
from sdr_otac.support.streams import Streams
from sdr_otac.waveforms.layout import TAGS

#: The tags repeat after so many rounds. A clock can be corrected by half of that, either way.
TAG_CYCLE = 2**18
#: Radios whose starts are no further apart than this find one another.
START_TOLERANCE_S = 1
#: So many frames of one other count, with none of its own in between, silence a radio.
_TO_DOUBT = 4
#: So many make it follow.
_TO_FOLLOW = 8
#: Those are looked for among so many frames. Among more, some count would fit by chance.
_LATEST = 12
#: So many frames of a count that is ahead make it follow, though it hears its own count too.
_TO_CATCH_UP = 16
_REMEMBERED_FRAMES = 32
_REMEMBERED_ROUNDS = 256
#: How long a radio stays silent if it hears nothing that settles its count.
_SILENT_ROUNDS = 12
#: One that joins a run of long rounds waits only this long for a frame, but for at least 2 rounds.
_JOINING_S = 60

_log = logging.getLogger(__name__)


class _Count(NamedTuple):
    """Another count of the rounds, which would explain some of the frames heard.

    Attributes:
        frames: How many it explains.
        ahead: By how many rounds it is ahead of the radio's own.
        second: Its senders' start, in whole seconds.
    """

    frames: int
    ahead: int
    second: int


class RoundClock:
    """Round i begins at `start_s` + (i − `offset`)·`period_s`, and its frames carry `tag(i)`.

    The tags are a sequence from the shared seed, in which every 256 rounds use each tag once. So a
    few of them tell which round their senders are in, however far off that is.

    A radio cannot tell a wrong clock from a run that began at another time, unless the frames say
    which run they belong to. So `run` and the start, in whole seconds, rename the tags. A wrong
    clock changes neither, and the frames of another run fit no round at all. A radio also knows
    the names for the seconds next to its own, in case the starts were typed a moment apart.

    The air cannot tell whose clock is right, so these rules only seek one count for all:

    - A radio that hears another count, and never its own, is alone. It falls silent, and if that
      goes on it follows. Its silence also ends the others' doubt: one radio does not move a group,
      and of two radios only one moves.
    - If two groups each hear their own count too, the one that is behind follows, since no round
      can be run twice.
    - A radio that joins a run listens before it sends, and so takes the count of those that are
      already in it.

    Args:
        name: The radio's, for messages.
        run: A text that all radios of this run have, and other runs have not. Without one, the
            tags depend on `streams` alone.

    Attributes:
        offset: The rounds that have been added to what the clock says.
        corrections: For each change of `offset`: the round in which it was made, by the new count,
            and the change.
        foreign_frames: How many frames it has heard of counts that it did not then follow.

    >>> right, slow = RoundClock(0.0, 0.1, Streams(1)), RoundClock(0.3, 0.1, Streams(1))
    >>> for time_s in np.arange(5.05, 5.8, 0.1):
    ...     slow.hear(slow.round_at(time_s), right.tag(right.round_at(time_s)))
    >>> slow.offset, slow.round_at(6.05) == right.round_at(6.05)
    (3, True)
    """

    def __init__(
        self, start_s: float, period_s: float, streams: Streams, name: str = "", *, run: str = ""
    ) -> None:
        self.start_s = start_s
        self.period_s = period_s
        self.offset = 0
        self.corrections: list[tuple[int, int]] = []
        self.foreign_frames = 0
        self._name = name
        self._second = math.floor(start_s + 0.5)
        self._tags_by_second = _tag_sequences(streams, run, self._second)
        self._foreign: deque[tuple[int, int]] = deque(maxlen=_REMEMBERED_FRAMES)  # (round, tag)
        self._alone_for = 0  # how many of those came after the last frame of its own count
        self._silent_until = -math.inf
        self._in_doubt = False
        self._has_told_of_strangers = False

    def round_at(self, time_s: float) -> int:
        """The round that is under way. Before the start it is negative."""
        return math.floor((time_s - self.start_s) / self.period_s) + self.offset

    def since_start_s(self, round_index: int) -> float:
        """When a round begins, after `start_s`.

        Their sum, as one float, is too coarse for a sample clock.
        """
        return (round_index - self.offset) * self.period_s

    def tag(self, round_index: int) -> int:
        """What a `Modem` is to take for the number of this round."""
        return int(self._tags_by_second[self._second][round_index % TAG_CYCLE])

    def in_step(self, round_index: int) -> bool:
        """Whether the radio may take part in this round. If not, it must only listen."""
        return round_index >= self._silent_until

    def listen_first(self, round_index: int) -> None:
        """Be silent from this round on, until a frame confirms the count or none has come."""
        self._silent_until = round_index + joining_rounds(self.period_s)

    def hear(self, round_index: int, tag: int) -> None:
        """Take in the tag of a frame that came in this round, by the radio's own count."""
        # All are silent before the start, so one fast clock would take everybody with it.
        if round_index < 0:
            return
        if tag == self.tag(round_index):
            if self._in_doubt:
                _log.warning("Radio %r hears its own round again, and rejoins.", self._name)
            self._settle()
            return
        # The exchanges of a round all repeat its tag. Counted twice, it could fit by chance.
        if (round_index, tag) in self._foreign:
            return

        self._remember(round_index, tag)
        latest = min(self._alone_for, _LATEST, len(self._foreign))
        while_alone = self._likeliest_count(latest)
        in_all = self._likeliest_count(len(self._foreign))
        if while_alone.frames >= _TO_FOLLOW:
            self._follow(round_index, while_alone)
        elif in_all.frames >= _TO_CATCH_UP and self._is_behind(in_all):
            self._follow(round_index, in_all)
        elif while_alone.frames >= max(_TO_DOUBT, latest / 2):
            self._doubt(round_index, while_alone)
        elif not self.in_step(round_index) and self._alone_for < _TO_DOUBT:
            self.listen_first(round_index + 1)  # it is joining, and must hear more
        elif self._alone_for >= _LATEST and not self._has_told_of_strangers:
            self._has_told_of_strangers = True
            _log.warning(
                "Radio %r hears only frames that are not of its run. Give all nodes the same "
                "settings and --start, a profile, and one version of sdr-otac.",
                self._name,
            )

    def _remember(self, round_index: int, tag: int) -> None:
        self._foreign.append((round_index, tag))
        while abs(round_index - self._foreign[0][0]) > _REMEMBERED_ROUNDS:
            self._foreign.popleft()
        self._alone_for += 1
        self.foreign_frames += 1

    def _likeliest_count(self, frames: int) -> _Count:
        """Of the counts that explain the last frame, the one that explains most of the latest."""
        rounds, tags = np.array(self._foreign)[-frames:].T
        counts = []
        for second, sequence in self._tags_by_second.items():
            places = np.flatnonzero(sequence == int(tags[-1]))
            ahead = (places - rounds[-1] + TAG_CYCLE // 2) % TAG_CYCLE - TAG_CYCLE // 2
            expected = sequence[(rounds + ahead[:, None]) % TAG_CYCLE]  # (counts, frames)
            explained = (expected == tags).sum(axis=1)
            best = explained.argmax()
            counts.append(_Count(int(explained[best]), int(ahead[best]), second))
        return max(counts, key=lambda count: count.frames)

    def _is_behind(self, other: _Count) -> bool:
        """Of two groups in the same round, the one with the later start counts as behind."""
        if other.ahead == 0:
            return other.second < self._second
        return other.ahead > 0

    def _doubt(self, round_index: int, other: _Count) -> None:
        if other.ahead and not self._in_doubt:
            _log.warning(
                "Radio %r is %s those that it hears, and stays silent.",
                self._name,
                rounds_off(other.ahead),
            )
        self._silent_until = round_index + 1 + _SILENT_ROUNDS
        self._in_doubt = True

    def _follow(self, round_index: int, other: _Count) -> None:
        self._second = other.second
        self.offset += other.ahead
        if other.ahead:
            self.corrections.append((round_index + other.ahead, other.ahead))
            _log.warning(
                "Radio %r was %s the others. It takes their count, and rejoins.",
                self._name,
                rounds_off(other.ahead),
            )
        self.foreign_frames -= other.frames
        self._foreign.clear()
        self._settle()

    def _settle(self) -> None:
        self._alone_for = 0
        self._silent_until = -math.inf
        self._in_doubt = False


def joining_rounds(period_s: float) -> int:
    """For how many rounds a radio that joins a run stays silent, if it hears nobody.

    >>> joining_rounds(0.1), joining_rounds(10), joining_rounds(100)
    (12, 6, 2)
    """
    return min(max(math.ceil(_JOINING_S / period_s), 2), _SILENT_ROUNDS)


def _tag_sequences(streams: Streams, run: str, second: int) -> dict[int, Ints]:
    """(TAG_CYCLE,) tags for a start in this whole second, and for each start close to it."""
    in_order = np.tile(np.arange(TAGS, dtype=np.uint8), (TAG_CYCLE // TAGS, 1))
    shuffled = streams.generator("tags").permuted(in_order, axis=1).ravel()
    if not run:
        return {second: shuffled}
    sequences = {}
    for near in range(second - START_TOLERANCE_S, second + START_TOLERANCE_S + 1):
        new_names = streams.generator("tags", run, near).permutation(in_order[0])
        sequences[near] = new_names[shuffled]
    return sequences


def rounds_off(ahead: int) -> str:
    """Where a radio stands, in words, if the others are `ahead` by so many rounds.

    >>> rounds_off(1), rounds_off(-3)
    ('1 round behind', '3 rounds ahead of')
    """
    unit = "round" if abs(ahead) == 1 else "rounds"
    side = "behind" if ahead > 0 else "ahead of"
    return f"{abs(ahead):,} {unit} {side}"
