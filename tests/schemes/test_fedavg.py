"""`fedavg`, against a plain loop, against closed forms, and on radios."""

import numpy as np
import pytest

import sdr_otac as otac
from sdr_otac.experiments.checkpoint import Checkpoint
from sdr_otac.method.federation.message import Message, MessageCode
from sdr_otac.method.federation.rotation import Rotation
from sdr_otac.method.federation.updates import UpdateCode
from sdr_otac.schemes.fedavg import FedAvg
from tests.bench_medium.rigs import make_bench, make_profile
from tests.method.loop.doubles import name_of, subjects
from tests.montecarlo import assert_mean
from tests.nodes.network import START_S, Killed, Network, kill_at

SIZES = np.array([10.0, 40.0, 20.0, 25.0, 5.0])
SHARES = SIZES / SIZES.sum()
DIMENSION = 48
TARGETS = np.random.default_rng(0).uniform(-0.8, 0.8, (5, DIMENSION))
CURVATURES = np.random.default_rng(1).uniform(0.5, 1.5, (5, DIMENSION))
OPTIMUM = SHARES @ (CURVATURES * TARGETS) / (SHARES @ CURVATURES)
ROOM = {"channel.spread_db": 10, "channel.coherence_rounds": 5, "channel.snr_db": 20}
FAINT_FRAMES = {"fedavg.downlink": "frame", "channel.snr_db": -12}
PERFECT = {"aggregator": "perfect"}


class Quadratic(otac.Problem):
    dimension = DIMENSION

    def cost(self, round_index):
        return otac.Gradient(lambda states: CURVATURES * (states - TARGETS))

    def data_sizes(self):
        return SIZES

    def truth(self, round_index):
        return OPTIMUM


def drifting(steps):
    """A problem in which agent k's update is always steps[k]."""

    class Drifting(Quadratic):
        value_range = (-1e3, 1e3)

        def cost(self, round_index):
            return otac.LocalUpdate(lambda states: states + steps)

    return Drifting


class Cable(otac.Medium):
    def exchange(self, frame):
        return otac.Heard(np.tile(frame.powers.sum(axis=0) + 1, (len(frame.listeners), 1)))


def run(keys, problem=Quadratic, **options):
    return otac.run({"scheme": "fedavg", "iterations": 30, **keys}, problem=problem, **options)


def away(agent, start, stop):
    return {"agent": agent, "start": start, "stop": stop}


@pytest.mark.parametrize(("weights", "shares"), [("data", SHARES), ("equal", np.full(5, 0.2))])
def test_with_a_perfect_mean_it_is_plain_federated_averaging(weights, shares):
    model = np.zeros(DIMENSION)
    for _ in range(30):
        trained = np.tile(model, (5, 1))
        for _ in range(3):
            trained -= 0.05 * CURVATURES * (trained - TARGETS)
        model = shares @ trained
    keys = {"server": 3, "local_steps": 3, "weights": weights}
    result = run(PERFECT | {"fedavg": keys})
    np.testing.assert_allclose(result.states[0], np.tile(model, (5, 1)), atol=1e-12)


@pytest.mark.parametrize("downlink", ["ideal", "frame"])
def test_nothing_moves_without_the_server_and_those_present_stand_for_all_clients(downlink):
    steps = 0.01 * TARGETS
    absences = [away(0, 0, 2), away(1, 0, 9), away(0, 4, 5)]
    keys = {"iterations": 7, "fedavg.downlink": downlink, "dropout.absences": absences}
    result = run(keys | {"fedavg.headroom": 50}, drifting(steps), medium=Cable)
    states = result.states[0]
    # Of the server's 4 rounds, clients that wait for a frame have no scale in the first.
    with_clients = 4 if downlink == "ideal" else 3
    model = 4 * SHARES[0] * steps[0] + with_clients * 4 / 3 * SHARES[2:] @ steps[2:]
    np.testing.assert_allclose(states[0], model, atol=1e-5)
    np.testing.assert_allclose(states[2:] - states[0], 0, atol=1e-4)
    assert not states[1].any()
    assert not subjects(result) & {"downlink unread", "server absent"}


def test_clients_without_data_do_not_drive_the_scale_down():
    class OneHasData(otac.Problem):
        dimension = DIMENSION

        def cost(self, round_index):
            return otac.LocalUpdate(lambda states: states + 0.01 * TARGETS[0])

        def data_sizes(self):
            return np.arange(self.agents) < 2

    keys = {"agents": 12, "fedavg.headroom": 12}
    early, late = (
        run(keys | {"iterations": rounds}, OneHasData, medium=Cable).states[0, 0]
        for rounds in (15, 25)
    )
    np.testing.assert_allclose(late - early, 0.1 * TARGETS[0], atol=1e-5)


def test_a_server_that_is_absent_hands_out_no_model():
    keys = {"iterations": 2, "dropout.absences": [away(1, 0, 1), away(0, 1, 2)]}
    states = run(keys).states[0]
    assert states[0].all() and not states[1].any()


def test_the_first_scale_needs_no_update_of_the_server():
    steps = TARGETS * (np.arange(5) > 0)[:, None]
    states = run({"iterations": 1}, drifting(steps), medium=Cable).states
    np.testing.assert_allclose(states[0, 0], SHARES @ steps, atol=1e-4)


def test_the_scale_comes_back_after_a_long_time_without_updates():
    class Late(Quadratic):
        def cost(self, round_index):
            return otac.LocalUpdate(lambda states: states + 0.01 * (round_index >= 300))

    # From its floor the scale needs 20 rounds, and it would need over 40 without one.
    assert run({"iterations": 335}, Late, medium=Cable).states.min() > 0.1


def test_the_model_and_its_copies_keep_to_the_range():
    keys = {"iterations": 8, "fedavg.downlink": "frame", "frame.symbols_per_slot": 200}
    assert run(keys, drifting(np.full((5, 1), 500.0))).states.max() == 1e3


def test_a_vote_ignores_an_offset_and_noise_moves_the_scale_only_so_far():
    code = UpdateCode(DIMENSION, otac.Streams(0))
    assert code.decode(np.full(code.length, 0.3), 1.0, 0).scale == 1
    noise = 100 * np.random.default_rng(0).normal(size=(20, code.length))
    assert max(abs(np.log2(code.decode(row, 1.0, 0).scale)) for row in noise) == pytest.approx(1.75)


def test_a_range_far_from_0_makes_the_downlink_no_noisier():
    class Shifted(Quadratic):
        value_range = (99.0, 101.0)

        def initial_states(self):
            return np.full((5, DIMENSION), 100.0)

        def cost(self, round_index):
            return otac.Gradient(lambda states: CURVATURES * (states - 100 - TARGETS))

    keys = {"iterations": 5, "fedavg.downlink": "frame"}
    np.testing.assert_allclose(run(keys, Shifted).states - 100, run(keys).states, atol=1e-5)


@pytest.mark.parametrize("size", [1e-7, 1.0])
def test_updates_of_any_size_are_averaged_without_bias(size):
    steps = size * TARGETS
    # The server's own update, which gives the first scale, is far too small.
    steps[0] /= 30
    keys = {"iterations": 40, "runs": 6, "fedavg.headroom": 5, "frame.symbols_per_slot": 200}
    early = run({**keys, "iterations": 10}, drifting(steps)).states[:, 0]
    late = run(keys, drifting(steps)).states[:, 0]
    mean_updates = (late - early) / 30
    expected = SHARES @ steps
    assert_mean(mean_updates @ expected / (expected @ expected), 1, resolution=0.04)
    assert np.linalg.norm(mean_updates.mean(axis=0) - expected) < 0.04 * np.linalg.norm(expected)


@pytest.mark.parametrize(("channel", "downlink"), [(ROOM, "ideal"), ({}, "frame")])
def test_agents_reach_the_optimum_that_their_data_sizes_give(channel, downlink):
    unweighted = (CURVATURES * TARGETS).sum(axis=0) / CURVATURES.sum(axis=0)
    gap = np.sum((unweighted - OPTIMUM) ** 2) / np.sum(OPTIMUM**2)
    keys = {"frame.symbols_per_slot": 200, "fedavg.downlink": downlink}
    keys["iterations"] = 400 if channel else 120  # deep fades slow it down
    result = run({**keys, **channel})
    assert 10 ** (result.summary["nmse_db"] / 10) < gap / 10
    assert ("given: free downlink" in subjects(result)) == (downlink == "ideal")
    assert not subjects(result) & {"updates clipped", "downlink unread", "server absent"}


def test_a_client_that_missed_frames_catches_up_at_the_rate_of_the_refresh():
    keys = {"fedavg.downlink": "frame", "fedavg.refresh": 0.1}
    keys["dropout.absences"] = [away(2, 3, 12)]
    gaps = []
    for rounds in (12, 22):
        states = run({**keys, "iterations": rounds}, medium=Cable).states[0]
        gaps.append(states[2] - states[1])
    assert np.linalg.norm(gaps[0]) > 0.1
    np.testing.assert_allclose(gaps[1], 0.9**10 * gaps[0], atol=1e-6)


def test_a_downlink_frame_is_charged_and_an_ideal_one_is_not():
    keys = {"iterations": 4, "frame.symbols_per_slot": 200}
    ideal = run(keys).summary["channel_uses"]
    framed = run({**keys, "fedavg.downlink": "frame"}).summary["channel_uses"]
    slots = MessageCode(DIMENSION, 2.0, otac.Streams(0)).slots
    budget = 200 * (DIMENSION + 1)
    assert ideal <= 4 * budget
    assert framed - ideal == 4 * slots * (budget // slots)


def test_noise_and_frames_of_other_rounds_are_never_read_as_a_downlink():
    code = MessageCode(DIMENSION, 2.0, otac.Streams(0))
    powers = code.encode(Message(OPTIMUM, 0.5), round_index=0)
    noise = np.random.default_rng(0).exponential(size=(100, code.slots))
    assert code.decode(powers + 0.01 * noise[0], 0).scale == 0.5
    assert code.decode(np.ones(code.slots), 0) is None
    assert all(code.decode(row, 0) is None for row in noise)
    assert all(code.decode(powers, later) is None for later in range(1, 100))


@pytest.mark.parametrize("scale", [np.nan, 1e30, -0.5])
def test_a_header_that_no_server_sends_is_not_used_though_its_crc_is_right(scale):
    code = MessageCode(DIMENSION, 2.0, otac.Streams(0))
    assert code.decode(code.encode(Message(OPTIMUM, scale), 0), 0) is None
    assert code.decode(code.encode(Message(1e30 * OPTIMUM, 0.5), 0), 0) is None


@pytest.mark.parametrize("dimension", [1, 2, 7, 331, 1000])
def test_a_rotation_keeps_lengths_and_is_undone(dimension):
    rotation = Rotation(dimension, otac.Streams(dimension))
    values = np.random.default_rng(dimension).standard_cauchy((3, dimension))
    rotated = rotation.apply(values, 5)
    np.testing.assert_allclose(np.linalg.norm(rotated, axis=1), np.linalg.norm(values, axis=1))
    np.testing.assert_allclose(rotation.undo(rotated, 5), values, atol=1e-9)
    assert any((rotation.apply(values, index) != rotated).any() for index in range(20))


def test_one_large_value_is_not_clipped():
    steps = np.zeros((5, DIMENSION))
    steps[:, 7] = 0.2 / SHARES
    result = run({}, drifting(steps), medium=Cable)
    np.testing.assert_allclose(result.states[0, 0], 30 * SHARES @ steps, atol=1e-3)


class Costless(Quadratic):
    def cost(self, round_index):
        return None


@pytest.mark.parametrize(
    ("keys", "problem", "subject"),
    [
        ({"fedavg.headroom": 1}, Quadratic, "updates clipped"),
        (FAINT_FRAMES | {"iterations": 2}, Quadratic, "downlink unread"),
        ({"dropout.absences": [away(0, 10, 30)]}, Quadratic, "server absent"),
        ({"fedavg.refresh": 0.1}, Quadratic, "unused keys: fedavg.refresh"),
        (PERFECT | {"fedavg.headroom": 2}, Quadratic, "unused keys: fedavg.headroom"),
        ({"channel.snr_db": -60, "iterations": 150}, Quadratic, "nothing heard"),
        ({}, Costless, "no updates"),
    ],
)
def test_a_run_that_should_not_be_trusted_says_so(keys, problem, subject):
    try:
        said = subjects(run(keys, problem))
    except otac.RunError as error:
        said = {"nothing heard"} if "heard" in str(error) else set()
    assert subject in said


def test_a_subclass_is_told_which_of_its_steps_cannot_work():
    class Finishing(FedAvg):
        def finish(self, states, now):
            return 0 * states

    class Stepping(FedAvg):
        def local_step(self, states, now):
            return states

    assert "never called: finish" in subjects(run({"scheme": name_of(Finishing), "iterations": 1}))
    with pytest.raises(otac.InputError, match=r"super\(\).local_step"):
        run({"scheme": name_of(Stepping)})


def test_what_cannot_be_done_is_refused():
    class AllAtTheServer(Quadratic):
        def data_sizes(self):
            return np.array([1, 0, 0, 0, 0])

    class MuteServer(Cable):
        can_send = np.arange(5) > 0

    with pytest.raises(otac.InputError, match="the server, has any data"):
        run({}, AllAtTheServer)
    with pytest.raises(otac.InputError, match="no transmitter for the downlink"):
        run({"fedavg.downlink": "frame"}, medium=MuteServer)
    with pytest.raises(otac.InputError, match="agents are 0 to 4"):
        run({"fedavg.server": 5})
    with pytest.raises(otac.InputError, match="no ideal downlink"):
        run({"fedavg.downlink": "ideal"}, bench="sim-clean")


def test_a_resumed_run_ends_with_the_numbers_of_an_unbroken_one(tmp_path, monkeypatch):
    keys = {
        "iterations": 12,
        "dropout.leave_probability": 0.1,
        **FAINT_FRAMES,
        "channel.snr_db": -3,
    }
    rounds = []

    def stop(done, total):
        if done >= 8:
            raise KeyboardInterrupt

    monkeypatch.setattr(Checkpoint, "due", lambda *_: True)
    with pytest.raises(KeyboardInterrupt):
        run(keys, out=tmp_path / "run", progress=stop)
    resumed = run(keys, out=tmp_path / "run", resume=True, progress=lambda n, _: rounds.append(n))
    unbroken = run(keys)
    assert 5 not in rounds
    np.testing.assert_equal(resumed.states, unbroken.states)
    assert "downlink unread" in subjects(unbroken)
    assert resumed.summary["warnings"] == unbroken.summary["warnings"]


def test_it_runs_on_nodes_of_which_one_is_killed_and_returns(tmp_path, monkeypatch):
    monkeypatch.setattr("sdr_otac.nodes.merging.save_plots", lambda result, folder: None)
    bench = make_bench(radios=3)
    keys = {"problem": "solve", "scheme": "fedavg", "iterations": 18, "fedavg.refresh": 0.3}
    network = Network(bench, tmp_path, profile=make_profile(bench), **keys)
    killed = network.launch(2, progress=kill_at(3))
    network.launch(2, at_s=START_S + 15)  # a round with its downlink takes about 2.5 s
    summaries = network.run()
    assert isinstance(killed.exception(), Killed)
    assert summaries[2]["skipped_rounds"] > 0
    assert network.merge().summary["nmse_db"] < -20  # a perfect mean gives −29, and none −2


def test_a_run_with_a_server_is_not_told_to_change_its_mixing():
    keys = {"scheme": "fedavg", "agents": 5, "iterations": 300, "channel.snr_db": -12}
    advice = " ".join(otac.run(keys, problem=Quadratic).summary["warnings"])
    assert "or a higher SNR" in advice
    assert "step_size" not in advice
