"""Radios that block, die, hang and come back, and the silence after every kind of exit."""

import os
import signal
import threading
import time
from unittest.mock import patch

import pytest

import sdr_otac
from sdr_otac.method.protocol.medium import Loss
from sdr_otac.support.errors import RadioError
from tests.bench_medium.rigs import GAIN, every_mode, make_bench, make_profile, open_rig, rigging
from tests.support import wait_for

blocking_or_not = pytest.mark.parametrize("blocking", [False, True], ids=["virtual", "threaded"])


@pytest.fixture(autouse=True)
def quick_retries_and_patient_senders(monkeypatch):
    monkeypatch.setattr("sdr_otac.bench.pool._RETRY_S", (0.01, 0.05))
    # The air may compile its kernels within a round.
    monkeypatch.setattr("sdr_otac.bench.pool._ON_AIR_S", 1000)


def impatient(rig):
    """A short timeout, for steps in which no sound radio is waited for."""
    return patch.object(rig.medium.pool, "_timeout_s", 0.1)


def await_return(rig, senders):
    deadline = time.monotonic() + 60
    while rig.round(senders).lost or len(rig.medium.pool.online) < len(rig.radios):
        assert time.monotonic() < deadline


@pytest.mark.parametrize("mode", ["tones", "shared"])
def test_blocking_radios_are_worked_side_by_side(mode):
    """Each call waits for the same call of the other radios, so calls made in turn would break the
    barrier.
    """
    senders = threading.Barrier(2, timeout=20)
    listeners = threading.Barrier(3, timeout=20)
    with open_rig(make_bench(mode, 5), blocking=True) as rig:
        for agent, radio in enumerate(rig.radios):
            calls = (
                "start_cyclic",
                "silence",
                "send_at",
                "finish_send",
                "capture",
                "arm_capture",
                "finish_capture",
            )
            barrier = senders if agent < 2 else listeners
            radio.hooks = dict.fromkeys(
                calls, lambda real, *values, at=barrier: (at.wait(), real(*values))[1]
            )
        rig.good_round((0, 1))
        for radio in rig.radios:
            radio.hooks = {}


@every_mode
@blocking_or_not
@pytest.mark.parametrize("victim", [0, 2])
def test_a_radio_that_dies_is_dropped_and_comes_back_with_its_profile_and_the_time(
    mode, blocking, victim, caplog
):
    bench = make_bench(mode, 4, air__clock_ppm=25)
    with open_rig(bench, make_profile(bench, rx_gain_db=27.0), blocking=blocking) as rig:
        rig.good_round((1,), gain=GAIN / 2)
        rig.radios[victim].unplug()
        for _ in range(8):
            rig.good_round((1,), lost={victim: Loss.OFFLINE}, gain=GAIN / 2)
            rig.good_round((1, victim), heard_from=1, gain=GAIN / 2)
        assert set(rig.round((victim,)).lost.values()) == {Loss.OFFLINE}
        rig.radios[victim].unplugged = False
        await_return(rig, (1,))
        rig.good_round((1,), gain=GAIN / 2)
        rig.good_round((victim,), gain=GAIN / 2)
    assert [record.getMessage()[:20] for record in caplog.records] == [
        f"Radio 'sim{victim}' is drop",
        f"Radio 'sim{victim}' is back",
    ]


@pytest.mark.parametrize(
    ("mode", "call"), [("tones", "start_cyclic"), ("tones", "silence"), ("shared", "finish_send")]
)
def test_a_sender_that_fails_during_a_round_is_silenced_and_spoils_nothing(mode, call):
    def fail(real, *values):
        if call == "start_cyclic":
            real(*values)
        raise RadioError("It broke.")

    with open_rig(make_bench(mode)) as rig:
        rig.radios[1].hooks[call] = fail
        rig.good_round((0, 1), heard_from=1 if call == "start_cyclic" else 2)
        rig.radios[1].hooks.clear()


def test_a_call_that_hangs_is_given_up_and_nothing_overlaps_it():
    release = threading.Event()
    with open_rig(make_bench(timeout_s=100), blocking={1}) as rig:
        stuck = rig.radios[1]
        stuck.hooks["start_cyclic"] = lambda real, samples: release.wait(100) and real(samples)
        try:
            with impatient(rig):
                rig.good_round((0, 1), heard_from=1)
            wait_for(lambda: "start_cyclic" in stuck.calls, 60)
            for _ in range(20):
                rig.good_round(lost={1: Loss.OFFLINE})
            assert stuck.calls[-1] == "start_cyclic"
        finally:
            release.set()
        await_return(rig, (0,))
        rig.good_round()


@pytest.mark.parametrize(("stuck", "call"), [(1, "start_cyclic"), (2, "capture")])
def test_a_radio_that_hangs_keeps_no_sender_on_the_air(stuck, call, monkeypatch):
    """It goes on only once the sender is silent, long before `timeout_s`. No radio is dropped."""
    monkeypatch.setattr("sdr_otac.bench.pool._ON_AIR_S", 0.1)
    with open_rig(make_bench(timeout_s=100), blocking=True) as rig:

        def hang(real, *values):
            wait_for(lambda: "silence" in rig.radios[0].calls, 30)
            return real(*values)

        rig.radios[stuck].hooks[call] = hang
        rig.round((0, 1))
        assert not rig.air.radiating()
        assert rig.medium.pool.online == [0, 1, 2]


def test_a_bench_that_is_always_slow_gets_more_time_on_the_air(monkeypatch, caplog):
    monkeypatch.setattr("sdr_otac.bench.pool._ON_AIR_S", 0.0)
    with open_rig(make_bench(timeout_s=100), blocking=True) as rig:

        def after_the_sender_is_silenced(real, count):
            wait_for(lambda: "silence" in rig.radios[0].calls and not rig.air.radiating(), 60)
            return real(count)

        rig.radios[2].hooks["capture"] = after_the_sender_is_silenced
        assert 2 in rig.round().lost
        assert "frames taken off the air" in [each.subject for each in rig.medium.warnings()]
        rig.radios[2].hooks["capture"] = lambda real, count: time.sleep(0.2) or real(count)
        await_return(rig, (0,))
    assert "taken off the air" in caplog.text


def test_a_radio_that_comes_back_sending_is_muted_long_before_it_is_reopened(monkeypatch):
    monkeypatch.setattr("sdr_otac.bench.pool._RETRY_S", (1000, 1000))
    with open_rig(make_bench(), blocking=True) as rig:
        sender = rig.radios[0]
        sender.hooks["close"] = lambda real: None
        rig.radios[1].hooks["capture"] = lambda real, count: (
            setattr(sender, "unplugged", True) or real(count)
        )
        rig.round()
        wait_for(lambda: "mute" in sender.calls, 30)
        assert rig.air.radiating()
        sender.unplugged = False
        wait_for(lambda: not rig.air.radiating(), 30)


def test_a_radio_that_cannot_take_the_time_stays_out_and_the_others_go_on():
    def no_pps(real, peers):
        if rig.radios[2].inner in peers:
            raise RadioError("Radio 'sim2' sees no PPS.")
        real(peers)

    with open_rig(make_bench("shared")) as rig:
        rig.radios[0].hooks["share_time"] = no_pps
        rig.radios[2].unplug()
        rig.round()
        rig.radios[2].unplugged = False
        for _ in range(100):
            rig.good_round(lost={2: Loss.OFFLINE})
        assert rig.radios[0].calls.count("share_time") < 20


@blocking_or_not
def test_with_too_few_radios_it_waits_and_then_fails(blocking):
    with open_rig(make_bench(radios=2, timeout_s=100), blocking=blocking) as rig:
        rig.radios[1].unplug()
        rig.round()
        with (
            impatient(rig),
            pytest.raises(RadioError, match=r"Too few radios.*'sim1' is unplugged"),
        ):
            rig.round()
        rig.radios[1].unplugged = False
        rig.good_round()


def test_solve_converges_although_a_radio_is_away_for_a_while():
    def meddle(done, total):
        if done == 50:
            radios[3].unplug()
        radios[3].unplugged &= done < 120

    with rigging() as radios:
        result = sdr_otac.run(
            "solve", bench=make_bench(radios=5), overrides={"iterations": 400}, progress=meddle
        )
    assert set(result.summary["lost_by_reason"]) == {"offline"}
    assert result.summary["nmse_db"] < -15


@pytest.mark.parametrize(("mode", "call"), [("tones", "capture"), ("shared", "arm_capture")])
@blocking_or_not
@pytest.mark.parametrize(
    ("interrupt", "raised"),
    [
        (lambda: 1 / 0, ZeroDivisionError),
        (lambda: os.kill(os.getpid(), signal.SIGTERM), SystemExit),
        (lambda: os.kill(os.getpid(), signal.SIGINT), KeyboardInterrupt),
    ],
    ids=["bug", "sigterm", "ctrl-c"],
)
def test_an_exit_in_the_middle_of_a_round_leaves_silence_and_no_thread(
    mode, call, blocking, interrupt, raised
):
    def while_on_the_air(real, *values):
        while not rig.air.radiating():
            time.sleep(0.001)
        interrupt()
        return real(*values)

    # A background job inherits it ignored.
    earlier = signal.signal(signal.SIGINT, signal.default_int_handler)
    try:
        with pytest.raises(raised), open_rig(make_bench(mode), blocking=blocking) as rig:
            rig.radios[1].hooks[call] = while_on_the_air
            rig.round()
    finally:
        signal.signal(signal.SIGINT, earlier)
    assert not rig.air.radiating()
    assert all(radio.calls[-1] == "close" for radio in rig.radios)
    for thread in threading.enumerate():
        if thread.name.startswith("radio-"):
            thread.join(20)
            assert not thread.is_alive()


def test_radios_are_closed_if_a_later_one_does_not_open():
    def refuse(real):
        raise RadioError("No device.")

    with (
        rigging(hooks={2: {"open": refuse}}) as radios,
        pytest.raises(RadioError, match="No device"),
    ):
        sdr_otac.run("solve", bench=make_bench())
    assert [radio.calls[-1] for radio in radios] == ["close"] * 3
