"""The small files of ../shared/inputs, which have the shapes of published ones, give their right
results.
"""

import numpy as np
import pytest

import sdr_otac as otac
from sdr_otac.bench.recording.reading import open_recording
from sdr_otac.bench.settings import load_bench
from tests.support import shared_file


def given(name):
    return shared_file(f"../inputs/{name}")


@pytest.mark.parametrize(
    ("name", "keys", "z", "value", "mean"),
    [
        ("qc_flag.csv", {}, "depth", "sea_water_temperature", 20.55),
        ("whp_hy1.csv", {"columns": {"value": "CTDTMP"}}, "CTDPRS", "CTDTMP", 14),
        ("units_one.csv", {}, "depth", "salinity", 35.55),
        ("odv.txt", {}, "Depth [m]", "Temperature [C]", 19.25),
        ("xyz.csv", {"columns": {"value": "z"}}, None, "z", 0.55),
    ],
)
def test_fields(name, keys, z, value, mean):
    data = otac.load_field(given(name), **keys)
    assert (len(data.values), data.positions, data.columns["z"], data.columns["value"]) == (
        12,
        12,
        z,
        value,
    )
    assert data.values.mean() == pytest.approx(mean)


@pytest.mark.parametrize(
    ("name", "message"),
    [
        ("mote_ids.txt", "no column of values"),
        ("one_station.csv", "too few distinct positions"),
        ("xyz.csv", 'data.columns.value = "z"'),
        ("grid.nc", "holds no variable"),
        ("uri.toml", r"(?=.*mean 'address')(?=.*mean 'rate_hz')(?=.*mean 'options\.rx_antenna')"),
        ("mhz.toml", "915e6"),
    ],
)
def test_refusals(name, message):
    with pytest.raises(otac.InputError, match=message):
        (load_bench if name.endswith(".toml") else otac.load_field)(given(name))


@pytest.mark.parametrize(
    "name",
    [
        "sdrangel24.sigmf-meta",
        "offset.sigmf-meta",
        "two_headers.sigmf-meta",
        "tone.cu8",
        "tone.cs16",
        "tone.sigmf.gz",
    ],
)
def test_recordings(name):
    samples = open_recording(given(name)).read(0, 10**6)
    # Rounding to 8 bits, about a zero of 127.5, moves I and Q by up to 1/128 each.
    tolerance = 2**0.5 / 128 if name == "tone.cu8" else 1e-4
    np.testing.assert_allclose(
        samples, 0.5 * np.exp(0.2j * np.pi * np.arange(1000)), atol=tolerance
    )
