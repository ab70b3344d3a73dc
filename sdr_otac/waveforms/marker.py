"""The marker, which shows that a frame is there and which one it is.

It is 24 pairs of neighbouring cells, in time or in frequency. In each pair one cell is sent at peak
power and the other is silent. Only energies are read, so senders with different phases and carriers
add up and never cancel. A pair's *contrast* is (first − second)/(first + second): it needs no noise
floor, and no interferer can push it past ±1.
"""

import math
from itertools import product
from typing import NamedTuple

import numpy as np

from sdr_otac.method.protocol.medium import Loss
from sdr_otac.support.arrays import Floats, Ints
from sdr_otac.support.compiled import kernel
from sdr_otac.waveforms.excision import middle
from sdr_otac.waveforms.layout import TAGS

PAIRS = 24
#: Every third pair belongs to the sync word. Lying among the others, these show what else is on the
#: air there.
_SYNC_STEP = 3
#: Any two sync words differ in four pairs or more, so frames of one kind never pass for those of
#: another.
SYNC_WORDS = {1: (1, 1, 1, -1, -1, 1, -1, 1), 2: (-1, 1, 1, 1, -1, -1, 1, 1)}
BEACON_SYNC_WORD = (-1, -1, -1, 1, 1, -1, 1, -1)
_SCRAMBLER = np.array([1, -1, -1, 1, 1, 1, -1, 1, -1, -1, -1, 1, 1, -1, 1, 1])
#: The least squared cosine between the contrasts and a word. Strong signals that are no frame pass
#: a threshold set for noise, but not this. A search has many words and places to try, and so asks
#: for more.
_LIKENESS = 0.6
_BLIND_LIKENESS = 0.75
#: A search also asks that of all couples of a sent and a silent cell, this share has the sent one
#: louder.
_SEPARATION = 0.94
#: A frame of another round counts as present from this share of the wanted frame's energy.
_STALE_SHARE = 0.1
#: In noise, three quarters of the contrasts lie within 1.15 standard deviations, and very rarely
#: outside this many.
_QUIET_SIGMAS = 2.2
#: One end of a frame is missing if its level is under this share of the other's,
_CUT_SHARE = 0.7
#: by this many standard errors,
_CUT_SIGMAS = 2.5
#: or under this share at all.
_GONE_SHARE = 0.3
#: From this many places on, a scan is left to the kernel.
_MANY_PLACES = 1024


def _tag_words() -> Ints:
    """(256, 16) ±1: the Nordstrom-Robinson code, as the Gray map of the octacode.

    Words differ in 6 places or more.
    """
    rows = np.array([[*np.roll([3, 1, 2, 1, 0, 0, 0], shift), 1] for shift in range(4)])
    gray = np.array([[1, 1], [1, -1], [-1, -1], [-1, 1]])
    messages = np.array(list(product(range(4), repeat=4)))
    return gray[messages @ rows % 4].reshape(TAGS, 16)


class Sighting(NamedTuple):
    """What a capture's marker shows.

    Attributes:
        loss: Why it is not the wanted marker alone, or None.
        tag: The tag that was read, also if another was wanted. None if there is no marker.
        place: Where it fits best.
        score: Its mean contrast, or 0.
        peak: The energy that the senders together give a cell at peak power.
        floor: The energy of a silent cell.
        quiet: Whether its cells hold nothing but even noise.
    """

    loss: Loss | None
    tag: int | None = None
    place: int = 0
    score: float = 0.0
    peak: float = 0.0
    floor: float = 0.0
    quiet: bool = False


class Marker:
    """Writes and reads markers whose cells hold `degrees` independent samples of noise each.

    In noise a contrast is a scaled Beta(n, n) variable, which is sub-Gaussian with its variance σ²
    = 1/(2n + 1). So the mean of 24 passes t with a probability under exp(−12t²/σ²), and
    `false_alarm` is shared among all that is tried.

    >>> marker = Marker(degrees=16, false_alarm=1e-6)
    >>> heard = 3 * marker.powers(tag=7) + 0.5
    >>> marker.read(heard, 7)[:2], marker.read(heard, 8)[:2]
    ((None, 7), (<Loss.STALE: 'stale'>, 7))
    """

    def __init__(
        self, degrees: float, false_alarm: float, sync_word: tuple[int, ...] = SYNC_WORDS[2]
    ) -> None:
        self._words = np.empty((TAGS, PAIRS), np.float32)
        self._words[:, ::_SYNC_STEP] = sync_word
        self._words[:, np.arange(PAIRS) % _SYNC_STEP > 0] = _tag_words() * _SCRAMBLER
        self._columns = self._words.T.copy()
        self._powers = pair_powers(self._words)
        self._powers.flags.writeable = False
        self._variance = 1 / (2 * degrees + 1)
        self._false_alarm = false_alarm

    def powers(self, tag: int) -> Floats:
        """(24, 2) the power of each pair's cells."""
        return self._powers[tag % TAGS]

    def threshold(self, trials: float) -> float:
        """The least mean contrast of a marker: t = √(σ²/12 · ln(trials / false_alarm))."""
        return math.sqrt(2 * self._variance / PAIRS * math.log(trials / self._false_alarm))

    def read(self, energies: Floats, tag: int | None) -> Sighting:
        """Judge the (24, 2) energies of the pairs as the marker of `tag`, or of any tag."""
        cells = np.asarray(energies, np.float32).T.ravel()
        return self.find(cells, np.arange(PAIRS), spacing=PAIRS, places=1, tag=tag)

    def find(
        self, cells: Floats, pairs: Ints, spacing: int, places: int, tag: int | None
    ) -> Sighting:
        """Judge the best of `places` places.

        A pair is `cells[place + pairs]` and the cell `spacing` further on.
        """
        contrasts = contrast(cells, spacing)
        members = pairs[:, None] + (0, spacing)
        # The wanted tag is tried first, and then any other.
        for sought in [None] if tag is None else [tag, None]:
            scores, tags = self.scan(contrasts, pairs, places, sought, places)
            place = int(scores.argmax())
            if not scores[place]:
                continue
            found = int(tags[place])
            energies = cells[place + members]
            mixed = self.mixed(energies, found)
            if sought is None and not (mixed or self.separated(energies, found)):
                return Sighting(Loss.NO_FRAME if tag is None else Loss.STALE, place=places // 2)
            sent = self.powers(found) > 0
            peak = middle(energies[sent] - energies[~sent])
            floor = middle(energies[~sent])
            loss = Loss.STALE if mixed or sought != tag else None
            return Sighting(loss, found, place, float(scores[place]), peak, floor)
        place = places // 2
        loss = Loss.NO_FRAME if tag is None else self._why_not(contrasts, pairs, places, tag)
        upper_quartile = np.sort(np.abs(contrasts[place + pairs]))[3 * PAIRS // 4]
        quiet = bool(upper_quartile <= _QUIET_SIGMAS * math.sqrt(self._variance))
        floor = middle(cells[place + members].ravel())
        return Sighting(loss, place=place, floor=floor, quiet=quiet)

    def scan(
        self, contrasts: Floats, pairs: Ints, places: int, tag: int | None, trials: int
    ) -> tuple[Floats, Ints]:
        """(places,) the scores and tags of markers, or 0 where there is none.

        A place's pairs lie at `contrasts[place + pairs]`.

        `trials` is the number of places that share the false-alarm rate. With no `tag`, any is
        accepted.
        """
        if places < 1 or places + pairs[-1] > len(contrasts):
            raise IndexError("The marker does not fit.")
        scan = scan_kernel if places >= _MANY_PLACES else scan_formula
        if tag is None:
            threshold = self.threshold(trials * TAGS)
            return scan(contrasts, pairs, places, self._columns, threshold, _BLIND_LIKENESS)
        tag %= TAGS
        word = self._words[tag, :, None]
        scores, tags = scan(contrasts, pairs, places, word, self.threshold(trials), _LIKENESS)
        return scores, tags + tag

    def separated(self, energies: Floats, tag: int) -> bool:
        """Whether the sent cells of (24, 2) energies stand above all silent cells.

        Among millions of places, noise that is not white fits some word pair by pair, but not as a
        whole.
        """
        sent = self.powers(tag) > 0
        louder = energies[sent][:, None] > energies[~sent]
        return bool(np.count_nonzero(louder) >= _SEPARATION * PAIRS**2)

    def mixed(self, energies: Floats, tag: int) -> bool:
        """Whether (24, 2) energies hold another marker beside that of `tag`.

        They do if all the silent cells that some other word would fill stand well above those that
        no word fills.
        """
        sent = self.powers(tag) > 0
        loud = energies[sent]
        silent = energies[~sent]
        floor = np.sort(silent[::_SYNC_STEP])[5]
        empty = silent <= 2 * floor + _STALE_SHARE * max(middle(loud) - floor, 0)
        if empty.all():
            return False
        agreeing = (self._words[:, empty] == self._words[tag % TAGS, empty]).all(axis=1)
        return bool(np.count_nonzero(agreeing) > 1)

    def _why_not(self, contrasts: Floats, pairs: Ints, places: int, tag: int) -> Loss:
        """The loss of a capture in which no marker passed.

        Frames of several rounds agree on the sync word and blur the other pairs, so the sync word
        is tested alone.
        """
        seen = contrasts[np.arange(places)[:, None] + pairs]
        word = self._words[tag % TAGS]
        weakest_sync_pairs = (seen * word)[:, ::_SYNC_STEP].min(axis=1)
        if weakest_sync_pairs.max() > 2 * math.sqrt(self._variance):
            return Loss.STALE
        if (seen @ word).max() > PAIRS * max(self.threshold(places), 0.5):
            return Loss.INTERFERENCE
        return Loss.NO_FRAME


def pair_powers(signs: Floats) -> Floats:
    """(..., 2) the powers of pairs: +1 sends the first cell, and −1 the second."""
    return np.stack([signs > 0, signs < 0], axis=-1).astype(np.float32)


def contrast(energies: Floats, spacing: int) -> Floats:
    """c[n] = (e[n] − e[n + spacing]) / (e[n] + e[n + spacing]), for cell energies e."""
    first = energies[:-spacing]
    second = energies[spacing:]
    return (first - second) / (first + second + np.float32(1e-30))


def missing_end(head: Floats, tail: Floats) -> Loss | None:
    """`LATE` if senders are missing from a frame's start, `SHORT` if from its end, or None.

    Args:
        head, tail: Sent less silent energy of the marker's pairs near each end. If they are equally
            many, they are the same pairs at two times.
    """
    peak = max(middle(head), middle(tail), 0.0)
    # So that interference on a few pairs cannot decide.
    head = np.minimum(np.maximum(head, -peak), 3 * peak)
    tail = np.minimum(np.maximum(tail, -peak), 3 * peak)
    if len(head) == len(tail):
        variance = np.var(head - tail) / len(head)
    else:
        variance = head.var() / len(head) + max(head.var(), tail.var()) / len(tail)
    first = head.mean()
    last = tail.mean()
    strong = max(first, last)
    cut = _CUT_SHARE * strong - _CUT_SIGMAS * math.sqrt(variance)
    if min(first, last) >= max(cut, _GONE_SHARE * strong):
        return None
    return Loss.SHORT if last < first else Loss.LATE


def scan_formula(
    contrasts: Floats, pairs: Ints, places: int, words: Floats, threshold: float, likeness: float
) -> tuple[Floats, Ints]:
    """(places,) the best mean contrast along any of the (24, words) words, and which word.

    With c the contrasts and w a word, a place passes if mean(c·w) ≥ `threshold` and cos²(c, w) ≥
    `likeness`. Both results are 0 where it does not.
    """
    seen = contrasts[np.arange(places)[:, None] + pairs]
    totals = seen @ words
    best = totals.argmax(axis=1)
    total = totals.max(axis=1)
    passed = (total >= PAIRS * threshold) & (total**2 >= likeness * PAIRS * (seen**2).sum(axis=1))
    return total * passed / PAIRS, best * passed


@kernel("Tuple((f4[::1], i8[::1]))(f4[::1], i8[::1], i8, f4[:,::1], f8, f8)")
def scan_kernel(
    contrasts: Floats, pairs: Ints, places: int, words: Floats, threshold: float, likeness: float
) -> tuple[Floats, Ints]:
    """`scan_formula`, compiled.

    The most that any word could score rules out nearly every place at little cost.
    """
    scores = np.zeros(places, np.float32)
    tags = np.zeros(places, np.int64)
    most = np.zeros(places, np.float32)
    squares = np.zeros(places, np.float32)
    for pair in range(PAIRS):
        seen = contrasts[pairs[pair] :]
        sign = words[pair, 0]
        known = pair % _SYNC_STEP == 0 or words.shape[1] == 1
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
            signs = words[pair]
            here = contrasts[place + pairs[pair]]
            for tag in range(len(totals)):
                totals[tag] += signs[tag] * here
        best = totals.argmax()
        if totals[best] >= needed:
            scores[place] = totals[best] / PAIRS
            tags[place] = best
    return scores, tags
