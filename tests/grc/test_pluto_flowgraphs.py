"""What a Pluto radiates while GNU Radio's own blocks set it up, and signals meanwhile."""

import signal

import pytest

from tests.grc.runtime import PATIENCE_S
from tests.radios.devices.support import emulate
from tests.radios.devices.test_pluto_radiation import calibration_mode, leave_it_loud
from tests.sim_backend.emulators.patience import patient  # noqa: F401 (a fixture)


def test_the_listener_radiates_nothing_and_the_sender_calibrates_once_on_its_frequency(start):
    models = {f"radios.{k}.options.emulate.model": "libresdr" for k in range(2)}
    with emulate("pluto", "pluto", overrides=models) as emulator:
        leave_it_loud(emulator)
        emulator.radiated("b")
        listener = start("pluto_listener", address=emulator.addresses["a"])
        sender = start("pluto_sender", address=emulator.addresses["b"], tx_gain_db=-10)
        listener.until(lambda: len(listener.lines) >= 2)
        assert (listener.end(signal.SIGINT), sender.end(signal.SIGINT)) == (0, 0)

        assert emulator.radiated("a") == []
        radiated = emulator.radiated("b")
        assert [each.kind for each in radiated].count("calibration") == 1
        assert [each.frequency_hz for each in radiated] == pytest.approx(
            [915e6] * len(radiated), abs=5
        )
        assert {each.channel for each in radiated} == {0}
        assert emulator.radiating() == {}
        assert [calibration_mode(emulator, name=name) for name in "ab"] == ["auto", "auto"]


INTERRUPT = "signal.raise_signal(signal.SIGINT)"
#: The source is made, and the signal comes before the flowgraph holds it.
UNHELD = f"(lambda *given: (iio.fmcomms2_source_fc32(*given), {INTERRUPT})[0])("


@pytest.mark.parametrize(
    "edits",
    [{"iio.fmcomms2_source_fc32(": UNHELD}, {"qapp.exec_()": f"{INTERRUPT}; qapp.exec_()"}],
    ids=["while its source is made", "just before Qt's loop runs"],
)
def test_a_sigint_ends_the_listener_as_it_starts(start, edits):
    with emulate("pluto") as emulator:
        listener = start("pluto_listener", edits=edits, address=emulator.addresses["a"])
        assert listener.process.wait(PATIENCE_S) in (0, -signal.SIGINT)
        assert calibration_mode(emulator, name="a") == "auto"
