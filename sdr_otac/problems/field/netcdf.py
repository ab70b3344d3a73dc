"""Fields in netCDF files, by the CF conventions: grids, curvilinear grids, stations, tracks and
ragged profiles.

Only this module imports xarray, and only when it is given such a file.
"""

import io
import math
import mmap
import re
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np

from sdr_otac.problems.field import cf
from sdr_otac.problems.field.points import FEWEST_POINTS, ROLES, DataSettings, Points, within
from sdr_otac.support.arrays import Floats
from sdr_otac.support.errors import InputError
from sdr_otac.support.files.suggest import suggestion
from sdr_otac.support.files.text import MIB, read_bytes

#: The cells of the variable that are read, after `data.select` and, on a grid, `data.region`. The
#: file may be larger.
MOST_CELLS = 5_000_000
GZIPPED_LIMIT_BYTES = 256 * MIB

_CLASSIC_MARKS = (b"CDF\x01", b"CDF\x02")
MARKS = (*_CLASSIC_MARKS, b"CDF\x05", b"\x89HDF\r\n\x1a\n")
#: What netCDF puts in a cell that was never written, by NumPy's type code.
_DEFAULT_FILLS = {
    "f4": 9.969209968386869e36,
    "f8": 9.969209968386869e36,
    "i2": -32767,
    "i4": -2147483647,
    "u2": 65535,
}


def read_netcdf(settings: DataSettings, path: Path) -> Points:
    """The points of one variable of the file."""
    with _opened(path) as dataset:
        dataset = cf.with_ragged_rows_unfolded(dataset, MOST_CELLS, path)
        names = cf.choose_variables(dataset, settings.columns, path)
        selection = []
        for name, wanted in (settings.select or {}).items():
            dataset, kept = _select(dataset, names["value"], name, wanted, path)
            selection.append(f"{name} = {kept}")
        _refuse_other_dimensions(dataset, names, path)
        in_degrees = cf.is_longitude(dataset[names["x"]])
        if settings.region is not None:
            dataset = _cut_grid(dataset, names, settings.region, in_degrees=in_degrees)
        sizes = dict(dataset[names["value"]].sizes)
        if (cells := math.prod(sizes.values())) > MOST_CELLS:
            raise InputError(
                f"{path}: {names['value']!r} has {cells:,} cells to read, and the limit is "
                f"{MOST_CELLS:,}. Keep fewer: data.region cuts a regular grid, and data.select "
                "keeps one level."
            )
        numbers = np.zeros((cells, len(ROLES)))
        for role, name in names.items() if cells else ():
            variable = dataset[name].variable
            spread = variable.copy(data=_decoded(variable)).set_dims(sizes).transpose(*sizes)
            numbers[:, ROLES.index(role)] = spread.values.ravel()
    numbers = numbers[np.isfinite(numbers).all(axis=1)]
    return Points(
        numbers,
        names,
        lambda _: f"{path}, {names['value']!r}",
        in_degrees,
        selection=tuple(selection),
    )


@contextmanager
def _opened(path: Path) -> Iterator[Any]:
    """The file's variables, not yet read or decoded."""
    try:
        import netCDF4  # noqa: F401
        import xarray
    except ImportError:
        raise InputError(
            f"{path} is netCDF, which needs an extra: pip install 'sdr-otac[netcdf]'"
        ) from None

    undecoded = {
        "mask_and_scale": False,
        "decode_times": False,
        "decode_timedelta": False,
        "cache": False,
    }
    try:
        with warnings.catch_warnings():
            # About the file's style, or variables that we do not read.
            warnings.simplefilter("ignore")
            with xarray.open_dataset(_store(path), **undecoded) as dataset:
                yield dataset
    except InputError:
        raise
    except (
        OSError,
        RuntimeError,
        ValueError,
        TypeError,
        LookupError,
        AttributeError,
        OverflowError,
        MemoryError,
    ) as error:
        reason = getattr(error, "strerror", None) or str(error).partition("\n")[0][:200]
        raise InputError(
            f"{path} cannot be read as netCDF ({reason}). Is it damaged, or cut short?"
        ) from None


def _store(path: Path) -> Any:
    """The netCDF library fetches a name that looks like a URL, so it gets the file's bytes and
    never its name.
    """
    import netCDF4
    from xarray import backends

    with path.open("rb") as file:
        zipped = file.peek(2)[:2] == b"\x1f\x8b" or path.resolve().suffix == ".gz"
        content = (
            read_bytes(path, GZIPPED_LIMIT_BYTES)
            if zipped
            else mmap.mmap(file.fileno(), 0, access=mmap.ACCESS_READ)
        )
    # SciPy reads only local files, and notices one that is cut short.
    if content[:4] in _CLASSIC_MARKS:
        return backends.ScipyDataStore(io.BytesIO(content) if zipped else str(path.resolve()))
    return backends.NetCDF4DataStore(netCDF4.Dataset("field.nc", memory=content))


def _decoded(variable: Any) -> Floats:
    """A variable's numbers, unpacked by `scale_factor` and `add_offset`, with NaN where CF says one
    is missing.
    """
    import xarray

    stored = np.asarray(variable.values)
    attributes = variable.attrs
    plain = xarray.Dataset({"numbers": (variable.dims, stored, attributes)})
    decoded = xarray.decode_cf(
        plain, decode_times=False, decode_timedelta=False, decode_coords=False
    )["numbers"]
    numbers = np.array(decoded.values, float)
    if (
        "_FillValue" not in attributes
        and (fill := _DEFAULT_FILLS.get(stored.dtype.str[1:])) is not None
    ):
        numbers[stored == stored.dtype.type(fill)] = np.nan
    # xarray leaves the valid range to us. CF gives it in the stored type; one of another kind is in
    # unpacked units.
    limits = np.ravel(attributes.get("valid_range", []))
    low, high = (
        limits if len(limits) == 2 else (attributes.get("valid_min"), attributes.get("valid_max"))
    )
    for limit, beyond in ((low, np.less), (high, np.greater)):
        kind = np.asarray(limit).dtype.kind
        if kind in "iuf" and "_Unsigned" not in attributes:
            if kind == "f" and stored.dtype.kind != "f":
                numbers[beyond(numbers, limit)] = np.nan
            else:
                numbers[
                    beyond(stored, stored.dtype.type(limit) if stored.dtype.kind == "f" else limit)
                ] = np.nan
    return numbers


def _select(
    dataset: Any, value: str, name: str, wanted: float | str, path: Path
) -> tuple[Any, str]:
    """`dataset` at one place along the dimension `name`, and that place in words."""
    dimensions = list(dataset[value].dims)
    if name not in dimensions:
        hint = suggestion(name, dimensions) or f" It has {', '.join(dimensions) or 'none'}."
        raise InputError(
            f"{path}: {value!r} has no dimension {name!r}, which data.select names.{hint}"
        )
    places, by_index = _places(dataset, name)
    if by_index and isinstance(wanted, int):
        found = [wanted] if -len(places) <= wanted < len(places) else []
    elif isinstance(wanted, str):
        found = [
            index
            for index, place in enumerate(places)
            if str(place).startswith(wanted.replace(" ", "T", 1))
        ]
        found = [index for index, place in enumerate(places) if place == wanted] or found
    else:
        found = [
            index
            for index, at in enumerate(places)
            if type(at) is float and math.isclose(at, wanted, rel_tol=1e-6)
        ]
    if len(found) != 1:
        raise InputError(
            f"{path}: data.select.{name} = {wanted!r} matches {len(found) or 'none'} of the "
            f"{len(places):,} along {name!r}. {_choices(dataset, name)}"
        )
    return dataset.isel({name: found[0]}), _shown(places[found[0]])


def _places(dataset: Any, dimension: str) -> tuple[Any, bool]:
    """What lies along a dimension, and whether a whole number picks by index and not by the
    coordinate's value.
    """
    if dimension not in dataset.variables:
        return range(dataset.sizes[dimension]), True
    variable = dataset[dimension].variable
    if variable.dtype.kind not in "iuf":
        return [
            each.decode(errors="replace") if isinstance(each, bytes) else str(each)
            for each in variable.values
        ], True
    units = str(variable.attrs.get("units", ""))
    if not re.search(r"\bsince\b", units):
        return _decoded(variable).tolist(), False
    try:
        import netCDF4

        dates = netCDF4.num2date(
            _decoded(variable), units, str(variable.attrs.get("calendar", "standard"))
        )
        return [date.isoformat() for date in np.ravel(np.array(dates, object))], True
    except (ValueError, OverflowError, AttributeError):  # such as a climatology's "months since"
        return range(variable.size), True


def _shown(place: object) -> str:
    return f"{place:g}" if isinstance(place, float) else str(place)


def _choices(dataset: Any, dimension: str) -> str:
    places, by_index = _places(dataset, dimension)
    if not len(places):
        return "It is empty."
    span = f"from {_shown(places[0])} to {_shown(places[-1])}"
    index = f"an index from 0 to {len(places) - 1}"
    choices = (
        index
        if isinstance(places, range)
        else f"{index}, or one {span}"
        if by_index
        else f"a value {span}"
    )
    return f"Set data.select.{dimension} to {choices}."


def _refuse_other_dimensions(dataset: Any, names: dict[str, str], path: Path) -> None:
    """A field has one value at a point, so the value may vary only along the dimensions of its
    coordinates.
    """
    value = dataset[names["value"]]
    spanned = {
        dimension
        for role, name in names.items()
        if role != "value"
        for dimension in dataset[name].dims
    }
    positions = math.prod(dataset.sizes[dimension] for dimension in spanned)
    for dimension, size in value.sizes.items():
        if size > 1 and dimension not in spanned:
            if positions < FEWEST_POINTS and ("z" in names or cf.is_time(dataset, dimension)):
                raise InputError(
                    f"{path} has too few distinct positions for a field: {names['value']!r} is a "
                    f"series along {dimension!r} at {positions}, and at least {FEWEST_POINTS} are "
                    "needed."
                )
            may_be_z = (
                "z" not in names
                and dimension in dataset.variables
                and not cf.is_time(dataset, dimension)
            )
            raise InputError(
                f"{path}: {names['value']!r} has {size:,} values at each point, along "
                f"{dimension!r}. {_choices(dataset, dimension)}"
                + " If it is the vertical, name it in data.columns.z."
                * may_be_z
            )


def _cut_grid(dataset: Any, names: dict[str, str], region: list[float], *, in_degrees: bool) -> Any:
    """Leave out the rows and columns of a regular grid that lie outside the region, before any
    value is read.
    """
    x, y = (dataset[names[role]].variable for role in ("x", "y"))
    if x.ndim != 1 or y.ndim != 1 or x.dims == y.dims:
        return dataset
    north = _decoded(y)
    columns = within(region, _decoded(x), in_degrees=in_degrees)[1]
    rows = (region[2] <= north) & (north <= region[3])
    return dataset.isel({x.dims[0]: np.flatnonzero(columns), y.dims[0]: np.flatnonzero(rows)})
