"""A problem gives the same numbers on one host and on nodes, or the run says why not."""

import threading
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import sdr_otac as otac
from sdr_otac.experiments.assembly import make_loop, make_problem, problem_factory, run_streams
from sdr_otac.experiments.single import Run
from sdr_otac.method.problem.rows import OwnRows
from sdr_otac.results.result import METRICS
from sdr_otac.support.notices import Notice, Severity
from tests.bench_medium.rigs import make_bench
from tests.nodes.network import Network

AGENTS = 5
DIMENSION = 3
GAINS = np.random.default_rng(0).uniform(0.5, 2, (AGENTS, AGENTS))
#: Powers are sent as float32.
ROUNDING = 1e-5


class Wire(otac.Medium):
    """An air without noise, which waits until each of `parts` loops has sent."""

    def __init__(self, parts):
        self.barrier = threading.Barrier(parts, timeout=120)
        self.sent = {}

    def exchange(self, frame):
        sent = self.sent.setdefault(frame.round_index, np.zeros((AGENTS, frame.powers.shape[1])))
        sent[frame.senders] = frame.powers
        self.barrier.wait()
        return otac.Heard(GAINS[frame.listeners] @ sent + 0.1)

    def assumed_channel(self):
        return otac.AssumedChannel(np.full(AGENTS, 0.1), GAINS.sum(axis=1).max())


class Descent(otac.Scheme):
    """It steps by `Round.gradient`, and never talks."""

    def local_step(self, states, now):
        return self.constrain(states - 0.2 * now.gradient(states), now)

    def exchange(self, states, now):
        pass


def twice(kind):
    """A subclass of a cost that has a step of its own."""

    class Twice(kind):
        def step(self, states, rate):
            return super().step(super().step(states, rate), rate)

    return Twice


class Halfway:
    def __init__(self, targets):
        self.targets = targets

    def step(self, states, relaxation):
        states += 0.5 * relaxation * (self.targets - states)
        return states


def absolute(kind, targets):
    return kind(lambda h: abs(h - targets).sum(axis=1), lambda h: np.sign(h - targets))


def unit(states):
    return states / np.linalg.norm(states, axis=1, keepdims=True)


def sure_unit(states):
    if not states.any(axis=1).all():
        raise ValueError("a row is zero")
    return 0.5 * unit(states)


# Each takes the agents' (agents, M) targets first. Names with "joint" read other agents' rows.
COSTS = {
    "none": lambda t: None,
    "gradient": lambda t: otac.Gradient(lambda h: h - t),
    "gradient twice": lambda t: twice(otac.Gradient)(lambda h: h - t),
    "subgradient": lambda t: absolute(otac.Subgradient, t),
    "subgradient twice": lambda t: absolute(twice(otac.Subgradient), t / 2),
    "ball": lambda t: otac.Distance(otac.Ball(t, 0.1)),
    "ball twice": lambda t: twice(otac.Distance)(otac.Ball(t, 0.1)),
    "slab": lambda t: otac.Distance(otac.Slab(t, t[:, 0], 0.01)),
    "equations": lambda t: otac.Distance(otac.Equations(t[:, None], t[:, :1])),
    "own step": Halfway,
    "joint": lambda t: otac.Gradient(lambda h: h - t + 0.5 * h.mean(axis=0)),
}
CONSTRAINTS = {
    "none": lambda t: None,
    "box": lambda t: otac.Box(t - 0.2, t + 0.2),
    "joint": lambda t: lambda h: h / (1 + abs(h).max()),
}
PERTURBATIONS = {
    "none": lambda t, h: None,
    "towards": lambda t, h: t - h,
    "joint": lambda t, h: np.roll(h, 1, axis=0) - h,
}
SCORES = {
    "test error": lambda t, h: np.mean((h - 0.3) ** 2),
    "total": lambda t, h: np.sum(abs(h)),
    "loss": lambda t, h: np.mean((h - t) ** 2),
    "first agent": lambda t, h: h[0, 0],
    "constant": lambda t, h: 7,
    "joint worst": lambda t, h: np.max(abs(h - t)),
    "joint of the mean": lambda t, h: np.sum((h.mean(axis=0) - t.mean(axis=0)) ** 2),
    "joint root": lambda t, h: np.sqrt(np.mean((h - t) ** 2)),
}
TRUTHS = {"none": lambda t: None, "shared": lambda t: t.mean(axis=0), "each": lambda t: t}


def posed(cost="gradient", constraint="none", perturbation="none", truth="none", **members):
    class Posed(otac.Problem):
        dimension = DIMENSION

        def __init__(self, agents, streams):
            super().__init__(agents, streams)
            self.rng = streams.generator("targets")
            self.targets = self.rng.uniform(-0.7, 0.7, (agents, DIMENSION))

        def cost(self, round_index):
            noise = self.rng.normal(0, 0.01, self.targets.shape)
            return COSTS[cost](self.targets + noise)

        def constraint(self, round_index):
            return CONSTRAINTS[constraint](self.targets)

        def perturbation(self, states, round_index):
            return PERTURBATIONS[perturbation](self.targets, states)

        def truth(self, round_index):
            return TRUTHS[truth](self.targets)

        def metrics(self, states, round_index):
            return {
                name.replace(" ", "_"): score(self.targets, states)
                for name, score in SCORES.items()
            }

    return type("Posed", (Posed,), members)


def records_of(kind, parts, **keys):
    """The record of each part's loop, with the subjects of its warnings."""
    keys = {"agents": AGENTS, "iterations": 6, "perturbation.scale": 0.05, **keys}
    experiment = otac.load_experiment(keys, problem=kind)
    streams = run_streams(experiment, 0)
    medium = Wire(len(parts))

    def run_part(own):
        problem = make_problem(experiment, problem_factory(experiment, None, kind), streams, own)
        run = Run(experiment, problem, *make_loop(experiment, problem, medium, streams, own))
        run.go_to(experiment.iterations)
        record = run.record(with_picture=True)
        notices = map(Notice.of, record["warnings"])
        record["subjects"] = {each.subject for each in notices if each.severity > Severity.NOTE}
        record["problem_metrics"]["nmse"] = record["metrics"][:, METRICS.index("nmse")]
        return record

    with ThreadPoolExecutor(len(parts)) as pool:
        return list(pool.map(run_part, parts))


def parts_of(nodes):
    """The agents of each node, given each agent's node."""
    return [np.flatnonzero(np.equal(nodes, node)) for node in sorted(set(nodes))]


def merged(records, parts, name):
    figures = [record["problem_metrics"][name] for record in records]
    return np.average(figures, axis=0, weights=[len(own) for own in parts])


def assert_same_states(records, parts, whole):
    for record, own in zip(records, parts, strict=True):
        np.testing.assert_allclose(record["states"], whole["states"][own], atol=ROUNDING)


@settings(max_examples=80, derandomize=True, deadline=None, database=None)
@given(
    members=st.fixed_dictionaries(
        {
            "cost": st.sampled_from(list(COSTS)),
            "constraint": st.sampled_from([*CONSTRAINTS, "none", "box"]),
            "perturbation": st.sampled_from([*PERTURBATIONS, "none", "towards"]),
            "truth": st.sampled_from(list(TRUTHS)),
        }
    ),
    own_nmse=st.sampled_from([None, None, "loss", "test error", "joint root"]),
    starts_apart=st.booleans(),
    keys=st.sampled_from(
        [
            {"scheme": "noc"},
            {"scheme": "otac"},
            {"scheme": "otacs"},
            {"scheme": f"{__name__}:Descent"},
            {"protocol": "robust", "dropout.leave_probability": 0.2},
        ]
    ),
    nodes=st.lists(st.integers(0, 2), min_size=AGENTS, max_size=AGENTS).filter(np.ptp),
    seed=st.integers(0, 1000),
)
def test_nodes_give_the_numbers_of_one_host_or_say_why_not(
    members, own_nmse, starts_apart, keys, nodes, seed
):
    more = {}
    if own_nmse:
        more["nmse"] = lambda self, states, index: SCORES[own_nmse](self.targets, states)
    if starts_apart:
        more["initial_states"] = lambda self: self.rng.uniform(-0.5, 0.5, (AGENTS, DIMENSION))
    kind = posed(**members, **more)
    parts = parts_of(nodes)
    (whole,) = records_of(kind, [None], seed=seed, **keys)
    records = records_of(kind, parts, seed=seed, **keys)

    said = set().union(*(record["subjects"] for record in records))
    joint = {f"differs on nodes: {name}" for name, choice in members.items() if choice == "joint"}
    assert {subject for subject in said if subject.startswith("differs")} == joint
    if joint:
        return
    assert_same_states(records, parts, whole)
    for name, expected in whole["problem_metrics"].items():
        if name.startswith("joint") or (name == "nmse" and own_nmse == "joint root"):
            assert f"score left out on nodes: {name}" in said
            assert np.isnan(records[0]["problem_metrics"].get(name, np.nan)).all()
        else:
            np.testing.assert_allclose(merged(records, parts, name), expected, atol=10 * ROUNDING)


PARTS = parts_of([0, 1, 2, 0, 2])


@pytest.mark.parametrize("constraint", [unit, sure_unit])
@pytest.mark.filterwarnings("error::RuntimeWarning")
def test_a_function_need_not_be_defined_at_the_other_agents_rows(constraint):
    kind = posed()
    kind.constraint = lambda self, round_index: constraint
    (whole,) = records_of(kind, [None], scheme="noc")
    assert_same_states(records_of(kind, PARTS, scheme="noc"), PARTS, whole)


@pytest.mark.parametrize(
    "members",
    [
        {"truth": lambda self, index: np.full(DIMENSION, 3.0)},
        {"initial_states": lambda self: np.full((AGENTS, DIMENSION), 3.0)},
        {"warnings": lambda self: "Mind."},
        {"metrics": lambda self, states, index: 0.5},
        {"cost": lambda *_: otac.Distance(otac.Equations(np.ones((5, 2, 3)), [[0, 1]] * 5))},
    ],
)
def test_nodes_give_the_warnings_of_one_host(members):
    kind = type("Warned", (posed(),), {"metrics": lambda *_: {}, **members})
    (whole,) = records_of(kind, [None], scheme="noc")
    assert whole["subjects"]
    for record in records_of(kind, PARTS, scheme="noc"):
        assert record["subjects"] == whole["subjects"]


def test_a_nodes_picture_counts_its_agents_equally():
    kind = posed(picture=lambda self, states: {"images": states.mean(axis=0)[None, None]})
    part = OwnRows(kind(4, otac.Streams(0)), np.array([0, 2]))
    states = np.array([[0.0, 0.0, 0.0], [1.0, 0.5, 0.25]])
    assert part.picture(states)["images"].ravel().tolist() == [0.5, 0.25, 0.125]


def test_a_loss_that_is_infinite_at_the_initial_states_is_left_out():
    def metrics(self, states, round_index):
        with np.errstate(divide="ignore"):
            return {"log_loss": np.mean(abs(self.targets) * np.log(abs(states)))}

    for record in records_of(posed(metrics=metrics), PARTS, scheme="noc"):
        assert record["subjects"] == {"score left out on nodes: log_loss"}


def test_a_score_that_did_not_vary_in_the_trials_is_given_only_while_it_does_not():
    def metrics(self, states, round_index):
        return {"all_there": np.allclose(states, 0.25, atol=1e-3)}

    cost = otac.Gradient(lambda states: states - 0.25)
    kind = posed(metrics=metrics)
    kind.cost = lambda *_: cost
    keys = {"scheme": "noc", "learning_rate.scale": 0.9}
    assert records_of(kind, [None], **keys)[0]["problem_metrics"]["all_there"][-1] == 1
    for record in records_of(kind, PARTS, **keys):
        assert np.isnan(record["problem_metrics"]["all_there"][-1])
        assert "score left out on nodes: all_there" in record["subjects"]


@pytest.mark.parametrize("draws_for_all", [True, False])
def test_own_rows_that_depend_on_an_agents_company_are_warned_of(draws_for_all):
    class Own(otac.Problem):
        dimension = DIMENSION
        computes_own_rows = True

        def cost(self, round_index):
            drawn = self.streams.generator("targets").uniform(-0.5, 0.5, (AGENTS, DIMENSION))
            targets = drawn[self.own] if draws_for_all else drawn[: len(self.own)]
            return otac.Gradient(lambda states: states - targets)

    record = records_of(Own, PARTS, scheme="noc")[1]
    assert record["subjects"] == (set() if draws_for_all else {"differs on nodes: cost"})


def test_merged_nodes_have_the_loss_and_the_local_steps_of_one_host(tmp_path):
    (tmp_path / "lab.py").write_text(
        """
import numpy as np
import sdr_otac as otac

TARGETS = np.linspace(-0.7, 0.7, 14).reshape(7, 2)

class ThreeSteps(otac.Gradient):
    def step(self, states, rate):
        for _ in range(3):
            states = super().step(states, rate)
        return states

class Training(otac.Problem):
    dimension = 2

    def cost(self, round_index):
        return ThreeSteps(lambda states: states - TARGETS)

    def metrics(self, states, round_index):
        return {"loss": np.mean((states - TARGETS) ** 2)}
"""
    )
    problem = f"{tmp_path}/lab.py:Training"
    network = Network(make_bench(), tmp_path, problem, scheme="noc", agents=7, iterations=4)
    network.run()
    result = network.merge()
    targets = np.linspace(-0.7, 0.7, 14).reshape(7, 2)
    left = 0.95 ** (3 * np.arange(5))
    np.testing.assert_allclose(result.states[0], (1 - left[-1]) * targets)
    np.testing.assert_allclose(result.metrics["loss"][0], left**2 * np.mean(targets**2))
