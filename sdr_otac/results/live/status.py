"""The status of a run that is under way."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from math import isfinite
from typing import Self

import numpy as np

from sdr_otac.method.protocol.medium import RadioReport
from sdr_otac.results.reports.labels import name_and_unit
from sdr_otac.results.result import METRICS, to_db
from sdr_otac.support.arrays import Floats, State


@dataclass(frozen=True)
class Status:
    """A run so far. Later rounds do not change it, so it may be kept, or read in another thread.

    Attributes:
        run_index, round_index: The run's number, and the rounds that it has done.
        metrics: (logged so far,) arrays by name, as in `Result.metrics`.
        listens, lost_rounds: How often agents have listened, and how many of those rounds were
            lost.
        radios: On a bench, what each radio has received.
    """

    run_index: int
    round_index: int
    metrics: Mapping[str, Floats]
    listens: int = 0
    lost_rounds: int = 0
    radios: Sequence[RadioReport] = ()

    @classmethod
    def of_record(cls, run_index: int, round_index: int, record: State) -> Self:
        """The status from the record that a run keeps of itself."""
        metrics = dict(zip(METRICS, record["metrics"].T, strict=True))
        metrics |= record.get("problem_metrics", {})
        return cls(run_index, round_index, metrics, record["listens"], sum(record["lost"].values()))

    @property
    def logged(self) -> int:
        """The number of logged rounds so far."""
        return min(map(len, self.metrics.values()), default=0)

    @property
    def lost_share(self) -> float:
        return self.lost_rounds / max(self.listens, 1)

    @property
    def errors(self) -> list[str]:
        """The metrics that score the states: `nmse` if there is a truth, and the problem's own."""
        names = [name for name in self.metrics if name == "nmse" or name not in METRICS]
        return [name for name in names if not np.isnan(self.metrics[name]).all()]

    def without(self, metric: str) -> Self:
        """The same status, with one metric left out."""
        others = {name: values for name, values in self.metrics.items() if name != metric}
        return replace(self, metrics=others)

    def figures(self, most_errors: int | None = None) -> list[tuple[str, str]]:
        """The name and the last value of the errors, of the disagreement and of the share lost."""
        figures = []
        for metric in [*self.errors[:most_errors], "disagreement"]:
            if metric not in self.metrics or not self.logged:
                continue
            value = self.metrics[metric][-1]
            if not isfinite(value):
                continue
            name, unit = name_and_unit(metric)
            if metric == "disagreement":
                name = "Disagreement"  # It is short, for the progress bar.
            number = f"{to_db(value):.1f}" if metric == "nmse" else f"{value:.3g}"
            figures.append((name, f"{number} {unit}".strip()))
        return [*figures, ("Lost", percent(self.lost_share))]

    def __str__(self) -> str:
        return "  ".join(f"{name} {value}" for name, value in self.figures(most_errors=1))


def percent(share: float) -> str:
    """A share that is not zero never reads as zero."""
    if 0 < share < 0.001:
        return "<0.1%"
    if 0 < share < 0.1:
        return f"{share:.1%}"
    return f"{share:.0%}"
