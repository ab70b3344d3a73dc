"""A scheme is charged what it sends."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import sdr_otac as otac
from sdr_otac.experiments import single
from tests.method.loop.doubles import AGENTS, Spy, loop_of, run, subjects

BUDGET = 30
OVER_BUDGET = "channel uses over the budget"
#: A frame: whether it goes to the medium directly, who sends, its slots, symbols and dtype.
FRAMES = st.tuples(
    st.booleans(),
    st.lists(st.booleans(), min_size=AGENTS, max_size=AGENTS),
    st.integers(1, 40),
    st.integers(1, 20),
    st.sampled_from([np.float32, np.float64, int, bool]),
)


def sending(slots):
    class Full(otac.Scheme):
        def start(self):
            self.slots = slots

        def send(self, states, now):
            return np.ones((len(states), slots))

        def receive(self, states, energies, now):
            return states

    return Full


def direct_frame(now, symbols=5):
    """Agent 0 fills two slots, for the energy 1.5 in each symbol."""
    return otac.Frame(now.index, np.array([0]), np.array([1, 2]), np.array([[1, 0.5]]), symbols)


@settings(max_examples=60, derandomize=True, database=None, deadline=None)
@given(rounds=st.lists(st.lists(FRAMES, max_size=4), min_size=1, max_size=4))
def test_a_scheme_is_charged_what_it_sends(rounds):
    rng = np.random.default_rng(0)

    class Scripted(otac.Scheme):
        def exchange(self, states, now):
            for is_direct, sends, slots, symbols, kind in rounds[now.index]:
                now.senders = np.flatnonzero(sends)
                now.listeners = np.flatnonzero(np.logical_not(sends))
                powers = rng.uniform(0, 2, (sum(sends), slots)).clip(0, 1).astype(kind)
                if is_direct:
                    frame = otac.Frame(now.index, now.senders, now.listeners, powers, symbols)
                    self.medium.exchange(frame)
                else:
                    self.carry(powers, now)

    spy = Spy()
    result = run(Scripted, {"iterations": len(rounds)}, medium=spy)
    assert result.summary["channel_uses"] == spy.uses
    assert result.summary["tx_energy"] == pytest.approx(spy.energy, rel=1e-12)
    assert result.summary["listens"] == spy.listens


@pytest.mark.parametrize("scheme", ["otac", "otacs", "anb", "ncota", "fskmv"])
def test_our_schemes_are_charged_what_they_send(scheme):
    spy = Spy()
    summary = run(scheme, {"frame.symbols_per_slot": 11}, medium=spy).summary
    assert summary["channel_uses"] == spy.uses
    assert summary["tx_energy"] == pytest.approx(spy.energy, rel=1e-12)


@pytest.mark.parametrize(("slots", "uses"), [(3, 30), (7, 28), (16, 16), (30, 30), (31, 31)])
def test_slots_are_charged_the_uses_that_they_get(slots, uses):
    result = run(sending(slots))
    assert result.summary["channel_uses"] == 10 * uses
    assert (OVER_BUDGET in subjects(result)) == (uses > BUDGET)


def test_ten_frames_cost_ten_times_the_uses_and_say_so():
    class Repeats(otac.Scheme):
        def exchange(self, states, now):
            now.senders = np.array([0])
            now.listeners = np.array([1])
            for _ in range(10):
                self.carry(np.ones((1, 3)), now)

    result = run(Repeats)
    np.testing.assert_array_equal(result.metrics["channel_uses"][0], 10 * BUDGET * result.rounds)
    assert any("300 channel uses a round" in each for each in result.summary["warnings"])


@pytest.mark.parametrize("kind", [np.float64, int])
def test_carry_takes_any_real_numbers_also_in_a_long_run(kind, monkeypatch):
    monkeypatch.setattr(single, "_WORK_FOR_KERNELS", 0)

    class Doubles(otac.Scheme):
        def exchange(self, states, now):
            now.senders = np.array([0, 1])
            now.listeners = np.array([2])
            self.carry(np.ones((3, 2), kind).T, now)

    assert run(Doubles).summary["tx_energy"] == 10 * 2 * BUDGET


def test_a_round_without_a_frame_is_free_unless_it_is_reserved():
    class Mute(otac.Scheme):
        def exchange(self, states, now):
            pass

    assert run(Mute).summary["channel_uses"] == 0
    for scheme in ("noc", "cen", "dbc", "anb"):
        away = [{"agent": agent, "start": 2, "stop": 5} for agent in range(AGENTS)]
        assert run(scheme, {"dropout.absences": away}).summary["channel_uses"] == 10 * BUDGET


@pytest.mark.parametrize(("by_hand", "charged"), [(7.5, 7.5), (1.5, 7.5), (9.0, 9.0)])
def test_books_that_a_scheme_keeps_by_hand_are_not_added_to_the_mediums(by_hand, charged):
    class Careful(otac.Scheme):
        def exchange(self, states, now):
            heard = self.medium.exchange(direct_frame(now))
            self.tally.tx_energy += by_hand
            self.tally.count(2, heard.lost, True)

    result = run(Careful)
    assert result.summary["tx_energy"] == 10 * charged
    assert result.summary["listens"] == 10 * 2
    assert result.summary["channel_uses"] == 10 * 2 * 5
    assert ("energy charged by hand" in subjects(result)) == (by_hand != 7.5)


def test_energy_that_a_scheme_adds_beside_its_frames_is_charged_too():
    class WithServer(sending(3)):
        def roles(self, now):
            return np.arange(AGENTS) == 0

        def finish(self, states, now):
            self.tally.tx_energy += 2
            return states

    assert run(WithServer).summary["tx_energy"] == 10 * (BUDGET + 2)


@pytest.mark.parametrize("length", [{"bits": 50}, {}])
def test_a_digital_broadcast_is_charged_its_bits_over_its_rate(length):
    class Digital(otac.Scheme):
        def exchange(self, states, now):
            self.medium.broadcast(0, np.array([1, 2]), 4.0, **length)

    result = run(Digital, medium=Spy())
    uses = 10 * length.get("bits", 64 + 2 * np.log2(40)) / 4
    assert result.metrics["channel_uses"][0, -1] == pytest.approx(uses)
    assert result.summary["tx_energy"] == pytest.approx(uses)
    assert ("length of broadcasts" in subjects(result)) == (not length)


def test_a_medium_that_sets_the_length_of_frames_is_believed():
    class WithPreamble(Spy):
        def channel_uses(self, slots, symbols_per_slot):
            return 100 + slots * symbols_per_slot

    result = run("otac", medium=WithPreamble())
    assert result.summary["channel_uses"] == 10 * 130
    assert OVER_BUDGET not in subjects(result)


def test_a_scheme_reaches_its_mediums_own_attributes():
    class Tuned(Spy):
        band = 1

        def reserve(self):
            return "its own"

    class Tuner(sending(3)):
        def start(self):
            self.medium.band += 1
            self.medium.seen = (isinstance(self.medium, Tuned), self.medium.reserve())

    medium = Tuned()
    run(Tuner, medium=medium)
    assert (medium.band, medium.seen) == (2, (True, "its own"))


def test_a_medium_that_a_scheme_wraps_is_used_and_charged_once():
    class Halving:
        def __init__(self, inner):
            self.inner = inner

        def exchange(self, frame):
            frame.powers = frame.powers / 2
            return self.inner.exchange(frame)

        def __getattr__(self, name):
            return getattr(self.inner, name)

    class Wraps(sending(3)):
        def __init__(self, *arguments):
            super().__init__(*arguments)
            self.medium = Halving(self.medium)

    spy = Spy()
    summary = run(Wraps, medium=spy).summary
    assert summary["channel_uses"] == spy.uses == 10 * BUDGET
    assert summary["tx_energy"] == 2 * spy.energy > 0


@pytest.mark.parametrize(("scheme", "uses"), [(sending(7), 28), ("noc", BUDGET)])
def test_skipped_rounds_are_charged_the_uses_of_the_others_and_no_energy(scheme, uses):
    spy = Spy()
    loop = loop_of(scheme, spy)
    loop.skip(3)
    loop.advance(4)
    loop.skip(5)
    assert loop.scheme.tally.channel_uses == 12 * uses
    assert loop.scheme.tally.tx_energy == spy.energy


def test_pilots_beyond_the_budget_are_named_once():
    result = otac.run("mean", overrides={"aggregator": "inversion", "iterations": 5})
    texts = [notice["text"] for notice in result.summary["notices"]]
    (text,) = [each for each in texts if "budget" in each]
    assert "Pilots took 33 %" in text
    assert "compare by channel uses" in text
