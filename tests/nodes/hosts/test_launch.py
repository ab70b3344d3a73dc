"""When `run --nodes` lets its nodes begin, on hosts and by clocks that are all virtual."""

from concurrent.futures import Future
from types import SimpleNamespace

import pytest

from sdr_otac.bench.schedule import RoundSchedule
from sdr_otac.nodes.hosts import node_job
from sdr_otac.nodes.hosts.launch import LAUNCH, Nodes
from sdr_otac.support.files.settings import read_toml
from sdr_otac.waveforms.choice import make_waveform
from tests.bench_medium.rigs import make_bench
from tests.nodes.hosts.clusters import FarHost, VirtualTime

ROUNDS = 1000
PERIOD_S = 0.5
TOLERANCE_S = 0.2


class ObedientNode:
    """Stands for a `Remote` whose node is ready at once, and finishes when it is told the start."""

    has_ended = True

    def __init__(self, host, round_index):
        self.host = host
        self.news = {"ready": (round_index, PERIOD_S, TOLERANCE_S)}
        self.gone = Future()
        self.call = Future()
        self.start_s = None
        if round_index == ROUNDS:  # it had finished, and so is never ready
            self.news = {}
            self.call.set_result(None)

    def submit(self, *arguments):
        return self.call

    def result(self, call):
        return call.result()

    def tell(self, start_s):
        self.start_s = start_s
        self.call.set_result(None)
        return self.call

    def stop(self):
        self.gone.set_result(None)


def launch(folder, time, ahead_s, saved_rounds):
    """The `Nodes` after their run, and the start that all were told."""
    bench = make_bench(radios=len(ahead_s))
    remotes = {
        spec.name: ObedientNode(FarHost(spec.name, ahead, time), saved)
        for spec, ahead, saved in zip(bench.radios, ahead_s, saved_rounds, strict=True)
    }
    cluster = SimpleNamespace(host_of=lambda spec: remotes[spec.name].host)
    served = SimpleNamespace(
        settings=bench, start=lambda cluster, spec: remotes[spec.name], warnings=list
    )
    nodes = Nodes(cluster, served, folder, ROUNDS, say=lambda text: None)
    job = SimpleNamespace(run=None, plan=SimpleNamespace(keys={"agents": 3}))
    nodes.run(job, None, lambda status: None, "rounds")
    (start_s,) = {remote.start_s for remote in remotes.values()} - {None}
    assert read_toml(folder / LAUNCH)["start_unix_s"] == start_s
    return nodes, start_s


@pytest.mark.parametrize("ahead_s", [100.0, -100.0])
def test_the_start_is_two_seconds_ahead_on_the_hosts_clocks(ahead_s, tmp_path, monkeypatch):
    time = VirtualTime(monkeypatch)
    nodes, start_s = launch(tmp_path, time, [ahead_s] * 2, [0, 0])
    assert start_s - (time.time() + ahead_s) == pytest.approx(2, abs=FarHost.WAY_THERE_S)
    assert nodes.notices() == []


def test_a_resumed_run_goes_on_with_the_first_round_that_no_node_has_run(tmp_path, monkeypatch):
    """Before it, all have the time to listen for 14 rounds."""
    time = VirtualTime(monkeypatch)
    _, start_s = launch(tmp_path, time, [0, 0, 0], [480, 500, 490])
    wait_s = start_s + 500 * PERIOD_S - time.time()
    assert wait_s == pytest.approx(2 + 14 * PERIOD_S, abs=FarHost.WAY_THERE_S)


def test_clocks_that_are_nearly_too_far_apart_give_a_notice(tmp_path, monkeypatch):
    nodes, _ = launch(tmp_path, VirtualTime(monkeypatch), [0, 0.15], [0, 0])
    (notice,) = nodes.notices()
    assert "host 'sim1' is at least 146 ms ahead" in notice


def test_once_a_node_has_finished_the_others_keep_the_start(tmp_path, monkeypatch):
    time = VirtualTime(monkeypatch)
    _, first_s = launch(tmp_path, time, [0, 0], [0, 0])
    time.now_s += 3600
    assert launch(tmp_path, time, [0, 0], [ROUNDS, 990])[1] == first_s


@pytest.mark.parametrize("mode", ["tones", "shared"])
def test_a_node_reports_the_tolerance_of_clocks_that_the_manual_gives(mode, monkeypatch):
    news = {}
    monkeypatch.setattr(node_job.child, "report", news.update)
    bench = make_bench(mode)
    waveform = make_waveform(bench.waveform_settings, 18)
    node_job._report_readiness(bench, RoundSchedule(waveform, bench.rate_hz, 0.25), 7)
    spare_s = 0.25 - waveform.capture_samples / bench.rate_hz
    assert news["ready"] == pytest.approx((7, 0.25, 0.45 * spare_s if mode == "tones" else 0.5))
