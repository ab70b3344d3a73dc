"""Emulated benches as a whole: presets, drivers, the control API and `sdr-otac emulate`."""

import json
import signal
import subprocess
import sys
import threading

import psutil
import pytest

import sdr_otac
from calibration import calibrate_bench
from sdr_otac.bench.opening import open_radios
from sdr_otac.bench.settings import load_bench
from sdr_otac.radios.pluto import PlutoRadio
from sdr_otac.radios.soapy.radio import SoapyRadio
from sdr_otac.support.errors import InputError
from sim_backend.emulators import Emulator
from tests.sim_backend.emulators.support import emulator, pluto, tone
from tests.support import COMMAND, cli


@pytest.mark.parametrize(
    "preset", ["pluto-emulated", "usrp-emulated", "uhd-emulated", "mixed-emulated"]
)
def test_a_preset_is_five_radios_on_the_impaired_air(preset):
    bench = load_bench(preset)
    assert len(bench.radios) == 5 and bench.air == load_bench("sim-impaired").air


def test_a_preset_gives_the_real_drivers_on_loopback_and_leaves_nothing_behind():
    def sockets():
        return {
            (found.laddr.ip, found.laddr.port) for found in psutil.Process().net_connections("inet")
        }

    before = sockets()
    threads = set(threading.enumerate())
    with open_radios(load_bench("mixed-emulated")) as radios:
        assert [type(radio) for radio in radios] == [PlutoRadio, SoapyRadio] * 2 + [PlutoRadio]
        assert {host for host, _ in sockets() - before} == {"127.0.0.1"}
    assert sockets() <= before and set(threading.enumerate()) <= threads


def test_a_mixed_bench_is_calibrated_and_converges():
    profile = calibrate_bench("mixed-emulated", passes=2).profile
    result = sdr_otac.run(
        "solve", overrides={"iterations": 300}, bench="mixed-emulated", profile=profile, out=False
    )
    assert result.summary["nmse_db"] < -12
    assert set(result.summary["lost_by_reason"]) <= {"overflow"}
    with Emulator("mixed-emulated") as served:
        profile.check(served.bench)


@pytest.mark.parametrize(
    ("preset", "overrides", "message"),
    [
        ("sim-clean", {}, "cannot be on an emulated bench"),
        ("pluto-emulated", {"radios.1.address": "ip:127.0.0.1"}, "Remove `address`"),
        ("pluto-emulated", {"radios.1.options.emulate.model": "b210"}, "libresdr"),
        ("usrp-emulated", {"radios.1.options.emulate.model": "x410"}, "b200mini"),
        ("usrp-emulated", {"radios.1.options.emulate": 3}, "table of keys"),
        ("uhd-emulated", {"radios.1.options.emulate.model": "hackrf"}, "UHD works only USRPs"),
        ("usrp-emulated", {"air.link_snr": 3}, "link_snr_db"),
    ],
)
def test_a_bench_that_cannot_be_emulated_is_refused(preset, overrides, message):
    with pytest.raises(InputError, match=message):
        Emulator(preset, overrides)


def test_wrong_orders_are_refused():
    with emulator("pluto") as bench:
        for order, message in [
            (lambda: bench.unplug("z"), "no radio 'z'"),
            (lambda: bench.inject("a", "late"), "overflow, underflow"),
            (lambda: bench.set_cables("a", pps=False), "no socket"),
            (lambda: bench.advance(float("nan")), "finite"),
        ]:
            with pytest.raises(InputError, match=message):
                order()


@pytest.mark.parametrize(("number", "status"), [(signal.SIGINT, 0), (signal.SIGTERM, 143)])
def test_emulate_serves_other_programs_takes_orders_and_cleans_up(tmp_path, number, status):
    folder = tmp_path / "a bench's $folder"
    words = [
        *COMMAND,
        "emulate",
        "mixed-emulated",
        "--json",
        "--out",
        folder,
        "--set",
        "air.leakage_dbc=-50",
    ]
    options = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True}
    with subprocess.Popen(
        words, preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL), **options
    ) as up:

        def order(line):
            print(line, file=up.stdin, flush=True)
            return up.stdout.readline()

        try:
            found = json.loads(up.stdout.readline())
            bench = load_bench(found["bench"])
            assert {radio.name: radio.address for radio in bench.radios} == found["addresses"]
            assert {radio.driver for radio in bench.radios} == {"pluto", "soapy"} and bench.air[
                "leakage_dbc"
            ] == -50
            probe = (
                '. "$1/environment.sh" && test -f "$SDR_OTAC_BENCH" && SoapySDRUtil --probe="$2"'
            )
            subprocess.run(
                ["sh", "-c", probe, "-", folder, found["addresses"]["usrp3"]],
                check=True,
                timeout=60,
            )
            with pluto(found["addresses"]["pluto2"]) as sdr:
                sdr.tx(tone(1024) * 2**15)
                assert "pluto2 (cyclic, -10 dB)" in order("status")
                assert order("unplug pluto2") == "Done.\n" and "pluto2" not in order("status")
            assert "no radio" in order("stall nobody") and order("help").startswith("Type")
            up.stdin.close()
            # The end of its input is not the end of the bench.
            with pluto(found["addresses"]["pluto0"]) as sdr:
                assert len(sdr.rx()) == 1024
        finally:
            up.send_signal(number)
        assert up.wait(60) == status
    assert list(folder.iterdir()) == []


def test_emulate_runs_a_program_and_passes_on_its_status():
    program = "import os, sys; print(open(os.environ['SDR_OTAC_BENCH']).read()); sys.exit(7)"
    gain = ["--set", "radios.1.rx_gain_db=20"]
    done = cli("emulate", "pluto-emulated", *gain, "--", sys.executable, "-c", program, status=7)
    assert done.stdout.count('address = "ip:127.0.0.1:') == 5
    # A run with a profile remarks on every gain that the file states.
    assert [
        line for line in done.stdout.splitlines() if line.startswith(("rx_gain", "tx_gain"))
    ] == ["rx_gain_db = 20.0"]


def test_emulate_overwrites_nothing(tmp_path):
    (tmp_path / "bench.toml").write_text("mine")
    assert (
        "will not be overwritten"
        in cli("emulate", "pluto-emulated", "--out", tmp_path, status=2).stderr
    )
    assert [path.read_text() for path in tmp_path.iterdir()] == ["mine"]
