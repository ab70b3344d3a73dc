"""The Pluto and USRP flowgraphs on emulated devices, with each other and with a Python bench."""

import signal
import subprocess
from itertools import count

import numpy as np
import pytest

from sdr_otac.bench.medium import open_medium
from sdr_otac.bench.opening import open_radios
from sdr_otac.bench.settings import load_bench
from sdr_otac.experiments.assembly import make_problem, problem_factory, run_streams
from sdr_otac.experiments.settings import load_experiment
from sdr_otac.method.protocol.medium import Frame
from sdr_otac.schemes.over_the_air import make_transceivers
from sdr_otac.support.streams import Streams
from sdr_otac.waveforms.choice import make_waveform
from sdr_otac.waveforms.search import FrameSearch
from sim_backend.emulators import Emulator
from tests.grc.runtime import PATIENCE_S, until
from tests.sim_backend.emulators.patience import limits, patient  # noqa: F401 (a fixture)

#: By make: the waveform of its flowgraphs, its lowest transmit gain and its nominal one.
MAKES = {"pluto": ("tones", -89.75, -10), "usrp": ("burst", 0, 70), "uhd": ("burst", 0, 70)}


@pytest.fixture(autouse=True)
def streams_may_break(patient):  # noqa: F811
    """GNU Radio's own blocks time out, so one program's stream must not hold another's up."""
    with limits("neglect"):
        yield


def emulated(make, overrides=None, **air):
    bench = load_bench(f"{make}-emulated", {"waveform": MAKES[make][0], **(overrides or {})})
    air = {"link_spread_db": 0, "link_snr_db": 25, **air}
    return Emulator(
        bench.model_copy(update={"radios": bench.radios[:3], "air": air}), real_time=True
    )


def only(bench, *indices):
    return bench.model_copy(update={"radios": tuple(bench.radios[index] for index in indices)})


def benchs_code(**keys):
    experiment = load_experiment("average", {"protocol": "robust", **keys})
    streams = run_streams(experiment, 0)
    problem = make_problem(experiment, problem_factory(experiment), streams)
    return make_transceivers(experiment, problem, streams, None).code


def assert_silent(emulator, make):
    assert emulator.radiating() == {}
    assert emulator.transmitter(f"{make}0").gain_db == MAKES[make][1]


@pytest.mark.parametrize("make", MAKES)
def test_the_sender_starts_at_the_lowest_gain_and_the_listener_and_a_bench_read_its_value(
    start, make
):
    _, lowest_db, nominal_db = MAKES[make]
    with emulated(make, carrier_ppm=25, clock_ppm=25, converter_bits=12, dc_dbfs=-45) as emulator:
        one, other, _ = emulator.addresses.values()
        sender = start(
            f"{make}_sender",
            emulator.environment,
            sliders=True,
            address=one,
            max_tx_gain_db=nominal_db,
        )
        listener = start(f"{make}_listener", emulator.environment, address=other)
        sender.until(lambda: emulator.transmitter(f"{make}0").source == "stream" or sender.lines)
        assert emulator.transmitter(f"{make}0").highest_gain_db == lowest_db
        sender.slide("gain_db", nominal_db)
        listener.until(lambda: len(listener.lines) >= 2)
        assert listener.lines[1]["values"] == pytest.approx([0.5], abs=0.05)
        assert (
            not emulator.receiver(f"{make}1").agc and not emulator.receiver(f"{make}1").iq_tracking
        )
        assert make == "pluto" or min(emulator._devices[f"{make}1"].bandwidth_hz.values()) >= 1e6
        sender.slide("level", -0.3)
        listener.until(lambda: listener.lines[-1]["values"] == pytest.approx([-0.3], abs=0.05))
        assert listener.end(signal.SIGINT) == 0

        code = benchs_code(**{"average.dimension": 1})
        search = []
        waveform = make_waveform(emulator.bench.waveform_settings, code.slots)
        with open_radios(only(emulator.bench, 1)) as (radio,):
            sender.until(
                lambda: (
                    search.extend(FrameSearch(waveform, 0.05).push(radio.capture(60_000).samples))
                    or search[2:]
                )
            )
        estimates = [code.decode(found.energies[None], found.tag) for found in search]
        assert np.median([each.weighted_sum / each.weight for each in estimates]) == pytest.approx(
            -0.3, abs=0.05
        )

        assert emulator.transmitter(f"{make}0").highest_gain_db == nominal_db
        assert sender.end(signal.SIGHUP) == 0
        assert_silent(emulator, make)


@pytest.mark.parametrize("make", MAKES)
def test_the_listener_reads_the_rounds_of_a_python_bench(start, make):
    code = benchs_code()
    values = np.linspace(-0.9, 0.8, 8)
    rounds = count(1000)
    # Which has no AGC to switch off.
    x310 = {} if make == "pluto" else {"radios.1.options.emulate.model": "x310"}
    with (
        emulated(make, x310) as emulator,
        open_medium(only(emulator.bench, 0, 2), None, streams=Streams(0)) as medium,
    ):
        address = emulator.addresses[f"{make}1"]
        listener = start(
            f"{make}_listener", emulator.environment, address=address, dimension=0, first_round=1000
        )
        listener.until(lambda: emulator.receiver(f"{make}1").is_open)

        def send_a_round():
            index = next(rounds)
            medium.exchange(
                Frame(index, np.array([0]), np.array([1]), code.encode(values[None], index), 1)
            )
            return listener.lines

        (line, *_) = listener.until(send_a_round)
        assert line["values"] == pytest.approx(values, abs=0.05)
        assert 1000 <= line["round"] < next(rounds)


@pytest.mark.parametrize("make", MAKES)
def test_a_gain_above_the_ceiling_ends_the_sender_in_silence(start, make):
    nominal_db = MAKES[make][2]
    with emulated(make) as emulator:
        gains = {"tx_gain_db": nominal_db - 5, "max_tx_gain_db": nominal_db}
        sender = start(
            f"{make}_sender",
            emulator.environment,
            sliders=True,
            address=emulator.addresses[f"{make}0"],
            **gains,
        )
        sender.until(lambda: emulator.transmitter(f"{make}0").highest_gain_db == nominal_db - 5)
        sender.slide("gain_db", nominal_db + 1)
        sender.end()
        assert "above the ceiling" in sender.output
        assert emulator.transmitter(f"{make}0").highest_gain_db == nominal_db - 5
        assert_silent(emulator, make)


def test_the_command_leaves_a_pluto_silent_when_its_terminal_closes(grc_run):
    with emulated("pluto") as emulator:
        words = grc_run(
            "pluto_sender",
            "--set",
            f"address={emulator.addresses['pluto0']}",
            "--set",
            "tx_gain_db=-20",
        )
        with subprocess.Popen(words, stderr=subprocess.PIPE, text=True) as command:
            try:
                until(
                    lambda: (
                        emulator.transmitter("pluto0").highest_gain_db == -20
                        or command.poll() is not None
                    )
                )
                command.send_signal(signal.SIGHUP)
                errors = command.communicate(timeout=PATIENCE_S)[1]
            finally:
                command.kill()
        assert (
            "Traceback" not in errors and emulator.transmitter("pluto0").highest_gain_db == -20
        ), errors
        assert_silent(emulator, "pluto")


def test_a_pluto_listener_that_runs_for_under_a_second_exits(grc_run):
    with emulated("pluto") as emulator:
        words = grc_run(
            "pluto_listener", "--seconds", "0.1", "--set", f"address={emulator.addresses['pluto0']}"
        )
        subprocess.run(words, check=True, timeout=PATIENCE_S)
        until(lambda: not emulator.receiver("pluto0").is_open)
