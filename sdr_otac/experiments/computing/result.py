"""What a computation over the air gives, and the files that it leaves."""

from __future__ import annotations

import json
import math
from collections.abc import Iterable
from dataclasses import dataclass, field, fields, replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from sdr_otac.method.protocol.mean import GROUPS
from sdr_otac.support.arrays import Floats
from sdr_otac.support.errors import InputError
from sdr_otac.support.files.writing import create_text, csv_text
from sdr_otac.support.notices import Notice, Severity, gravest
from sdr_otac.support.version import __version__

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from sdr_otac.experiments.computing.scaling import RangeSource

FORMAT_VERSION = 1


@dataclass(frozen=True)
class Computation:
    """A function of the senders' values, as the listener read it.

    `OpenAir.compute` returns one. The estimate, the truth and the errors have the function's unit.

    >>> from sdr_otac import open_air
    >>> with open_air() as air:
    ...     result = air.compute([[19.0], [21.0]], "mean", value_range=(0, 40))
    >>> result.truth.tolist(), result.value_range, result.range_source, result.warnings
    ([20.0], (0.0, 40.0), 'stated', [])

    Attributes:
        estimate: (M,) what the listener read.
        truth: (M,) the exact function, with every sender counting equally.
        standard_error: (M,) of the estimate against that truth. NaN after a single repeat, and
            with any aggregator but `energy`.
        scatter: (M,) the part of it that falls with more repeats. The rest comes from uneven
            `weights`.
        weighted: Whether the senders left their link gains as they are, so that stronger links
            count for more. It is known only with the aggregator `energy`, and else False.
        weights: (senders,) how much each counted, by the listener's measurement. In a plain sum all
            are 1. NaN with any aggregator but `energy`.
        senders, listener: The radios' names.
        repeats: The rounds that were sent.
        counted: How many of them the estimate is made of. On radios the first is left out, and with
            feedback ten.
        lost_by_reason: How many were lost.
        channel_uses: Over all repeats, their pilots, and the rounds between them in which senders
            followed the carrier.
        bench: Its name, or None for the simulated channel.
        warnings: Reasons not to trust the estimate, as sentences.
        notices: The same and any notes, each with its subject and severity.
        value_range: (low, high), into which the values were scaled. The error grows with its width.
        range_source: "stated" by the user, fixed by the "function", or taken from the senders'
            "values", which no radio would know.
        weak_senders: By name, the weight of each sender whose link gives under 90 % of the common
            level.
        power_scales: (senders,) the mean factor by which each turned its power down. It is 0 for
            one that was left out.
        tx_energy: Of all slots and pilots, in channel uses at peak power.
        aggregator: Its name.
        power_limit: Whether it limits each symbol's power, the "peak", or only their "mean".
        pilot_uses: The part of `channel_uses` that gave the aggregator its CSI.
    """

    function: str
    estimate: Floats
    truth: Floats
    standard_error: Floats
    scatter: Floats
    weighted: bool
    weights: Floats
    senders: list[str]
    listener: str
    repeats: int
    counted: int
    lost_by_reason: dict[str, int]
    channel_uses: int
    bench: str | None
    seed: int
    warnings: list[str]
    notices: list[Notice] = field(default_factory=list)
    value_range: tuple[Any, Any] | None = None
    range_source: RangeSource | None = None
    weak_senders: dict[str, float] = field(default_factory=dict)
    power_scales: Floats | None = None
    tx_energy: float | None = None
    aggregator: str = "energy"
    power_limit: str = "peak"
    pilot_uses: int = 0

    @property
    def mse(self) -> float:
        """The mean of (estimate − truth)²."""
        return float(np.mean((self.estimate - self.truth) ** 2))

    @property
    def interval(self) -> tuple[Floats, Floats]:
        """The (M,) ends of the 95 % confidence interval: estimate ± t·standard_error.

        Student's t has one degree of freedom fewer than the jackknife has groups.
        """
        from scipy.special import stdtrit

        groups = min(self.counted, GROUPS)
        half_width = stdtrit(groups - 1, 0.975) * self.standard_error
        return self.estimate - half_width, self.estimate + half_width

    @property
    def summary(self) -> dict[str, Any]:
        """Every attribute, with `mse`, `low` and `high`, as plain data.

        A number that is not finite is None.
        """
        low, high = self.interval
        table = {
            "format_version": FORMAT_VERSION,
            "version": __version__,
            "mse": self.mse,
            **{each.name: getattr(self, each.name) for each in fields(self)},
            "notices": [notice.to_table() for notice in self.notices],
            "low": low,
            "high": high,
        }
        return {key: _plain(value) for key, value in table.items()}

    def figure(self) -> Figure:
        """Estimated against true values, and each error beside its interval."""
        from sdr_otac.results.reports.estimates import estimate_figure

        _, high = self.interval
        return estimate_figure(self.function, self.truth, self.estimate, high - self.estimate)

    def save(self, folder: str | Path) -> None:
        """Write `summary.json`, and `estimate` as CSV, PNG and PDF, into a new or empty folder."""
        from sdr_otac.results.reports.style import save_figure

        folder = Path(folder)
        check_unused(folder)
        columns = np.column_stack([self.truth, self.estimate, self.standard_error, *self.interval])
        rows = [[index, *row] for index, row in enumerate(columns.tolist())]
        header = ["index", "truth", "estimate", "standard_error", "low", "high"]
        create_text(folder / "estimate.csv", csv_text(header, rows))
        create_text(folder / "summary.json", json.dumps(self.summary, indent=2) + "\n")
        save_figure(self.figure(), folder / "estimate")


def with_notices(result: Computation, notices: Iterable[object]) -> Computation:
    """A copy of `result` that has these notices too, and their sentences among its `warnings`."""
    kept = gravest([*result.notices, *notices])
    warnings = [str(notice) for notice in kept if notice.severity >= Severity.WARNING]
    return replace(result, notices=kept, warnings=warnings)


def check_unused(folder: Path) -> None:
    """Refuse a place that holds anything, or under which no folder can be made."""
    try:
        is_empty_folder = folder.is_dir() and not any(folder.iterdir())
        if folder.exists() and not is_empty_folder:
            raise InputError(f"{folder} exists and will not be overwritten. Choose another folder.")
        parent = next(each for each in folder.absolute().parents if each.exists())
    except OSError as error:
        raise InputError(f"Cannot use {folder} as a folder of results: {error.strerror}.") from None
    if not parent.is_dir():
        raise InputError(f"Cannot use {folder} as a folder of results: {parent} is a file.")


def _plain(value: Any) -> Any:
    """`value` as JSON holds it: lists for arrays and tuples, and None for NaN and infinity."""
    if isinstance(value, np.ndarray):
        value = value.tolist()
    if isinstance(value, list | tuple):
        return [_plain(each) for each in value]
    if isinstance(value, float) and not math.isfinite(value):
        return None
    return value
