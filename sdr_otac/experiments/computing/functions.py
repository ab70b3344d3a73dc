"""Nomographic functions: f(x₁, …, x_K) = after(Σₖ before(xₖ)). The air does the sum."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from sdr_otac.support import plugins
from sdr_otac.support.arrays import Floats
from sdr_otac.support.errors import InputError
from sdr_otac.support.files.suggest import suggestion
from sdr_otac.support.plugins.sources import module_of

ArrayFunction = Callable[[Floats], Any]
#: A name, "file.py:name" or "package.module:name" of a pair of maps, or the pair itself.
FunctionSource = str | Sequence[ArrayFunction]


@dataclass(frozen=True)
class Function:
    """A function for a given number of senders.

    Attributes:
        before: One sender's (M,) values to the (M′,) numbers that it sends.
        after: Their (M′,) sum to the result.
        range_of: A range that the user has stated, to the range of what is sent.
        fixed_range: The range of what is sent, if that does not depend on the values.
        error: For an `after` that jumps: the sum and its standard error to the result's.
    """

    name: str
    before: ArrayFunction
    after: ArrayFunction
    range_of: ArrayFunction = np.asarray
    fixed_range: tuple[float, float] | None = None
    error: Callable[[Floats, Floats], Floats] | None = None

    def sent(self, values: Floats) -> Floats:
        """(senders, M′) from (senders, M) values. Each sender's map sees its own row alone."""
        rows = [self._apply(self.before, row, "first") for row in values]
        if len({len(row) for row in rows}) > 1:
            raise InputError(f"The first map of {self.name} gives rows of different lengths.")
        for row, column in np.argwhere(~np.isfinite(rows))[:1]:
            raise InputError(
                f"The first map of {self.name} gives {rows[row][column]} for row {row}, at place "
                f"{column}."
            )
        return np.array(rows)

    def result(self, total: Floats) -> Floats:
        """`after`, as a flat array."""
        return self._apply(self.after, total, "second")

    def _apply(self, function: ArrayFunction, argument: Floats, which: str) -> Floats:
        with plugins.located_errors(), np.errstate(all="ignore"):
            answer = np.asarray(function(argument.copy()))
        if answer.dtype.kind not in "biuf" or not answer.size:
            raise InputError(
                f"The {which} map of {self.name} must return real numbers, not {answer!r:.60}."
            )
        return answer.astype(float).ravel()


def _sum(senders: int) -> Function:
    return Function("sum", np.asarray, np.asarray)


def _mean(senders: int) -> Function:
    return Function("mean", np.asarray, lambda total: total / senders)


def _geometric_mean(senders: int) -> Function:
    def logarithm(values: Floats) -> Floats:
        if not np.min(values) > 0:
            raise InputError(
                f"A geometric mean needs values above 0, and there is {np.min(values):g}."
            )
        return np.log(values)

    return Function("geometric-mean", logarithm, lambda total: np.exp(total / senders), logarithm)


def _majority(senders: int) -> Function:
    """A value above 0 is a vote for, and any other is against.

    The result is 1, −1, or 0 for a tie.
    """
    tallies = np.arange(-senders, senders + 1, 2)

    def outcome(total: Floats) -> Floats:
        # Of the nearest tally that K votes can have.
        return np.sign(2 * np.round((total + senders) / 2) - senders)

    def error(total: Floats, standard_error: Floats) -> Floats:
        """The RMS distance to the outcomes of all tallies, each weighted by its likelihood."""
        distances = (tallies[:, None] - total) ** 2
        likelihood = np.exp(
            (distances.min(axis=0) - distances) / np.maximum(2 * standard_error**2, 1e-12)
        )
        misses = (np.sign(tallies)[:, None] - outcome(total)) ** 2
        return np.sqrt((likelihood * misses).sum(axis=0) / likelihood.sum(axis=0))

    return Function(
        "majority",
        lambda values: np.where(values > 0, 1, -1),
        outcome,
        fixed_range=(-1, 1),
        error=error,
    )


FUNCTIONS = {"sum": _sum, "mean": _mean, "geometric-mean": _geometric_mean, "majority": _majority}
_SPELLINGS = {
    "average": "mean",
    "geomean": "geometric-mean",
    "majority-vote": "majority",
    "vote": "majority",
}


def find_function(source: FunctionSource, senders: int) -> Function:
    """The function that `source` names, for so many senders. A user's file is run."""
    if not isinstance(source, str):
        return _pair("your function", source)
    if ":" not in source and not source.endswith(".py"):
        name = source.strip().lower().replace("_", "-").replace(" ", "-")
        if (name := _SPELLINGS.get(name, name)) not in FUNCTIONS:
            raise InputError(
                f'The function must be {", ".join(FUNCTIONS)} or "file.py:name" of a pair of maps, not {source!r:.60}.'
                f"{suggestion(name, FUNCTIONS)}"
            )
        return FUNCTIONS[name](senders)
    place, _, name = plugins.anchor(source, Path()).rpartition(":")
    if not (place and name.isidentifier()):
        raise InputError(
            f'{source!r} names no pair of maps. Write "file.py:name", for name = (before, after).'
        )
    names = vars(module_of(place))
    if name not in names:
        raise InputError(f"{place} has no {name!r}.{suggestion(name, names)}")
    return _pair(name, names[name])


def _pair(name: str, maps: object) -> Function:
    if not (isinstance(maps, Sequence) and len(maps) == 2 and all(map(callable, maps))):
        raise InputError(
            "A function of your own is a pair (before, after), such as (np.square, np.sqrt), not "
            f"{maps!r:.60}."
        )
    return Function(name, maps[0], maps[1])
