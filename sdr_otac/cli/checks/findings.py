"""What a check found."""

import re
import textwrap
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Literal


@dataclass(frozen=True)
class Finding:
    """One line of a report. A `note` is something optional that is absent, or worth a look; a
    `problem` must be mended.

    Attributes:
        text: What was found and, unless all is well, the remedy.
    """

    level: Literal["ok", "note", "problem"]
    subject: str
    text: str

    def __str__(self) -> str:
        head = f"{self.level:<8} {self.subject:<12} "
        # Devices write some of it.
        text = "".join(letter if letter.isprintable() else " " for letter in self.text)
        # Keep each on one line.
        text = re.sub(r"`[^`]*`", lambda command: command[0].replace(" ", "\0"), text)
        wrapped = textwrap.wrap(
            text, 120 - len(head), break_long_words=False, break_on_hyphens=False
        )
        return head + ("\n" + " " * len(head)).join(wrapped).replace("\0", " ")


def problems(findings: Iterable[Finding]) -> list[str]:
    """The subjects that have a problem, each once."""
    return list(
        dict.fromkeys(finding.subject for finding in findings if finding.level == "problem")
    )
