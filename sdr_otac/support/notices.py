"""Notices: the one way in which a result says that it should not be trusted."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from enum import IntEnum
from typing import Any


class Severity(IntEnum):
    """How grave a notice is. A higher one is graver."""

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
        notice.size = float(size)
        return notice

    @classmethod
    def of(cls, said: object) -> Notice:
        """A notice, from a notice, its `to_table`, or a sentence, which is a warning on its own
        subject.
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


def gravest(notices: Iterable[object]) -> list[Notice]:
    """The gravest notice of each subject: failures first, then warnings, then notes."""
    kept: dict[str, Notice] = {}
    for notice in map(Notice.of, notices):
        rival = kept.get(notice.subject)
        if rival is None or (notice.severity, notice.size) > (rival.severity, rival.size):
            kept[notice.subject] = notice
    return sorted(kept.values(), key=lambda notice: notice.severity, reverse=True)
