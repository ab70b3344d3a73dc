"""What a check found."""

import re
import textwrap
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Literal


@dataclass(frozen=True)
class Finding:
    """One line of a checklist.

    Attributes:
        level: A `note` is something optional that is absent, or that is worth a look. A `problem`
            must be mended.
        subject: The radio or the library that was checked.
        text: What was found and, unless all is well, the remedy.
    """

    level: Literal["ok", "note", "problem"]
    subject: str
    text: str

    def __str__(self) -> str:
        head = f"{self.level:<8} {self.subject:<12} "
        # Some of the text comes from devices, and must not control the terminal.
        text = "".join(letter if letter.isprintable() else " " for letter in self.text)
        # A command in backticks must not be broken across lines.
        text = re.sub(r"`[^`]*`", lambda command: command[0].replace(" ", "\0"), text)
        wrapped = textwrap.wrap(
            text, 120 - len(head), break_long_words=False, break_on_hyphens=False
        )
        return head + ("\n" + " " * len(head)).join(wrapped).replace("\0", " ")


def problems(findings: Iterable[Finding]) -> list[str]:
    """The subjects that have a problem, each once."""
    subjects = [finding.subject for finding in findings if finding.level == "problem"]
    return list(dict.fromkeys(subjects))
