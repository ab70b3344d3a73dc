"""Four sweeps around one setting, for each aggregator, and the files that they leave."""

import json
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Annotated, Any, NamedTuple

from pydantic import Field

from sdr_otac.experiments.aggregators import take_aggregators
from sdr_otac.experiments.comparing.trials import Accuracy, Trials, measure
from sdr_otac.experiments.limits import GIB, memory_limit
from sdr_otac.experiments.sources import anchor_paths
from sdr_otac.experiments.unused import read_in_vain, unused_notices, watched
from sdr_otac.method.protocol.channel import ChannelSettings
from sdr_otac.support import plugins
from sdr_otac.support.errors import InputError
from sdr_otac.support.files.settings import Settings, flatten, override, validate
from sdr_otac.support.files.writing import create_text, csv_text
from sdr_otac.support.notices import Notice, Severity, gravest
from sdr_otac.support.version import __version__

_Count = Annotated[int, Field(ge=1, le=2000)]
#: A frame of complex symbols takes about so many bytes for each sender or antenna, and channel use.
_BYTES_PER_SYMBOL = 40
#: A caption has words for these keys. It quotes all other stated keys of a table.
_DESCRIBED = {
    f"channel.{key}" for key in ("snr_db", "antennas", "fading", "phase_error_deg", "csi_error_db")
}


class SweepSettings(Settings):
    """The `[sweep]` table: the points of each panel. An empty list leaves the panel out."""

    snr_db: list[float] = Field([-10, -5, 0, 5, 10, 20, 30])
    senders: list[_Count] = Field([2, 5, 10, 20, 50, 100])
    antennas: list[int] = Field([1, 2, 4, 8, 16])
    phase_error_deg: list[float] = Field([0, 15, 30, 60, 90, 120])


class CompareSettings(Settings):
    """Every key of `sdr-otac compare` but the aggregators' own tables."""

    aggregators: list[str] = Field(
        ["energy", "goldenbaum", "inversion", "optimal", "digital", "perfect"]
    )
    senders: _Count = 20
    dimension: int = Field(64, ge=1)
    uses_per_value: float = Field(16, ge=0.5, le=10**6)
    means: int = Field(100, ge=2, le=10**7)
    seed: int = Field(0, ge=0, lt=2**63)
    sweep: SweepSettings = SweepSettings()
    channel: ChannelSettings = ChannelSettings()


class SweepPoint(NamedTuple):
    """One aggregator's accuracy, where the key `axis` has this `value`."""

    aggregator: str
    axis: str
    value: float
    senders: int
    accuracy: Accuracy


@dataclass(frozen=True)
class Comparison:
    """What `compare` found. `keys` are those that were given."""

    settings: CompareSettings
    keys: Mapping[str, Any]
    points: list[SweepPoint]
    notices: list[Notice]

    def save(self, folder: Path) -> None:
        """Write `mse` as CSV, PNG and PDF, and `summary.json`."""
        from sdr_otac.results.reports.aggregators import mse_figure
        from sdr_otac.results.reports.style import save_figure

        header = [*SweepPoint._fields[:-1], *Accuracy._fields[:-1]]
        rows = [[*point[:-1], *point.accuracy[:-1]] for point in self.points]
        create_text(folder / "mse.csv", csv_text(header, rows))
        summary = {
            "version": __version__,
            "keys": self.keys,
            "settings": self.settings.to_table(),
            "notices": [notice.to_table() for notice in self.notices],
        }
        create_text(folder / "summary.json", json.dumps(summary, indent=2) + "\n")
        tables = [dict(zip(header, row, strict=True)) for row in rows]
        figure = mse_figure(tables, self.description(), self.settings.uses_per_value)
        save_figure(figure, folder / "mse")

    def description(self) -> str:
        """The setting around which the panels vary, for a caption."""
        settings = self.settings
        channel = settings.channel
        fading = (
            f"{'block' if channel.coherence_rounds else 'fast'} {channel.fading.title()} fading"
        )
        if channel.trace is not None or channel.fading == "static":
            fading = "static links" if channel.trace is None else "a trace"
        error_db = channel.csi_error_db
        parts = [
            _counted(settings.senders, "sender"),
            f"{channel.snr_db:g} dB at peak power",
            _counted(channel.antennas, "antenna"),
            fading,
            f"phase error {channel.phase_error_deg:g}°",
            "exact CSI" if error_db is None else f"CSI error {error_db:g} dB",
        ]
        for key, value in flatten(self.keys).items():
            if "." in key and not key.startswith("sweep.") and key not in _DESCRIBED:
                parts.append(f"{key} = {value!s:.30}")
        text = (
            f"Unless varied: {', '.join(parts)}. A sender has "
            f"{_counted(settings.dimension, 'value')}, independent and uniform in [−1, 1], and "
            f"each gets {_counted(settings.uses_per_value, 'channel use')}."
        )
        pilots = max(point.accuracy.pilot_uses for point in self.points)
        if pilots:
            text += f" Pilots for CSI add up to {pilots:.3g} more."
        return f"{text} Power is limited at its peak, unless stated."


def _counted(count: float, noun: str) -> str:
    return f"{count:g} {noun}{'' if count == 1 else 's'}"


def compare(
    keys: Mapping[str, Any],
    added: Sequence[object] = (),
    progress: Callable[[int, int], None] | None = None,
) -> Comparison:
    """Sweep the aggregators of the dotted `keys`, and the `added` references or classes.

    Raises:
        InputError: A key, a point or an aggregator cannot be used.
    """
    tables = override({"channel": {"coherence_rounds": 1}}, anchor_paths(keys, Path()))
    shared = {key: tables[key] for key in CompareSettings.model_fields if key in tables}
    wanted = [*validate(CompareSettings, shared, "The settings").aggregators, *added]
    of_channel = {key for key in flatten(keys) if key.startswith("channel.")}
    unread = set(of_channel)
    choices = take_aggregators(wanted, tables, CompareSettings.model_fields, unread)
    settings = validate(CompareSettings, tables, "The settings")
    names = [choice.name for choice in choices]
    if not names or len(set(names)) < len(names):
        raise InputError(f"Compare one aggregator or more, each with a name of its own: {names}.")
    places = _places(settings)

    points = []
    notices: list[Notice] = []
    for choice in choices:
        known: dict[tuple[str, Trials], Accuracy] = {}  # the panels share a point
        for axis, value, channel, trials in places:
            key = (repr(channel), trials)
            if key not in known:
                with plugins.located_errors():
                    known[key] = measure(choice, watched(channel, unread, "channel."), trials)
            accuracy = known[key]
            points.append(SweepPoint(choice.name, axis, value, trials.senders, accuracy))
            notices += [_of_point(notice, points[-1]) for notice in accuracy.notices]
            if progress is not None:
                progress(len(points), len(places) * len(choices))
    notices += unused_notices(unread | of_channel & read_in_vain(settings.channel))
    return Comparison(settings, keys, points, gravest(notices))


def _places(settings: CompareSettings) -> list[tuple[str, float, ChannelSettings, Trials]]:
    """The axis, the value, the channel and the trials of each point. All are checked first."""
    base = Trials(
        settings.means, settings.senders, settings.dimension, settings.uses_per_value, settings.seed
    )
    if settings.channel.medium != "wmac":
        raise InputError("compare runs on the simulated channel. Leave channel.medium out.")
    if settings.channel.gain_key is not None and settings.sweep.senders:
        raise InputError(
            f"channel.{settings.channel.gain_key} fixes the number of senders. Set senders to one "
            "less than its rows, and sweep.senders = []."
        )
    places = []
    for axis, values in settings.sweep:
        for value in sorted(set(values)):
            channel = settings.channel
            trials = base
            if axis == "senders":
                trials = base._replace(senders=value)
            else:
                table = channel.to_table() | {axis: value}
                channel = validate(
                    ChannelSettings, table, f"With sweep.{axis} = {value:g}, channel"
                )
            _check_size(channel, trials)
            places.append((axis, value, channel, trials))
    if not places:
        raise InputError("Every list of [sweep] is empty, so there is nothing to draw.")
    return places


def _check_size(channel: ChannelSettings, trials: Trials) -> None:
    uses = trials.dimension * max(trials.uses_per_value, 1)
    needed_bytes = _BYTES_PER_SYMBOL * uses * (trials.senders + channel.antennas)
    if needed_bytes > memory_limit():
        raise InputError(
            f"This needs about {needed_bytes / GIB:,.1f} GiB of memory. Use fewer senders, a "
            "smaller dimension or fewer uses_per_value."
        )


def _of_point(notice: Notice, point: SweepPoint) -> Notice:
    """A notice of one aggregator. A point at which it heard nothing is still a point."""
    text = str(notice)
    if notice.severity > Severity.NOTE:
        text = f"{point.aggregator} at {point.axis} = {point.value:g}: {notice}"
    subject = f"{point.aggregator}: {notice.subject}"
    return Notice(text, subject, min(notice.severity, Severity.WARNING), notice.size)
