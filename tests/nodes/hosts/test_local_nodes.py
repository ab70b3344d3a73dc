"""`run --nodes` without a scheduler, and what it refuses."""

import logging
import os
from itertools import count

import numpy as np
import psutil
import pytest
from typer.testing import CliRunner

import sdr_otac as otac
from calibration import calibrate_bench
from sdr_otac.bench.settings import load_bench
from sdr_otac.cli.checks.findings import problems
from sdr_otac.cli.checks.muting import mute_radios
from sdr_otac.cli.checks.radios import check_radios
from sdr_otac.cli.main import build_app
from sdr_otac.nodes.folder import saved_round
from sdr_otac.nodes.hosts.clocks import require_agreement
from sdr_otac.nodes.hosts.radios import RemoteRadio
from sdr_otac.radios.base import Tuning
from sim_backend.emulators import Emulator
from tests.nodes.hosts.clusters import FarHost, VirtualTime
from tests.radios.devices.support import AIR, bench_of, emulate
from tests.sim_backend.emulators.patience import PATIENT_DRIVERS

#: In a node's process this file makes time virtual, so that no round is late on a busy machine.
#: Such nodes would not meet on the air. They go no further than round 12 until the gate is there.
GATED = """
import os
import time
from pathlib import Path

import sdr_otac as otac
from sdr_otac.experiments.checkpoint import Checkpoint
from sdr_otac.nodes import runner


class Instant:
    now_s = time.time()

    def time(self):
        return self.now_s

    def sleep(self, seconds):
        self.now_s += seconds


if os.getpid() != {client}:
    {patient_drivers}
    runner.time = Instant()
    runner.Checkpoint = lambda path, **options: Checkpoint(path, 0, 0)


class Gated(otac.Problem):
    dimension = 2

    def truth(self, round_index):
        return [0.5, 0.5]

    def cost(self, round_index):
        while round_index == 12 and os.getpid() != {client} and not Path({gate!r}).exists():
            time.sleep(0.02)
        return otac.Gradient(lambda states: states - 0.5)
"""
AGGREGATE = """

from sdr_otac.schemes.aggregate import Aggregate


class Same(Aggregate):
    pass
"""


def gated(gate):
    return GATED.format(client=os.getpid(), gate=str(gate), patient_drivers=PATIENT_DRIVERS)


def radio_processes():
    return [
        each
        for each in psutil.Process().children()
        if "sdr_otac.nodes.hosts.child" in " ".join(each.cmdline())
    ]


def test_nodes_on_an_emulated_bench_are_interrupted_and_go_on_where_they_were(
    tmp_path, monkeypatch
):
    (tmp_path / "gated.py").write_text(gated(tmp_path / "go"))
    problem = f"{tmp_path}/gated.py:Gated"
    options = {
        "bench": bench_of("pluto", "usrp", round_period_s=0.3),
        "overrides": {"iterations": 24, "scheme": "noc"},
    }
    options["out"] = folder = tmp_path / "run"

    def interrupt(done, total):
        if done == 12 and all(saved_round(folder / "nodes" / name) == 12 for name in "ab"):
            assert len(radio_processes()) == 2
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        otac.run_nodes(problem, progress=interrupt, watch=True, **options)
    page = (folder / "live.html").read_text()
    assert all(
        words in page for words in ("Interrupted at round", "NMSE (dB)", "<td>a</td>", "<td>b</td>")
    )
    assert not radio_processes()
    with pytest.raises(otac.InputError, match="will not be overwritten"):
        otac.run_nodes(problem, **options)
    with pytest.raises(otac.InputError, match="nodes = True"):
        otac.run(problem, resume=True, **options)

    (tmp_path / "go").touch()
    said = []
    monkeypatch.setattr(Emulator, "warnings", lambda emulator: ["It was slow."])
    result = otac.run_nodes(problem, resume=True, announce=said.append, **options)
    assert result.summary["warnings"] == ["It was slow."]
    assert [each["skipped_rounds"] for each in result.summary["nodes"].values()] == [0, 0]
    assert "2 nodes on this computer begin round 12 " in said[0]
    assert result.rounds[-1] == 24 and result.summary["nodes"].keys() == {"a", "b"}
    assert [spec.driver for spec in load_bench(folder / "bench.toml").radios] == [
        "emulated-pluto",
        "emulated-usrp",
    ]
    assert "Finished at round 24" in (folder / "live.html").read_text()
    assert not list(folder.glob(".*.partial"))
    assert otac.run_nodes(problem, resume=True, **options).summary == result.summary


def test_it_fails_if_the_listener_of_aggregate_heard_nothing_and_keeps_the_folder(tmp_path):
    (tmp_path / "instant.py").write_text(gated(tmp_path) + AGGREGATE)
    keys = {"scheme": f"{tmp_path}/instant.py:Same", "iterations": 8}
    bench = bench_of("pluto", "pluto", air=AIR | {"link_snr_db": -100})
    with pytest.raises(otac.RunError, match=r"^Nothing was heard: every frame was lost"):
        otac.run_nodes("mean", bench=bench, overrides=keys, out=tmp_path / "run")
    summary = otac.load_run(tmp_path / "run").summary
    assert summary["nothing_heard"] and summary["nodes"]["b"]["lost_share"] == 1
    assert not radio_processes()


def test_clocks_are_refused_only_if_they_are_surely_too_far_apart(caplog, monkeypatch):
    clock = VirtualTime(monkeypatch)

    def hosts(*ahead_s):
        return {FarHost(f"h{k}", each, clock) for k, each in enumerate(ahead_s)}

    with caplog.at_level(logging.WARNING):
        assert require_agreement(hosts(100, 101, 102), 10.0) == pytest.approx(101, abs=0.004)
        assert not caplog.messages
        require_agreement(hosts(0, 7), 10.0)
        assert "NTP" in caplog.messages[0]
    with pytest.raises(
        otac.RunError, match=r"host 'h1' is at least 11996 ms ahead of that of host 'h0'"
    ):
        require_agreement(hosts(0, 12), 10.0)


def test_clocks_on_one_pps_are_brought_to_one_second_however_slow_the_link():
    """Each reading takes 0.1 s, and the clocks were set at different edges."""
    elapsed = count(0, 100_000)
    commanded = []

    class OnPps(RemoteRadio):
        tuning = Tuning(915e6, 1e6, 0, 0)

        def __init__(self, seconds):
            self.name = "a"
            self.ticks = seconds * 10**6
            self._ahead = 0

        def _call(self, method, *arguments):
            return (
                next(elapsed) + self.ticks
                if method == "now"
                else commanded.append(arguments[-1] - self.ticks)
            )

    first, *peers = radios = [OnPps(seconds) for seconds in (12, 10, 31)]
    first.share_time(peers)
    assert np.diff([radio.now() for radio in radios]).tolist() == [100_000] * 2
    for radio in radios:
        radio.send_at(None, 20_000_007)
        radio.arm_capture(1, 20_000_007)
    assert commanded == [8_000_007] * 6


@pytest.mark.parametrize(
    ("words", "message"),
    [
        ("run solve --nodes", "add --bench"),
        ("run solve --bench pluto-emulated --scheduler tcp://127.0.0.1:1", "add --nodes"),
        ("run solve --bench pluto-emulated --nodes --record", "no recordings"),
        ("run solve --bench sim-clean --nodes", "pluto-emulated"),
        ("run solve --bench pluto-emulated --nodes --set runs=2", "one run"),
        ("run solve --bench pluto-emulated --nodes --scheduler tcp://127.0.0.1:1", "has a `host`"),
        ("calibrate pluto-emulated --out lab.toml --scheduler tcp://127.0.0.1:1", "has a `host`"),
        ("mute pluto-emulated --scheduler tcp://127.0.0.1:1", "has a `host`"),
        ("mute pluto-emulated --radio pluto9", "no radio 'pluto9'"),
        ("doctor --scheduler tcp://127.0.0.1:1", "Name one"),
    ],
)
def test_what_cannot_be_meant_is_refused_and_leaves_nothing(words, message, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    with pytest.raises(otac.InputError, match=message):
        CliRunner().invoke(build_app(), words.split(), catch_exceptions=False)
    assert not [path for path in tmp_path.rglob("*") if path.name != "runs"]


def test_one_address_on_two_hosts_is_not_taken_for_two_radios_from_one_computer(tmp_path):
    with emulate("pluto", "pluto") as emulator:
        keys = {
            "radios.0.host": "left",
            "radios.1.host": "right",
            "radios.1.address": emulator.addresses["a"],
        }
        bench = load_bench(emulator.bench, keys)
        for work in (
            check_radios,
            calibrate_bench,
            lambda bench: otac.run("solve", bench=bench),
            lambda bench: otac.run_nodes("solve", bench=bench, out=tmp_path / "run"),
        ):
            with pytest.raises(otac.InputError, match="on different hosts"):
                work(bench)
        assert problems(mute_radios(bench)) == ["a", "b"]
        assert [emulator.transmitter(name).gain_db for name in "ab"] == [-89.75, -10]
        assert problems(mute_radios(bench, only=["a"]) + check_radios(bench, only=["b"])) == []
