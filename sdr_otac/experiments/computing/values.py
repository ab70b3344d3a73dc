"""Reading the senders' values from a file."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any, Literal

from pydantic import Field

from sdr_otac.problems.tables.matrix import Matrix, read_matrix
from sdr_otac.support.files.settings import ColumnKeys, Settings, override, validate

PREFIX = "values."


class ValuesSettings(Settings):
    """The `[values]` table: the options of `read_matrix`, for a file that leaves them open."""

    header: bool | None = None
    decimal: Literal[".", ","] | None = None
    label: int | str | None = None
    ignore: ColumnKeys = Field(default_factory=list)


class _ValuesKeys(Settings):
    values: ValuesSettings = ValuesSettings()


def read_values(path: str | Path, keys: Mapping[str, Any]) -> Matrix:
    """A CSV or `.npy` file with a row for each sender.

    Of the dotted `keys`, those under `values.` apply.
    """
    own_keys = {key: value for key, value in keys.items() if key.startswith(PREFIX)}
    options = validate(_ValuesKeys, override({}, own_keys), "The settings").values
    return read_matrix(path, **dict(options), key_prefix=PREFIX)
