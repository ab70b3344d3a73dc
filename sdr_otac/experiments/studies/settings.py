"""The study file: an experiment, and a grid of keys to vary."""

from __future__ import annotations

import re
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from itertools import product
from math import prod
from pathlib import Path
from typing import TYPE_CHECKING, Any, Literal

from pydantic import Field

from sdr_otac.experiments.settings import Experiment, build_experiment
from sdr_otac.experiments.sources import (
    FORMAT_VERSION,
    anchor_paths,
    read_keys,
    relink,
    split_bench_keys,
)
from sdr_otac.experiments.studies.presets import load_preset, preset_names
from sdr_otac.method.problem.base import ProblemFactory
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

    format_version: Literal[1, 2] | None = None
    experiment: str | None = None
    set: dict[str, Any] = Field(default_factory=dict)
    grid: dict[str, Any]


@dataclass(frozen=True)
class Choice:
    """One place on an axis: the value that stands for it in tables, and the dotted keys that it
    sets.
    """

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
    """

    place: dict[str, Any]
    name: str
    experiment: Experiment
    varied: dict[str, Any] = field(default_factory=dict, compare=False)
    on_bench: OnBench | None = None

    @property
    def label(self) -> str:
        return describe(self.place)


def describe(place: Mapping[str, Any]) -> str:
    """Values on axes, in words. Text speaks for itself, and anything else is given with its key."""
    return ", ".join(
        value if isinstance(value, str) else f"{axis} = {value}" for axis, value in place.items()
    )


@dataclass(frozen=True)
class Study:
    """Dotted keys that hold for every point, and the axes whose every combination is a point."""

    keys: dict[str, Any]
    axes: dict[str, list[Choice]]

    def key_sets(self) -> list[dict[str, Any]]:
        """The keys for every point, and those of each place on each axis."""
        return [self.keys, *(choice.keys for choices in self.axes.values() for choice in choices)]

    def relinked(self, change: Callable[[str], str]) -> Study:
        """The study with `change` applied to each reference to a plug-in. Labels stay."""
        axes = {
            axis: [Choice(each.value, relink(each.keys, change)) for each in on]
            for axis, on in self.axes.items()
        }
        return Study(relink(self.keys, change), axes)

    def points(
        self, problem: ProblemFactory | None = None, bench_of: BenchMaker | None = None
    ) -> list[Point]:
        """Every point, checked.

        The table of a user's scheme or problem goes only to the points that run it.
        """
        points = []
        for number, choices in enumerate(product(*self.axes.values())):
            place = {axis: choice.value for axis, choice in zip(self.axes, choices, strict=True)}
            varied = {key: value for choice in choices for key, value in choice.keys.items()}
            words = re.sub(r"[^A-Za-z0-9.+-]+", "_", "_".join(map(str, place.values())))[:60].strip(
                "._"
            )
            name = f"{number:03d}_{words}"
            try:
                keys, for_bench = split_bench_keys(self.keys | varied)
                profile = keys.pop("profile", None)
                if bench_of is None and (for_bench or profile):
                    key = (
                        f"bench.{next(iter(for_bench))} is a key of a bench, and"
                        if for_bench
                        else "A profile"
                    )
                    raise InputError(f"{key} needs radios: add --bench.")
                on_bench = None if bench_of is None else bench_of(name, for_bench, profile)
                defaults = None if on_bench is None else on_bench.defaults
                experiment = build_experiment(
                    keys,
                    "The experiment",
                    defaults=defaults,
                    problem=problem,
                    others=self.key_sets(),
                )
            except InputError as error:
                raise InputError(f"At the point {describe(place)}: {error}") from None
            points.append(Point(place, name, experiment, varied, on_bench))
        return points

    def to_table(self) -> dict[str, Any]:
        """A study file that gives the same points, and refers to no other file but the data and
        users' code.
        """
        grid = {
            axis: [
                each.value
                if each.keys == {axis: each.value}
                else {"label": each.value, **each.keys}
                for each in on
            ]
            for axis, on in self.axes.items()
        }
        keys = override({}, self.keys)
        return {
            "format_version": keys.pop("format_version", FORMAT_VERSION),
            "set": keys,
            "grid": grid,
        }


def load_study(
    source: str | Path | Mapping[str, Any], overrides: Mapping[str, Any] | None = None
) -> Study:
    """A study from a preset's name, a file or its tables.

    An override of an axis replaces the axis's values.
    """
    table, folder = _read(source)
    written = validate(StudyFile, table, source if isinstance(source, str | Path) else "The study")
    keys = {} if written.experiment is None else read_keys(written.experiment, folder)
    if written.format_version is not None:
        keys.setdefault("format_version", written.format_version)
    keys = flatten(override(keys, _anchored(written.set, folder)))
    axes = {}
    for axis, items in flatten(written.grid).items():
        if not isinstance(items, list | tuple):
            raise InputError(
                f"The axis {axis!r} needs a list of values. A single value belongs under [set]."
            )
        axes[axis] = [Choice.of(axis, item, folder) for item in items]
    for key, value in flatten(overrides or {}).items():
        if key in axes:
            axes[key] = [
                _pick(key, axes[key], item)
                for item in (value if isinstance(value, list) else [value])
            ]
        else:
            keys |= _anchored({key: value}, Path())
            axes = {
                axis: [_without(each, key) for each in choices] for axis, choices in axes.items()
            }
    _check(axes)
    return Study({key: value for key, value in keys.items() if value != {}}, axes)


def _read(source: str | Path | Mapping[str, Any]) -> tuple[Mapping[str, Any], Path]:
    if isinstance(source, Mapping):
        return source, Path()
    if isinstance(source, str) and source in preset_names():
        return load_preset(source), Path()
    path = find_file(source, Path(), "study.toml", preset_names())
    table = read_toml(path)
    check_version(table, FORMAT_VERSION, path)
    return table, path.parent


def _pick(axis: str, choices: list[Choice], item: Any) -> Choice:
    """The choice that an override names, so that the keys that go with it are kept, or else a new
    one.
    """
    for choice in choices:
        if choice.value == item:
            return choice
    if (
        choices
        and not isinstance(item, Mapping)
        and all(each.keys.keys() != {axis} for each in choices)
    ):
        known = ", ".join(str(choice.value) for choice in choices)
        raise InputError(
            f"Other keys go with each value of {axis} in this study, so choose among {known}."
        )
    return Choice.of(axis, item, Path())


def _without(choice: Choice, key: str) -> Choice:
    return Choice(
        choice.value, {other: value for other, value in choice.keys.items() if other != key}
    )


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
    if (count := prod(map(len, axes.values()))) > MOST_POINTS:
        raise InputError(
            f"The grid has {count:,} points, and the limit is {MOST_POINTS:,}. Split the study."
        )
