"""The manual's pages, and the blocks of code in them."""

import re
from typing import NamedTuple

from tests.support import ROOT

PAGES = sorted([*ROOT.glob("*.md"), *ROOT.glob("docs/*.md")])


class Block(NamedTuple):
    """A fenced block. It has a `file_name` if the sentence before it says to save it."""

    heading: str
    language: str
    text: str
    file_name: str | None
    needs_hardware: bool


def blocks(page):
    parts = re.split(r"(?ms)^```(\w*)\n(.*?)^```$", page.read_text())
    heading = ""
    found = []
    for before, language, text in zip(parts[0::3], parts[1::3], parts[2::3], strict=False):
        heading = [heading, *re.findall(r"(?m)^#+ (.*)", before)][-1]
        name = re.search(r"\bas\s+`([\w.-]+)`:\s*$", before)
        found.append(
            Block(
                heading,
                language,
                text,
                name and name[1],
                before.endswith("<!-- needs hardware -->\n"),
            )
        )
    return found


def command_lines(text):
    """The lines of a shell block, with continued ones joined."""
    return [line.strip() for line in re.sub(r"\s*\\\n\s*", " ", text).splitlines() if line.strip()]
