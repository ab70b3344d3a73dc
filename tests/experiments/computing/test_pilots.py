"""Senders that follow fading by the listener's pilot, and a mean on a user's medium."""

from copy import deepcopy

import numpy as np
import pytest

import sdr_otac as otac
from sdr_otac.bench.settings import load_bench
from sdr_otac.method.protocol.pilot import PILOT_POWERS, Pilot
from tests.experiments.computing.test_errors import covered, squared_scores, trials, uniform
from tests.experiments.computing.test_on_benches import PROFILE, VALUES
from tests.experiments.computing.test_verdicts import loop_of_mean
from tests.montecarlo import SIGMAS, standard_error
from tests.nodes.network import Network


def mean_mse(results):
    return np.mean([each.mse for each in results])


@pytest.mark.parametrize("coherence_rounds", [1, 10, 40])
def test_pilots_follow_block_fading_and_the_error_stays_honest(coherence_rounds):
    keys = {"channel.coherence_rounds": coherence_rounds}
    unaware = trials(keys, 25, uniform, repeats=40)
    piloted = trials(keys, 25, uniform, repeats=40, even_out="pilot")
    assert mean_mse(piloted) < 0.2 * mean_mse(unaware)
    advice = " ".join(warning for each in unaware for warning in each.warnings)
    assert "The fades did not average out" in advice
    assert "alibrate" not in advice
    for results in (unaware, piloted):
        # A sender that makes up for a fade undoes some of the scatter that the repeats show, so
        # the stated error may be too large, here by up to 3 dB. It must not be too small.
        scores = squared_scores(results)
        assert 0.5 < scores.mean() < 1 + SIGMAS * standard_error(scores) < 2
        assert covered(results).mean() >= 0.92


def test_feedback_acts_under_block_fading_and_has_no_closed_form():
    keys = {"channel.coherence_rounds": 100, "runs": 8}
    unaware, fed_back = (
        otac.run("mean", overrides=keys | {"aggregate.even_out": how}).summary
        for how in ("profile", "feedback")
    )
    assert fed_back["mse"] < 0.1 * unaware["mse"]
    piloted = otac.run("mean", overrides={"aggregate.even_out": "pilot", "iterations": 5}).summary
    assert not any("mse_closed_form" in each for each in (fed_back, piloted))


def test_fades_of_a_strong_link_do_not_pass_for_noise():
    results = trials({"channel.coherence_rounds": 1}, 20, lambda rng: [[0.5]], repeats=9)
    assert [each.warnings for each in results] == [[]] * 20


class Room(otac.Medium):
    """Three radios with no noise, whose gains differ by direction, and whose links fade by a
    factor that the profile does not know.
    """

    def __init__(self, channel, agents, streams):
        self.gains = np.outer([1, 8, 0.5], [2, 0.3, 1])  # receive gains times transmit gains
        self.frames = []
        self.rounds = []

    def link_gains(self):
        return self.gains

    def set_round(self, round_index):
        self.rounds.append(round_index)

    def exchange(self, frame):
        self.frames.append(frame)
        fades = np.array([3, 2 + np.sin(frame.round_index), 1])
        faded = self.gains * np.outer(fades, fades)
        return otac.Heard(faded[np.ix_(frame.listeners, frame.senders)] @ frame.powers + 0.01)


def in_a_room(room, **options):
    with otac.open_air(overrides={"agents": 3}, medium=lambda run, streams: room) as air:
        return air.compute(VALUES[:2], value_range=(-1, 1), repeats=30, **options)


def test_the_profile_corrects_the_way_back_and_pilots_are_charged():
    room = Room(None, 3, None)
    result = in_a_room(room, even_out="pilot")
    assert result.estimate == pytest.approx(result.truth, abs=1e-5)
    assert result.warnings == []
    roles = [(frame.round_index, frame.senders.tolist()) for frame in room.frames]
    assert roles == [(index, senders) for index in range(30) for senders in ([2], [0, 1])]
    assert room.rounds == list(range(30))
    assert result.channel_uses == 100 * sum(frame.powers.shape[1] for frame in room.frames)
    assert result.tx_energy == pytest.approx(100 * sum(frame.powers.sum() for frame in room.frames))


def test_a_sender_that_misses_the_pilots_is_named():
    class Deaf(Room):
        def exchange(self, frame):
            lost = {1: otac.Loss.NO_FRAME} if 1 in frame.listeners else {}
            return otac.Heard(super().exchange(frame).energies, lost)

    result = in_a_room(Deaf(None, 3, None), even_out="pilot")
    assert any(each.startswith("Most pilots did not reach radio 1,") for each in result.warnings)


def test_a_senders_power_depends_on_nothing_that_others_heard():
    rng = np.random.default_rng(0)
    up, down = rng.lognormal(size=(2, 4))
    together = Pilot(up, down, level=0.5)
    alone = Pilot(up[:1], down[:1], level=0.5)
    for repeat in range(50):
        energies = rng.exponential(size=(4, 1)) * PILOT_POWERS + rng.exponential(0.2, (4, 8))
        together.hear(energies, np.arange(4))
        alone.hear(energies[:1], np.arange(1))
        scales = together.scales(np.arange(4), repeat)
        assert scales[0] == alone.scales(np.arange(1), repeat)[0]
        assert ((scales > 0) & (scales <= 1)).all()


def test_a_burst_in_a_silent_slot_does_not_pass_for_a_fade():
    pilot = Pilot(np.ones(1), np.ones(1), level=0.001)
    energies = PILOT_POWERS.copy()
    energies[0, 1] = 4  # as much as the lit slots hold together
    pilot.hear(energies, np.arange(1))
    assert pilot.scales(np.arange(1), repeat=0)[0] <= 0.001


def test_a_sender_makes_up_for_a_deep_fade():
    pilot = Pilot(np.ones(1), np.ones(1), level=0.2)
    delivered = 0
    for repeat in range(200):
        gain = 0.01 if repeat < 20 else 1
        pilot.hear(gain * PILOT_POWERS, np.arange(1))
        delivered += gain * pilot.scales(np.arange(1), repeat)[0]
    assert delivered == pytest.approx(200 * 0.2, abs=0.01)


def test_a_run_with_pilots_is_charged_for_them_and_resumes():
    keys = {"aggregate.even_out": "pilot", "channel.coherence_rounds": 3, "iterations": 20}
    keys["dropout.absences"] = [{"agent": agent, "start": agent, "stop": 6} for agent in (1, 4)]
    unbroken = loop_of_mean(keys | {"agents": 5})
    unbroken.advance(10)
    resumed = loop_of_mean(keys | {"agents": 5})
    resumed.restore(deepcopy(unbroken.state()))
    ends = []
    for loop in (unbroken, resumed):
        loop.advance(10)
        ends.append(loop.scheme.read_out(loop.states)[-1])
    assert ends[0].tolist() == ends[1].tolist()
    assert np.mean((ends[0] - unbroken.states[:-1].mean(axis=0)) ** 2) < 0.005
    scheme = unbroken.scheme
    # The listener is away for two rounds, and sends no pilot then.
    assert scheme.tally.channel_uses == (20 * scheme.slots + 18 * 8) * scheme.symbols_per_slot


@pytest.mark.parametrize("keys", [{}, {"bench.waveform": "burst"}])
def test_pilots_on_impaired_radios(keys):
    with otac.open_air("sim-impaired", PROFILE, overrides=keys) as air:
        result = air.compute(VALUES, repeats=20, even_out="pilot")
    assert (result.mse < 3e-3, result.warnings) == (True, [])


def test_a_run_on_radios_sends_pilots():
    keys = {"aggregate.even_out": "pilot", "iterations": 22}
    summary = otac.run("mean", bench="sim-impaired", profile=PROFILE, overrides=keys).summary
    assert summary["mse"] < 3e-3


def test_pilots_are_refused_where_they_cannot_work(tmp_path):
    with otac.open_air("sim-clean") as air, pytest.raises(otac.InputError, match="calibrate"):
        air.compute(VALUES, even_out="pilot")
    with pytest.raises(otac.InputError, match=r"channel\.antennas"):
        trials({"channel.coherence_rounds": 5, "channel.antennas": 2}, 1, uniform, even_out="pilot")
    keys = {"aggregate.even_out": "feedback"}
    with pytest.raises(otac.InputError, match=r'On nodes, use "profile" or "pilot"'):
        Network(load_bench("sim-clean"), tmp_path, "mean", iterations=2, **keys).run()

    room = Room(None, 3, None)
    room.can_send = np.array([True, True, False])
    with pytest.raises(otac.InputError, match="2 is receive-only"):
        in_a_room(room, even_out="pilot")
    assert room.frames == []


def test_a_users_medium_may_be_a_class_and_must_fit():
    with otac.open_air(overrides={"agents": 3}, medium=Room) as air:
        assert air.compute(VALUES[:1], repeats=3).mse < 1e-9
    with pytest.raises(otac.InputError, match="`agents`"), otac.open_air(medium=Room):
        pass
    with pytest.raises(otac.InputError, match="not both"), otac.open_air("sim-clean", medium=Room):
        pass


def test_a_key_that_a_users_medium_never_reads_is_named(tmp_path):
    (tmp_path / "mine.py").write_text(
        "import numpy as np, sdr_otac as otac\n"
        "class Cable(otac.Medium):\n"
        "    class Settings(otac.Settings):\n"
        "        loss_db: float = 0\n"
        "    def exchange(self, frame):\n"
        "        return otac.Heard(frame.powers.sum(axis=0, keepdims=True))\n"
    )
    keys = {"channel.medium": f"{tmp_path}/mine.py:Cable", "cable.loss_db": 3}
    (result,) = trials(keys, 1, uniform, repeats=3)
    assert any(each.startswith("cable.loss_db had no effect") for each in result.warnings)
