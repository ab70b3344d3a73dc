"""Which netCDF variables are a field's x, y, z and value, by CF attributes or else by name."""

import re
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np

from sdr_otac.problems.field.columns import LATITUDES, LONGITUDES, USUAL_NAMES, usual_for
from sdr_otac.problems.field.points import NO_COLUMN, ColumnNames
from sdr_otac.problems.tables import headings
from sdr_otac.support.errors import InputError
from sdr_otac.support.files.suggest import suggestion

_VERTICAL_STANDARD_NAMES = ("depth", "height", "altitude")
_VERTICAL_NAMES = (*USUAL_NAMES["z"], "lev", "plev", "alt", "deph", "zlev")
#: Attributes that list the variables which describe their own.
_NAME_COMPANIONS = ("ancillary_variables", "bounds", "climatology", "cell_measures", "grid_mapping")
#: Attributes that only flags, ids and the indices of ragged arrays have.
_NOT_MEASURED = (
    "flag_values",
    "flag_masks",
    "flag_meanings",
    "cf_role",
    "sample_dimension",
    "instance_dimension",
)

Test = Callable[[Any], bool]


def _attribute(variable: Any, name: str) -> str:
    return str(variable.attrs.get(name, "")).strip().lower()


def _named(variable: Any, names: tuple[str, ...]) -> bool:
    """Whether it is called one of `names`, alone or with one more word, as `nav_lon` is."""
    found = headings.words(str(variable.name))
    return len(found) <= 2 and not set(names).isdisjoint(found)


def _in_degrees(variable: Any, name: str, direction: str) -> bool:
    units = rf"degrees?[_ ]?({direction}|{direction[0]})"
    has_units = re.fullmatch(units, _attribute(variable, "units")) is not None
    return has_units or _attribute(variable, "standard_name") == name


def is_longitude(variable: Any) -> bool:
    """Whether its attributes or its name say that it is in degrees east."""
    return _in_degrees(variable, "longitude", "east") or _named(variable, LONGITUDES)


def is_time(dataset: Any, name: str) -> bool:
    """Whether it is a time. Units outweigh the name: a climate model's `ts` is a temperature."""
    units = _attribute(dataset[name], "units") if name in dataset.variables else ""
    may_be_duration = units[:1] in ("", "s", "m", "h", "d", "y") and "deg" not in units
    return " since " in units or (headings.is_time(name) and may_be_duration)


def _is_axis(variable: Any, letter: str) -> bool:
    standard_name = _attribute(variable, "standard_name")
    return (
        _attribute(variable, "axis") == letter or standard_name == f"projection_{letter}_coordinate"
    )


def _is_sea_pressure(variable: Any) -> bool:
    standard_name = _attribute(variable, "standard_name")
    units = _attribute(variable, "units")
    return standard_name == "sea_water_pressure" or units in ("dbar", "decibar", "decibars")


#: By role, the signs of a coordinate, with the surest first.
_SIGNS: dict[str, tuple[Test, ...]] = {
    "x": (
        lambda each: _in_degrees(each, "longitude", "east"),
        lambda each: _named(each, LONGITUDES),
        lambda each: _is_axis(each, "x"),
        lambda each: _named(each, ("x", "easting")),
    ),
    "y": (
        lambda each: _in_degrees(each, "latitude", "north"),
        lambda each: _named(each, LATITUDES),
        lambda each: _is_axis(each, "y"),
        lambda each: _named(each, ("y", "northing")),
    ),
    "z": (
        lambda each: _is_axis(each, "z"),
        lambda each: _attribute(each, "standard_name") in _VERTICAL_STANDARD_NAMES,
        lambda each: _attribute(each, "positive") in ("up", "down"),
        _is_sea_pressure,
        lambda each: "".join(headings.words(str(each.name))[:1]) in _VERTICAL_NAMES,
        lambda each: (
            each.name in each.dims
            and _attribute(each, "units") in ("pa", "hpa", "mbar", "millibar", "mb")
        ),
    ),
}


def with_ragged_rows_unfolded(dataset: Any, most_cells: int, path: Path) -> Any:
    """`dataset`, with each sample of a ragged array given a copy of its station's position."""
    import xarray

    variables = dataset.data_vars.values()
    counts = [each for each in variables if each.attrs.get("sample_dimension") in dataset.dims]
    indices = [each for each in variables if each.attrs.get("instance_dimension") in dataset.dims]
    if len(counts) > 1 or len(indices) > 1:
        raise InputError(
            f"{path} has a ragged array for each variable. Save one of them with its positions."
        )
    for name in [each.name for each in counts + indices]:
        link = dataset[name]
        samples = link.attrs.get("sample_dimension", link.dims[0])
        if dataset.sizes[samples] > most_cells:
            raise InputError(
                f"{path} has {dataset.sizes[samples]:,} samples, and the limit is {most_cells:,}."
            )
        numbers = np.asarray(link.values, int)
        if "sample_dimension" in link.attrs:
            if numbers.clip(0).sum() != dataset.sizes[samples]:
                raise InputError(
                    f"{path}: the counts in {name!r} do not add up to the length of {samples!r}."
                )
            stations = link.dims[0]
            numbers = np.repeat(np.arange(link.size), numbers.clip(0))
        else:
            stations = link.attrs["instance_dimension"]
            written = np.flatnonzero((numbers >= 0) & (numbers < dataset.sizes[stations]))
            dataset = dataset.isel({samples: written})
            numbers = numbers[written]
        dataset = dataset.drop_vars(name).drop_vars(stations, errors="ignore")
        for variable in dataset.variables.values():
            if variable.dims == (stations,):
                variable.load()  # a file is slow to read in the order of the samples
        dataset = dataset.isel({stations: xarray.Variable(samples, numbers)})
    return dataset


def choose_variables(dataset: Any, names: ColumnNames, path: Path) -> dict[str, str]:
    """By role, the variable that plays it. A flat field has no z."""
    if not dataset.variables:
        raise InputError(
            f"{path} is netCDF, but holds no variable. (Groups within a file are not searched.)"
        )
    numeric = [str(name) for name, each in dataset.variables.items() if each.dtype.kind in "iuf"]
    given = {role: _spelt(name, role, numeric, path) for role, name in names.to_table().items()}
    companions = _companions(dataset)
    plain = [name for name in numeric if name not in companions and name not in given.values()]
    value = given.get("value")
    if value is None:
        values = _measurements(dataset, plain, given)
        if not values:
            raise InputError(
                f"{path} has no variable of measurements with a longitude and latitude, or an x "
                "and y. Name them in data.columns.x, .y and .value, from "
                f"{', '.join(map(repr, numeric[:30])) or 'a file with numbers'}."
            )
        value = _only(values, "value", path)
    axes = _axes(dataset, value, plain, given)
    chosen = {role: _only(found, role, path) for role, found in axes.items() if found}
    for role in ("x", "y", "z"):
        if role in chosen and not set(dataset[chosen[role]].dims) <= set(dataset[value].dims):
            raise InputError(
                f"{path}: {chosen[role]!r} has a dimension that {value!r} lacks, so it is not its "
                f"{role}."
            )
        if role not in chosen and role != "z":
            raise InputError(
                f"{path} does not say which variable is the {role} of {value!r}. Set "
                f"data.columns.{role}."
            )
    return {**chosen, "value": value}


def _measurements(dataset: Any, plain: list[str], given: dict[str, str]) -> list[str]:
    """Those of the `plain` variables that could be the field."""
    axes_of = {}
    for name in plain:
        if name in dataset.data_vars and _is_measured(dataset, name):
            axes = _axes(dataset, name, plain, given)
            if axes["x"] and axes["y"]:
                axes_of[name] = axes
    # A coordinate of scattered points looks like any other variable, until it is seen to place one.
    horizontal = {name for axes in axes_of.values() for name in axes["x"] + axes["y"]}
    values = [name for name in axes_of if name not in horizontal]
    vertical = {name for value in values for name in axes_of[value]["z"]}
    values = [name for name in values if name not in vertical] or values
    return [name for name in values if _is_usual_value(dataset[name])] or values


def _spelt(name: str, role: str, numeric: list[str], path: Path) -> str:
    """The file's spelling of a name that the user gave."""
    if name in numeric:
        return name
    found = [each for each in numeric if each.casefold() == name.casefold()]
    if len(found) != 1 and not (role == "z" and name == NO_COLUMN):
        hint = suggestion(name, numeric) or f" It has {', '.join(map(repr, numeric[:30]))}."
        raise InputError(f"{path} has no variable of numbers called {name!r}.{hint}")
    return found[0] if found else ""


def _only(found: list[str], role: str, path: Path) -> str:
    if len(found) > 1:
        choices = " or ".join(map(repr, found[:20]))
        raise InputError(
            f"{path}: the {role} variable could be {choices}. Name it in data.columns.{role}."
        )
    return found[0]


def _companions(dataset: Any) -> set[str]:
    """The variables that only describe another: its flags, its errors and its cells."""
    found: set[str] = set()
    for name, variable in dataset.variables.items():
        for key in _NAME_COMPANIONS:
            found.update(str(variable.attrs.get(key, "")).split())
        # As in "sea_water_temperature standard_error".
        modified = " " in _attribute(variable, "standard_name")
        is_flag = headings.is_flag(str(name))
        if modified or is_flag or any(key in variable.attrs for key in _NOT_MEASURED):
            found.add(name)
        subject = headings.qualifies(str(name))
        others = (set(headings.words(str(other))) for other in dataset.variables)
        if subject and subject in others:
            found.add(name)
    return found


def _is_measured(dataset: Any, name: str) -> bool:
    variable = dataset[name]
    counted = headings.is_id(name) or (headings.may_be_id(name) and variable.dtype.kind != "f")
    east = _in_degrees(variable, "longitude", "east")
    north = _in_degrees(variable, "latitude", "north")
    placing = east or north or name.lower() in (*USUAL_NAMES["x"], *USUAL_NAMES["y"])
    return variable.ndim > 0 and not (counted or placing or is_time(dataset, name))


def _is_usual_value(variable: Any) -> bool:
    names = (str(variable.name), _attribute(variable, "standard_name"))
    return any(usual_for("value", name) for name in names)


def _surest(dataset: Any, names: list[str], signs: tuple[Test, ...]) -> list[str]:
    """Those of `names` that show the first of the `signs` that any of them shows."""
    for sign in signs:
        found = [name for name in names if sign(dataset[name])]
        if found:
            return found
    return []


def _axes(
    dataset: Any, value: str, plain: list[str], given: dict[str, str]
) -> dict[str, list[str]]:
    """By role, the best candidates for the coordinates of the variable `value`."""
    variable = dataset[value]
    fitting = [
        name
        for name in plain
        if name != value and set(dataset.variables[name].dims) <= set(variable.dims)
    ]
    # xarray shares all coordinates among the variables, and keeps what each one itself lists in its
    # encoding.
    listed = {*str(variable.encoding.get("coordinates", "")).split(), *variable.dims}
    found: dict[str, list[str]] = {}
    for role, signs in _SIGNS.items():
        if role in given:
            found[role] = [given[role]] if given[role] else []
            continue
        free = [name for name in fitting if not any(name in taken for taken in found.values())]
        if role == "z":
            free = [name for name in free if _may_be_vertical(dataset, name, listed, found)]
        best = _surest(dataset, free, signs)
        if role == "z":
            # A sea floor's depth may be listed too, but only the samples' own has a dimension to
            # itself.
            placing = found["x"] + found["y"]
            horizontal = {each for name in placing for each in dataset.variables[name].dims}
            layered = [name for name in free if set(dataset.variables[name].dims) - horizontal]
            best = _surest(dataset, layered, signs) or best
        found[role] = [name for name in best if name in listed] or best
    return found


def _may_be_vertical(
    dataset: Any, name: str, listed: set[str], found: dict[str, list[str]]
) -> bool:
    """Whether a variable can be z.

    On a grid only a coordinate can, since a depth or height there is a field of its own.
    """
    if name in listed:
        return True
    if not (found["x"] and found["y"]):
        return False
    x_dimensions = dataset.variables[found["x"][0]].dims
    y_dimensions = dataset.variables[found["y"][0]].dims
    scattered = x_dimensions == y_dimensions and len(x_dimensions) <= 1
    return scattered and not _attribute(dataset[name], "standard_name").startswith("sea_floor")
