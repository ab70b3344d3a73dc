"""The study file: an experiment, and a grid of keys to vary."""

from __future__ import annotations

import re
from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass, field, replace
from itertools import combinations, product
from math import prod
from pathlib import Path
from typing import TYPE_CHECKING, Any, Literal

import numpy as np
from pydantic import Field

from sdr_otac.experiments.settings import Experiment, build_experiment
from sdr_otac.experiments.sources import (
    FORMAT_VERSION,
    anchor_paths,
    given_twice,
    is_preset,
    read_keys,
    refuse_bench_keys,
    relink,
    split_bench_keys,
)
from sdr_otac.experiments.studies.presets import load_preset, preset_names
from sdr_otac.method.problem.base import ProblemFactory
from sdr_otac.results.reports.labels import describe
from sdr_otac.support.errors import InputError
from sdr_otac.support.files.settings import (
    Settings,
    check_version,
    find_file,
    flatten,
    override,
    read_toml,
    validate,
)
from sdr_otac.support.notices import Notice, Severity

if TYPE_CHECKING:
    from sdr_otac.experiments.on_bench import OnBench

MOST_POINTS = 1000

#: Gives a point its bench, from the name of its folder, the bench's keys and the path of its own
#: profile, if any.
BenchMaker = Callable[[str, dict[str, Any], str | None], "OnBench"]


class StudyFile(Settings):
    """A study file, as written. `docs/studies.md` describes it.

    Its format version is that of its experiments, unless the experiment file states its own.
    """

    format_version: Literal[1, 2, 3] | None = None
    experiment: str | None = None
    set: dict[str, Any] = Field(default_factory=dict)
    grid: dict[str, Any]
    tuned: list[dict[str, Any]] = Field(default_factory=list)
    cost_axis: str | None = None


@dataclass(frozen=True)
class Choice:
    """One place on an axis: its value in tables, and the dotted keys that it sets."""

    value: Any
    keys: dict[str, Any]

    @classmethod
    def of(cls, axis: str, item: Any, folder: Path) -> Choice:
        keys = flatten(item) if isinstance(item, Mapping) else {axis: item}
        value = keys.pop("label", keys.get(axis))
        if value is None:
            raise InputError(
                f"A table on the axis {axis!r} needs a `label`, or a value for {axis}."
            )
        return cls(value, _anchored(keys, folder))

    def without(self, keys: Collection[str]) -> Choice:
        kept = {key: value for key, value in self.keys.items() if key not in keys}
        return Choice(self.value, kept)

    def as_item(self, axis: str) -> Any:
        """What stands for it in the axis's list in a study file."""
        if self.keys == {axis: self.value}:
            return self.value
        return {"label": self.value, **self.keys}


@dataclass(frozen=True)
class Tuned:
    """Dotted keys for only those points that have the values `at` on some axes."""

    at: dict[str, Any]
    keys: dict[str, Any]

    @classmethod
    def of(cls, item: Mapping[str, Any], axes: Mapping[str, list[Choice]], folder: Path) -> Tuned:
        at = item.get("at")
        if not (isinstance(at, Mapping) and at):
            raise InputError('Each [[tuned]] needs its points, as in at = { scheme = "otac" }.')
        keys = _anchored({key: item[key] for key in item if key != "at"}, folder)
        entry = cls(flatten(at), keys)
        if not entry.is_on(axes):
            raise InputError(f"A [[tuned]] is at {entry.at}, and the grid has no such point.")
        if on_axes := sorted(keys.keys() & axes.keys()):
            raise InputError(f"A [[tuned]] sets {on_axes[0]}, which is an axis. Put it in `at`.")
        return entry

    def is_on(self, axes: Mapping[str, list[Choice]]) -> bool:
        return all(
            any(choice.value == value for choice in axes.get(axis, []))
            for axis, value in self.at.items()
        )

    def without(self, keys: Collection[str]) -> Tuned:
        return Tuned(self.at, {key: value for key, value in self.keys.items() if key not in keys})


def _anchored(keys: Mapping[str, Any], folder: Path) -> dict[str, Any]:
    """Dotted keys whose paths start from `folder`. Beside an experiment's there is `profile`."""
    flat = flatten(anchor_paths(keys, folder))
    if "profile" in flat:
        if not isinstance(flat["profile"], str | Path):
            raise InputError(f"profile must be the name of a file, not {flat['profile']!r:.60}.")
        flat["profile"] = str((folder / Path(flat["profile"]).expanduser()).resolve())
    return flat


@dataclass(frozen=True)
class Point:
    """One experiment of a study.

    Attributes:
        place: Its value on each axis.
        name: Its folder under `points/`.
        varied: The dotted keys that its places on the axes set.
        axis_of: The axis that sets each of those.
    """

    place: dict[str, Any]
    name: str
    experiment: Experiment
    varied: dict[str, Any] = field(default_factory=dict, compare=False)
    on_bench: OnBench | None = None
    axis_of: dict[str, str] = field(default_factory=dict, compare=False)

    @property
    def label(self) -> str:
        return describe(self.place)

    def folder_in(self, study_folder: Path) -> Path:
        return study_folder / "points" / self.name


@dataclass(frozen=True)
class Study:
    """Dotted keys that hold for every point, and the axes whose every combination is a point.

    Attributes:
        preset_keys: Those of the keys that come from an experiment's preset, and not from the user.
        notices: Of keys that lost to others, and of labels that mislead.
        tuned: Keys of single points, which win over those of the axes.
        cost_axis: The axis along which the figures show what the points have spent, if any.
    """

    keys: dict[str, Any]
    axes: dict[str, list[Choice]]
    preset_keys: frozenset[str] = frozenset()
    notices: tuple[Notice, ...] = ()
    tuned: tuple[Tuned, ...] = ()
    cost_axis: str | None = None

    def key_sets(self) -> list[dict[str, Any]]:
        """The keys for every point, and those of each place on each axis, and the tuned ones."""
        on_axes = [choice.keys for choices in self.axes.values() for choice in choices]
        return [self.keys, *on_axes, *(entry.keys for entry in self.tuned)]

    def relinked(self, change: Callable[[str], str]) -> Study:
        """The study with `change` applied to each reference to a plug-in. Labels stay."""
        axes = {
            axis: [Choice(each.value, relink(each.keys, change)) for each in on]
            for axis, on in self.axes.items()
        }
        tuned = tuple(Tuned(entry.at, relink(entry.keys, change)) for entry in self.tuned)
        return replace(self, keys=relink(self.keys, change), axes=axes, tuned=tuned)

    def points(
        self, problem: ProblemFactory | None = None, bench_of: BenchMaker | None = None
    ) -> list[Point]:
        """Every point, checked.

        The table of a user's scheme or problem goes only to the points that run it.
        """
        points = []
        for number, combination in enumerate(product(*self.axes.values())):
            choices = dict(zip(self.axes, combination, strict=True))
            place = {axis: choice.value for axis, choice in choices.items()}
            axis_of = {key: axis for axis, choice in choices.items() for key in choice.keys}
            varied = {key: choices[axis].keys[key] for key, axis in axis_of.items()}
            for key, entry in self._tuned_at(place).items():
                varied[key] = entry.keys[key]
                axis_of[key] = list(entry.at)[-1]
            name = _folder_name(number, place)
            try:
                experiment, on_bench = self._settings_at(name, varied, problem, bench_of)
            except InputError as error:
                raise InputError(f"At the point {describe(place)}: {error}") from None
            points.append(Point(place, name, experiment, varied, on_bench, axis_of))
        return points

    def _tuned_at(self, place: Mapping[str, Any]) -> dict[str, Tuned]:
        """By key, the entry that sets it for a point."""
        setters: dict[str, Tuned] = {}
        for entry in self.tuned:
            if any(place[axis] != value for axis, value in entry.at.items()):
                continue
            if twice := sorted(entry.keys.keys() & setters.keys()):
                raise InputError(f"Two [[tuned]] set {twice[0]} at the point {describe(place)}.")
            setters |= dict.fromkeys(entry.keys, entry)
        return setters

    def _settings_at(
        self,
        name: str,
        varied: dict[str, Any],
        problem: ProblemFactory | None,
        bench_of: BenchMaker | None,
    ) -> tuple[Experiment, OnBench | None]:
        keys, for_bench = split_bench_keys(self.keys | varied)
        profile = keys.pop("profile", None)
        if bench_of is None:
            refuse_bench_keys(for_bench)
            if profile:
                raise InputError("A profile needs radios: add --bench.")
        on_bench = None if bench_of is None else bench_of(name, for_bench, profile)
        defaults = None if on_bench is None else on_bench.defaults
        experiment = build_experiment(
            keys, "The experiment", defaults=defaults, problem=problem, others=self.key_sets()
        )
        return experiment, on_bench

    def to_table(self) -> dict[str, Any]:
        """A study file that gives the same points, and names no file but data and users' code."""
        grid = {axis: [each.as_item(axis) for each in on] for axis, on in self.axes.items()}
        keys = override({}, self.keys)
        version = keys.pop("format_version", FORMAT_VERSION)
        table = {"format_version": version, "set": keys, "grid": grid}
        if self.tuned:
            table["tuned"] = [{"at": entry.at, **entry.keys} for entry in self.tuned]
        if self.cost_axis is not None:
            table["cost_axis"] = self.cost_axis
        return table


def _folder_name(number: int, place: Mapping[str, Any]) -> str:
    words = "_".join(str(value) for value in place.values())
    safe = re.sub(r"[^A-Za-z0-9.+-]+", "_", words)[:60].strip("._")
    return f"{number:03d}_{safe}"


def load_study(
    source: str | Path | Mapping[str, Any], overrides: Mapping[str, Any] | None = None
) -> Study:
    """A study from a preset's name, a file or its tables.

    An override of an axis replaces the axis's values.
    """
    table, folder = _read(source)
    written = validate(StudyFile, table, source if isinstance(source, str | Path) else "The study")
    base = {} if written.experiment is None else read_keys(written.experiment, folder)
    if written.format_version is not None:
        base.setdefault("format_version", written.format_version)
    shared = _anchored(written.set, folder)
    keys = flatten(override(base, shared))
    axes = {}
    for axis, items in flatten(written.grid).items():
        if not isinstance(items, list):
            raise InputError(
                f"The axis {axis!r} needs a list of values. A single value belongs under [set]."
            )
        axes[axis] = [Choice.of(axis, item, folder) for item in items]

    tuned = [Tuned.of(item, axes, folder) for item in written.tuned]
    if written.cost_axis is not None and written.cost_axis not in axes:
        raise InputError(f"cost_axis is {written.cost_axis!r}, and the axes are {', '.join(axes)}.")

    overrides = _plain(overrides or {})
    notices = [*given_twice(written.set), *given_twice(written.grid), *given_twice(overrides)]
    overrides = flatten(overrides)
    for key, value in overrides.items():
        if key in axes:
            items = value if isinstance(value, list) else [value]
            axes[key] = [_pick(key, axes[key], item) for item in items]
    for_all = {key: value for key, value in overrides.items() if key not in axes}
    keys |= _anchored(for_all, Path())
    for axis, choices in axes.items():
        axes[axis] = [choice.without(for_all) for choice in choices]
        notices += _overridden(axis, choices, axes[axis])
        notices += _alike(axis, axes[axis])
    _check(axes)
    notices += _untuned(tuned, axes, for_all)
    tuned = [entry.without(for_all) for entry in tuned if entry.is_on(axes)]

    keys = {key: value for key, value in keys.items() if value != {}}
    preset_keys = frozenset[str]()
    if is_preset(written.experiment):
        preset_keys = frozenset(keys.keys() - shared.keys() - overrides.keys())
    return Study(keys, axes, preset_keys, tuple(notices), tuple(tuned), written.cost_axis)


def _read(source: str | Path | Mapping[str, Any]) -> tuple[Mapping[str, Any], Path]:
    """A study's tables, and the folder from which their paths start."""
    if isinstance(source, Mapping):
        return _plain(source), Path()
    if isinstance(source, str) and source in preset_names():
        return _plain(load_preset(source)), Path()
    path = find_file(source, Path(), "study.toml", preset_names())
    table = read_toml(path)
    check_version(table, FORMAT_VERSION, path)
    return table, path.parent


def _plain(value: Any) -> Any:
    """Values from Python as a file would give them: arrays, tuples and ranges are lists."""
    if isinstance(value, Mapping):
        return {key: _plain(each) for key, each in value.items()}
    if isinstance(value, np.ndarray | np.generic):
        return value.tolist()
    if isinstance(value, list | tuple | range):
        return [_plain(each) for each in value]
    return str(value) if isinstance(value, Path) else value


def _pick(axis: str, choices: list[Choice], item: Any) -> Choice:
    """The choice that an override names, with the keys that go with it, or else a new one."""
    for choice in choices:
        if choice.value == item:
            return choice
    all_have_other_keys = all(choice.keys.keys() != {axis} for choice in choices)
    if choices and all_have_other_keys and not isinstance(item, Mapping):
        known = ", ".join(str(choice.value) for choice in choices)
        raise InputError(
            f"Other keys go with each value of {axis} in this study, so choose among {known}."
        )
    return Choice.of(axis, item, Path())


def _overridden(axis: str, before: list[Choice], after: list[Choice]) -> list[Notice]:
    """A note if overrides took keys from an axis, whose labels may then mislead."""
    taken = {key for choice in before for key in choice.keys}
    taken -= {key for choice in after for key in choice.keys}
    if not taken:
        return []
    text = f"Every point has your {', '.join(sorted(taken))}, and not that of the axis {axis}."
    return [Notice(text, f"overridden axis: {axis}", Severity.NOTE)]


def _untuned(
    tuned: list[Tuned], axes: Mapping[str, list[Choice]], overridden: Collection[str]
) -> list[Notice]:
    """Notes on what competes with tuned points, and lacks tuned keys or has lost some."""
    notices = []
    for axis, choices in axes.items():
        named = [entry.at.get(axis) for entry in tuned]
        others = [str(choice.value) for choice in choices if choice.value not in named]
        if others and named and None not in named:
            text = f"On the axis {axis}, no [[tuned]] names {', '.join(others)}, unlike the rest."
            notices.append(Notice(text, f"not tuned: {axis}", Severity.NOTE))
    if taken := sorted({key for entry in tuned for key in entry.keys if key in overridden}):
        text = f"Every point has your {', '.join(taken)}, and not that of its [[tuned]]."
        notices.append(Notice(text, "overridden tuned keys", Severity.NOTE))
    return notices


def _alike(axis: str, choices: list[Choice]) -> list[Notice]:
    """A warning if two places on an axis set the same keys to the same values."""
    for first, second in combinations(choices, 2):
        if first.keys == second.keys:
            text = (
                f"On the axis {axis}, {first.value!r} and {second.value!r} are the same "
                "experiment, whatever their labels say. A label sets no key: give each its own "
                "keys, and do not override those."
            )
            return [Notice(text, f"same experiment: {axis}")]
    return []


def _check(axes: dict[str, list[Choice]]) -> None:
    if not axes:
        raise InputError("A study needs an axis under [grid], such as agents = [50, 100].")
    setters: dict[str, str] = {}
    for axis, choices in axes.items():
        if not choices or len({str(choice.value) for choice in choices}) < len(choices):
            raise InputError(
                f"The axis {axis!r} needs at least one value, and none twice. Tables can take a "
                "`label`."
            )
        for key in {key for choice in choices for key in choice.keys}:
            if setters.setdefault(key, axis) != axis:
                raise InputError(
                    f"The axes {setters[key]!r} and {axis!r} both set {key}. Leave it to one of "
                    "them."
                )
    count = prod(len(choices) for choices in axes.values())
    if count > MOST_POINTS:
        raise InputError(
            f"The grid has {count:,} points, and the limit is {MOST_POINTS:,}. Split the study."
        )
