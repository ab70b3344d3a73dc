"""One radio's count of the rounds: from its clock, and corrected by the tags of the frames that it
hears.

Nothing here reads a clock, sleeps or touches a radio, so it serves captures and streams alike.
"""

import logging
import math
from collections import deque

import numpy as np

from sdr_otac.support.streams import Streams
from sdr_otac.waveforms.layout import TAGS

#: The tags repeat after so many rounds. A clock can be corrected by half of that, either way.
TAG_CYCLE = 2**18
#: Frames of one other count, with none of its own in between: so many silence a radio, and so many
#: make it follow.
_TO_DOUBT, _TO_FOLLOW = 4, 8
#: Those are looked for among so many frames. Among more, some count would fit by chance.
_LATEST = 12
#: So many frames of a count that is ahead make it follow, though it hears its own count too.
_TO_CATCH_UP = 16
_REMEMBERED_FRAMES = 32
_REMEMBERED_ROUNDS = 256
#: How long a radio stays silent if it hears nothing that settles its count.
_SILENT_ROUNDS = 12

_log = logging.getLogger(__name__)


class RoundClock:
    """Round i begins at `start_s` + (i − `offset`)·`period_s`, and its frames carry `tag(i)`.

    The tags are a sequence from the shared seed, in which every 256 rounds use each tag once. So a
    few of them tell which round their senders are in, however far off that is, and frames of
    another run fit no round at all.

    The air cannot tell whose clock is right, so these rules only seek one count for all:

    - A radio that hears another count, and never its own, is alone. It falls silent, and if that
      goes on it follows. Its silence also ends the others' doubt: one radio does not move a group,
      and of two radios only one moves.
    - If two groups each hear their own count too, the one that is behind follows, since no round
      can be run twice.
    - A radio that joins a run listens before it sends, and so takes the count of those that are
      already in it.

    Attributes:
        offset: The rounds that have been added to what the clock says.
        corrections: For each change of `offset`: the round in which it was made, by the new count,
            and the change.

    >>> right, slow = RoundClock(0.0, 0.1, Streams(1)), RoundClock(0.3, 0.1, Streams(1))
    >>> for time_s in np.arange(5.05, 5.8, 0.1):
    ...     slow.hear(slow.round_at(time_s), right.tag(right.round_at(time_s)))
    >>> slow.offset, slow.round_at(6.05) == right.round_at(6.05)
    (3, True)
    """

    def __init__(self, start_s: float, period_s: float, streams: Streams, name: str = "") -> None:
        self.start_s = start_s
        self.period_s = period_s
        self.offset = 0
        self.corrections: list[tuple[int, int]] = []
        self._name = name
        in_order = np.tile(np.arange(TAGS, dtype=np.uint8), (TAG_CYCLE // TAGS, 1))
        self._tags = streams.generator("tags").permuted(in_order, axis=1).ravel()
        self._foreign: deque[tuple[int, int]] = deque(maxlen=_REMEMBERED_FRAMES)  # (round, tag)
        self._alone_for = 0  # how many of those came after the last frame of its own count
        self._silent_until = -math.inf
        self._in_doubt = False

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
        return int(self._tags[round_index % TAG_CYCLE])

    def in_step(self, round_index: int) -> bool:
        """Whether the radio may take part in this round. If not, it must only listen."""
        return round_index >= self._silent_until

    def listen_first(self, round_index: int) -> None:
        """From this round on, stay silent until a frame has confirmed the count, or the air has
        stayed empty.
        """
        self._silent_until = round_index + _SILENT_ROUNDS

    def hear(self, round_index: int, tag: int) -> None:
        """Take in the tag of a frame that was heard in what this radio takes for round
        `round_index`.
        """
        # All are silent before the start, so one fast clock would take everybody with it.
        if round_index < 0:
            return
        if tag == self.tag(round_index):
            if self._in_doubt:
                _log.warning("Radio %r hears its own round again, and rejoins.", self._name)
            self._settle()
            return
        foreign = self._foreign
        foreign.append((round_index, tag))
        while abs(round_index - foreign[0][0]) > _REMEMBERED_ROUNDS:
            foreign.popleft()
        self._alone_for += 1
        rounds, tags = np.array(foreign).T
        ahead = (
            np.flatnonzero(self._tags == tag) - round_index + TAG_CYCLE // 2
        ) % TAG_CYCLE - TAG_CYCLE // 2
        # (possible counts, frames).
        fits = self._tags[(rounds + ahead[:, None]) % TAG_CYCLE] == tags
        latest = min(self._alone_for, _LATEST, len(foreign))
        while_alone = fits[:, -latest:].sum(axis=1)
        in_all = fits.sum(axis=1)
        if while_alone.max() >= _TO_FOLLOW:
            self._follow(round_index, int(ahead[while_alone.argmax()]))
        elif in_all.max() >= _TO_CATCH_UP and ahead[in_all.argmax()] > 0:
            self._follow(round_index, int(ahead[in_all.argmax()]))
        elif while_alone.max() >= max(_TO_DOUBT, latest / 2):
            if not self._in_doubt:
                where = rounds_off(int(ahead[while_alone.argmax()]))
                _log.warning(
                    "Radio %r is %s those that it hears, and stays silent.", self._name, where
                )
            self._silent_until = round_index + 1 + _SILENT_ROUNDS
            self._in_doubt = True
        elif (
            not self.in_step(round_index) and self._alone_for < _TO_DOUBT
        ):  # it is joining, and must hear more
            self._silent_until = round_index + 1 + _SILENT_ROUNDS

    def _follow(self, round_index: int, ahead: int) -> None:
        self.offset += ahead
        self.corrections.append((round_index + ahead, ahead))
        _log.warning(
            "Radio %r was %s the others. It takes their count, and rejoins.",
            self._name,
            rounds_off(ahead),
        )
        self._foreign.clear()
        self._settle()

    def _settle(self) -> None:
        self._alone_for = 0
        self._silent_until = -math.inf
        self._in_doubt = False


def rounds_off(ahead: int) -> str:
    """Where a radio stands, in words, if the others are `ahead` by so many rounds."""
    return f"{abs(ahead):,} round{'s' * (abs(ahead) != 1)} {'behind' if ahead > 0 else 'ahead of'}"
