"""The contract on benches that the presets do not cover: mixed makes, lesser SoapySDR radios, a
shared clock.
"""

import pytest

from sdr_otac import run
from sdr_otac.bench.settings import load_bench
from tests.radios import contract
from tests.radios.devices.support import bench_of

MOTLEY = ("pluto", "untimed", "usrp", "receiver")
QUICK = {f"bench.radios.{k}.options.settle_s": 0.005 for k in (1, 3)}


class TestContract(contract.RadioContract):
    @pytest.fixture(scope="class", params=["motley", "shared-clock", "other-makes"])
    @classmethod
    def bench(cls, request):
        if request.param == "shared-clock":
            return bench_of("usrp", "usrp", sync="shared")
        if request.param == "other-makes":
            return load_bench(
                bench_of("bladerf", "limesdr"),
                {f"radios.{k}.options.settle_s": 0.005 for k in (0, 1)},
            )
        return bench_of(*MOTLEY)


def test_radios_without_a_clock_take_part_and_a_receiver_learns_by_listening():
    result = run("solve", overrides={"iterations": 150, **QUICK}, bench=bench_of(*MOTLEY))
    assert result.summary["lost_rounds"] <= 0.02 * result.summary["listens"]
    assert result.summary["nmse_db"] < -15
