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
    """f = after(Σₖ before(xₖ)), for a given number of senders.

    >>> norm = Function("norm", np.square, np.sqrt)
    >>> norm.result(norm.sent(np.array([[3.0], [4.0]])).sum(axis=0)).tolist()
    [5.0]

    Attributes:
        before: One sender's (M,) values to the (M′,) numbers that it sends.
        after: Their (M′,) sum to the result.
        range_of: A range that the user has stated, to the range of what is sent.
        fixed_range: The range of what is sent, if that does not depend on the values.
        error: For an `after` that jumps: the sum and its standard error to the result's.
        stated_range_of: The inverse of `range_of`.
    """

    name: str
    before: ArrayFunction
    after: ArrayFunction
    range_of: ArrayFunction = np.asarray
    fixed_range: tuple[float, float] | None = None
    error: Callable[[Floats, Floats], Floats] | None = None
    stated_range_of: ArrayFunction = np.asarray

    def sent(self, values: Floats) -> Floats:
        """(senders, M′) from (senders, M) values. Each sender's map sees its own row alone."""
        rows = [self._apply(self.before, row, "first") for row in values]
        if len({len(row) for row in rows}) > 1:
            raise InputError(f"The first map of {self.name} gives rows of different lengths.")
        sent = np.array(rows)
        is_missing = ~np.isfinite(sent)
        if is_missing.any():
            row, column = np.argwhere(is_missing)[0]
            raise InputError(
                f"The first map of {self.name} gives {sent[row, column]} for row {row}, at place "
                f"{column}."
            )
        return sent

    def result(self, total: Floats) -> Floats:
        """`after` of the (M′,) sum, as a flat array."""
        return self._apply(self.after, total, "second")

    def _apply(self, function: ArrayFunction, argument: Floats, which: str) -> Floats:
        with plugins.located_errors(), np.errstate(all="ignore"):
            returned = function(argument.copy())
            answer = np.asarray(returned)
        if answer.dtype.kind not in "biuf" or answer.size == 0:
            raise InputError(
                f"The {which} map of {self.name} must return real numbers, not {answer!r:.60}."
            )
        numbers = answer.astype(float)
        # A masked entry, such as np.ma.log gives, hides an arbitrary number.
        numbers[np.ma.getmaskarray(np.ma.asarray(returned))] = np.nan
        return numbers.ravel()


def _sum(senders: int) -> Function:
    return Function("sum", np.asarray, np.asarray)


def _mean(senders: int) -> Function:
    return Function("mean", np.asarray, lambda total: total / senders)


def _geometric_mean(senders: int) -> Function:
    """exp(Σₖ ln xₖ / K)."""

    def logarithm(values: Floats) -> Floats:
        if not np.min(values) > 0:
            raise InputError(
                f"A geometric mean needs values above 0, and there is {np.min(values):g}."
            )
        return np.log(values)

    def root(total: Floats) -> Floats:
        return np.exp(total / senders)

    return Function("geometric-mean", logarithm, root, range_of=logarithm, stated_range_of=np.exp)


def _majority(senders: int) -> Function:
    """The sign of Σₖ ±1, which is 0 for a tie. A value above 0 votes for, and any other against."""
    tallies = np.arange(-senders, senders + 1, 2)  # all that K votes can add up to

    def votes(values: Floats) -> Floats:
        return np.where(values > 0, 1, -1)

    def outcome(total: Floats) -> Floats:
        votes_for = np.round((total + senders) / 2)
        return np.sign(2 * votes_for - senders)

    def error(total: Floats, standard_error: Floats) -> Floats:
        """The RMS distance to the outcomes of all tallies, each weighted by its likelihood."""
        squares = (tallies[:, None] - total) ** 2
        # Relative to the nearest tally's, so that they cannot all underflow.
        exponents = (squares.min(axis=0) - squares) / np.maximum(2 * standard_error**2, 1e-12)
        likelihoods = np.exp(exponents)
        square_errors = (np.sign(tallies)[:, None] - outcome(total)) ** 2
        return np.sqrt((likelihoods * square_errors).sum(axis=0) / likelihoods.sum(axis=0))

    return Function("majority", votes, outcome, fixed_range=(-1, 1), error=error)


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
    if ":" in source or source.endswith(".py"):
        return _from_file(source)
    return _built_in(source, senders)


def _built_in(source: str, senders: int) -> Function:
    name = source.strip().lower().replace("_", "-").replace(" ", "-")
    name = _SPELLINGS.get(name, name)
    if name not in FUNCTIONS:
        raise InputError(
            f'The function must be {", ".join(FUNCTIONS)} or "file.py:name" of a pair of maps, '
            f"not {source!r:.60}.{suggestion(name, FUNCTIONS)}"
        )
    return FUNCTIONS[name](senders)


def _from_file(source: str) -> Function:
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
    before, after = maps
    return Function(name, before, after)
