"""Tables as oceanographers and sensor networks publish them: the right columns are taken, or the
user is asked.
"""

import pickle

import numpy as np
import pytest

import sdr_otac as otac

# Four stations with three depths each.
X = np.repeat([3.5, 7.0, 4.25, 9.0], 3)
Y = np.repeat([41.0, 40.5, 44.0, 42.0], 3)
Z = np.tile([5, 50, 200], 4)
VALUES = np.round(20 - 0.7 * np.arange(12), 1)
SEA_FLOOR = np.repeat([900, 4000, 2500, 310], 3)
FLAGS = np.tile([1, 2], 6)
IDS = np.arange(12) * 7 % 50
TIMES = [f"2020-01-{day:02}T00:00Z" for day in range(1, 13)]
FLAT = {"x": X + np.arange(12), "y": Y}
PLACED = {"lon": X, "lat": Y, "depth": Z}


def text(columns, separator=",", units=None):
    rows = [columns, *([units] if units else []), *zip(*columns.values(), strict=True)]
    return "".join(separator.join(map(str, row)) + "\n" for row in rows)


@pytest.fixture
def load(tmp_path):
    def from_content(content, **keys):
        (tmp_path / "field.csv").write_text(text(content) if isinstance(content, dict) else content)
        return otac.load_field(tmp_path / "field.csv", **keys)

    return from_content


def assert_holds(data, x=X, y=Y, z=Z, values=VALUES):
    expected = sorted(np.column_stack(np.broadcast_arrays(x, y, z, values)).tolist())
    np.testing.assert_array_equal(np.column_stack([data.coordinates, data.values]), expected)


BOOKKEEPING = {
    **dict.fromkeys(
        ["moteid", "node_id", "ID", "Station No.", "STNNBR", "sensor", "deviceId", "Unnamed: 0"],
        IDS,
    ),
    **dict.fromkeys(
        ["temperature_qc", "temp_flag", "QF", "QV:SEADATANET", "CTDTMP_FLAG_W", "depth_qc"], FLAGS
    ),
    **dict.fromkeys(["time", "epoch", "Timestamp (ms)", "year", "time_utc"], IDS + 0.5),
    **dict.fromkeys(["CYCLE_NUMBER", "trial", "PCI", "EARFCN"], IDS),
    "isValid": FLAGS,
    "lat_qc": FLAGS,
    "quality": FLAGS,
    "puck": np.arange(101, 113)[::-1],
    "when": TIMES,
    "remark": ["calm", "rough"] * 6,
}


@pytest.mark.parametrize("heading", BOOKKEEPING)
def test_an_id_a_flag_or_a_time_is_never_the_field(load, heading):
    extra = {heading: BOOKKEEPING[heading]}
    for place in (FLAT, PLACED):
        with pytest.raises(otac.InputError, match=f"no column of values.*{heading[:5]}"):
            load(extra | place)
    for value in ("sea_water_temperature", "rssi"):
        assert_holds(load(extra | PLACED | {value: VALUES}))
    assert_holds(load(FLAT | extra | {"rssi": VALUES}), *FLAT.values(), 0)


@pytest.mark.parametrize(
    "heading",
    [
        "humid",
        "NO2",
        "sensor",
        "sensor2",
        "station_pressure",
        "travel_time",
        "link_quality",
        "count",
        "error",
    ],
)
def test_a_measurement_with_a_like_name_is(load, heading):
    assert_holds(load(FLAT | {heading: VALUES}), *FLAT.values(), 0)


def test_the_user_s_word_overrules(load):
    drive_test = FLAT | {"Level": -90 - IDS, "SNR": VALUES}
    assert_holds(load(drive_test, columns={"value": "Level"}), *FLAT.values(), 0, -90 - IDS)
    assert_holds(load(drive_test, columns={"z": "Level"}), *FLAT.values(), -90 - IDS)
    assert_holds(load(PLACED | {"id": IDS}, columns={"value": "id"}), values=IDS)
    assert_holds(
        load(FLAT | {"depth": Z, "temp": VALUES}, columns={"z": "none"}), *FLAT.values(), 0
    )


@pytest.mark.parametrize(
    "columns",
    [
        PLACED | {"temp_std": FLAGS / 8, "sea_water_temperature": VALUES},
        PLACED
        | {
            "temperature": VALUES,
            "temperature_error": FLAGS / 8,
            "lat_err": FLAGS / 9,
            "depth_sd": FLAGS,
        },
        PLACED | {"Bot. Depth [m]": SEA_FLOOR, "Salinity": VALUES, "Oxygen": [""] * 12},
        {"decimalLongitude": X, "decimalLatitude": Y, "sample_depth": Z, "salinity": VALUES},
        {"pos_x": X, "pos_y": Y, "pos_z": Z, "rssi": VALUES},
        {"lon": X, "lat": Y, "Pressure [dbar]": Z, "Temperature [C]": VALUES},
        {"lon": X, "lat": Y, "depth_bottom": SEA_FLOOR, "depth": Z, "temp": VALUES},
        PLACED | {"temp": VALUES, "temp_unit": ["C"] * 12},
        PLACED | {"salinity_practical_units": VALUES},
        PLACED | {"pres": Z * 1.01, "temp": VALUES},
    ],
    ids=lambda columns: ",".join(columns),
)
def test_each_column_finds_its_role(load, columns):
    assert_holds(load(columns))


@pytest.mark.parametrize("unit", ["1", "1.0", "1e-3", "0.001", "PSU"])
def test_erddap_s_row_of_units_is_no_data(load, unit):
    columns = {"time": TIMES, "longitude": X, "latitude": Y, "depth": Z, "salinity": VALUES}
    assert_holds(load(text(columns, units=["UTC", "degrees_east", "degrees_north", "m", unit])))


def test_a_whp_bottle_file_has_its_pressure_for_z(load):
    columns = {
        "EXPOCODE": ["06AQ"] * 12,
        "STNNBR": X.astype(int),
        "LATITUDE": Y,
        "LONGITUDE": X,
        "DEPTH": SEA_FLOOR,
    }
    columns |= {"CTDPRS": Z, "CTDTMP": VALUES, "CTDSAL": VALUES + 9, "CTDSAL_FLAG_W": FLAGS}
    content = (
        "BOTTLE,20240131ABC\n"
        + "# LATITUDE, LONGITUDE checked\n" * 300
        + text(columns, units=["", "", "", "", "METERS", "DBAR", "ITS-90", "PSS-78", ""])
        + "06AQ,9,42,9,310,300,-999.0000,-999,9\n"
        + '06AQ,9,42,9,310,-999,4.5,35,2\nEND_DATA\nA "remark, 1\n'
    )
    assert_holds(load(content))
    data = load(content, columns={"value": "ctdsal"})
    assert_holds(data, values=VALUES + 9)
    assert data.columns == {"x": "LONGITUDE", "y": "LATITUDE", "z": "CTDPRS", "value": "CTDSAL"}


def test_ocean_data_view_gives_a_station_once(load):
    lines = [
        '//<Comment>Longitude, Latitude from GPS, 12" rosette</Comment>',
        "Cruise\tStation\tType\tyyyy-mm-ddThh:mm\tLongitude [degrees_east]\tLatitude "
        "[degrees_north]\tBot. Depth [m]\tDepth [m]\tQV:ODV\tSalinity [psu]\tQV:ODV",
    ]
    for k in range(12):
        station = (
            f"c\t{k // 3}\tB\t{TIMES[k]}\t{X[k]}\t{Y[k]}\t{SEA_FLOOR[k]}"
            if k % 3 == 0
            else "\t" * 6
        )
        lines += [f"{station}\t{Z[k]}\t0\t{VALUES[k]}\t0", "//<History>edited</History>"]
    assert_holds(load("\n".join([*lines, "\t" * 7 + "300"])))
    with pytest.raises(otac.InputError, match=r"line 27.*lacks"):
        load("\n".join([*lines, "c\t9\tB\t\t\t\t\t5\t0\t35\t0"]))


@pytest.mark.parametrize(
    "header",
    ["# x y z value", "#x y z value", "# x, y, z, value", "# x, y in metres\n# x y z value"],
)
def test_the_header_may_be_a_comment(load, header):
    assert_holds(load(header + "\n" + text(PLACED | {"value": VALUES}, " ").partition("\n")[2]))


def test_rows_are_selected_by_a_date_or_a_flag(load):
    twice = {key: np.tile(column, 2) for key, column in PLACED.items()} | {
        "temp": [*VALUES, *VALUES + 5]
    }
    twice |= {
        "time": [*TIMES, *(time.replace("-01-", "-02-") for time in TIMES)],
        "qc": np.repeat([1.0, 4.0], 12),
    }
    assert (
        load(twice).description()
        == "24 values of 'temp' at 12 points (x = 'lon', y = 'lat', z = 'depth')"
    )
    assert_holds(load(twice, select={"time": "2020-02"}), values=VALUES + 5)
    # A study sends it to its workers.
    good = pickle.loads(pickle.dumps(load(twice, select={"QC": 1})))
    assert_holds(good)
    assert good.description().endswith(", where QC = 1")
    with pytest.raises(otac.InputError, match=r"no row whose 'qc' is 2.*'1\.0', '4\.0'"):
        load(twice, select={"qc": 2})


def series(lon, depths):
    rows = [(lon[k % len(lon)], 40.5, depth, k + depth / 8) for k in range(12) for depth in depths]
    return dict(zip(["lon", "lat", "depth", "value"], zip(*rows, strict=True), strict=True))


@pytest.mark.parametrize(
    ("columns", "keys", "message"),
    [
        (series([3], [1]), {}, "too few distinct positions.*12 values lie at 1,"),
        (series([3, 4, 5], [1, 2]), {}, "too few distinct positions.*24 values lie at 6,"),
        (series([3], range(11)), {}, "one station's time series at 11 depths"),
        (
            PLACED | {"site": [*"abcdefghijk", "Mean"], "temp": VALUES},
            {},
            "line 13: 'Mean' looks like a summary",
        ),
        (FLAT | {"z": VALUES}, {}, 'data.columns.value = "z"'),
        (FLAT | {"id": IDS, "elevation": VALUES}, {}, 'data.columns.value = "elevation"'),
        (
            FLAT | {"Level": -90 - IDS, "SNR": VALUES},
            {},
            'signal level.*data.columns.value = "Level"',
        ),
        (FLAT | {"level_dbm": VALUES, "snr": VALUES}, {}, "no depth column"),
        (PLACED | {"depth": SEA_FLOOR, "pres": Z, "temp": VALUES}, {}, "sea floor.*'pres'"),
        (
            PLACED | {"depth": [*Z[:11], -9999], "temp": VALUES},
            {},
            "line 13: -9999 looks like a mark",
        ),
        (
            PLACED | {"temp": [*VALUES[:11], 999.0]},
            {},
            r"line 13: 999 looks like a mark.*= \[999\.0\]",
        ),
        (PLACED | {"temp": [99.0, *VALUES[1:]]}, {}, "line 2: 99 looks like a mark"),
        (
            PLACED | {"rssi": [f"{value} dBm" for value in VALUES], "band": FLAGS},
            {},
            "'rssi' or 'band'",
        ),
        (PLACED | {"temp": VALUES}, {"columns": {"value": "lon", "x": "lon"}}, "two roles"),
        (PLACED | {"CTDTMP": VALUES}, {"columns": {"value": "CTDTEMP"}}, "Did you mean 'CTDTMP'"),
    ],
)
def test_what_is_no_field_or_in_doubt_is_refused_with_the_remedy(load, columns, keys, message):
    with pytest.raises(otac.InputError, match=message):
        load(columns, **keys)


def test_nines_among_values_of_their_size_are_values(load):
    pressures = np.array([999.0, 999.9, *VALUES[2:] + 990])
    assert_holds(load(PLACED | {"hPa": pressures}), values=pressures)


def test_a_flat_field_says_what_it_took(load):
    data = load(FLAT | {"z": VALUES}, columns={"value": "z"})
    assert_holds(data, *FLAT.values(), 0)
    assert data.facts() == {
        "data_points": 12,
        "data_positions": 12,
        "data_columns": {"x": "x", "y": "y", "z": None, "value": "z"},
        "data_description": "12 values of 'z' at 12 points (x = 'x', y = 'y')",
    }
