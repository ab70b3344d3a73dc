"""Loops that each run some of the agents give what one loop of all of them gives."""

import threading
from concurrent.futures import ThreadPoolExecutor
from contextlib import nullcontext

import numpy as np
import pytest

import sdr_otac as otac
from benchmarks.learning.unequal_links import LEAST_SQUARES
from sdr_otac.experiments.assembly import make_loop, make_problem, problem_factory, run_streams
from tests.support import ROOT

AGENTS = 5
ROUNDS = 40
PARTS = [np.array([0, 3]), np.array([1]), np.array([2, 4])]
GAINS = np.random.default_rng(0).uniform(0.5, 2, (AGENTS, AGENTS))


class Shared(otac.Medium):
    """An air without noise, which waits until each of `parts` loops has sent."""

    def __init__(self, parts):
        self.barrier = threading.Barrier(parts, timeout=120)
        self.sent = {}

    def exchange(self, frame):
        sent = self.sent.setdefault(frame.round_index, np.zeros((AGENTS, frame.powers.shape[1])))
        sent[frame.senders] = frame.powers
        self.barrier.wait()
        return otac.Heard(GAINS[frame.listeners] @ sent + 0.1 * (1 + frame.listeners[:, None]))

    def assumed_channel(self):
        return otac.AssumedChannel(0.1 * (1 + np.arange(AGENTS)), GAINS.sum(axis=1).max())


def loop_of(keys, medium, own=None):
    experiment = otac.load_experiment({"agents": AGENTS, **keys})
    streams = run_streams(experiment, 0)
    return make_loop(
        experiment,
        make_problem(experiment, problem_factory(experiment), streams, own),
        medium,
        streams,
        own,
    )[0]


@pytest.mark.parametrize(
    "keys",
    [
        {"problem": "solve", "dropout.leave_probability": 0.1},
        {"problem": "solve", "scheme": "anb"},
        {"problem": "solve", "scheme": f"{ROOT}/examples/own_scheme.py:Complement"},
        {"problem": "average", "protocol": "robust"},
        {"problem": "field", "scheme": "otacs", "field.move_interval": 10},
        {"problem": LEAST_SQUARES},
        {"problem": f"{ROOT}/examples/source_localisation.py:Localisation"},
    ],
)
def test_agents_need_no_rows_but_their_own(keys):
    whole = loop_of(keys, Shared(1))
    air = Shared(len(PARTS))
    whole.advance(ROUNDS)
    parts = [loop_of(keys, air, own) for own in PARTS]
    with ThreadPoolExecutor(len(parts)) as pool:
        list(pool.map(lambda loop: loop.advance(ROUNDS), parts))
    for own, part in zip(PARTS, parts, strict=True):
        np.testing.assert_allclose(part.states, whole.states[own], atol=1e-5)
    assert sum(part.scheme.tally.tx_energy for part in parts) == pytest.approx(
        whole.scheme.tally.tx_energy
    )


def test_a_central_scheme_refuses_a_part_of_the_agents():
    with pytest.raises(otac.InputError, match="all agents in one process"):
        loop_of({"problem": "solve", "scheme": "cen"}, Shared(1), PARTS[0])


@pytest.mark.parametrize("scheme", ["otac", "anb"])
def test_a_loop_that_skips_rounds_keeps_to_the_shared_roles(scheme):
    keys = {"problem": "solve", "scheme": scheme, "dropout.leave_probability": 0.02}
    airs = [Shared(1), Shared(1)]
    steady, late = (loop_of(keys, air) for air in airs)
    steady.advance(ROUNDS)
    late.skip(13)
    assert not late.states.any()
    late.advance(ROUNDS - 13)
    steady_senders, late_senders = (
        {index: sent.any(axis=1).tolist() for index, sent in air.sent.items()} for air in airs
    )
    assert late_senders == {
        index: senders for index, senders in steady_senders.items() if index >= 13
    }


def test_agents_of_one_radio_share_its_role():
    air = Shared(1)
    air.radio_of = np.array([0, 1, 0, 1, 2])
    otac.run("solve", overrides={"iterations": 30}, medium=lambda *_: nullcontext(air))
    sends = np.array([sent.any(axis=1) for sent in air.sent.values()])
    np.testing.assert_array_equal(sends[:, :2], sends[:, 2:4])
    assert (sends[:, 0] != sends[:, 1]).any()


def test_a_listener_that_found_no_frame_takes_no_step_and_loses_nothing():
    class Quiet(otac.Medium):
        def exchange(self, frame):
            energies = np.random.default_rng(0).random(
                (len(frame.listeners), frame.powers.shape[1])
            )
            return otac.Heard(energies, silent=frame.listeners.tolist())

    keys = {"protocol": "robust", "iterations": 20}
    result = otac.run("solve", overrides=keys, medium=lambda *_: nullcontext(Quiet()))
    np.testing.assert_array_equal(
        result.states, otac.run("solve", overrides=keys | {"scheme": "noc"}).states
    )
    assert result.summary["lost_rounds"] == 0
