"""What a computation over the air gives, and the files that it leaves."""

from __future__ import annotations

import json
from dataclasses import dataclass, fields
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from sdr_otac.method.protocol.mean import GROUPS
from sdr_otac.support.arrays import Floats
from sdr_otac.support.errors import InputError
from sdr_otac.support.files.writing import create_text, csv_text
from sdr_otac.support.version import __version__

if TYPE_CHECKING:
    from matplotlib.figure import Figure

FORMAT_VERSION = 1


@dataclass(frozen=True)
class Computation:
    """A function of the senders' values, as the listener read it.

    `OpenAir.compute` returns one, and has an example.

    Attributes:
        estimate: (M,) what the listener read.
        truth: (M,) the exact function, with every sender counting equally.
        standard_error: (M,) of the estimate against that truth. NaN after a single repeat.
        scatter: (M,) the part of it that falls with more repeats. The rest comes from uneven
            `weights`.
        weighted: Whether the senders left their link gains as they are, so that stronger links
            count for more.
        weights: (senders,) how much each counted, by the listener's measurement. In a plain sum all
            are 1.
        senders, listener: The radios' names.
        repeats: The rounds that were sent.
        counted: How many of them the estimate is made of. On radios the first is left out, and with
            feedback ten.
        lost_by_reason: How many were lost.
        channel_uses: Over all repeats, and the rounds between them in which senders followed the
            carrier.
        bench: Its name, or None for the simulated channel.
        warnings: Reasons not to trust the estimate.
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

    @property
    def mse(self) -> float:
        """The mean of (estimate − truth)²."""
        return float(np.mean((self.estimate - self.truth) ** 2))

    @property
    def interval(self) -> tuple[Floats, Floats]:
        """The (M,) ends of the 95 % confidence interval: the standard error times Student's t, on
        either side.
        """
        from scipy.special import stdtrit

        half_width = stdtrit(min(self.counted, GROUPS) - 1, 0.975) * self.standard_error
        return self.estimate - half_width, self.estimate + half_width

    @property
    def summary(self) -> dict[str, Any]:
        """Every attribute, with `mse`, `low` and `high`, as plain data.

        A number that is not finite is None.
        """
        low, high = self.interval
        own = {each.name: getattr(self, each.name) for each in fields(self)}
        table = {"format_version": FORMAT_VERSION, "version": __version__, "mse": self.mse, **own}
        return {key: _plain(value) for key, value in (table | {"low": low, "high": high}).items()}

    def figure(self) -> Figure:
        """Estimated against true values, and each error beside its interval."""
        from sdr_otac.results.reports.estimates import estimate_figure

        return estimate_figure(
            self.function, self.truth, self.estimate, self.interval[1] - self.estimate
        )

    def save(self, folder: str | Path) -> None:
        """Write `summary.json`, and `estimate` as CSV, PNG and PDF, into a new or empty folder."""
        from sdr_otac.results.reports.style import save_figure

        folder = Path(folder)
        check_unused(folder)
        columns = (self.truth, self.estimate, self.standard_error, *self.interval)
        rows = zip(range(len(self.truth)), *(column.tolist() for column in columns), strict=True)
        header = ["index", "truth", "estimate", "standard_error", "low", "high"]
        create_text(folder / "estimate.csv", csv_text(header, rows))
        create_text(folder / "summary.json", json.dumps(self.summary, indent=2) + "\n")
        save_figure(self.figure(), folder / "estimate")


def check_unused(folder: Path) -> None:
    """Refuse a place that holds anything, or under which no folder can be made."""
    try:
        if folder.exists() and not (folder.is_dir() and not any(folder.iterdir())):
            raise InputError(f"{folder} exists and will not be overwritten. Choose another folder.")
        parent = next(each for each in folder.absolute().parents if each.exists())
    except OSError as error:
        raise InputError(f"Cannot use {folder} as a folder of results: {error.strerror}.") from None
    if not parent.is_dir():
        raise InputError(f"Cannot use {folder} as a folder of results: {parent} is a file.")


def _plain(value: Any) -> Any:
    return (
        np.where(np.isfinite(value), value, np.array(None)).tolist()
        if isinstance(value, np.ndarray | float)
        else value
    )
