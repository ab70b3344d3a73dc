"""The node block among plain nodes, in virtual time, and its flowgraphs on emulated radios."""

import signal
import time

import numpy as np
import pytest

import sdr_otac
from benchmarks.nodes.virtual_hosts import EPOCH_S
from sdr_otac.bench.settings import load_bench
from sdr_otac.grc.blocks.detour import Detour
from sdr_otac.grc.blocks.packets import Packet
from sdr_otac.support.errors import InputError
from sim_backend.emulators import Emulator
from tests.bench_medium.rigs import make_bench, make_profile
from tests.grc.runtime import Inbox, gr, otac, packets_in, run, stock, until, wait
from tests.nodes.network import START_S, UP_AND_DOWN, Network, subjects
from tests.sim_backend.emulators.patience import patient  # noqa: F401 (a fixture)
from tests.support import library


@pytest.fixture(autouse=True)
def no_plots(monkeypatch):
    monkeypatch.setattr("sdr_otac.nodes.merging.save_plots", lambda result, folder: None)


class Unsolved(sdr_otac.Problem):
    dimension = 2
    value_range = (-1.0, 1.0)

    def cost(self, round_index):
        return None


class Flowgraph:
    """Radio 0 of a network, with these blocks before its node and after it."""

    def __init__(self, network, keys, profile=None, before=(), after=(), problem=None):
        self.graph = gr.top_block()
        self.heard = stock.vector_sink_c()
        self.sent = stock.vector_sink_c()

        def program(host):
            name = network.names[0]
            radio = otac.NodeRadio(network.hosts.bench, name, profile, driver=host.radio)
            arguments = (
                None if problem else "solve",
                EPOCH_S + START_S,
                network.folder / name,
                keys,
            )
            self.node = otac.NodeBlock(radio, *arguments, problem=problem, clock=host)
            source = otac.NodeSource(radio)
            self.graph.connect(source, *before, self.node, *after, otac.NodeSink(radio))
            self.graph.connect(source, self.heard)
            self.graph.connect(self.node, self.sent)
            self.states = Inbox(self.graph, self.node, "state")
            run(self.graph)
            return self.node.summary

        network.results[0] = network.hosts.launch(program)


@pytest.mark.parametrize("mode", ["tones", "shared"])
def test_a_flowgraph_node_and_four_others_converge_as_five_others_do(mode, tmp_path):
    bench = make_bench(mode, 5)
    profile = make_profile(bench)
    mixed, plain = (
        Network(bench, tmp_path / name, profile=profile, iterations=50)
        for name in ("mixed", "plain")
    )
    flowgraph = Flowgraph(mixed, "iterations=50", profile)
    summary = mixed.run()[0]
    plain.run()
    merged = mixed.merge()
    np.testing.assert_array_equal(merged.states, plain.merge().states)
    assert merged.summary["nmse_db"] < -10 and merged.summary["lost_rounds"] == 0
    assert [facts["rounds"] for facts, _ in flowgraph.states] == list(range(1, 51))
    assert flowgraph.states[-1][1] == pytest.approx(merged.states[0][0], abs=1e-6)
    assert flowgraph.states[-1][0]["nmse_db"] == pytest.approx(summary["nmse_db"], abs=0.01)
    sent, heard = (
        {tags.get("round") for _, tags in packets_in(tap)}
        for tap in (flowgraph.sent, flowgraph.heard)
    )
    assert (
        len(sent) == summary["frames_sent"] and not sent & heard and sent | heard >= set(range(50))
    )


def test_the_radio_sends_and_the_node_judges_what_the_flowgraph_has_made_of_the_samples(tmp_path):
    """A filter that only delays turns a repeated frame round, and leaves no seam in it."""
    network = Network(make_bench("tones", 2), tmp_path, iterations=16)
    delay = [0.0] * 7 + [0.5]
    after = [library("gnuradio.filter").fir_filter_ccf(1, delay)]
    flowgraph = Flowgraph(
        network, {"iterations": 16}, before=[stock.multiply_const_cc(0)], after=after
    )
    other = network.launch(1)
    network.hosts.run()
    assert other.result()["lost_rounds"] == 0
    assert "no_frame" in str(flowgraph.node.error)
    on_air = [samples for name, _, samples in network.hosts.sent if name == "sim0"]
    made = [
        0.5 * np.roll(samples[: len(samples) // 2], 7) for samples, _ in packets_in(flowgraph.sent)
    ]
    assert len(made) > 3 and np.array(on_air) == pytest.approx(np.array(made), abs=1e-6)


def test_each_agent_of_a_shared_radio_gives_its_state_also_where_no_solution_is_known(tmp_path):
    network = Network(make_bench("tones", 2), tmp_path, None, iterations=8, agents=3)
    flowgraph = Flowgraph(network, "iterations=8 agents=3", problem=Unsolved)
    network.launch(1, problem=Unsolved)
    network.run()
    assert [facts["agent"] for facts, _ in flowgraph.states] == [0, 2] * 8
    assert all(np.isnan(facts["nmse_db"]) for facts, _ in flowgraph.states)


def test_a_packet_that_returns_late_is_not_taken_for_the_next():
    detour = Detour("frame")
    samples = np.ones(4, np.complex64)
    taken = []
    assert detour.carry(samples, {}, lambda: taken.append(detour.take()) or True) is None

    def return_both():
        taken.append(detour.take())
        detour.give_back(taken[0])
        assert detour._returned is None
        detour.give_back(taken[1])

    assert detour.carry(2 * samples, {}, return_both).tolist() == [2] * 4
    with pytest.raises(InputError, match="must keep both"):
        detour.give_back(Packet(taken[1].tags, samples[:3]))


def test_a_flowgraph_that_holds_frames_back_sends_none_and_says_so(tmp_path, caplog, monkeypatch):
    carry = Detour.carry

    def carry_captures_patiently(detour, samples, facts, overdue):
        """The short timeout is for the frames, which never return."""
        return carry(detour, samples, facts, overdue if detour.what == "frame" else lambda: False)

    monkeypatch.setattr(Detour, "carry", carry_captures_patiently)
    bench = make_bench("tones", 2, timeout_s=0.02)
    network = Network(bench, tmp_path, iterations=16)
    valve = stock.copy(gr.sizeof_gr_complex)
    valve.set_enabled(False)
    Flowgraph(network, {"iterations": 16}, after=[valve])
    network.launch(1)
    network.hosts.run()
    assert {name for name, _, _ in network.hosts.sent} == {"sim1"}
    assert "5 frames in a row did not pass the flowgraph" in caplog.text
    assert "frames held back: sim0" in subjects(network.stored_summary(0))


@pytest.mark.parametrize(
    ("make", "cause"),
    [
        (lambda radio, out: otac.NodeRadio("", "sim0"), "--set bench="),
        (lambda radio, out: otac.NodeRadio("sim-clean", "sim9"), "has no radio 'sim9'"),
        (lambda radio, out: otac.NodeBlock(radio, "solve", "", out), "--set start_time="),
        (lambda radio, out: otac.NodeBlock(radio, "solve", "noon", out), "Unix seconds"),
        (lambda radio, out: otac.NodeBlock(radio, "solve", 0, ""), "--set out="),
        (
            lambda radio, out: otac.NodeBlock(radio, "solve", 0, out, "iterations 5"),
            "words such as",
        ),
        (
            lambda radio, out: otac.NodeBlock(radio, "solve", 0, out, "iteration=5"),
            "Did you mean 'iterations'",
        ),
        (
            lambda radio, out: otac.NodeBlock(radio, "solve", 0, out, "runs=2"),
            "A node does one run",
        ),
        (lambda radio, out: otac.NodeSink("sim0"), "ID of an OTAC Node Radio"),
        (lambda radio, out: [otac.NodeSource(radio) for _ in range(2)], "one source"),
    ],
)
def test_a_bad_parameter_is_refused_before_anything_is_opened_or_written(make, cause, tmp_path):
    with pytest.raises(InputError, match=cause):
        make(otac.NodeRadio("sim-clean", "sim0"), tmp_path / "out")
    assert list(tmp_path.iterdir()) == []


def emulated(make):
    keys = {"round_period_s": 0.5} | (
        {} if make == "pluto" else {"waveform": "burst", "sync": "shared"}
    )
    bench = load_bench(f"{make}-emulated", keys)
    return Emulator(bench.model_copy(update={"radios": bench.radios[:2]}), wall_clock=True)


#: It nearly always sends, and joins so soon that it has no need to listen first. If it is late, it
#: does that.
TALKATIVE = "send_probability=0.9999 iterations=5000"


@pytest.mark.parametrize(("make", "number"), [("pluto", signal.SIGHUP), ("usrp", signal.SIGINT)])
def test_a_node_flowgraph_sends_falls_silent_and_leaves_a_folder(start, tmp_path, make, number):
    """Nothing here depends on which rounds it is in time for."""
    name = f"{make}0"
    with emulated(make) as emulator:
        (tmp_path / "bench.toml").write_text(emulator.bench.to_toml())
        files = {"bench": tmp_path / "bench.toml", "out": tmp_path / name}
        node = start(
            f"{make}_node",
            emulator.environment,
            radio=name,
            start_time=time.time(),
            keys=TALKATIVE,
            **files,
        )
        node.until(lambda: {"stream", "cyclic"} & {each.kind for each in emulator.radiated(name)})
        assert node.end(number) == 0
        assert emulator.transmitter(name).silent and not emulator.transmitter(name).is_open
    assert "Start the flowgraph again" in node.output
    assert list(
        sdr_otac.merge([tmp_path / name], tmp_path / "all", partial=True).summary["nodes"]
    ) == [name]


def test_a_flowgraph_that_is_stopped_in_the_middle_of_a_frame_is_silent_and_can_go_on(tmp_path):
    with emulated("pluto") as emulator:
        graph = gr.top_block()
        radio = otac.NodeRadio(emulator.bench, "pluto0")
        node = otac.NodeBlock(radio, "solve", time.time() + 1, tmp_path / "node", TALKATIVE)
        graph.connect(otac.NodeSource(radio), node, otac.NodeSink(radio))
        graph.start()
        try:
            until(lambda: emulator.transmitter("pluto0").source == "cyclic" or node.error)
        finally:
            graph.stop()
            wait(graph)
        assert node.error is None and emulator.transmitter("pluto0").silent
        graph.start()
        until(lambda: emulator.transmitter("pluto0").is_open or node.error)
        graph.stop()
        wait(graph)
        assert node.error is None and not emulator.transmitter("pluto0").is_open


@pytest.mark.parametrize("mode", ["tones", "shared"])
def test_a_flowgraph_node_carries_exchanges_of_two_widths(mode, tmp_path):
    keys = {"scheme": UP_AND_DOWN, "iterations": 4}
    mixed, plain = (Network(make_bench(mode, 2), tmp_path / name, **keys) for name in "ab")
    flowgraph = Flowgraph(mixed, keys)
    mixed.run()
    plain.run()
    np.testing.assert_array_equal(mixed.merge().states, plain.merge().states)
    sent = [(tags["round"], tags["exchange"]) for _, tags in packets_in(flowgraph.sent)]
    assert sent == [(index, 1) for index in range(4)]
