"""What a bench file, a profile or a driver states is used, or the user is told that it is not."""

from dataclasses import replace

import numpy as np
import pytest

import sdr_otac as otac
from sdr_otac.bench.recording.inspection import inspect_recording
from sdr_otac.bench.recording.reading import open_recording
from sdr_otac.bench.settings import load_bench
from sdr_otac.bench.unused import unused_keys
from sdr_otac.support.errors import InputError
from sim_backend.air.radio import SimRadio
from tests.bench_medium.rigs import GAIN, make_bench, make_profile, open_rig
from tests.nodes.network import Network, subjects
from tests.support import ROOT


@pytest.mark.parametrize(
    ("overrides", "unused"),
    [
        ({"burst.roll_off": 0.5}, ["burst.roll_off"]),
        ({"waveform": "burst", "burst.roll_off": 0.5}, []),
        ({"waveform": "burst", "tones": {"guard_bins": 4}}, ["tones.guard_bins"]),
        ({"waveform": "burst", "sync": "beacon", "burst.beacon_interval_s": 1}, []),
        (
            {"waveform": "burst", "sync": "shared", "burst.beacon_interval_s": 1},
            ["burst.beacon_interval_s"],
        ),
        ({"radios.1.receive_only": True, "radios.1.tx_gain_db": -3}, ["radios.1.tx_gain_db"]),
        ({"radios.1.tx_gain_db": -3, "air.seed": 2, "format_version": 1}, []),
    ],
)
def test_an_override_that_does_nothing_is_named(overrides, unused):
    notices = unused_keys(load_bench("sim-clean", overrides), overrides)
    assert [notice.split()[0] for notice in notices] == [f"bench.{key}" for key in unused]


@pytest.mark.parametrize(("address", "notices"), [("usb:1.2.5", 1), ("ip:127.0.0.1:4000", 0)])
def test_a_simulated_air_beside_real_radios_is_named(address, notices):
    bench = make_bench(radios=1, radios__0__driver="pluto", radios__0__address=address)
    assert len(unused_keys(bench, {})) == notices


def test_the_profile_of_real_radios_still_holds_once_the_simulated_air_is_removed():
    radio = {"driver": "pluto", "address": "usb:1.2.5"}
    bench = make_bench(radios=1, **{f"radios__0__{key}": value for key, value in radio.items()})
    profile = make_profile(bench, **radio)
    assert profile.for_bench(bench.model_copy(update={"air": {}})).radios == profile.radios


def test_no_radio_hears_itself_whatever_the_profile_says():
    bench = make_bench()
    profile = make_profile(bench).model_copy(update={"link_gain": np.full((3, 3), GAIN).tolist()})
    with open_rig(bench, profile) as rig:
        assert np.array_equal(rig.medium.link_gains(), GAIN * (1 - np.eye(3)))
    result = otac.run("average", bench=bench, profile=profile, overrides={"iterations": 1})
    assert any("diagonal" in warning for warning in result.summary["warnings"])


def test_a_driver_that_ignores_receive_only_is_refused(monkeypatch):
    capabilities = SimRadio.capabilities.fget
    careless = property(lambda radio: replace(capabilities(radio), transmit=True, cyclic=True))
    monkeypatch.setattr(SimRadio, "capabilities", careless)
    with pytest.raises(InputError, match="'sim1' is receive_only, but its driver"):
        otac.run("solve", bench=make_bench(radios__1__receive_only=True))


def test_inspect_says_when_an_argument_overrules_the_file(tmp_path):
    with open_rig(make_bench(), record_dir=tmp_path / "iq") as rig:
        rig.round()
    recording = open_recording(tmp_path / "iq/sim1.sigmf-meta")
    assert inspect_recording(recording, slots=6, rate_hz=1e6).notes() == []
    rate, slots = inspect_recording(recording, slots=9, rate_hz=2e6).notes()
    assert "states a rate of 1e+06 Hz" in rate
    assert "states 6 slots" in slots


CARELESS = """

class Careless(Comb):
    def modulate(self, amplitudes, tag, generator):
        return {scale} * super().modulate(amplitudes, tag, generator)

    def {method}(self, measured, occupancy):
        return None
"""


@pytest.mark.parametrize(
    ("scale", "method", "expected"),
    [
        (1, "cell_weights", set()),
        (30, "cell_weights", {"frames cut at full scale"}),
        (1, "cell_weight", {"member set aside: Careless.cell_weight"}),
    ],
)
def test_what_is_not_used_of_a_waveform_is_named_on_one_host_on_nodes_and_by_compute(
    scale, method, expected, tmp_path
):
    example = (ROOT / "examples/own_waveform.py").read_text()
    (tmp_path / "mine.py").write_text(example + CARELESS.format(scale=scale, method=method))
    bench = make_bench(radios=2, waveform=f"{tmp_path}/mine.py:Careless", air__link_snr_db=15)
    one_host = otac.run("average", bench=bench, overrides={"iterations": 6}).summary
    nodes = Network(bench, tmp_path, "average", iterations=6).run()
    with otac.open_air(bench) as air:
        computed = air.compute([[0.5, -0.2]], repeats=20).summary
    for summary in (one_host, *nodes, computed):
        assert {each for each in subjects(summary) if "cut" in each or "aside" in each} == expected
