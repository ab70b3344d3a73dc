"""The marker, which shows that a frame is there and of which round it is.

It is 24 pairs of neighbouring cells, in time or in frequency. In each pair one cell is sent at peak power and the other
is silent. Only energies are read, so senders with different phases and carriers add up and never cancel. A pair's
*contrast* is (first − second)/(first + second): it needs no noise floor, and no interferer can push it past ±1.
"""

import math
from itertools import product
from typing import NamedTuple

import numpy as np

from sdr_otac.arrays import Floats, Ints
from sdr_otac.compiled import kernel
from sdr_otac.protocol.medium import Loss

TAGS = 256
PAIRS = 24
#: Every third pair is the same in all rounds. Lying among the others, these show what else is on the air there.
_FIXED = 3
_SYNC = np.array([1, 1, 1, -1, -1, 1, -1, 1])
_SCRAMBLER = np.array([1, -1, -1, 1, 1, 1, -1, 1, -1, -1, -1, 1, 1, -1, 1, 1])
#: The least squared cosine between the contrasts and a word. Strong signals that are no frame pass a threshold set
#: for noise, but not this. A search has many words and places to try, and so asks for more.
_LIKENESS, _BLIND_LIKENESS = 0.6, 0.75
#: A search also asks that of all couples of a sent and a silent cell, this share has the sent one louder.
_SEPARATION = 0.94
#: A frame of another round counts as present from this share of the wanted frame's energy.
_STALE_SHARE = 0.1


def _tag_words() -> Ints:
    """(256, 16) ±1: the Nordstrom-Robinson code, as the Gray map of the octacode. Words differ in 6 places or more."""
    rows = np.array([[*np.roll([3, 1, 2, 1, 0, 0, 0], shift), 1] for shift in range(4)])
    gray = np.array([[1, 1], [1, -1], [-1, -1], [-1, 1]])
    return gray[np.array(list(product(range(4), repeat=4))) @ rows % 4].reshape(TAGS, 16)


class Sighting(NamedTuple):
    """The place where a marker fits best. `score` is its mean contrast, and 0 if no place passes for a marker."""

    place: int
    tag: int
    score: float


class Marker:
    """Writes and reads markers whose cells hold `degrees` independent samples of noise each.

    In noise a contrast is a scaled Beta(n, n) variable, which is sub-Gaussian with its variance σ² = 1/(2n + 1). So
    the mean of 24 passes t with a probability under exp(−12t²/σ²), and `false_alarm` is shared among all that is tried.
    """

    def __init__(self, degrees: float, false_alarm: float, *, beacon: bool = False) -> None:
        self._words = np.empty((TAGS, PAIRS), np.float32)
        self._words[:, ::_FIXED] = -_SYNC if beacon else _SYNC
        self._words[:, np.arange(PAIRS) % _FIXED > 0] = _tag_words() * _SCRAMBLER
        self._columns = self._words.T.copy()
        self._variance, self._false_alarm = 1 / (2 * degrees + 1), false_alarm

    def powers(self, tag: int) -> Floats:
        """(24, 2) the power of each pair's cells."""
        first = (self._words[tag % TAGS] + 1) / 2
        return np.stack([first, 1 - first], axis=1)

    def threshold(self, trials: float) -> float:
        """The mean contrast that noise reaches in any of so many trials at no more than the false-alarm rate."""
        return math.sqrt(2 * self._variance / PAIRS * math.log(trials / self._false_alarm))

    def scan(self, contrasts: Floats, pairs: Ints, places: int, tag: int | None, trials: int) -> tuple[Floats, Ints]:
        """(places,) scores and tags of markers whose pairs lie at `contrasts[place + pairs]`; 0 where there is none.

        `trials` is the number of places that share the false-alarm rate. With no `tag`, any is accepted.
        """
        if places < 1 or places + pairs[-1] > len(contrasts):
            raise IndexError("The marker does not fit.")
        if tag is None:
            return _scan(contrasts, pairs, places, self._columns, self.threshold(trials * TAGS), _BLIND_LIKENESS)
        tag %= TAGS
        scores, tags = _scan(contrasts, pairs, places, self._words[tag, :, None], self.threshold(trials), _LIKENESS)
        return scores, tags + tag

    def find(self, contrasts: Floats, pairs: Ints, places: int, tag: int | None) -> Sighting:
        """The best of `scan`."""
        scores, tags = self.scan(contrasts, pairs, places, tag, places)
        place = int(scores.argmax())
        return Sighting(place, int(tags[place]), float(scores[place]))

    def separated(self, energies: Floats, tag: int) -> bool:
        """Whether the sent cells of (24, 2) energies stand above the silent ones of other pairs too.

        Among millions of places, noise that is not white fits some word pair by pair, but not as a whole.
        """
        sent = self.powers(tag) > 0
        return bool(np.count_nonzero(energies[sent][:, None] > energies[~sent]) >= _SEPARATION * PAIRS**2)

    def mixed(self, energies: Floats, tag: int) -> bool:
        """Whether (24, 2) cell energies hold another round's marker beside that of `tag`."""
        return _mixed(np.ascontiguousarray(energies, np.float32), self._words, tag % TAGS, _STALE_SHARE)

    def why_not(self, contrasts: Floats, pairs: Ints, places: int, tag: int) -> Loss:
        """The reason that `find` saw no marker of `tag`.

        Frames of several rounds agree on the fixed pairs and blur the others, so the fixed ones are asked alone.
        """
        seen = contrasts[np.arange(places)[:, None] + pairs]
        word = self._words[tag % TAGS]
        fixed = (seen * word)[:, ::_FIXED].min(axis=1).max()
        if fixed > 2 * math.sqrt(self._variance) or self.find(contrasts, pairs, places, None).score:
            return Loss.STALE
        return Loss.INTERFERENCE if (seen @ word).max() > PAIRS * max(self.threshold(places), 0.5) else Loss.NO_FRAME


def contrast(energies: Floats, spacing: int) -> Floats:
    """The contrast of each cell energy with the one `spacing` further on."""
    first, second = energies[:-spacing], energies[spacing:]
    return (first - second) / (first + second + np.float32(1e-30))


@kernel("Tuple((f4[::1], i8[::1]))(f4[::1], i8[::1], i8, f4[:,::1], f8, f8)")
def _scan(
    contrasts: Floats, pairs: Ints, places: int, words: Floats, threshold: float, likeness: float
) -> tuple[Floats, Ints]:
    """`words` is (24, words), so that all are scored at once."""
    scores, tags = np.zeros(places, np.float32), np.zeros(places, np.int64)
    most, squares = np.zeros(places, np.float32), np.zeros(places, np.float32)
    for pair in range(PAIRS):  # the most that any word could score rules out nearly every place at little cost
        seen, sign, known = contrasts[pairs[pair] :], words[pair, 0], pair % _FIXED == 0 or words.shape[1] == 1
        for place in range(places):
            most[place] += sign * seen[place] if known else abs(seen[place])
            squares[place] += seen[place] * seen[place]
    totals = np.empty(words.shape[1], np.float32)
    for place in range(places):
        needed = max(PAIRS * threshold, math.sqrt(likeness * PAIRS * squares[place]))
        if not most[place] >= needed:
            continue
        totals[:] = 0
        for pair in range(PAIRS):
            signs, here = words[pair], contrasts[place + pairs[pair]]
            for tag in range(len(totals)):
                totals[tag] += signs[tag] * here
        best = totals.argmax()
        if totals[best] >= needed:
            scores[place], tags[place] = totals[best] / PAIRS, best
    return scores, tags


@kernel("b1(f4[:,::1], f4[:,::1], i8, f8)")
def _mixed(energies: Floats, words: Floats, tag: int, share: float) -> bool:
    """True if all the silent cells that some other word would fill stand well above those that no word fills."""
    loud, silent = np.empty(PAIRS, np.float32), np.empty(PAIRS, np.float32)
    for pair in range(PAIRS):
        which = 0 if words[tag, pair] > 0 else 1
        loud[pair], silent[pair] = energies[pair, which], energies[pair, 1 - which]
    floor = np.sort(silent[::_FIXED])[5]
    level = 2 * floor + share * max(np.sort(loud)[PAIRS // 2] - floor, 0)
    for other in range(len(words)):
        filled = other != tag
        for pair in range(PAIRS):
            if words[other, pair] != words[tag, pair] and silent[pair] <= level:
                filled = False
                break
        if filled:
            return True
    return False
