"""What a run on radios says of itself, and a mean from frames that are cut and delayed."""

import re

import pytest

import sdr_otac as otac
from benchmarks import cut_frames
from sdr_otac.method.protocol.medium import Loss
from sdr_otac.radios.base import Capture
from tests.bench_medium.rigs import make_bench, make_profile, open_rig


def warnings_after(bench, profile=None, hooks=None):
    with open_rig(bench, profile, hooks=hooks) as rig:
        for index in range(16):
            rig.round((0,) if index % 2 else ())
        return rig.medium.warnings()


def test_a_good_bench_has_no_warning_though_nobody_sends_in_half_the_rounds():
    assert warnings_after(make_bench(air__link_snr_db=10)) == []


def test_a_run_without_a_profile_says_how_much_it_lost_and_why():
    (warning,) = (
        summary := otac.run("solve", bench="sim-impaired", overrides={"iterations": 30}).summary
    )["warnings"]
    share = int(re.match(r"(\d+)%", warning)[1]) / 100
    # Some rounds have no sender.
    assert share == pytest.approx(summary["lost_rounds"] / summary["listens"], abs=0.15)
    assert "no profile" in warning


def test_one_bad_radio_is_named_and_a_profile_is_not_advised_twice():
    bench = make_bench(radios=5)
    hooks = {3: {"capture": lambda real, count: Capture(real(count).samples * 1e4)}}
    (warning,) = warnings_after(bench, make_profile(bench), hooks)
    assert re.search(rf"\(100% at sim3\), most often as `{Loss.CLIPPED}`.*lower the gains", warning)
    assert "profile" not in warning


@pytest.mark.parametrize("mode", ["tones", "shared"])
def test_faint_references_are_reported_with_their_snr(mode):
    bench = make_bench(mode, air__link_snr_db=0 if mode == "shared" else -1)
    with open_rig(bench) as rig:
        energies = sum(rig.round().energies[0] for _ in range(30))
        (warning,) = [each for each in rig.medium.warnings() if "too faintly" in each]
    stated_db = float(re.search(r"(-?[\d.]+) dB at sim1", warning)[1])
    assert 10 ** (stated_db / 10) == pytest.approx(energies[-1] / energies[0] - 1, rel=0.35)


def test_links_below_the_noise_are_reported_too():
    (warning,) = warnings_after(make_bench(air__link_snr_db=-15, require_frame=False))
    assert "too low to measure at sim1" in warning


@pytest.mark.parametrize(
    ("waveform", "protocol"), [("tones", "robust"), ("burst", "robust"), ("burst", "paper")]
)
def test_cut_and_delayed_frames_add_no_bias(waveform, protocol):
    """A small case of `benchmarks/cut_frames.py`.

    Of 8 unbiased values, one passes 3.5 deviations once in 270 seeds.
    """
    outcome = cut_frames.measure(waveform, protocol, 250)
    assert 0.05 < outcome.lost < 0.8
    assert outcome.worst_sigmas < 3.5
    assert outcome.standard_error < 0.025
