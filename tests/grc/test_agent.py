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
