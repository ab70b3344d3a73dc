"""netCDF fields, written cell by cell with netCDF4, against the points of a plain loop."""

import datetime
import gzip
import sys
from pathlib import Path

import netCDF4
import numpy as np
import pytest

import sdr_otac as otac
from sdr_otac.problems.field import netcdf

LON = np.array([10.0, 170, 190, 350])
LAT = np.array([30.0, 20, 10])
DEPTH = np.array([0.0, 75])
EAST = {"units": "degrees_east"}
NORTH = {"units": "degrees_north"}
GRID = np.arange(24.0).reshape(2, 3, 4) / 4
POINTS = [(LON[i], LAT[j], DEPTH[k], GRID[k, j, i]) for k, j, i in np.ndindex(GRID.shape)]
AXES = {"a": ("a", LON, EAST), "b": ("b", LAT, NORTH), "c": ("c", DEPTH, {"positive": "down"})}
TIME = {"time": ("time", [0.0, 31.0], {"units": "days since 2020-01-01"})}


def write(path, variables, file_format="NETCDF4"):
    """`variables` gives for each name its dimensions, its stored numbers and its attributes."""
    with netCDF4.Dataset(path, "w", format=file_format) as file:
        for name, (dimensions, numbers, attributes) in variables.items():
            numbers = np.asarray(numbers)
            attributes = dict(attributes)
            for dimension, size in zip(dimensions.split(), numbers.shape, strict=True):
                if dimension not in file.dimensions:
                    file.createDimension(dimension, size)
            fill = attributes.pop("_FillValue", None)
            variable = file.createVariable(name, numbers.dtype, dimensions.split(), fill_value=fill)
            variable[...] = numbers
            variable.setncatts(attributes)
    return path


@pytest.fixture
def load(tmp_path):
    return lambda variables, **keys: otac.load_field(
        write(tmp_path / "field.nc", variables), **keys
    )


def assert_holds(data, points=POINTS):
    np.testing.assert_array_equal(np.column_stack([data.coordinates, data.values]), sorted(points))


@pytest.mark.parametrize(
    "file_format", ["NETCDF3_CLASSIC", "NETCDF3_64BIT_OFFSET", "NETCDF3_64BIT_DATA", "NETCDF4"]
)
def test_each_format_is_read_whatever_its_name_and_refused_when_cut_short(tmp_path, file_format):
    path = write(tmp_path / "field.nc", AXES | {"v": ("c b a", GRID, {})}, file_format)
    content = path.read_bytes()
    data = otac.load_field(path)
    assert_holds(data)
    assert data.description() == "24 values of 'v' at 24 points (x = 'a', y = 'b', z = 'c')"
    (tmp_path / "download").write_bytes(gzip.compress(content))
    assert_holds(otac.load_field(tmp_path / "download"))
    for length in (9, 100, len(content) - 16):
        (cut := tmp_path / f"{length}.nc").write_bytes(content[:length])
        with pytest.raises(otac.InputError, match="cut short"):
            otac.load_field(cut)


@pytest.mark.parametrize("seed", range(6))
def test_the_order_of_dimensions_and_companion_variables_change_nothing(load, seed):
    order = np.random.default_rng(seed).permutation(4)
    dimensions = " ".join(np.array(["time", "c", "b", "a"])[order])
    stored = GRID[None].transpose(order)
    variables = AXES | {
        "time": ("time", [6.0], {"units": "months since 0000-01-01"}),
        "salt": (dimensions, stored, {"ancillary_variables": "n"}),
        "n": (dimensions, stored + 1, {}),
        "salt_qc": (dimensions, stored + 2, {}),
        "salt_error": (dimensions, stored + 3, {}),
        "grade": (dimensions, stored + 4, {"flag_meanings": "good bad"}),
        "spread": (
            dimensions,
            stored + 5,
            {"standard_name": "sea_water_temperature standard_error"},
        ),
        "mask": ("b a", np.ones((3, 4), "i1"), {}),
        "crs": ("", 0, {}),
    }
    assert_holds(load(variables))


@pytest.mark.parametrize(
    ("kind", "mark", "attributes"),
    [
        ("i2", -5, {"_FillValue": np.int16(-5)}),
        ("i2", -5, {"missing_value": np.int16(-5)}),
        ("i2", -32767, {}),
        ("i2", 99, {"valid_range": np.array([-9, 19], "i2")}),
        ("i2", 99, {"valid_range": np.array([0, 5.75], "f4")}),
        ("f4", -50, {"valid_min": -4.0}),
        ("f4", 9.969209968386869e36, {}),
        ("f4", np.nan, {}),
    ],
)
def test_values_are_unpacked_and_missing_ones_left_out(load, kind, mark, attributes):
    stored = ((GRID - 1) * 4).astype(kind)
    stored[0, 0, 0] = mark
    variables = AXES | {
        "v": ("c b a", stored, {"scale_factor": 0.25, "add_offset": 1.0, **attributes})
    }
    assert_holds(load(variables), POINTS[1:])


def test_a_mark_in_single_precision_can_be_declared(load):
    variables = AXES | {"v": ("c b a", np.where(GRID == 0, -99.9, GRID).astype("f4"), {})}
    with pytest.raises(otac.InputError, match=r"missing_values = \[-99\.9\]"):
        load(variables)
    assert_holds(load(variables, missing_values=[-99.9]), POINTS[1:])


@pytest.mark.parametrize("time", [1, -1, "2020-02", "2020-02-01 00:00", datetime.date(2020, 2, 1)])
def test_one_time_is_chosen_by_its_index_or_its_date(load, time):
    data = load(AXES | TIME | {"v": ("time c b a", [GRID + 1, GRID], {})}, select={"time": time})
    assert_holds(data)
    assert data.description().endswith("where time = 2020-02-01T00:00:00")


def test_the_limit_holds_for_what_is_left_after_a_region_and_a_level(load, monkeypatch):
    monkeypatch.setattr(netcdf, "MOST_CELLS", 12)
    variables = AXES | {"v": ("c b a", GRID, {})}
    with pytest.raises(otac.InputError, match="24 cells to read, and the limit is 12"):
        load(variables)
    assert_holds(load(variables, select={"c": 75}), POINTS[12:])
    assert_holds(
        load(variables, region=[160, -160, 0, 90]),
        [point for point in POINTS if point[0] in (170, 190)],
    )
    assert_holds(
        load(variables, region=[-20, 20, 0, 90]),
        [((x + 20) % 360 - 20, *p) for x, *p in POINTS if x % 340 == 10],
    )
    with pytest.raises(otac.InputError, match=r"within data\.region holds 0 values"):
        load(variables, region=[20, 30, 0, 90])


X, Y, Z, V = np.array(POINTS).T
STATIONS = {"lon": ("s", X[:12], {}), "lat": ("s", Y[:12], {})}
BY_STATION = {
    "depth": ("obs", Z.reshape(2, 12).T.ravel(), {}),
    "v": ("obs", V.reshape(2, 12).T.ravel(), {}),
}
LAYOUTS = {
    "plain names": {"lon": ("lon", LON, {}), "lat": ("lat", LAT, {}), "lev": ("lev", DEPTH, {})}
    | {"ts": ("lev lat lon", GRID, {"units": "K"})},
    "curvilinear": {
        "x": ("x", np.arange(4.0), {"axis": "X"}),
        "y": ("y", np.arange(3.0), {"axis": "Y"}),
        "nav_lon": ("y x", X[:12].reshape(3, 4), EAST),
        "nav_lat": ("y x", Y[:12].reshape(3, 4), NORTH),
        "c": AXES["c"],
        "v": ("c y x", GRID, {"coordinates": "nav_lon nav_lat"}),
    },
    "points": {
        "longitude": ("row", X, {}),
        "latitude": ("row", Y, {}),
        "depth": ("row", Z, {}),
        "v": ("row", V, {}),
    }
    | {"time": ("row", V + 1, {}), "station_id": ("row", np.arange(24), {})},
    "floats": STATIONS
    | {
        "PRES": ("s level", Z.reshape(2, 12).T, {"units": "decibar"}),
        "depth": ("s", X[:12] + 4000, {}),
        "TEMP": ("s level", V.reshape(2, 12).T, {}),
        "PSAL": ("s level", V.reshape(2, 12).T + 30, {}),
    },
    "contiguous": STATIONS
    | BY_STATION
    | {"row_size": ("s", np.full(12, 2), {"sample_dimension": "obs"})},
    "indexed": STATIONS
    | BY_STATION
    | {"which": ("obs", np.arange(24) // 2, {"instance_dimension": "s"})},
}


@pytest.mark.parametrize("layout", LAYOUTS)
def test_each_layout_gives_the_same_points(load, layout):
    assert_holds(load(LAYOUTS[layout]))


def test_a_grid_of_heights_is_a_flat_field(load):
    data = load(
        {"x": ("x", LON, {}), "y": ("y", LAT, {}), "z": ("y x", GRID[0], {"positive": "up"})}
    )
    assert_holds(data, POINTS[:12])
    assert data.columns == {"x": "x", "y": "y", "z": None, "value": "z"}


BUOY = {
    "lon": ("", 3.0, {}),
    "lat": ("", 4.0, {}),
    "time": ("time", V, {}),
    "temp": ("time", V, {}),
}
UNNAMED = {
    "p": ("p", LON, {}),
    "q": ("q", LAT, {}),
    "r": ("r", DEPTH, {}),
    "v": ("r q p", GRID, {}),
}


def test_the_user_names_what_the_file_does_not(load):
    assert_holds(load(UNNAMED, columns={"x": "P", "y": "q", "z": "r"}))


@pytest.mark.parametrize(
    ("variables", "keys", "message"),
    [
        ({}, {}, "holds no variable"),
        (AXES, {}, "no variable of measurements"),
        (AXES | {"v_qc": ("c b a", GRID, {})}, {}, "no variable of measurements"),
        (AXES | {"u": ("c b a", GRID, {}), "v": ("c b a", GRID, {})}, {}, "could be 'u' or 'v'"),
        (
            AXES | {"thetao": ("c b a", GRID, {})},
            {"columns": {"value": "theta"}},
            "Did you mean 'thetao'",
        ),
        (
            AXES | TIME | {"v": ("time b a", GRID, {})},
            {},
            r"Set data\.select\.time to an index from 0 to 1, or",
        ),
        (
            AXES | TIME | {"v": ("time b a", GRID, {})},
            {"select": {"time": "2020"}},
            "matches 2 of the 2",
        ),
        (AXES | {"v": ("c b a", GRID, {})}, {"select": {"c": 1}}, "matches none.*from 0 to 75"),
        (AXES | {"v": ("c b a", GRID, {})}, {"select": {"time": 1}}, "no dimension 'time'"),
        (BUOY, {}, "too few distinct positions"),
        (UNNAMED, {}, "data.columns.x"),
        (UNNAMED, {"columns": {"x": "p", "y": "q"}}, "name it in data.columns.z"),
    ],
)
def test_what_is_in_doubt_is_asked(load, variables, keys, message):
    with pytest.raises(otac.InputError, match=message):
        load(variables, **keys)


@pytest.mark.parametrize("file_format", ["NETCDF3_CLASSIC", "NETCDF4"])
def test_a_path_that_looks_like_a_url_is_only_a_path(tmp_path, monkeypatch, file_format):
    monkeypatch.chdir(tmp_path)
    url = "file://here/field.nc#mode=nczarr,file"
    with pytest.raises(otac.InputError, match="No such file"):
        otac.load_field(url)
    Path(url).parent.mkdir(parents=True)
    write(tmp_path / "field.nc", AXES | {"v": ("c b a", GRID, {})}, file_format).rename(url)
    assert_holds(otac.load_field(url))


def test_a_damaged_header_gives_a_field_or_a_message(tmp_path):
    path = write(
        tmp_path / "field.nc",
        AXES | {"v": ("c b a", GRID, {"scale_factor": 2.0})},
        "NETCDF3_CLASSIC",
    )
    rng = np.random.default_rng(0)
    content = path.read_bytes()
    refused = 0
    for number in range(80):
        damaged = bytearray(content)
        damaged[rng.integers(4, len(content) - GRID.nbytes)] = rng.integers(256)
        (path := tmp_path / f"{number}.nc").write_bytes(damaged)
        try:
            assert np.isfinite(otac.load_field(path).values).all()
        except otac.InputError:
            refused += 1
    assert refused


def test_without_the_extra_the_message_names_it(tmp_path, monkeypatch):
    monkeypatch.setitem(sys.modules, "xarray", None)
    with pytest.raises(otac.InputError, match=r"sdr-otac\[netcdf\]"):
        otac.load_field(write(tmp_path / "field.nc", AXES))
