"""Plug-ins: what an entry point, a user's file or an importable module adds to the testbed."""

from sdr_otac.support.plugins.loading import Group, installed, load, load_class
from sdr_otac.support.plugins.sources import (
    anchor,
    file_of,
    located_errors,
    source_of,
    supplied,
    table_name,
)

__all__ = [
    "Group",
    "anchor",
    "file_of",
    "installed",
    "load",
    "load_class",
    "located_errors",
    "source_of",
    "supplied",
    "table_name",
]
