"""The package on a machine that has no radio library."""

import json
import re
from importlib.metadata import requires

import pytest

from tests.radios.devices.programs import without
from tests.radios.devices.support import bench_file, emulate
from tests.support import cli

LIBRARIES = ("adi", "iio", "SoapySDR", "gnuradio", "pmt")


def test_installing_asks_for_none():
    needed = [line for line in requires("sdr-otac") if "extra ==" not in line]
    assert needed
    assert not [line for line in needed if re.search("iio|soapy|gnuradio|uhd", line, re.IGNORECASE)]


def test_simulated_radios_need_none(tmp_path):
    words = ("run", "solve", "--bench", "sim-clean", "--set", "iterations=200", "--json")
    assert (
        json.loads(cli(*words, cwd=tmp_path, env=without(tmp_path, *LIBRARIES)).stdout)["nmse_db"]
        < -10
    )


@pytest.mark.parametrize(
    ("kind", "remedy"), [("pluto", "pip install pyadi-iio"), ("usrp", "install python3-soapysdr")]
)
def test_asking_for_a_radio_says_what_to_install(kind, remedy, tmp_path):
    with emulate(kind, kind) as emulator:
        for bench in (bench_file(emulator, tmp_path), f"{kind}-emulated"):
            done = cli(
                "run",
                "solve",
                "--bench",
                bench,
                status=2,
                cwd=tmp_path,
                env=without(tmp_path, *LIBRARIES),
            )
            assert remedy in done.stderr
