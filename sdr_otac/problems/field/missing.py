"""Numbers such as −999, which stand for a missing value."""

from collections.abc import Sequence

import numpy as np

from sdr_otac.problems.field.points import Points
from sdr_otac.support.arrays import Bools, Floats
from sdr_otac.support.errors import InputError
from sdr_otac.support.notices import Notice

_FILL_VALUES = (-99.9, -99.99, -99.999, -999, -999.9, -999.99, -9999, -99999, -32767, -32768)
#: Buoys and weather stations mark a gap with nines. Such a number is a mark only if it dwarfs all
#: other values.
_NINES = (99, 99.9, 99.99, 999, 999.9, 999.99, 9999, 9999.9, 99999, 32767)


def have_values(read: Points, missing_values: list[float] | None) -> tuple[Bools, list[Notice]]:
    """(points,) whether each has a value, and a notice if one that is kept looks like a mark.

    Args:
        missing_values: The user's marks. If it is None, what looks like a mark stops the reading.
            If it is empty, the user has said that there are no marks.
    """
    coordinates = read.numbers[:, :3]
    values = read.numbers[:, 3]
    declared = [*(missing_values or []), *read.fill_values]
    kept = ~np.isnan(values) & ~_is_one_of(values, declared)
    unplaced = kept & np.isnan(coordinates).any(axis=1)
    if unplaced.any():
        where = read.where(int(unplaced.argmax()))
        raise InputError(f"{where}: a value lacks one of its coordinates.")

    marked = _marked_coordinates(coordinates, kept, declared)
    kept &= ~(marked & _is_one_of(coordinates, declared)).any(axis=1)
    suspect = np.column_stack([marked, _marked_values(values, kept)]) & kept[:, None]
    if missing_values == [] or not suspect.any():
        return kept, []

    index, column = np.argwhere(suspect)[0]
    mark = _as_usually_written(float(read.numbers[index, column]))
    doubt = f"{read.where(int(index))}: {mark:g} looks like a mark for a missing value."
    if missing_values is None:
        raise InputError(
            f"{doubt} Set data.missing_values = [{mark!r}] if it is one, or [] if it is not."
        )
    text = f"{doubt} It was read as a number. If it is a mark, add {mark!r} to data.missing_values."
    share = suspect.any(axis=1).mean()
    return kept, [Notice(text, subject="undeclared missing values", size=share)]


def _marked_coordinates(coordinates: Floats, kept: Bools, declared: list[float]) -> Bools:
    """A coordinate may really be −999, so it is a mark only if it lies far below all others."""
    marks = [mark for mark in (*_FILL_VALUES, *declared) if mark <= -999]
    marked = _is_one_of(coordinates, marks) & kept[:, None]
    lowest = np.min(coordinates, axis=0, where=~marked & kept[:, None], initial=np.inf)
    return marked & np.isfinite(lowest) & (coordinates < 2 * np.minimum(lowest, 0))


def _marked_values(values: Floats, kept: Bools) -> Bools:
    """The usual marks, huge numbers among small ones, and nines that dwarf the rest."""
    sizes = np.abs(values)
    marked = _is_one_of(values, _FILL_VALUES)
    if np.any(sizes[kept] < 1e4):
        marked |= sizes >= 1e10
    nines = _is_one_of(values, _NINES)
    others = sizes[kept & ~nines]
    if len(others):
        marked |= nines & (values > 2 * others.max())
    return marked


def _is_one_of(numbers: Floats, marks: Sequence[float]) -> Bools:
    """A file may hold a mark such as −99.9 in single precision."""
    with np.errstate(over="ignore"):
        return np.isin(numbers, [*marks, *np.array(marks, np.float32).tolist()])


def _as_usually_written(mark: float) -> float:
    """−99.9 for the −99.90000153 of single precision."""
    for usual in (*_FILL_VALUES, *_NINES):
        if float(np.float32(usual)) == mark:
            return float(usual)
    return mark
