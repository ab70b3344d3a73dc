"""The agent block is the product's loop."""

from contextlib import nullcontext

import numpy as np
import pytest

import sdr_otac
from sdr_otac.method.protocol.medium import Heard, Loss, Medium
from tests.grc.runtime import WAVEFORMS, Inbox, gr, otac, pdu, pmt, post, run, until, wait

GAINS = np.array([[0, 1, 0.5], [1, 0, 0.75], [0.5, 0.75, 0]])


def hear(round_index, listener, powers):
    """The energies from (agents, slots) powers, or None: a noisy, lossy channel that depends on the
    round alone.
    """
    rng = np.random.default_rng([round_index, listener])
    energies = GAINS[listener] @ powers.astype(np.float32) + rng.gamma(20, 0.001, powers.shape[1])
    return None if rng.random() < 0.1 else energies.astype(np.float32)


class PlainMedium(Medium):
    def __init__(self, link):
        self.assumed_channel = link.assumed_channel

    def exchange(self, frame):
        powers = np.zeros((3, frame.powers.shape[1]))
        powers[frame.senders] = frame.powers
        rows = {
            int(listener): hear(frame.round_index, listener, powers) for listener in frame.listeners
        }
        energies = np.array([powers[0] if row is None else row for row in rows.values()]).reshape(
            -1, powers.shape[1]
        )
        return Heard(
            energies, {listener: Loss.LATE for listener, row in rows.items() if row is None}
        )


class MessageAir(otac.base.Block):
    """The same channel between message ports."""

    def __init__(self, slots):
        super().__init__("air")
        self._powers = np.zeros((3, slots))
        self._count = 0
        self._answers = [self.offer(f"to{agent}") for agent in range(3)]
        self.accept("powers", self._receive)

    def _receive(self, message):
        facts = pmt.to_python(pmt.car(message))
        powers = pmt.to_python(pmt.cdr(message))
        self._powers[facts["agent"]] = powers if len(powers) else 0
        self._count += 1
        if self._count % 3 == 0:
            for agent, answer in enumerate(self._answers):
                energies = hear(facts["round"], agent, self._powers)
                round_index = facts["round"]
                answer(
                    pdu([], round=round_index, lost="late")
                    if energies is None
                    else pdu(energies, round=round_index)
                )


class Nearest(sdr_otac.Problem):
    dimension = 2
    value_range = (0.0, 4.0)

    def cost(self, round_index):
        return sdr_otac.Distance(
            sdr_otac.Ball(np.array([[1.0, 2.0], [3.0, 2.0], [2.0, 3.0]]), np.full(3, 1.2))
        )


@pytest.mark.parametrize(
    ("experiment", "keys", "problem"),
    [
        ("solve", {}, None),
        ("solve", {"protocol": "paper"}, None),
        ("solve", {"scheme": "otacs"}, None),
        ("average", {"dropout.leave_probability": 0.05, "seed": 3}, None),
        ("gulf", {}, None),
        (None, {}, Nearest),
    ],
)
def test_agent_blocks_give_the_numbers_of_the_python_loop(experiment, keys, problem):
    keys = {"agents": 3, "iterations": 60, "protocol": "robust", **keys}
    link = otac.Link(experiment, "burst", keys, problem=problem, noise_dbfs=-30, gain_sum=1.75)
    graph = gr.top_block()
    air = MessageAir(link.waveform.slots)
    agents = [otac.Agent(link, index) for index in range(3)]
    for index, agent in enumerate(agents):
        graph.msg_connect(agent, "powers", air, "powers")
        graph.msg_connect(air, f"to{index}", agent, "energies")
    inboxes = [Inbox(graph, agent, "state") for agent in agents]
    run(graph)
    result = sdr_otac.run(
        experiment,
        overrides=keys,
        problem=problem,
        medium=lambda *_: nullcontext(PlainMedium(link)),
    )
    assert [[facts["rounds"] for facts, _ in inbox] for inbox in inboxes] == [list(range(61))] * 3
    assert np.array([inbox[-1][1] for inbox in inboxes]) == pytest.approx(
        result.states[0], abs=1e-6
    )
    assert np.abs(inboxes[0][-1][1] - inboxes[0][0][1]).max() > 0.01
    if problem is None:
        nmse = np.mean([10 ** (inbox[-1][0]["nmse_db"] / 10) for inbox in inboxes])
        assert 10 * np.log10(nmse) == pytest.approx(result.summary["nmse_db"], abs=0.01)


def closed_loop(link, **channel):
    graph = gr.top_block()
    air = otac.Channel(3, 3, **channel)
    agents = [otac.Agent(link, index) for index in range(3)]
    for index, agent in enumerate(agents):
        encoder = otac.Encoder(link, seed=index)
        decoder = otac.Decoder(link)
        graph.connect(encoder, (air, index))
        graph.connect((air, index), otac.Synchroniser(link, packets=True), decoder)
        graph.msg_connect(agent, "powers", encoder, "powers")
        graph.msg_connect(decoder, "energies", agent, "energies")
    return graph, agents, [Inbox(graph, agent, "state") for agent in agents]


@pytest.mark.parametrize("waveform", WAVEFORMS)
def test_a_closed_loop_ends_by_itself_and_does_not_depend_on_the_schedulers_cuts(waveform):
    finals = []
    for largest_call in (10_000_000, 701):
        graph, _, inboxes = closed_loop(
            otac.Link("solve", waveform, {"agents": 3, "iterations": 30}), gains=GAINS
        )
        run(graph, largest_call)
        assert [(inbox[-1][0]["rounds"], inbox[-1][0]["lost_rounds"]) for inbox in inboxes] == [
            (30, 0)
        ] * 3
        finals.append(np.array([inbox[-1][1] for inbox in inboxes]))
    # VOLK rounds the ends of a call differently.
    assert finals[0] == pytest.approx(finals[1], abs=1e-5)


def test_agents_that_hear_nothing_say_so(capfd):
    graph, agents, _ = closed_loop(
        otac.Link("solve", "burst", {"agents": 3, "iterations": 12}), gains=0
    )
    run(graph)
    assert any(agent.error for agent in agents)
    assert "lost every frame" in capfd.readouterr().err


class Doubtful(Nearest):
    def warnings(self):
        return ["The balls were guessed."]

    def nmse(self, states, round_index):
        states[:] = 0  # which must reach neither the loop nor the PDUs


def lone_agent(keys, problem=None, energies=None):
    """An agent that has listened for all its rounds, and the states that it gave."""
    keys = {"agents": 3, "iterations": 3, "send_probability": 1e-9, **keys}
    link = otac.Link(None if problem else "solve", "burst", keys, problem=problem)
    graph = gr.top_block()
    agent = otac.Agent(link)
    states = Inbox(graph, agent, "state")
    rounds = range(keys["iterations"])
    code = link.make_code()
    values = np.full((1, link.dimension), 0.5)
    heard = energies or (lambda index, slots: code.encode(values, index)[0] + 0.01)
    messages = [pdu(heard(index, code.slots), round=index) for index in rounds]
    post(agent, "energies", *messages, last=False)
    run(graph)
    return agent, states


def test_an_agent_prints_the_warnings_of_its_run_and_a_healthy_one_prints_none(capfd):
    assert lone_agent({})[0].notices == [] and capfd.readouterr().err == ""
    agent, states = lone_agent({}, Doubtful)
    assert agent.error is None and "The balls were guessed." in agent.notices
    assert f"Warning from {agent.alias()}: The balls were guessed.\n" in capfd.readouterr().err
    np.testing.assert_array_equal(states[-1][1], lone_agent({}, Nearest)[1][-1][1])


def test_an_agent_whose_frames_hold_only_noise_fails(capfd):
    rng = np.random.default_rng(0)
    keys = {"iterations": 400, "send_probability": 0.3}
    agent, _ = lone_agent(keys, energies=lambda index, slots: rng.gamma(20, 0.001, slots))
    assert "Nothing was heard" in str(agent.error)
    assert "Nothing was heard" in capfd.readouterr().err


def test_an_agent_names_the_keys_that_its_loop_never_read():
    agent, _ = lone_agent({"learning_rate.scale": 0.3, "relaxation": 0.5})
    (notice,) = agent.notices
    assert notice.startswith("learning_rate.scale had no effect")


@pytest.mark.parametrize(
    ("keys", "parameters", "named"),
    [
        ({"channel.snr_db": -20}, {}, "channel.snr_db"),
        ({"frame.symbols_per_slot": 50}, {}, "frame.symbols_per_slot"),
        ({"runs": 5}, {}, "runs"),
        ({"burst.guard_symbols": 20}, {}, "burst.guard_symbols"),
        ({}, {"noise_dbfs": -40}, "noise_dbfs"),
        ({}, {"gain_sum": 2}, "gain_sum"),
        ({"tones.guard_bins": 6, "seed": 2}, {}, None),
        ({"protocol": "paper"}, {"noise_dbfs": -40, "gain_sum": 2}, None),
    ],
)
def test_a_link_names_what_it_does_not_use(keys, parameters, named, caplog):
    link = otac.Link("solve", "tones", keys, **parameters)
    assert [each.subject for each in link.notices] == ([f"unused keys: {named}"] if named else [])
    assert caplog.messages == link.notices


def test_a_link_names_a_files_channel_keys_unless_they_are_the_defaults(tmp_path):
    path = tmp_path / "experiment.toml"
    path.write_text('problem = "solve"\n[channel]\nsnr_db = -7.0\nfidelity = "energy"\n')
    assert [each.subject for each in otac.Link(path).notices] == ["unused keys: channel.snr_db"]


def test_a_loop_can_be_stopped_in_the_middle():
    graph, agents, inboxes = closed_loop(
        otac.Link("solve", "burst", {"agents": 3, "iterations": 10**9})
    )
    graph.start()
    until(lambda: len(inboxes[0]) > 5)
    graph.stop()
    wait(graph)
    assert all(agent.idle.is_set() and agent.error is None for agent in agents)


def test_an_open_loop_ends_with_a_message(capfd):
    graph = gr.top_block()
    agent = otac.Agent(otac.Link("solve"), timeout_s=0.1)
    Inbox(graph, agent, "powers")
    run(graph)
    assert "No energies came for round 0 in 0.1 s" in capfd.readouterr().err


def test_energies_of_another_round_are_never_mixed_in():
    # No cost.
    link = otac.Link(
        "average", "burst", {"format_version": 1, "iterations": 12, "send_probability": 1e-9}
    )
    energies = np.linspace(0, 1, link.waveform.slots)
    moved = []
    for rounds in ([0, 1, 2, 3, 11], [0, 1, 2, 0, 1, 11]):
        graph = gr.top_block()
        agent = otac.Agent(link)
        states = Inbox(graph, agent, "state")
        post(agent, "energies", *[pdu(energies + 1, round=each) for each in rounds], last=False)
        run(graph)
        moved.append(
            {
                index
                for index in range(12)
                if not np.array_equal(states[index][1], states[index + 1][1])
            }
        )
    assert moved == [{1, 2, 3, 11}, {1, 2, 11}]  # the first round only teaches the gain
