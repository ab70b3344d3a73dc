"""Which keys of an experiment a user chose, and so expects to have an effect."""

from collections.abc import Collection, Iterable, Mapping
from typing import Any

from pydantic_core import to_jsonable_python

from sdr_otac.experiments.settings import (
    CUSTOM,
    ON_BENCH,
    Experiment,
    default_keys,
    models_of_others,
    problem_class,
)
from sdr_otac.method.problem.base import ProblemFactory
from sdr_otac.support.files.settings import Settings, flatten, override
from sdr_otac.support.plugins.members import members_of

#: These take effect before a run begins.
_ALWAYS_USED = {
    "format_version",
    "problem",
    "scheme",
    "agents",
    "iterations",
    "runs",
    "seed",
    "log_every",
}
_NO_DEFAULT = object()


class StatedKeys:
    """Tells a user's choices from the keys that a file merely lists.

    Args:
        defaults: Those of the bench, by dotted key.
        others: As for `build_experiment`.
    """

    def __init__(
        self,
        experiment: Experiment,
        problem: ProblemFactory | None,
        defaults: Mapping[str, Any],
        others: Iterable[Mapping[str, Any]],
    ) -> None:
        self._experiment = experiment
        self._problem = problem
        self._defaults = defaults
        self._others = others

    def among(self, keys: Mapping[str, Any], insisted: Collection[str] = ()) -> list[str]:
        """The dotted `keys` whose value is not the default, and those that are `insisted` on.

        A stored experiment lists every key, and so a default there says nothing. An override or
        an axis is a choice whatever its value.
        """
        keys = {key: value for key, value in keys.items() if self._is_optional(key, value)}
        if not keys:
            return []
        experiment = self._experiment
        own = default_keys(experiment, self._problem, experiment.protocol)
        defaults = flatten(override(own, self._defaults))
        chosen = []
        for key, value in keys.items():
            field, default = self._field_of(key)
            default = to_jsonable_python(defaults.get(key, default), serialize_unknown=True)
            if key in insisted or to_jsonable_python(value, serialize_unknown=True) != default:
                chosen.append(field)
        return list(dict.fromkeys(chosen))

    def _is_optional(self, key: str, value: Any) -> bool:
        """Whether a run may leave this key unused."""
        if key in _ALWAYS_USED or (isinstance(value, Mapping) and not value):
            return False
        if key == "channel.medium":
            return value not in (CUSTOM, ON_BENCH)
        if key.startswith("data."):  # which is used before the run, if at all
            return not members_of(
                problem_class(self._experiment.problem, self._problem)
            ).reads_data()
        return True

    def _field_of(self, key: str) -> tuple[str, Any]:
        """The field that holds `key`, which may be an item of a list or a dict, and its default."""
        parts = key.split(".")
        table: Any = self._experiment
        if parts[0] not in dict(table):
            model = models_of_others(self._others).get(parts[0], Settings)
            table = table.model_copy(update={parts[0]: model.model_construct()})
        default: Any = None
        for depth, name in enumerate(parts, 1):
            field = type(table).model_fields.get(name)
            if isinstance(default, Settings):
                default = getattr(default, name, _NO_DEFAULT)
            elif field is not None and not field.is_required():
                default = field.get_default(call_default_factory=True, validated_data=dict(table))
            else:
                default = _NO_DEFAULT
            table = getattr(table, name, None)
            if not isinstance(table, Settings):
                return ".".join(parts[:depth]), default
        return key, default
