"""Aggregators and their tables outside an experiment: for `open_air` and `compare`."""

from collections.abc import Collection, Iterable
from pathlib import Path
from typing import Any

from sdr_otac.experiments.unused import watched
from sdr_otac.method.aggregation.base import Aggregator
from sdr_otac.method.aggregation.single import ChosenAggregator
from sdr_otac.support import plugins
from sdr_otac.support.errors import InputError
from sdr_otac.support.files.settings import validate


def take_aggregators(
    wanted: Iterable[object], tables: dict[str, Any], taken: Collection[str], unread: set[str]
) -> list[ChosenAggregator]:
    """The aggregators of these names or classes. Theirs and all installed tables leave `tables`.

    Args:
        taken: Names that an aggregator's table must not have.
        unread: Gets the stated keys of those tables, and loses each when an aggregator reads it.
    """
    named = [_class_and_name(each) for each in wanted]
    others = [_class_and_name(name) for name in plugins.installed("aggregators") if name in tables]
    settings = {}
    for kind, name in [*named, *others]:
        table = kind.table_for(name)
        if table in taken:
            raise InputError(
                f'The settings of {name} cannot be called [{table}]. Give its class table = "...".'
            )
        if table is not None and table in tables:
            checked = validate(kind.Settings, tables[table], f"The table [{table}]")
            unread.update(f"{table}.{key}" for key in checked.model_fields_set)
            settings[table, kind] = watched(checked, unread, f"{table}.")
    for table, _ in settings:
        tables.pop(table, None)
    return [
        ChosenAggregator(
            kind, settings.get((kind.table_for(name) or "", kind)) or kind.Settings(), name
        )
        for kind, name in named
    ]


def _class_and_name(wanted: object) -> tuple[type[Aggregator], str]:
    if isinstance(wanted, type) and issubclass(wanted, Aggregator):
        return wanted, wanted.__name__
    if not isinstance(wanted, str):
        raise InputError(
            'An aggregator is a name, "file.py:Class" or a subclass of sdr_otac.Aggregator, and '
            f"not {wanted!r:.60}."
        )
    kind = plugins.load_class("aggregators", plugins.anchor(wanted, Path()), Aggregator)
    return kind, wanted.rpartition(":")[2]
