"""The robust protocol on links that span 40 dB: learnt links, replies, focus, looking ahead."""

import copy
from contextlib import nullcontext

import numpy as np
import pytest

import sdr_otac as otac
from sdr_otac.method.protocol.learnt_links import LearntLinks
from sdr_otac.schemes.over_the_air import OverTheAir
from tests.method.loop.doubles import AGENTS, TARGETS, Pull, loop_of, run, subjects

ROBUST = {"protocol": "robust"}
FOCUS = {"robust.pilot_slots": 1, "robust.focus_slots": AGENTS}
NOISE = 0.1


def room(seed, agents=AGENTS):
    """Reciprocal gains from −20 to 20 dB."""
    decibels = np.triu(np.random.default_rng(seed).uniform(-20, 20, (agents, agents)), 1)
    return 10 ** ((decibels + decibels.T) / 10) * (1 - np.eye(agents))


class Exact(otac.Medium):
    """Energies at their means. It keeps its frames, and can lose those of agent 0."""

    def __init__(self, gains, noise=NOISE, loses=lambda round_index: False):
        self.gains = gains
        self.noise = noise
        self.loses = loses
        self.frames = []

    def exchange(self, frame):
        self.frames.append(frame)
        energies = self.gains[np.ix_(frame.listeners, frame.senders)] @ frame.powers + self.noise
        is_lost = 0 in frame.listeners and self.loses(frame.round_index)
        return otac.Heard(energies, {0: otac.Loss.NO_FRAME} if is_lost else {})


class Still(otac.Problem):
    """No cost, so that states move by mixing alone. Coordinate j is 1 at agent j, and else 0."""

    dimension = AGENTS

    def cost(self, round_index):
        return None

    def initial_states(self):
        return np.eye(AGENTS)


def weights_of_pairs(keys, medium, pairs=40):
    """(pairs, listener, sender) the mixing weights of each call and its reply, over β.

    The first 400 rounds let agents agree on their common level L₀. Each pulls it a little towards
    its own level, so a listener's weights are taken in units of its own copy.
    """
    loop = loop_of("otac", medium, ROBUST | {"step_size.exponent": 0} | keys, problem=Still)
    loop.advance(400)
    step_size = 1e-4
    loop._step_sizes = step_size
    weights = []
    replies = loop.scheme._transceivers.equaliser
    assert replies._common.max() < 1.1 * replies._common.min()
    while len(weights) < pairs:
        is_whole = replies.coordinate(loop.round_index) is None
        loop.states = np.eye(AGENTS)
        loop.advance(2)
        if is_whole:
            weights.append((loop.states - np.eye(AGENTS)) / step_size * replies._common[:, None])
    return np.array(weights)


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize(
    "keys",
    [{}, FOCUS, {"send_probability": 0.3}, {"robust.learn_links": False}],
    ids=["defaults", "focus", "few senders", "no links"],
)
def test_a_call_and_its_reply_mix_symmetrically(keys, seed):
    weights = weights_of_pairs(keys, Exact(100 * room(seed)))
    others = ~np.eye(AGENTS, dtype=bool)
    assert (weights.max(axis=0)[others] > 1e-5).all()
    np.testing.assert_allclose(weights, weights.transpose(0, 2, 1), rtol=2e-3, atol=1e-4)


@pytest.mark.parametrize("unit", [1e-7, 1.0, 300.0])
def test_the_common_level_lies_a_little_over_the_noise_in_any_unit(unit):
    loop = loop_of("otac", Exact(1000 * unit * room(2), unit * NOISE), ROBUST)
    loop.advance(100)
    common = loop.scheme._transceivers.equaliser._common
    np.testing.assert_allclose(common, 10**1.2 * unit * NOISE, rtol=0.2)


def test_an_agent_with_no_common_level_yet_sends_none():
    medium = Exact(room(0))
    loop = loop_of("otac", medium, ROBUST | {"seed": 1})
    loop.advance(1)
    sent = loop.scheme._transceivers.code.decode(medium.frames[0].powers, 0).weighted_sum
    assert sent[:, 1].all()
    assert not sent[:, 0].any()  # the borrowed coordinate


def test_an_agent_that_mixes_less_for_its_snr_steps_less_too():
    """With a link of 0.1 to each of three others and noise of 0.1, the signal's share is 0.6."""
    keys = ROBUST | {"robust.weigh_by_snr": True, "robust.gain_memory": 200}
    loop = loop_of("otac", Exact(np.full((AGENTS, AGENTS), NOISE)), keys)
    loop.advance(400)
    # Replies are turned down, which lowers the share, by under a third.
    np.testing.assert_allclose(loop.scheme._transceivers.equaliser.factors, 0.5, atol=0.1)


def test_an_agent_that_lost_the_call_is_silent_in_the_reply():
    medium = Exact(room(0), loses=lambda round_index: round_index >= 40 and round_index % 2 == 0)
    loop_of("otac", medium, ROBUST).advance(80)
    replies = [each for each in medium.frames if each.round_index % 2 and 0 in each.senders]
    assert {bool(each.powers[0].any()) for each in replies if each.round_index > 40} == {False}
    assert any(each.powers[0].any() for each in replies if each.round_index < 40)


@pytest.mark.parametrize("seed", [0, 3])
@pytest.mark.parametrize(
    "keys", [{}, FOCUS, {"robust.weigh_by_snr": True}], ids=["defaults", "focus", "by SNR"]
)
def test_agents_find_the_true_optimum(keys, seed):
    def error(more):
        schedules = {"iterations": 1500, "learning_rate.period": 20, "seed": seed}
        result = run("otac", ROBUST | schedules | keys | more, medium=Exact(10 * room(seed)))
        return np.abs(result.states[0].mean(axis=0) - TARGETS.mean(axis=0)).max()

    # An agent lies up to 0.7 from the mean, so weights that are 10 % off would move it by 0.015.
    assert error({}) < 0.015
    assert error({"robust.equalise": False}) > 0.05


def test_a_single_value_is_mixed_in_calls_and_in_replies():
    """With M = 1 the common level borrows the only coordinate in every second turn."""
    keys = ROBUST | {"average.dimension": 1, "iterations": 1000}
    result = otac.run("average", overrides=keys, medium=lambda *_: nullcontext(Exact(room(1, 5))))
    assert result.summary["nmse_db"] < -25


def test_a_medium_without_noise_mixes_too():
    medium = Exact(room(0), noise=0.0)
    result = run("otac", ROBUST | {"iterations": 1000}, medium=medium)
    assert np.median([frame.powers.max(initial=0) for frame in medium.frames[1::2]]) > 1e-5
    np.testing.assert_allclose(result.states[0], np.tile(TARGETS.mean(axis=0), (4, 1)), atol=0.05)


@pytest.mark.parametrize("seed", range(3))
def test_links_are_learnt_from_their_sums(seed):
    gains = room(seed, 6)
    sends = np.random.default_rng(seed).random((1500, 6)) < 0.5
    links = LearntLinks(6, 6, lambda round_index: sends[round_index])
    for round_index, mask in enumerate(sends):
        listeners = np.flatnonzero(~mask)
        heard = gains[listeners] @ mask + NOISE
        links.expect(listeners, heard, np.full(len(listeners), NOISE), round_index)
    # Links go up to 100. Those near the noise are learnt last, and matter least.
    np.testing.assert_allclose(links.gains, gains, rtol=0.05, atol=2 * NOISE)


def test_what_is_expected_does_not_depend_on_this_rounds_noise():
    def expected(heard):
        links = LearntLinks(2, 2, lambda round_index: np.array([False, True]))
        links.expect(np.array([0]), np.array([5.0]), np.zeros(1), 0)
        return links.expect(np.array([0]), np.array([heard]), np.zeros(1), 1).item()

    assert expected(1.0) == expected(9.0) == 5.0


@pytest.mark.parametrize(("noise", "level"), [(1e-3, 1 + 4e-3), (1.0, 5.0)])
def test_a_faint_sender_raises_the_gain_only_well_over_the_noise(noise, level):
    """Agent 0 hears a link of 1 alone, and usually one of 100: its level is 1 + n, plus 3n."""
    gains = np.ones((AGENTS, AGENTS))
    gains[0, 1] = 100
    keys = ROBUST | {"robust.equalise": False, "robust.look_ahead": 0, "step_size.scale": 1e-4}
    medium = Exact(gains, noise)
    loop = loop_of("otac", medium, keys | {"step_size.exponent": 0}, problem=Still)
    loop.advance(800)
    while loop.scheme._coins().split(loop.round_index)[0].tolist() != [2]:
        loop.advance(1)
    loop.states = np.eye(AGENTS)
    loop.advance(1)
    assert loop.states[0, 2] == pytest.approx(1e-4 / level, rel=0.05)


def test_learnt_links_let_apsm_hear_past_a_close_neighbour():
    gains = np.ones((6, 6))
    for pair in ([0, 1], [2, 3], [4, 5]):
        gains[np.ix_(pair, pair)] = 1000
    keys = ROBUST | {"agents": 6, "solve.equations": 2, "channel.gains": gains.tolist(), "runs": 3}
    learnt = otac.run("solve", overrides=keys).summary["nmse_db"]
    unlearnt = otac.run("solve", overrides=keys | {"robust.learn_links": False}).summary["nmse_db"]
    assert learnt < -20
    assert unlearnt > -10


@pytest.mark.parametrize("focus_slots", [AGENTS, 3])
def test_the_listener_in_focus_hears_all_senders_alike(focus_slots):
    gains = 1000 * room(2)  # every link is over L₀
    medium = Exact(gains)
    loop = loop_of("otac", medium, ROBUST | FOCUS | {"robust.focus_slots": focus_slots})
    loop.advance(600)
    transceivers = loop.scheme._transceivers
    np.testing.assert_allclose(transceivers.equaliser.focus.gains, gains, rtol=1e-4)

    in_focus = set()
    for call in medium.frames[500::2]:
        if len(call.senders) > 1 and len(call.listeners):
            others = np.delete(call.powers, transceivers.code.focus_places(call.round_index), 1)
            arriving = gains[np.ix_(call.listeners, call.senders)] * others.max(axis=1)
            even = np.isclose(arriving, transceivers.equaliser._common.mean(), rtol=0.02).all(
                axis=1
            )
            assert even.any()
            in_focus.update(call.listeners[even])
    assert in_focus == set(range(AGENTS))


def test_a_loud_focus_slot_does_not_limit_the_step():
    keys = ROBUST | FOCUS | {"step_size.exponent": 0}
    loop = loop_of("otac", Exact(np.full((AGENTS, AGENTS), 1e4)), keys, problem=Still)
    loop.advance(88)  # the next round has focus slots, and borrows no coordinate
    loop.states = np.eye(AGENTS)
    loop.advance(1)
    # A listener gives up the share β·Σν/(Σν + n) of its own value, with β = 0.5.
    assert loop.states.diagonal().min() == pytest.approx(0.5, abs=0.04)


def test_focus_slots_are_soon_silent_in_replies_and_in_most_calls():
    medium = Exact(room(0))
    loop = loop_of("otac", medium, ROBUST | FOCUS)
    loop.advance(80)
    places = loop.scheme._transceivers.code.focus_places
    filled = [
        each.round_index for each in medium.frames if each.powers[:, places(each.round_index)].any()
    ]
    late = {each for each in filled if each > 16}
    assert late
    assert late <= set(range(24, 80, 8))


def test_focus_slots_without_a_focus_are_warned_of():
    subject = "unused keys: robust.focus_slots"
    assert subject not in subjects(run("otac", ROBUST | FOCUS))
    for keys in ({"robust.pilot_slots": 0}, {"robust.reply": False}):
        assert subject in subjects(run("otac", ROBUST | FOCUS | keys))
    assert subject in subjects(otac.run("solve", overrides=ROBUST | FOCUS | {"iterations": 10}))


@pytest.mark.parametrize(("look_ahead", "scale"), [(0, 1), (1, 1), (1.5, 0.5)])
def test_agents_send_their_last_step_ahead(look_ahead, scale):
    keys = {"robust.look_ahead": look_ahead, "robust.step_scale": scale, "robust.equalise": False}
    medium = Exact(room(0))
    loop = loop_of("otac", medium, ROBUST | keys | {"seed": 1})
    loop.advance(1)
    (frame,) = medium.frames
    assert len(frame.senders)
    step = 0.05 * TARGETS[frame.senders]  # η times the gradient at 0
    code = loop.scheme._transceivers.code
    sent = code.decode(frame.powers, 0).weighted_sum
    np.testing.assert_allclose(sent, step * (1 + look_ahead / (0.5 * scale)), atol=1e-6)


def test_looking_ahead_draws_agents_together():
    """An agent listens in half of the rounds, so κ = 1 about halves its distance on equal links."""

    def disagreement(look_ahead):
        keys = ROBUST | {"iterations": 400, "robust.look_ahead": look_ahead, "log_every": 2}
        result = run("otac", keys, medium=Exact(np.ones((AGENTS, AGENTS))))
        return result.metrics["disagreement"][0, -100:].mean()

    assert 0.3 < disagreement(1) / disagreement(0) < 0.7


def test_agents_that_settle_stop_stepping_and_meet_at_their_mean():
    keys = ROBUST | {"robust.look_ahead": 0, "learning_rate.exponent": 0}
    links = np.ones((AGENTS, AGENTS))
    apart = run("otac", keys | {"iterations": 100}, medium=Exact(links)).states[0]
    keys |= {"iterations": 400, "robust.settle": 0.75}
    settled = run("otac", keys, medium=Exact(links)).states[0]
    spread = apart.std(axis=0).max()
    assert settled.std(axis=0).max() < 0.1 * spread
    np.testing.assert_allclose(settled.mean(axis=0), apart.mean(axis=0), atol=0.2 * spread)


def test_settling_takes_the_last_rounds_with_a_step_size_that_falls():
    seen = []

    class Watched(OverTheAir):
        def local_step(self, states, now):
            stepped = super().local_step(states, now)
            seen.append((not np.array_equal(stepped, states), now.step_size))
            return stepped

    run(Watched, ROBUST | {"iterations": 20, "robust.settle": 0.4})
    has_stepped, step_sizes = zip(*seen[-20:], strict=True)
    assert has_stepped == (True,) * 12 + (False,) * 8
    assert (step_sizes[12], step_sizes[19]) == pytest.approx((0.3, 0.15))


def test_only_rounds_whose_weights_matter_are_paired():
    class Late(Pull):
        def cost(self, round_index):
            if round_index < 20:
                return otac.Distance(otac.Box(-1, 1))
            return super().cost(round_index)

    medium = Exact(room(0))
    run("otac", ROBUST | {"iterations": 40}, problem=Late, medium=medium)
    pairs = zip(medium.frames[::2], medium.frames[1::2], strict=True)
    answered = [np.array_equal(call.listeners, reply.senders) for call, reply in pairs]
    assert all(answered[10:])
    assert not all(answered[:10])


def test_a_subclass_with_its_own_roles_keeps_them():
    class First(OverTheAir):
        def roles(self, now):
            return np.arange(self.agents) == now.index % self.agents

    medium = Exact(room(0))
    run(First, ROBUST | {"iterations": 8}, medium=medium)
    assert [frame.senders.tolist() for frame in medium.frames] == 2 * [[0], [1], [2], [3]]
    assert {float(frame.powers.max()) for frame in medium.frames} == {1.0}


class OwnSenders(OverTheAir):
    def assign_roles(self, now):
        sends = self.streams.generator("own", now.index).random(self.agents) < 0.5
        now.senders = np.flatnonzero(sends)
        now.listeners = np.flatnonzero(~sends)
        now.anyone_sends = bool(sends.any())


class OddRounds(OverTheAir):
    def exchange(self, states, now):
        return super().exchange(states, now) if now.index % 2 else None


@pytest.mark.parametrize("scheme", [OwnSenders, OddRounds])
def test_a_subclass_that_leaves_the_coins_still_finds_the_optimum(scheme):
    keys = ROBUST | {"iterations": 1500, "learning_rate.period": 20}
    result = run(scheme, keys, medium=Exact(10 * room(0)))
    np.testing.assert_allclose(result.states[0].mean(axis=0), TARGETS.mean(axis=0), atol=0.04)


def test_a_node_that_skipped_the_first_rounds_has_the_networks_roles():
    class NoDataYet(Pull):
        def cost(self, round_index):
            return otac.Distance(otac.Box(-1, 1)) if round_index else None

    media = [Exact(room(0)), Exact(room(0))]
    on_time, late = (loop_of("otac", medium, ROBUST, problem=NoDataYet) for medium in media)
    on_time.advance(20)
    late.skip(2)
    late.advance(18)
    senders = [[frame.senders.tolist() for frame in medium.frames[-18:]] for medium in media]
    assert senders[0] == senders[1]


def test_a_level_under_zero_leaves_the_links_finite():
    links = LearntLinks(1, 3, lambda round_index: np.array([False, True, True]))
    for round_index, heard in enumerate([2.0, -1.0, -1.0, 0.0, 2.0]):
        links.expect(np.array([0]), np.array([heard]), np.zeros(1), round_index)
        assert (links.gains >= 0).all()


@pytest.mark.parametrize("keys", [{}, FOCUS], ids=["defaults", "focus"])
def test_a_run_resumes_between_a_call_and_its_reply(keys):
    def started():
        medium = Exact(10 * room(0))
        medium.state = dict
        medium.restore = lambda state: None
        return loop_of("otac", medium, ROBUST | keys | {"dropout.leave_probability": 0.05})

    whole = started()
    whole.advance(31)
    resumed = started()
    resumed.restore(copy.deepcopy(whole.state()))
    for loop in (whole, resumed):
        loop.advance(30)
    np.testing.assert_array_equal(resumed.states, whole.states)


def test_a_send_probability_that_replies_halve_is_noted():
    subject = "send_probability with replies"
    keys = ROBUST | {"send_probability": 0.2}
    assert subject in subjects(run("otac", keys))
    assert subject not in subjects(run("otac", keys | {"robust.reply": False}))
    assert subject not in subjects(run("otac", ROBUST))


def test_digits_holds_in_a_room_where_version_2_does_not():
    keys = {"channel.spread_db": 10, "seed": 77, "runs": 2, "log_every": 300}
    accuracy = {
        name: otac.run("digits", overrides=keys | more).summary["accuracy"]
        for name, more in {"cen": {"scheme": "cen"}, 3: {}, 2: {"format_version": 2}}.items()
    }
    assert accuracy["cen"] - 0.02 < accuracy[3]
    assert accuracy[2] < accuracy["cen"] - 0.05
