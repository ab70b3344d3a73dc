"""What is to be computed, apart from the radios that compute it."""

from typing import Any

from numpy.typing import ArrayLike

from sdr_otac.experiments.computing import verdicts
from sdr_otac.experiments.computing.arrays import as_rows
from sdr_otac.experiments.computing.functions import FunctionSource, find_function
from sdr_otac.experiments.computing.scaling import as_stated, choose_range
from sdr_otac.method.protocol.mean import MeanEstimate
from sdr_otac.support.arrays import Floats
from sdr_otac.support.notices import Notice


class Task:
    """A function of the senders' values, reduced to a mean that the air can carry.

    Sender k sends sₖ = before(xₖ), scaled into [−1, 1]. The listener reads the mean of those,
    scales it back to s̄, and takes after(K·s̄).

    Attributes:
        sent: (senders, M′) the sₖ.
        truth: (M,) the exact result. It is for scoring alone.
        value_range, range_source: The range of the sₖ, and who set it.
        range_ends: That range in the form of the argument `value_range`.

    Raises:
        InputError: The values, the function or the range cannot be used.
    """

    def __init__(self, values: ArrayLike, function: FunctionSource, stated_range: Any) -> None:
        rows = as_rows(values, "values")
        self.senders = len(rows)
        self.function = find_function(function, self.senders)
        self.sent = self.function.sent(rows)
        self.truth = self.function.result(self.sent.sum(axis=0))
        self.value_range, self.range_source = choose_range(self.sent, self.function, stated_range)
        self.range_ends = as_stated(self.value_range, self.function)
        self._stated_range = stated_range

    def estimate(self, reading: MeanEstimate) -> Floats:
        """(M,) the result, from the mean that the listener has read."""
        total = self.senders * self.value_range.from_unit(reading.mean)
        return self.function.result(total)

    def notices(self, reading: MeanEstimate, standard_error: Floats) -> list[Notice]:
        """Where the range came from, and whether it is too wide for some columns."""
        origin = verdicts.range_origin(
            self.range_ends, self.range_source, self._stated_range, self.function
        )
        # Small numbers need not make a small result: the logarithm of 1 is 0.
        if (standard_error < verdicts.HARMLESS_ERROR * abs(self.truth)).all():
            return origin
        return origin + verdicts.swamped_columns(self.sent, self.value_range, reading)
