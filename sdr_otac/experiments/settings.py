"""The experiment: the shared keys, and the tables that its problem and its scheme bring."""

from collections.abc import Collection, Iterable, Mapping
from functools import cache
from pathlib import Path
from typing import Any, Literal, NamedTuple, Self

from pydantic import ConfigDict, Field, create_model, model_validator

from sdr_otac.experiments.sources import (
    DEFAULT_PROBLEM,
    FORMAT_VERSION,
    Source,
    anchor_paths,
    names_a_class,
    read_keys,
    refuse_bench_keys,
    split_bench_keys,
)
from sdr_otac.method.aggregation.base import Aggregator
from sdr_otac.method.loop.scheme import Scheme
from sdr_otac.method.loop.settings import LoopSettings
from sdr_otac.method.problem.base import Problem, ProblemFactory
from sdr_otac.method.protocol.medium import Medium
from sdr_otac.support import plugins
from sdr_otac.support.errors import InputError
from sdr_otac.support.files.settings import Settings, check_version, flatten, override, validate
from sdr_otac.support.notices import Notice
from sdr_otac.support.plugins.configurable import Configurable
from sdr_otac.support.plugins.members import add_notice, has_member, members_of
from sdr_otac.support.plugins.sorting import subject_of

MOST_LOGGED_ROUNDS = 10_000
#: The `problem`, or the `channel.medium`, of an experiment whose own is passed from Python.
CUSTOM = "custom"
#: The `channel.medium` of an experiment on radios.
ON_BENCH = "bench"
DEFAULT_SCHEME = "otac"
DEFAULT_AGGREGATOR = "energy"

#: By format version, the defaults that differed in that version and before it. Plug-ins list theirs
#: in the same form. Version 1 stored the tables of all its problems, whichever it ran.
_OLDER_DEFAULTS: dict[int, dict[str, Any]] = {
    1: {"robust.warm_up": False, "data": {}, "field": {}, "average": {}, "solve": {}},
    2: {"robust.learn_links": False, "robust.reply": False, "robust.look_ahead": 0.0},
}
#: From version 2. A learnt gain is larger than the paper's, and on a `Gradient` the noise of a
#: longer step stays.
_ROBUST_DEFAULTS = {"step_size.scale": 0.5, "step_size.exponent": 0.6}
_BASES: dict[plugins.Group, type] = {
    "problems": Problem,
    "schemes": Scheme,
    "aggregators": Aggregator,
}


class _Chosen(NamedTuple):
    """The class of a problem, a scheme or an aggregator, and the reference that names it."""

    plugin: type[Configurable]
    reference: str


class _Header(Settings):
    """The keys that decide which other keys there are."""

    format_version: Literal[1, 2, 3] = 3
    problem: str = DEFAULT_PROBLEM
    scheme: str = DEFAULT_SCHEME
    aggregator: str = DEFAULT_AGGREGATOR


class _Keys(LoopSettings, _Header):
    """The keys that every experiment has."""

    runs: int = Field(1, ge=1, le=100_000)
    seed: int = Field(0, ge=0, lt=2**63)
    log_every: int = Field(0, ge=0)

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        self.channel.check_size(self.agents)
        if any(absence.agent >= self.agents for absence in self.dropout.absences):
            raise ValueError(
                "dropout.absences names an agent that is not there: they are 0 to "
                f"{self.agents - 1}"
            )
        if self.log_every and self.iterations > self.log_every * MOST_LOGGED_ROUNDS:
            raise ValueError(
                f"log_every is too small: a run logs at most {MOST_LOGGED_ROUNDS:,} rounds"
            )
        return self


class Experiment(_Keys):
    """Every key of an experiment file, as attributes. `docs/files.md` describes them.

    `load_experiment` makes one, and `run` takes it. It is checked and immutable. The tables of
    problems and schemes are attributes too, and `to_toml` gives the text of a file.

    >>> experiment = load_experiment("solve")
    >>> experiment.channel.snr_db, experiment.solve.dimension
    (10.0, 8)
    """

    model_config = ConfigDict(extra="allow")

    @model_validator(mode="before")
    @classmethod
    def _check_tables(cls, keys: Any) -> Any:
        return dict(check_keys(keys, "The experiment")) if isinstance(keys, Mapping) else keys

    def __getattr__(self, name: str) -> Any:
        try:
            return super().__getattr__(name)  # type: ignore[misc]
        except AttributeError:
            model = None if name.startswith("_") else _model_of_unused(name)
            if model is None:
                raise
            return model()

    @property
    def scheme_class(self) -> type[Scheme]:
        return plugins.load_class("schemes", self.scheme, Scheme)

    def settings_of(self, plugin: type[Configurable], reference: str) -> Settings:
        """The table of the class `plugin`, which `reference` names."""
        table = members_of(plugin).table_for(_named(plugin, reference))
        return Settings() if table is None else getattr(self, table)

    def logged_rounds(self) -> list[int]:
        """The numbers of rounds after which metrics are taken: 0, every `log_every`, and the last.

        With `log_every` = 0 the spacing is the least of 1, 2, 5, 10, 20, … that gives up to 200.

        >>> load_experiment("solve", {"iterations": 25, "log_every": 10}).logged_rounds()
        [0, 10, 20, 25]
        """
        spacings = (digit * 10**power for power in range(12) for digit in (1, 2, 5))
        every = self.log_every or next(each for each in spacings if self.iterations <= 200 * each)
        return [*range(0, self.iterations, every), self.iterations]


def problem_class(reference: str, custom: ProblemFactory | None = None) -> type[Problem]:
    """The class that the key `problem` names.

    A custom problem that is a function has the base class's settings.
    """
    if reference != CUSTOM:
        return plugins.load_class("problems", reference, Problem)
    return custom if isinstance(custom, type) and issubclass(custom, Problem) else Problem


def load_experiment(
    source: Source,
    overrides: Mapping[str, Any] | None = None,
    *,
    defaults: Mapping[str, Any] | None = None,
    problem: ProblemFactory | None = None,
) -> Experiment:
    """An experiment from a preset's name, a TOML file or a mapping of keys.

    It runs the plug-in files that they name, and reads no data.

    >>> load_experiment("gulf", {"channel.snr_db": -10}).agents
    100

    Args:
        overrides: Values by dotted key, which win over the source.
        defaults: Values by dotted key for what neither states.
        problem: Your own problem, as for `run`, whose table and defaults then apply.

    Returns:
        Every key, checked. One that nobody states is the scheme's default, or else the problem's,
        or the general one.

    Raises:
        InputError: A key is unknown, or its value cannot be used.
    """
    written = read_keys(source)
    stated, for_bench = split_bench_keys(override(written, anchor_paths(overrides or {}, Path())))
    refuse_bench_keys(for_bench)
    name = source if isinstance(source, str | Path) else "The experiment"
    return build_experiment(stated, name, defaults=defaults, problem=problem, others=[written])


def build_experiment(
    stated: Mapping[str, Any],
    source: object,
    *,
    defaults: Mapping[str, Any] | None = None,
    problem: ProblemFactory | None = None,
    others: Iterable[Mapping[str, Any]] = (),
) -> Experiment:
    """An experiment from keys whose paths are anchored. Errors name `source`.

    Args:
        others: Keys that name other problems and schemes, whose tables `stated` may hold. Those are
            left out.
    """
    base = override({} if problem is None else {"problem": CUSTOM}, defaults or {})
    stated = override(base, stated)
    check_version(stated, FORMAT_VERSION, source)
    header = _header(stated, source)
    its_scheme = _defaults_of(problem_class(header.problem, problem)).get("scheme")
    if its_scheme is not None and "scheme" not in stated:  # which has defaults of its own
        header = _header({**stated, "scheme": its_scheme}, source)
    unknown = stated.keys() - _Keys.model_fields.keys() - _models(_chosen(header, problem)).keys()
    unknown -= medium_models(stated).keys()
    foreign = {table for table in unknown if _model_of_unused(table) is None}
    if foreign:  # only then, since this runs the others' files
        for table in foreign & models_of_others(others).keys():
            del stated[table]
    own = default_keys(header, problem, stated.get("protocol"))
    return check_keys(override(own, stated), source, problem)


def default_keys(
    header: _Header, problem: ProblemFactory | None, protocol: str | None
) -> dict[str, Any]:
    """The defaults that the problem, the scheme, the format version and the `protocol` bring."""
    classes = [each.plugin for each in _chosen(header, problem)]
    keys: dict[str, Any] = {}
    for plugin in classes:
        keys = override(keys, _defaults_of(plugin))
    older_defaults = [_OLDER_DEFAULTS, *(members_of(plugin).older_defaults for plugin in classes)]
    for version in range(FORMAT_VERSION - 1, header.format_version - 1, -1):
        for by_version in older_defaults:
            keys = override(keys, by_version.get(version, {}))
    if (protocol or keys.get("protocol")) == "robust" and header.format_version > 1:
        keys = override(override({}, _ROBUST_DEFAULTS), keys)
    return keys


def check_keys(
    keys: Mapping[str, Any], source: object, problem: ProblemFactory | None = None
) -> Experiment:
    """The experiment with just these tables, and none of `default_keys`."""
    header = _header(keys, source)
    used = _models(_chosen(header, problem))
    used |= medium_models(keys, taken=used)
    models = dict(used)
    for name in keys:
        if name in _Keys.model_fields or name in used:
            continue
        if (model := _model_of_unused(name)) is not None:
            models[name] = model
    empty_tables: dict[str, Any] = {name: {} for name in models}
    checked = dict(validate(_model_with(tuple(models.items())), {**empty_tables, **keys}, source))
    if "data" in checked and "data" not in used and checked["data"].path is not None:
        raise InputError(
            f'{source}: data.path is for a problem that reads data, and "{header.problem}" reads '
            "none."
        )
    return Experiment.model_construct(**checked)


def models_of_others(others: Iterable[Mapping[str, Any]]) -> dict[str, type[Settings]]:
    """By name, the models of the tables of the plug-ins that these keys name."""
    models: dict[str, type[Settings]] = {}
    for keys in others:
        models |= medium_models(keys)
        for group, base in _BASES.items():
            reference = keys.get(group.removesuffix("s"))
            if not isinstance(reference, str) or reference == CUSTOM:
                continue
            plugin = plugins.load_class(group, reference, base)
            if (table := members_of(plugin).table_for(reference)) is not None:
                models[table] = plugin.Settings
    return models


def medium_models(
    keys: Mapping[str, Any], taken: Collection[str] = ()
) -> dict[str, type[Settings]]:
    """By name, the model of the table of the medium that `keys` name. Empty if it has none.

    Args:
        keys: Dotted keys or tables, not yet checked.
        taken: Further names that the table must not have.
    """
    of_checked_table = getattr(keys.get("channel"), "medium", "")
    reference = flatten(keys).get("channel.medium", of_checked_table)
    if not names_a_class(reference):
        return {}
    kind = plugins.load_class("media", reference, Medium)
    model = settings_model(kind)
    if model is None:
        return {}
    table = getattr(kind, "table", None)
    if not (isinstance(table, str) and table):
        table = plugins.table_name(reference)
    _check_table_name(table, reference, taken)
    return {table: model}


def settings_model(medium: type) -> type[Settings] | None:
    """The class `Settings` of a medium's class, if it has one."""
    model = getattr(medium, "Settings", None)
    if model is not None:
        _check_model(model, medium.__name__)
    return model


def _header(keys: Mapping[str, Any], source: object) -> _Header:
    stated = {key: keys[key] for key in _Header.model_fields if key in keys}
    return validate(_Header, stated, source)


def _chosen(header: _Header, custom: ProblemFactory | None) -> list[_Chosen]:
    """The problem, the scheme, and the aggregator unless it is the default, which few runs use."""
    problem = problem_class(header.problem, custom)
    scheme = plugins.load_class("schemes", header.scheme, Scheme)
    chosen = [_Chosen(problem, _named(problem, header.problem)), _Chosen(scheme, header.scheme)]
    if header.aggregator != DEFAULT_AGGREGATOR:
        aggregator = plugins.load_class("aggregators", header.aggregator, Aggregator)
        chosen.append(_Chosen(aggregator, header.aggregator))
    return chosen


def _defaults_of(plugin: type[Configurable]) -> Mapping[str, Any]:
    """A class's `defaults`, unless it has no settings and keeps other numbers under that name."""
    defaults = members_of(plugin).defaults
    if not issubclass(plugin, Problem) or has_member(plugin, "Settings"):
        return defaults
    for key in defaults:
        table = key.partition(".")[0]
        if table not in _Keys.model_fields and _model_of_unused(table) is None:
            name = plugin.__name__
            text = f"{name}.defaults is not used, as {table!r} is no key of an experiment."
            add_notice(plugin, Notice(text, subject_of(plugin, "defaults")))
            return {}
    return defaults


def _named(plugin: type, reference: str) -> str:
    return plugin.__name__ if reference == CUSTOM else reference


def _models(chosen: list[_Chosen]) -> dict[str, type[Settings]]:
    """The models of the chosen plug-ins' tables, by name."""
    models: dict[str, type[Settings]] = {}
    for plugin, reference in chosen:
        if issubclass(plugin, Problem) and members_of(plugin).reads_data():
            models["data"] = members_of(plugin).DataSettings
        table = members_of(plugin).table_for(reference)
        if table is None:
            continue
        _check_model(plugin.Settings, reference)
        _check_table_name(table, reference, taken=models)
        models[table] = plugin.Settings
    return models


def _check_model(model: object, owner: str) -> None:
    if not (isinstance(model, type) and issubclass(model, Settings)):
        raise InputError(f"The class Settings of {owner} must be a subclass of sdr_otac.Settings.")


def _check_table_name(table: str, owner: str, taken: Collection[str]) -> None:
    reserved = {*taken, *_Keys.model_fields, "data", "bench", "waveform"}
    if table in reserved or hasattr(Experiment, table):
        raise InputError(
            f'The settings of {owner} cannot be called [{table}]. Give its class table = "...".'
        )


def _model_of_unused(table: str) -> type[Settings] | None:
    """The model of an installed plug-in's table, which a file may hold in case that is chosen."""
    if table == "data":
        return problem_class(DEFAULT_PROBLEM).DataSettings
    for group, base in _BASES.items():
        for name in plugins.installed(group):
            if plugins.table_name(name) == table:
                plugin = plugins.load_class(group, name, base)
                return plugin.Settings if members_of(plugin).table_for(name) == table else None
    return None


@cache
def _model_with(tables: tuple[tuple[str, type[Settings]], ...]) -> type[_Keys]:
    fields: dict[str, Any] = {name: (model, ...) for name, model in tables}
    return create_model("Experiment", __base__=_Keys, **fields)
