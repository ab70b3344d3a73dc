"""TOML settings: reading, overriding by dotted key, checking against a model, and writing."""

import copy
import tomllib
from collections.abc import Iterable, Iterator, Mapping
from pathlib import Path
from typing import Annotated, Any, TypeVar, get_args

import tomli_w
from pydantic import (
    BaseModel,
    BeforeValidator,
    ConfigDict,
    ValidationError,
    ValidationInfo,
    field_validator,
)

from sdr_otac.support.errors import InputError
from sdr_otac.support.files.quantities import plain_number
from sdr_otac.support.files.suggest import key_suggestion, suggestion
from sdr_otac.support.files.text import MIB, read_text
from sdr_otac.support.files.toml_hints import typing_hint

LIMIT_BYTES = 32 * MIB


class Settings(BaseModel):
    """A table of a settings file: immutable, with finite numbers and no unknown keys.

    Give each key a type and a default, and limits with `pydantic.Field`. Nested in a problem or a
    scheme under the name `Settings`, a subclass becomes that class's table.

    A key whose name ends in a unit, such as `rate_hz`, also takes text with a unit of that kind,
    such as "2 MS/s".

    >>> class Gossip(Settings):
    ...     delay_s: float = 0.1
    >>> Gossip(delay_s="500 ms").delay_s
    0.5
    >>> Gossip().to_table()
    {'delay_s': 0.1}
    """

    model_config = ConfigDict(extra="forbid", frozen=True, allow_inf_nan=False)

    @field_validator("*", mode="before")
    @classmethod
    def _read_numbers(cls, value: Any, info: ValidationInfo) -> Any:
        key = info.field_name or ""
        kind = cls.model_fields[key].annotation
        if isinstance(value, bool) and (_takes(kind, int, 1) or _takes(kind, float, 1)):
            raise ValueError("needs a number, not true or false")
        if not isinstance(value, str | list):
            return value
        takes_numbers = _takes(kind, int) or _takes(kind, float)
        if takes_numbers and not _takes(kind, str):
            return _without_units(key, value)
        return value

    def to_table(self) -> dict[str, Any]:
        """Every key that has a value, as plain data."""
        return self.model_dump(mode="json", exclude_none=True)

    def to_toml(self) -> str:
        """Every key that has a value, as the text of a file."""
        return tomli_w.dumps(self.to_table())


#: Columns of a table, by heading or by index. One alone needs no list, which is awkward to quote in
#: a shell.
ColumnKeys = Annotated[
    list[int | str], BeforeValidator(lambda keys: [keys] if isinstance(keys, int | str) else keys)
]
Model = TypeVar("Model", bound=Settings)


def _takes(kind: Any, wanted: type, depth: int = 8) -> bool:
    """Whether the annotation `kind` is `wanted`, or holds it within `depth` levels."""
    if kind is wanted:
        return True
    return depth > 0 and any(_takes(inner, wanted, depth - 1) for inner in get_args(kind))


def _without_units(key: str, value: Any) -> Any:
    if isinstance(value, list):
        return [_without_units(key, each) for each in value]
    number = plain_number(key, value) if isinstance(value, str) else None
    return value if number is None else float(number)


def read_toml(path: Path) -> dict[str, Any]:
    """The tables of a TOML file, however an editor encoded it."""
    text = read_text(path, LIMIT_BYTES)
    try:
        return tomllib.loads(text)
    except (ValueError, RecursionError) as error:
        hint = typing_hint(text, str(error))
        raise InputError(f"{path} is not valid TOML: {error}.{hint}") from None


def check_version(table: Mapping[str, Any], newest: int, source: object) -> None:
    """Refuse a file from a later release, before its new keys are reported as mistakes."""
    version = table.get("format_version", newest)
    if isinstance(version, int) and version > newest:
        raise InputError(
            f"{source} has format version {version}; this release reads up to {newest}. Upgrade "
            "sdr-otac."
        )


def find_file(source: str | Path, folder: Path, in_folder: str, presets: Iterable[str]) -> Path:
    """The file that `source` names, starting from `folder`.

    Args:
        in_folder: The name of the file to take if `source` names a folder.
        presets: The names to suggest if there is no such file.
    """
    path = folder / Path(source).expanduser()
    if path.is_dir():
        path /= in_folder
    if not path.exists():
        hint = suggestion(str(source), presets)
        raise InputError(
            f"There is no file {path}, and the presets are {', '.join(presets)}.{hint}"
        )
    return path


def parse_overrides(assignments: Iterable[str]) -> dict[str, Any]:
    """Turn `KEY=VALUE` words into a mapping. A value is TOML, or else plain text."""
    overrides = {}
    for assignment in assignments:
        key, equals, text = (part.strip() for part in assignment.partition("="))
        if not (key and equals):
            raise InputError(
                f"--set takes KEY=VALUE, as in channel.snr_db=-10, not {assignment!r}."
            )
        try:
            overrides[key] = tomllib.loads(f"value = {text}")["value"]
        except tomllib.TOMLDecodeError:
            overrides[key] = text
    return overrides


def flatten(table: Mapping[str, Any], prefix: str = "") -> dict[str, Any]:
    """Nested tables as one mapping with dotted keys."""
    flat = {}
    for key, value in table.items():
        if isinstance(value, Mapping) and value:
            flat.update(flatten(value, f"{prefix}{key}."))
        else:
            flat[prefix + key] = value
    return flat


def override(table: Mapping[str, Any], overrides: Mapping[str, Any]) -> dict[str, Any]:
    """A copy of `table` with values set by dotted key.

    A number in a key picks an item of a list, from 0.
    """
    result = copy.deepcopy(dict(table))
    for key, value in flatten(overrides).items():
        *parents, last = key.split(".")
        try:
            _set(result, parents, last, copy.deepcopy(value))
        except (AttributeError, IndexError, TypeError, ValueError):
            raise InputError(
                f"Cannot set {key!r}: {'.'.join(parents)!r} has no such part."
            ) from None
    return result


def _set(table: Any, parents: list[str], last: str, value: Any) -> None:
    for part in parents:
        table = table[int(part)] if isinstance(table, list) else table.setdefault(part, {})
    if isinstance(table, list):
        table[int(last)] = value
    elif isinstance(value, Mapping) and last in table:
        return  # after `flatten` only an empty table is left, which changes nothing
    else:
        table[last] = value


def validate(model: type[Model], table: Mapping[str, Any], source: object) -> Model:
    """Check `table` against `model`. The error names `source` and every wrong key."""
    try:
        return model.model_validate(table)
    except ValidationError as error:
        findings = dict.fromkeys(_explain(model, finding) for finding in error.errors()[:8])
        raise InputError(f"{source}: {' '.join(findings)}") from None


def _explain(model: type[Settings], finding: Any) -> str:
    """One of pydantic's findings, as a sentence."""
    key = ".".join(str(part) for part in finding["loc"])
    if finding["type"] == "extra_forbidden":
        return _explain_unknown(model, key, finding)
    if finding["type"] == "missing":
        return f"The key {key!r} is missing, and has no default."
    if finding["type"] == "value_error":
        reason = str(finding["ctx"]["error"]).rstrip(".")
        return f"{key} {reason}." if key else f"{reason}."
    if finding["type"] == "model_type":
        reason = "it should be a table of keys"
    else:
        reason = finding["msg"][0].lower() + finding["msg"][1:]
    return f"{key} = {finding['input']!r:.60}: {reason}.{_megahertz_hint(key, finding)}"


def _explain_unknown(model: type[Settings], key: str, finding: Any) -> str:
    unnumbered = ".".join(part for part in finding["loc"] if isinstance(part, str))
    value = finding["input"]
    if isinstance(value, Mapping) and value:  # an unknown table is named by its first key
        first = next(iter(flatten(value)))
        key += f".{first}"
        unnumbered += f".{first}"
    return f"Unknown key {key!r}.{key_suggestion(unnumbered, _keys(model))}"


def _megahertz_hint(key: str, finding: Any) -> str:
    value = finding["input"]
    is_too_low = key.endswith("_hz") and finding["type"].startswith("greater")
    if is_too_low and type(value) in (int, float) and value > 0:
        return f" It is in Hz: for {value:g} MHz, write {value:g}e6."
    return ""


def _keys(kind: Any, prefix: str = "") -> Iterator[str]:
    """Every dotted key below the model or annotation `kind`."""
    if isinstance(kind, type) and not get_args(kind) and issubclass(kind, BaseModel):
        for name, field in kind.model_fields.items():
            yield prefix + name
            yield from _keys(field.annotation, f"{prefix}{name}.")
    for inner in get_args(kind):
        yield from _keys(inner, prefix)
