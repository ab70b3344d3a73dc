"""Radios that stall, or are unplugged in the middle of a run."""

import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack

import pytest

from calibration import calibrate_bench
from sdr_otac import run
from sdr_otac.support.errors import RadioError
from tests.radios.devices.support import LOWEST_DB, emulate, heard, opened, tone
from tests.sim_backend.emulators.patience import limits


def arm(radio):
    radio.arm_capture(1000, radio.now() + 20_000)


def queue(radio):
    radio.send_at(tone(), radio.now() + 20_000)


def send(radio):
    radio.start_cyclic(tone())


#: By name: what is done before the stall, and the call that then meets it.
CALLS = {
    "open": (None, lambda radio: radio.open()),
    "capture": (None, heard),
    "start_cyclic": (None, send),
    "silence": (send, lambda radio: radio.silence()),
    "set_gains": (None, lambda radio: radio.set_gains(rx_gain_db=20)),
}
TIMED_CALLS = {
    "finish_capture": (arm, lambda radio: radio.finish_capture()),
    "finish_send": (queue, lambda radio: radio.finish_send()),
}


def test_no_call_outlasts_a_stall_and_the_radio_then_opens_again():
    """The stalls last until each call has given up, so one that waits for ever never ends.

    They run side by side. The drivers have their own time limits only around the stall.
    """

    def give_up(radio, call):
        with pytest.raises(RadioError, match="'a'"):
            call(radio)
        radio.close()

    cases = {("pluto", name): steps for name, steps in CALLS.items()}
    cases |= {("usrp", name): steps for name, steps in (CALLS | TIMED_CALLS).items()}
    with ThreadPoolExecutor(len(cases)) as pool, ExitStack() as benches:
        rigs = {case: benches.enter_context(opened(case[0])) for case in cases}
        with limits("pluto", "soapy", "neglect"):
            futures = {}
            for case, (emulator, radio) in rigs.items():
                before, call = cases[case]
                if case[0] == "pluto":
                    radio._allow_time_for(1)  # its connection takes the limit over
                if before:
                    before(radio)
                emulator.stall("a")
                futures[case] = pool.submit(give_up, radio, call)
            failures = {case: future.exception(120) for case, future in futures.items()}
        assert not {case: failure for case, failure in failures.items() if failure}
        for (kind, name), (emulator, radio) in rigs.items():
            emulator.resume("a")
            radio.open()
            heard(radio)
            radio.close()
            assert emulator.transmitter("a").gain_db == LOWEST_DB[kind], name


@pytest.mark.parametrize(
    ("kinds", "keys"),
    [
        (["pluto"] * 5, {}),
        (["usrp"] * 5, {"waveform": "burst", "sync": "beacon"}),
        (["usrp"] * 5, {"waveform": "burst", "sync": "shared"}),
    ],
    ids=["plutos", "usrps-beacon", "usrps-shared"],
)
def test_a_run_converges_though_one_of_five_is_unplugged_and_comes_back(kinds, keys, caplog):
    """It leaves before it has learnt anything, and returns untuned: alone it would hold the error
    near -10 dB.
    """
    air = {"link_snr_db": 15, "carrier_ppm": 25, "clock_ppm": 25}
    with emulate(*kinds, air=air, **keys) as emulator:
        profile = calibrate_bench(emulator.bench, passes=2).profile
        gone = False

        def pull_the_plug(done, total):
            nonlocal gone
            if not gone:
                gone = True
                emulator.unplug("a")
            elif done >= 40 and "is back" not in caplog.text:
                emulator.plug("a")
                # It is tried again by the host's clock, however fast the rounds go.
                time.sleep(0.25)

        overrides = {"iterations": 300, "log_every": 1}
        result = run(
            "solve",
            overrides=overrides,
            bench=emulator.bench,
            profile=profile,
            progress=pull_the_plug,
        )
        assert not emulator.radiating()
    assert "'a' is dropped" in caplog.text
    assert "'a' is back" in caplog.text
    assert result.summary["lost_by_reason"]["offline"] >= 10
    assert result.summary["nmse_db"] < -15
