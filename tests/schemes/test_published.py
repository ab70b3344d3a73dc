"""Published schemes, against plain versions of their papers' equations, and closed forms."""

import ast
import shutil
import sys
from contextlib import nullcontext

import numpy as np
import pytest
from scipy.optimize import brentq
from scipy.special import betainc, ndtr

import sdr_otac as otac
from sdr_otac.experiments.assembly import (
    make_loop,
    make_problem,
    problem_factory,
    run_streams,
    simulated_medium,
)
from sdr_otac.support.files.store import load_state, save_state
from tests.montecarlo import assert_mean
from tests.support import ROOT

AGENTS = 5
SIZE = 4
RNG = np.random.default_rng(0)
TARGETS = RNG.uniform(-1, 1, (AGENTS, SIZE))
START = RNG.uniform(-0.2, 0.2, (AGENTS, SIZE))
UNEQUAL = RNG.uniform(0.5, 2, (AGENTS, AGENTS)) * (1 - np.eye(AGENTS))
NOISE = 0.1 * np.arange(1, AGENTS + 1)


def pull(targets=TARGETS, start=START, value_range=(-1, 1)):
    """The problem with the costs ½‖h − target‖²."""

    class Pull(otac.Problem):
        dimension = targets.shape[1]

        def cost(self, round_index):
            return otac.Gradient(lambda states: states - targets)

        def initial_states(self):
            return start

    Pull.value_range = value_range
    return Pull


class MeanAir(otac.Medium):
    """Every energy is its mean. The frames of the rounds `lost` reach nobody."""

    def __init__(self, gains, lost=()):
        self.gains = gains
        self.lost = lost
        self.frames = []

    def exchange(self, frame):
        self.frames.append(frame)
        energies = (
            self.gains[np.ix_(frame.listeners, frame.senders)] @ frame.powers
            + NOISE[frame.listeners, None]
        )
        lost = frame.listeners.tolist() if frame.round_index in self.lost else []
        return otac.Heard(energies, dict.fromkeys(lost, otac.Loss.CLIPPED))

    def link_gains(self):
        return self.gains

    def assumed_channel(self):
        return otac.AssumedChannel(NOISE, self.gains.sum(axis=1).max())


def run(keys, air=None, problem=None):
    medium = air and (lambda *_: nullcontext(air))
    return otac.run({"agents": AGENTS, **keys}, problem=problem or pull(), medium=medium)


def final(keys, air=None, problem=None):
    return run(keys, air, problem).states


def subjects(result):
    return {notice["subject"] for notice in result.summary["notices"]}


@pytest.mark.parametrize(
    ("name", "kind"), [("ncota", "Ncota"), ("fskmv", "Fskmv"), ("ncairfl", "NcAirFl")]
)
def test_they_use_the_public_interface_alone_and_run_as_a_users_file(name, kind, tmp_path):
    path = ROOT / "sdr_otac" / "schemes" / f"{name}.py"
    nodes = list(ast.walk(ast.parse(path.read_text())))
    imported = {
        alias.name for node in nodes if isinstance(node, ast.Import) for alias in node.names
    }
    imported |= {
        "." * node.level + f"{node.module}." for node in nodes if isinstance(node, ast.ImportFrom)
    }
    outside = {*sys.stdlib_module_names, "numpy", "pydantic"}
    assert {each for each in imported if each.split(".")[0] not in outside} == {"sdr_otac"}
    used = [node for node in nodes if isinstance(node, ast.Attribute)]
    assert {node.attr for node in used if getattr(node.value, "id", "") == "otac"} <= set(
        otac.__all__
    )
    assert [node.attr for node in used if node.attr.startswith("_")] == []
    copy = shutil.copy(path, tmp_path / "mine.py")
    np.testing.assert_array_equal(
        *(final({"scheme": each, "iterations": 10}) for each in (name, f"{copy}:{kind}"))
    )


@pytest.mark.parametrize(
    ("share", "power", "decay"), [(0.2, "peak", None), (0.7, "peak", None), (0.2, "mean", 0.3)]
)
def test_ncota_is_the_papers_recursion(share, power, decay):
    air = MeanAir(UNEQUAL)
    rounds = 40
    p = 0.4
    keys = {"scheme": "ncota", "ncota.radius": share, "iterations": rounds, "send_probability": p}
    keys |= {"ncota.power": power, "ncota.decay": decay}
    result = run(
        keys
        | {"step_size": {"scale": 0.2, "period": 1}, "learning_rate": {"scale": 0.9, "period": 1}},
        air,
    )

    r = share * np.sqrt(SIZE)
    codebook = np.sqrt(SIZE) * r * np.vstack([np.eye(SIZE), -np.eye(SIZE), np.zeros(SIZE)])
    states = START.copy()
    projections = 0
    for i, frame in enumerate(air.frames):
        mixtures = np.hstack([states, -states]).clip(0) / (np.sqrt(SIZE) * r)
        mixtures = np.column_stack([mixtures, 1 - mixtures.sum(axis=1)])
        for k in range(AGENTS):
            heard = sum(UNEQUAL[k, j] * mixtures[j] for j in frame.senders) * np.ones(len(codebook))
            disagreement = heard @ (codebook - states[k]) / (p * (1 - p)) * (k in frame.listeners)
            gamma = 0.2 * ((decay or 1) * i + 1) ** -0.75 / UNEQUAL.sum(axis=1).max()
            eta = 0.9 / ((decay or 1) * i + 1)
            states[k] += gamma * disagreement - eta * (states[k] - TARGETS[k])
            projections += np.linalg.norm(states[k]) > r
            states[k] *= min(1, r / np.linalg.norm(states[k]))
        frame_power = len(codebook) if power == "mean" else share * SIZE
        np.testing.assert_allclose(frame.powers.sum(axis=1), frame_power, rtol=1e-5)
        assert power == "peak" or frame.powers.shape[1] == len(codebook)
    assert len(air.frames) == rounds and (projections > 0) == (share == 0.2)
    np.testing.assert_allclose(result.states[0], states, atol=1e-5)
    assert ("powers above the peak" in subjects(result)) == (power == "mean")


@pytest.mark.parametrize("share", [0.05, 1.0])
def test_ncota_says_when_its_ball_leaves_the_optimum_out(share):
    result = run(
        {"scheme": "ncota", "ncota.radius": share, "iterations": 60}, None, pull(0.5 + START)
    )
    assert ("ball too small" in subjects(result)) == (share < 1)


@pytest.mark.parametrize(("gain", "symbols"), [(0.02, 1), (100, 1), (100, 20)])
def test_ncota_sends_with_the_probability_of_the_papers_equation(gain, symbols):
    air = MeanAir(gain * UNEQUAL)
    keys = {"scheme": "ncota", "ncota": {"power": "mean", "best_probability": True}}
    run(keys | {"iterations": 500, "frame.symbols_per_slot": -(-9 * symbols // 5)}, air)
    noise = NOISE.mean() / air.gains.sum(axis=1).max()

    def equation(q):
        return 6**0.5 * q**1.5 + (1 + symbols) ** 0.5 * (2 * q - 1) + noise * (3 * q - 2) / q**0.5

    assert air.frames[0].symbols_per_slot == symbols
    shares = [len(frame.senders) / AGENTS for frame in air.frames]
    assert_mean(shares, brentq(equation, 0.01, 0.99), resolution=0.06)


def test_ncotas_mean_step_is_the_laplacian_even_if_slots_differ():
    class Tilted(MeanAir):
        def exchange(self, frame):
            tilt = np.linspace(0.1, 1.9, frame.powers.shape[1])
            fading = rng.exponential(size=(len(frame.listeners), len(tilt)))
            frame.powers = frame.powers * tilt
            return otac.Heard(super().exchange(frame).energies * fading)

    rng = np.random.default_rng(1)
    start = 3 + 0.6 * TARGETS  # in a range that does not hold 0
    keys = {"scheme": "ncota", "ncota.radius": 0.6, "iterations": 40, "log_every": 40, "runs": 30}
    # The states hardly move.
    keys |= {"learning_rate.scale": 0, "step_size": {"scale": 1e-6, "exponent": 0}}
    steps = (final(keys, Tilted(UNEQUAL), pull(start=start, value_range=(2, 4))) - start) / (
        40 * 1e-6
    )
    laplacian = (UNEQUAL @ start - UNEQUAL.sum(axis=1, keepdims=True) * start) / UNEQUAL.sum(
        axis=1
    ).max()
    assert_mean(steps, laplacian, resolution=0.4)
    assert_mean(np.sum(steps * laplacian, axis=(1, 2)) / np.sum(laplacian**2), 1, resolution=0.15)


@pytest.mark.parametrize(("threshold", "server_votes"), [(0, True), (0.4, True), (0, False)])
def test_fskmv_is_sign_descent_by_majority(threshold, server_votes):
    targets = np.random.default_rng(2).uniform(-1, 1, (AGENTS, 30))
    # Gains that are nearly equal break ties, and never outweigh a vote.
    weights = (
        1 + 0.01 * np.array([1, -4, 0, 10, -7])
        if server_votes
        else 1 + 0.01 * np.array([1, -4, -100, 10, -7])
    )
    air = MeanAir(np.tile(3 * weights, (AGENTS, 1)), lost=(3, 4))
    lost = (3, 4)
    keys = {
        "scheme": "fskmv",
        "fskmv": {"server": 2, "threshold": threshold, "server_votes": server_votes},
    }
    keys |= {"iterations": 30, "learning_rate": {"scale": 0.11, "period": 1}}
    ours = final(keys, air, pull(targets, np.zeros_like(targets)))

    model = np.zeros(30)
    for i in sorted(set(range(30)) - set(lost)):
        votes = np.where(np.abs(model - targets) > threshold, np.sign(model - targets), 0)
        model -= 0.11 / np.sqrt(i + 1) * np.sign(weights @ votes)
    np.testing.assert_allclose(ours[0], np.tile(model, (AGENTS, 1)), atol=1e-9)
    assert all(frame.listeners.tolist() == [2] for frame in air.frames)
    assert air.frames[0].powers.shape == (4, 60 + 2 * server_votes)


@pytest.mark.parametrize(("fidelity", "symbols"), [("energy", 1), ("energy", 4), ("symbol", 2)])
def test_fskmv_errs_as_often_as_two_gamma_variables_change_places(fidelity, symbols):
    """Three vote + and one −, at an SNR of 1.

    The slots' energies have the means 4 and 2, and the shape B.
    """
    size = 1500
    targets = np.repeat([[0.0], [-1], [-1], [-1], [1]], size, axis=1)
    keys = {
        "scheme": "fskmv",
        "fskmv.server_votes": False,
        "iterations": 1,
        "frame.symbols_per_slot": 2 * symbols,
    }
    keys |= {"channel": {"snr_db": 0, "fidelity": fidelity, "coherence_slots": 1}}
    wrong = final(keys, problem=pull(targets, np.zeros_like(targets)))[0, 0] > 0
    assert_mean(wrong, betainc(symbols, symbols, 2 / (4 + 2)), resolution=0.07)


@pytest.mark.parametrize(("power", "lit"), [("peak", 1), ("mean", 2)])
@pytest.mark.parametrize(("plus", "minus", "snr_db"), [(3, 1, 0), (1, 9, 10), (20, 5, -10)])
def test_fskmv_has_its_papers_closed_form(plus, minus, snr_db, power, lit):
    """P(v = +1) = (2λK₊ + σ²)/(2λK + 2σ²), where a lit slot has twice the mean power λ."""
    size = 4000
    targets = np.repeat([[0.0]] + [[-1]] * plus + [[1]] * minus, size, axis=1)
    keys = {
        "scheme": "fskmv",
        "fskmv": {"server_votes": False, "power": power},
        "agents": len(targets),
        "iterations": 1,
        "frame.symbols_per_slot": 2,
        "channel": {"snr_db": snr_db, "coherence_slots": 1},
    }
    voted_plus = final(keys, problem=pull(targets, np.zeros_like(targets)))[0, 0] < 0
    vote = lit * 10 ** (snr_db / 10)
    assert_mean(voted_plus, (vote * plus + 1) / (vote * (plus + minus) + 2), resolution=0.04)


def first_powers(table, gains=UNEQUAL, targets=TARGETS, **keys):
    """The first frame of `fskmv`, without the server's two slots."""
    air = MeanAir(gains)
    keys |= {"scheme": "fskmv", "fskmv": table, "iterations": 1}
    run(keys, air, pull(targets, np.zeros_like(targets)))
    return air.frames[0].powers[:, :-2]


def test_fskmvs_slots_are_neighbours_only_if_asked():
    """A subclass that writes its own `send` or `receive` counts on the slots being M apart."""
    plus = TARGETS[1:] < 0
    np.testing.assert_array_equal(first_powers({}, format_version=2), np.hstack([plus, ~plus]))
    np.testing.assert_array_equal(first_powers({"threshold": 0}), np.hstack([plus, ~plus]))
    side_by_side = np.stack([plus, ~plus], axis=2).reshape(AGENTS - 1, -1)
    np.testing.assert_array_equal(first_powers({"threshold": 0, "neighbours": True}), side_by_side)


@pytest.mark.parametrize("control", [0.5, 1])
def test_fskmvs_power_control_undoes_the_path_loss(control):
    powers = first_powers({"power_control": control}).max(axis=1)
    gains = UNEQUAL[0, 1:]
    np.testing.assert_allclose(powers * gains**control, gains.min() ** control, rtol=1e-6)


def test_fskmv_tosses_a_coin_for_a_gradient_of_zero_only_if_asked():
    zeros = np.zeros((AGENTS, 500))
    assert not first_powers({}, targets=zeros).any()
    tossed = first_powers({"coin_toss": True, "neighbours": True}, targets=zeros).reshape(-1, 2)
    assert (tossed.sum(axis=1) == 1).all()
    assert_mean(tossed[:, 0], 0.5, resolution=0.06)


def test_fskmvs_default_threshold_keeps_small_gradients_from_outvoting_a_large_one():
    """Each agent cares for one value, and the others lean slightly against it."""

    def learnt(scale, **keys):
        def gradient(states):
            return scale * np.where(np.eye(AGENTS), states - 0.5, 0.01)

        class Own(pull(np.eye(AGENTS), np.zeros((AGENTS, AGENTS)))):
            def cost(self, round_index):
                return otac.Gradient(gradient)

        return final({"scheme": "fskmv", "iterations": 100} | keys, MeanAir(np.ones((5, 5))), Own)

    assert np.abs(learnt(1) - 0.5).max() < 0.1
    assert learnt(1, format_version=2).max() < -0.9
    for scale in (2.0**-30, 2.0**30):
        np.testing.assert_array_equal(learnt(scale), learnt(1))


def test_fskmv_says_what_it_is_given_and_when_nobody_votes():
    keys = {"scheme": "fskmv", "iterations": 5}
    assert subjects(run(keys)) == {"given: free downlink"}
    both = subjects(run(keys | {"fskmv": {"threshold": 9, "relative_threshold": 0.1}}))
    assert {"no votes", "unused keys: fskmv.relative_threshold"} <= both


@pytest.mark.parametrize("power", ["peak", "mean"])
def test_ncairfl_is_the_papers_recursion(power):
    air = MeanAir(UNEQUAL)
    rate = 0.3
    keys = {"scheme": "ncairfl", "ncairfl": {"server": 2, "power": power}, "iterations": 12}
    keys |= {"learning_rate": {"scale": rate, "exponent": 0}}
    targets = 0.3 * TARGETS
    result = run(keys, air, pull(targets, np.zeros_like(targets)))

    streams = run_streams(otac.load_experiment("solve"), 0)
    senders = [0, 1, 3, 4]
    model = np.zeros(SIZE)
    memory = np.zeros((4, SIZE))
    for i, frame in enumerate(air.frames):
        signs = streams.generator("signs", i).choice([-1, 1], SIZE)
        changes = rate * (targets - model)
        parts = np.maximum((memory + changes[senders]) * signs, 0)
        memory += changes[senders] - signs * parts
        model = model + (signs * parts.sum(axis=0) + changes[2]) / AGENTS
        limited = frame.powers.mean(axis=1) if power == "mean" else frame.powers
        assert limited.max() == pytest.approx(float(parts.any()))
    assert frame.powers.shape == (4, SIZE) and len(air.frames) == 12
    np.testing.assert_allclose(result.states[0], np.tile(model, (AGENTS, 1)), atol=1e-6)
    assert {"given: free downlink", "given: oracle's scale"} <= subjects(result)


def test_ncairfls_first_step_is_half_the_mean_update_on_a_rooms_fading_links():
    """Each value has the round's sign half of the time, and waits in the memory otherwise."""
    targets = np.repeat([[0.0], [0.2], [0.4], [-0.2], [0.6]], 6000, axis=1)
    keys = {"scheme": "ncairfl", "iterations": 1, "learning_rate.scale": 0.1}
    keys |= {"channel": {"spread_db": 5, "coherence_rounds": 1, "coherence_slots": 1}}
    steps = final(keys, problem=pull(targets, np.zeros_like(targets)))[0, 0]
    assert_mean(steps, 0.1 * targets.mean() / 2, resolution=0.002)


def test_obda_is_sign_descent_by_majority_at_half_a_use_for_a_value():
    targets = np.random.default_rng(3).uniform(-1, 1, (AGENTS, 31))
    keys = {"scheme": "obda", "obda.server": 1, "iterations": 20, "frame.symbols_per_slot": 1}
    keys |= {"learning_rate": {"scale": 0.11, "period": 1}}
    keys |= {"channel": {"snr_db": 60, "fading": "static", "spread_db": 3}}
    result = run(keys, problem=pull(targets, np.zeros_like(targets)))

    model = np.zeros(31)
    for i in range(20):
        model -= 0.11 / np.sqrt(i + 1) * np.sign(np.sign(model - targets).sum(axis=0))
    np.testing.assert_allclose(result.states[0], np.tile(model, (AGENTS, 1)), atol=1e-9)
    pilots = AGENTS - 1
    assert 20 * 16 < result.summary["channel_uses"] <= 20 * (16 + pilots)
    assert {"given: free downlink", "given: CSI"} <= subjects(result)


def test_obda_errs_as_often_as_qpsk_in_noise():
    """Three vote + and one −, at the SNR λ, so the server errs with the probability Q(2√λ)."""
    targets = np.repeat([[0.0], [-1], [-1], [-1], [1]], 8000, axis=1)
    keys = {"scheme": "obda", "iterations": 1, "frame.symbols_per_slot": 1}
    keys |= {"channel": {"snr_db": -2, "fading": "static"}}
    wrong = final(keys, problem=pull(targets, np.zeros_like(targets)))[0, 0] > 0
    assert_mean(wrong, ndtr(-2 * 10 ** (-2 / 20)), resolution=0.025)


@pytest.mark.parametrize("name", ["ncota", "fskmv", "ncairfl", "obda"])
def test_a_local_update_is_as_good_as_the_gradient_that_it_follows(name):
    class Trained(pull()):
        def cost(self, round_index):
            return otac.LocalUpdate(lambda h, rates: h - rates * (h - TARGETS), takes_rate=True)

    keys = {"scheme": name, "iterations": 30}
    trained = run(keys, problem=Trained)
    plain = run(keys)
    np.testing.assert_allclose(trained.states, plain.states, atol=1e-6)
    assert subjects(trained) == subjects(plain)


def test_fskmv_brings_an_agent_that_was_away_up_to_date():
    states = final(
        {
            "scheme": "fskmv",
            "iterations": 12,
            "dropout.absences": [{"agent": 3, "start": 2, "stop": 11}],
        }
    )[0]
    assert np.ptp(states, axis=0).max() == 0 and not np.allclose(states[0], START[0])


@pytest.mark.parametrize("name", ["ncota", "fskmv", "ncairfl", "obda"])
def test_they_go_on_from_a_checkpoint_to_the_bit(name, tmp_path):
    def loop():
        experiment = otac.load_experiment("solve", {"scheme": name})
        streams = run_streams(experiment, 0)
        problem = make_problem(experiment, problem_factory(experiment), streams)
        return make_loop(experiment, problem, simulated_medium(experiment, streams), streams)[0]

    steady = loop()
    resumed = loop()
    steady.advance(5)
    save_state(tmp_path / "state.npz", steady.state())
    resumed.restore(load_state(tmp_path / "state.npz"))
    for each in (steady, resumed):
        each.advance(20)
    np.testing.assert_array_equal(resumed.states, steady.states)
    assert resumed.scheme.warnings() == steady.scheme.warnings() and resumed.notices == []


@pytest.mark.parametrize("name", ["fskmv", "ncairfl"])
def test_a_server_that_is_not_there_is_refused(name):
    with pytest.raises(otac.InputError, match="agents are 0 to 4"):
        final({"scheme": name, f"{name}.server": 5})
