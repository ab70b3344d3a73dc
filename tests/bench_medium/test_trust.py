"""What a run on radios says of itself, and a mean from frames that are cut and delayed."""

import re

import pytest

import sdr_otac as otac
from benchmarks.links import cut_frames
from sdr_otac.bench.trust import ReceptionLog, reception_warnings
from sdr_otac.method.protocol.medium import Loss
from sdr_otac.radios.base import Capture
from sdr_otac.support.notices import Severity, gravest
from tests.bench_medium.rigs import make_bench, make_profile, open_rig, rigging


def warnings_after(bench, profile=None, hooks=None):
    with open_rig(bench, profile, hooks=hooks) as rig:
        for index in range(16):
            rig.round((0,) if index % 2 else ())
        return rig.medium.warnings()


def test_a_good_bench_has_no_warning_though_nobody_sends_in_half_the_rounds():
    assert warnings_after(make_bench(air__link_snr_db=10)) == []


def test_rounds_without_a_sender_count_neither_as_heard_nor_towards_the_snr():
    # Without `require_frame` empty air is no loss, and only the host knows that nobody sent.
    with open_rig(make_bench(require_frame=False)) as rig:
        for _ in range(4):
            rig.round((0,))
        before = rig.medium.radio_reports()[1]
        for _ in range(4):
            rig.round(())
        after = rig.medium.radio_reports()[1]
    assert (after.heard, after.lost, after.snr_db) == (4, {}, before.snr_db)


def notices_of(**log):
    return reception_warnings({"a": ReceptionLog(**log)}, calibrated=True, cyclic=True)


@pytest.mark.parametrize("order", [1, -1])
def test_the_run_that_lost_most_or_heard_least_speaks_for_all(order):
    runs = [
        notices_of(heard=89, lost={"overflow": 11}, peak=1.0, floor=1.0),
        notices_of(heard=8, lost={"overflow": 92}, peak=0.1, floor=1.0),
    ]
    lost, faint = gravest(notice for run in runs[::order] for notice in run)
    assert (lost[:3], lost.size) == ("92%", 0.92)
    assert "-10.0 dB at a" in faint


def test_losses_of_another_cause_are_not_hidden():
    clipped = notices_of(heard=89, lost={"clipped": 11})
    stale = notices_of(heard=8, lost={"stale": 92})
    assert [notice.size for notice in gravest(clipped + stale)] == [0.11, 0.92]


def test_a_radio_that_was_dropped_for_a_moment_is_in_the_summary():
    def fail_once(real, count):
        del radios[1].hooks["capture"]
        raise OSError("The cable is loose.")

    with rigging(hooks={1: {"capture": fail_once}}) as radios:
        result = otac.run("solve", bench=make_bench(radios=5), overrides={"iterations": 20})
    (warning,) = [each for each in result.summary["warnings"] if "dropped" in each]
    assert re.match(r"Radio 'sim1' was dropped once.*The cable is loose", warning)


def test_a_resumed_medium_remembers_what_went_wrong_before(tmp_path):
    options = {"record_dir": tmp_path / "iq", "record_limit_bytes": 200_000}
    with open_rig(make_bench(), **options) as rig:
        rig.round()
        rig.radios[1].unplug()
        rig.round()
        rig.round()
        state = rig.medium.state()
        before = rig.medium.warnings()
    assert [each.subject for each in before] == ["dropped radio: sim1", "recording ends early"]
    with open_rig(make_bench(), first_round=3, **options) as rig:
        rig.medium.restore(state)
        assert rig.medium.warnings() == before


def test_gains_that_the_profile_overrides_are_in_the_summary():
    bench = make_bench(radios=5, radios__0__rx_gain_db=20.0)
    overrides = {"iterations": 2, "bench.radios.1.rx_gain_db": 24.0}
    summary = otac.run(
        "solve", bench=bench, profile=make_profile(bench), overrides=overrides
    ).summary
    notices = {each.subject: each for each in gravest(summary["notices"])}
    assert notices["gain not used: rx_gain_db of sim1"].size == 6
    assert notices["gains of the bench file not used"].severity is Severity.NOTE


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
    """A small case of `benchmarks/links/cut_frames.py`.

    Of 8 unbiased values, one passes 3.5 deviations once in 270 seeds.
    """
    outcome = cut_frames.measure(waveform, protocol, 250)
    assert 0.05 < outcome.lost < 0.8
    assert outcome.worst_sigmas < 3.5
    assert outcome.standard_error < 0.025
