"""Notices: the one way in which a result says that it should not be trusted.

`add_notices` puts them into a summary. While a run goes on there is none yet, so a notice waits
with what it is about: with the loop (`Loop.add_notice`), or with a problem, a radio or another
plug-in (`plugins.members.add_notice`). The run's record collects those.
"""

from __future__ import annotations

import re
from collections.abc import Iterable, Mapping
from enum import IntEnum
from typing import Any

from sdr_otac.support.errors import RunError

#: The subject of the failure that a summary also gives as its key `nothing_heard`.
NOTHING_HEARD = "nothing heard"

_NUMBER = r"(?:(?<![\w.])-)?\d+(?:,\d{3})*(?:\.\d+)?(?:e[-+]?\d+)?"
#: A number, or the range that `_fold` wrote in place of several.
_FIGURE = re.compile(rf"(\[{_NUMBER} to {_NUMBER}\]|{_NUMBER})")
_FOLDED = " (This was said several times, with numbers in these ranges.)"
#: Up to this many sentences that differ only in their numbers are kept word for word.
_MOST_ALIKE = 3
_MOST_NAMED_RESULTS = 6
#: JSON has no infinity.
_LARGEST_SIZE = 1e300


class Severity(IntEnum):
    """How grave a notice is. A higher one is graver.

    >>> Severity.WARNING > Severity.NOTE
    True
    """

    #: The numbers are right, and the reader should know how they came about.
    NOTE = 1
    #: The numbers may mislead, or something that the user gave was not used.
    WARNING = 2
    #: There is no result: a command exits with status 1.
    FAILURE = 3


class Notice(str):
    """A sentence for the user that names a cause and a remedy, and knows how grave it is.

    It is a string, so it can stand wherever a plain sentence can.

    >>> mild = Notice("Radio a lost 11 %.", subject="lost rounds: a", size=0.11)
    >>> grave = Notice("Radio a lost 92 %.", subject="lost rounds: a", size=0.92)
    >>> gravest([mild, grave])
    ['Radio a lost 92 %.']

    Attributes:
        subject: What it is about, with no measured number in it. Notices with one subject report
            the same fault, so the gravest can stand for them all.
        severity: How grave it is.
        size: Among notices of one subject and severity, a larger one is worse.
    """

    subject: str
    severity: Severity
    size: float

    def __new__(
        cls, text: str, subject: str = "", severity: Severity = Severity.WARNING, size: float = 0.0
    ) -> Notice:
        notice = super().__new__(cls, text)
        notice.subject = subject or str(text)
        notice.severity = severity
        notice.size = float(size) if size < _LARGEST_SIZE else _LARGEST_SIZE
        return notice

    @classmethod
    def of(cls, said: object) -> Notice:
        """A notice, from a notice, its `to_table`, or a plain sentence.

        A plain sentence is a warning, and its own subject.
        """
        if isinstance(said, Notice):
            return said
        if isinstance(said, Mapping):
            severity = Severity[said["severity"].upper()]
            return cls(said["text"], said["subject"], severity, said["size"])
        return cls(str(said))

    def to_table(self) -> dict[str, Any]:
        """Plain data, for a JSON file."""
        return {
            "subject": self.subject,
            "severity": self.severity.name.lower(),
            "size": self.size,
            "text": str(self),
        }


def as_notices(said: Iterable[str] | str | None) -> list[Notice]:
    """What a plug-in's `warnings` returned: sentences, one sentence, or None.

    >>> as_notices("Odd."), as_notices(None)
    (['Odd.'], [])
    """
    if not said:
        return []
    if isinstance(said, str):
        return [Notice.of(said)]
    return [Notice.of(each) for each in said]


def gravest(notices: Iterable[object]) -> list[Notice]:
    """The gravest notice of each subject: failures first, then warnings, then notes.

    Plain sentences cannot be ranked. Many that differ only in their numbers become one, which
    gives the range of each number, so that the worst shows whichever way it lies.

    >>> gravest(f"It lost {share} % of 40." for share in (11, 92, 30, 5))
    ['It lost [5 to 92] % of 40. (This was said several times, with numbers in these ranges.)']
    """
    kinds: dict[str, list[Notice]] = {}
    for notice in map(Notice.of, notices):
        kinds.setdefault(_kind(notice), []).append(notice)
    kept = [notice for alike in kinds.values() for notice in _representatives(alike)]
    return sorted(kept, key=lambda notice: notice.severity, reverse=True)


def notices_of(summary: Mapping[str, Any]) -> list[Notice]:
    """The notices of a summary, gravest first.

    One from an earlier release has only the keys `warnings` and `nothing_heard`.

    >>> [each.severity.name for each in notices_of({"warnings": ["Odd."], "nothing_heard": "No."})]
    ['FAILURE', 'WARNING']
    """
    notices = [Notice.of(table) for table in summary.get("notices", [])]
    notices += [Notice.of(text) for text in summary.get("warnings", []) if text not in notices]
    unheard = summary.get("nothing_heard")
    if unheard and not any(notice.subject == NOTHING_HEARD for notice in notices):
        notices.append(Notice(unheard, NOTHING_HEARD, Severity.FAILURE))
    return sorted(notices, key=lambda notice: notice.severity, reverse=True)


def add_notices(summary: dict[str, Any], notices: Iterable[object]) -> None:
    """Add notices, their tables or plain sentences to those that a summary has.

    It keeps the keys `notices`, `warnings` and `nothing_heard` in step.

    >>> summary = {"warnings": ["Odd."]}
    >>> add_notices(summary, [Notice("Only noise.", NOTHING_HEARD, Severity.FAILURE)])
    >>> summary["nothing_heard"], summary["warnings"], len(summary["notices"])
    ('Only noise.', ['Odd.'], 2)
    """
    kept = gravest([*notices_of(summary), *notices])
    summary["warnings"] = [str(each) for each in kept if each.severity == Severity.WARNING]
    summary["notices"] = [each.to_table() for each in kept]
    for notice in kept:
        if notice.subject == NOTHING_HEARD and notice.severity == Severity.FAILURE:
            summary["nothing_heard"] = str(notice)


def has_failed(summary: Mapping[str, Any]) -> bool:
    """Whether a summary has a notice that there is no result."""
    return any(notice.severity == Severity.FAILURE for notice in notices_of(summary))


def raise_if_failed(summary: Mapping[str, Any]) -> None:
    """Raise `RunError` with a summary's failures, and its warnings, which may hold the cause."""
    notices = notices_of(summary)
    failures = [each for each in notices if each.severity == Severity.FAILURE]
    warnings = [f"Warning: {each}" for each in notices if each.severity == Severity.WARNING]
    if failures:
        raise RunError("\n".join([*failures, *warnings]))


def notice_lines(summaries: Mapping[str, Mapping[str, Any]]) -> list[Notice]:
    """The notices of several results, by label, as lines to show: one for each subject.

    A line begins with its severity. Unless every result has that subject, it names those that do,
    with the gravest first.

    >>> notice_lines({"low": {"nothing_heard": "Only noise."}, "high": {}})
    ['Failure (low): Only noise.']
    """
    # By severity too, so that a result with a warning is not named among those that failed.
    kinds: dict[tuple[Severity, str], list[tuple[Notice, str]]] = {}
    for label, summary in summaries.items():
        for notice in notices_of(summary):
            kinds.setdefault((notice.severity, _kind(notice)), []).append((notice, label))

    lines = []
    for said in kinds.values():
        said.sort(key=lambda pair: pair[0].size, reverse=True)
        shown = _representatives([notice for notice, _ in said])
        for notice in shown:
            labels = [label for own, label in said if len(shown) == 1 or own == notice]
            place = _place(list(dict.fromkeys(labels)), len(summaries))
            worst_label = said[0][1]
            if not _is_plain(notice) and any(own != notice for own, _ in said):
                place += f", as at {worst_label}"
            text = f"{notice.severity.name.capitalize()}{place}: {notice}"
            lines.append(Notice(text, notice.subject, notice.severity, notice.size))
    return sorted(lines, key=lambda line: line.severity, reverse=True)


def _place(labels: list[str], results: int) -> str:
    """Words that name the results `labels`, unless they are all of the `results`."""
    if len(labels) == results:
        return ""
    named = "; ".join(labels[:_MOST_NAMED_RESULTS])
    if len(labels) > _MOST_NAMED_RESULTS:
        named += f"; and {len(labels) - _MOST_NAMED_RESULTS} more"
    return f" ({named})"


def _is_plain(notice: Notice) -> bool:
    return notice.subject == notice


def _kind(notice: Notice) -> str:
    """What the notices of one fault share: the subject, or a plain sentence without its numbers."""
    if _is_plain(notice):
        return _FIGURE.sub("\0", notice.removesuffix(_FOLDED))
    return notice.subject


def _representatives(alike: list[Notice]) -> list[Notice]:
    """The few notices that say all that these, of one kind, say."""
    worst = max(alike, key=lambda notice: (notice.severity, notice.size))
    if not all(map(_is_plain, alike)):
        return [worst]
    different = list(dict.fromkeys(alike))
    if len(different) <= _MOST_ALIKE:
        return different
    return [Notice(_fold(different), severity=worst.severity)]


def _fold(sentences: list[Notice]) -> str:
    """One sentence for several that differ only in their numbers, with the range of each."""
    split = [_FIGURE.split(sentence.removesuffix(_FOLDED)) for sentence in sentences]
    parts = []
    for variants in zip(*split, strict=True):
        if len(set(variants)) == 1:
            parts.append(variants[0])
            continue
        numbers = re.findall(_NUMBER, " ".join(variants))
        numbers.sort(key=lambda number: float(number.replace(",", "")))
        parts.append(f"[{numbers[0]} to {numbers[-1]}]")
    return "".join(parts) + _FOLDED
