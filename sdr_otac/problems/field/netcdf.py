"""Fields in netCDF files that follow the CF conventions: grids, stations, tracks and profiles.

xarray is imported only when there is such a file to read.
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
from sdr_otac.problems.unused import unused_key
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
        cells = math.prod(sizes.values())
        if cells > MOST_CELLS:
            raise InputError(
                f"{path}: {names['value']!r} has {cells:,} cells to read, and the limit is "
                f"{MOST_CELLS:,}. Keep fewer: data.region cuts a regular grid, and data.select "
                "keeps one level."
            )
        numbers = np.zeros((cells, len(ROLES)))
        if cells:
            for role, name in names.items():
                variable = dataset[name].variable
                spread = variable.copy(data=_decoded(variable)).set_dims(sizes).transpose(*sizes)
                numbers[:, ROLES.index(role)] = spread.values.ravel()
    notices = []
    if settings.decimal is not None:
        notices.append(unused_key("data.decimal", "the file is netCDF"))
    return Points(
        numbers=numbers[np.isfinite(numbers).all(axis=1)],
        names=names,
        where=lambda _: f"{path}, {names['value']!r}",
        in_degrees=in_degrees,
        selection=tuple(selection),
        notices=tuple(notices),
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
    """xarray's store for a local file.

    The netCDF library fetches a name that looks like a URL, so it gets the bytes and not the name.
    """
    import netCDF4
    from xarray import backends

    with path.open("rb") as file:
        zipped = file.peek(2)[:2] == b"\x1f\x8b" or path.resolve().suffix == ".gz"
        content: Any
        if zipped:
            content = read_bytes(path, GZIPPED_LIMIT_BYTES)
        else:
            content = mmap.mmap(file.fileno(), 0, access=mmap.ACCESS_READ)
    # SciPy reads only local files, and notices one that is cut short.
    if content[:4] in _CLASSIC_MARKS:
        return backends.ScipyDataStore(io.BytesIO(content) if zipped else str(path.resolve()))
    return backends.NetCDF4DataStore(netCDF4.Dataset("field.nc", memory=content))


def _decoded(variable: Any) -> Floats:
    """A variable's numbers, scaled and offset as CF says, with NaN where one is missing."""
    import xarray

    stored = np.asarray(variable.values)
    attributes = variable.attrs
    plain = xarray.Dataset({"numbers": (variable.dims, stored, attributes)})
    decoded = xarray.decode_cf(
        plain, decode_times=False, decode_timedelta=False, decode_coords=False
    )["numbers"]
    numbers = np.array(decoded.values, float)
    fill = _DEFAULT_FILLS.get(stored.dtype.str[1:])
    if fill is not None and "_FillValue" not in attributes:
        numbers[stored == stored.dtype.type(fill)] = np.nan
    if "_Unsigned" not in attributes:
        _blank_invalid(numbers, stored, attributes)
    return numbers


def _blank_invalid(numbers: Floats, stored: Any, attributes: dict[str, Any]) -> None:
    """Put NaN in the `numbers` that lie outside the valid range, which xarray leaves to us."""
    limits = list(np.ravel(attributes.get("valid_range", [])))
    if len(limits) != 2:
        limits = [attributes.get("valid_min"), attributes.get("valid_max")]
    low, high = limits
    for limit, beyond in ((low, np.less), (high, np.greater)):
        kind = np.asarray(limit).dtype.kind
        if kind not in "iuf":
            continue
        if stored.dtype.kind == "f":
            invalid = beyond(stored, stored.dtype.type(limit))
        elif kind == "f":
            # CF gives a limit in the stored type, so one of another kind is in unpacked units.
            invalid = beyond(numbers, limit)
        else:
            invalid = beyond(stored, limit)
        numbers[invalid] = np.nan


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
        start = wanted.replace(" ", "T", 1)  # A month or a day matches its times.
        found = [index for index, place in enumerate(places) if place == wanted]
        if not found:
            found = [index for index, place in enumerate(places) if str(place).startswith(start)]
    else:
        found = [
            index
            for index, place in enumerate(places)
            if type(place) is float and math.isclose(place, wanted, rel_tol=1e-6)
        ]
    if len(found) != 1:
        raise InputError(
            f"{path}: data.select.{name} = {wanted!r} matches {len(found) or 'none'} of the "
            f"{len(places):,} along {name!r}. {_choices(dataset, name)}"
        )
    return dataset.isel({name: found[0]}), _shown(places[found[0]])


def _places(dataset: Any, dimension: str) -> tuple[Any, bool]:
    """What lies along a dimension, and whether a whole number picks by index, not by value."""
    if dimension not in dataset.variables:
        return range(dataset.sizes[dimension]), True
    variable = dataset[dimension].variable
    if variable.dtype.kind not in "iuf":
        return [_as_text(each) for each in variable.values], True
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


def _as_text(name: object) -> str:
    return name.decode(errors="replace") if isinstance(name, bytes) else str(name)


def _shown(place: object) -> str:
    return f"{place:g}" if isinstance(place, float) else str(place)


def _choices(dataset: Any, dimension: str) -> str:
    places, by_index = _places(dataset, dimension)
    if not len(places):
        return "It is empty."
    span = f"from {_shown(places[0])} to {_shown(places[-1])}"
    index = f"an index from 0 to {len(places) - 1}"
    if isinstance(places, range):
        choices = index
    elif by_index:
        choices = f"{index}, or one {span}"
    else:
        choices = f"a value {span}"
    return f"Set data.select.{dimension} to {choices}."


def _refuse_other_dimensions(dataset: Any, names: dict[str, str], path: Path) -> None:
    """Refuse a variable that has several values at one point, such as one for each time."""
    value = dataset[names["value"]]
    spanned = {
        dimension
        for role, name in names.items()
        if role != "value"
        for dimension in dataset[name].dims
    }
    positions = math.prod(dataset.sizes[dimension] for dimension in spanned)
    for dimension, size in value.sizes.items():
        if size <= 1 or dimension in spanned:
            continue
        may_be_vertical = "z" not in names and not cf.is_time(dataset, dimension)
        if positions < FEWEST_POINTS and not may_be_vertical:
            raise InputError(
                f"{path} has too few distinct positions for a field: {names['value']!r} is a "
                f"series along {dimension!r} at {positions}, and at least {FEWEST_POINTS} are "
                "needed."
            )
        message = (
            f"{path}: {names['value']!r} has {size:,} values at each point, along "
            f"{dimension!r}. {_choices(dataset, dimension)}"
        )
        if may_be_vertical and dimension in dataset.variables:
            message += " If it is the vertical, name it in data.columns.z."
        raise InputError(message)


def _cut_grid(dataset: Any, names: dict[str, str], region: list[float], *, in_degrees: bool) -> Any:
    """Cut a regular grid to the region, before any value is read."""
    x = dataset[names["x"]].variable
    y = dataset[names["y"]].variable
    if x.ndim != 1 or y.ndim != 1 or x.dims == y.dims:
        return dataset
    north = _decoded(y)
    columns = within(region, _decoded(x), in_degrees=in_degrees)[1]
    rows = (region[2] <= north) & (north <= region[3])
    return dataset.isel({x.dims[0]: np.flatnonzero(columns), y.dims[0]: np.flatnonzero(rows)})
