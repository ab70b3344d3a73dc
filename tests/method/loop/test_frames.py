"""`Scheme.carry_frame` and `Scheme.frame_slots`."""

import numpy as np
import pytest

import sdr_otac as otac
from tests.method.loop.doubles import AGENTS, NOISE, Spy, loop_of, run, subjects

#: Each agent's power, so that a sum tells who sent.
POWERS = 2.0 ** -np.arange(1, AGENTS + 1)


def received(medium=None, keys=None, own=None, **arguments):
    """What one frame of three slots gives in round 0."""
    seen = []

    class One(otac.Scheme):
        def exchange(self, states, now):
            powers = np.tile(POWERS[self.own, None], 3)
            seen.append(self.carry_frame(**{"powers": powers, "now": now, **arguments}))
            assert len(now.senders) == len(now.listeners) == 0

    loop_of(One, medium or Spy(), keys, own).advance(1)
    return seen[0]


def test_a_frame_goes_from_the_senders_to_the_listeners_at_the_stated_length():
    spy = Spy()
    rows, energies, senders = received(spy, senders=[3, 1], listeners=[2], symbols_per_slot=7)
    assert (rows.tolist(), senders.tolist()) == ([2], [1, 3])
    assert energies == pytest.approx(np.full((1, 3), POWERS[1] + POWERS[3] + NOISE))
    assert spy.uses == 3 * 7


def test_by_default_all_others_listen_and_one_row_serves_every_sender():
    rows, energies, _ = received(powers=[0.25, 0], senders=[0, 2])
    assert rows.tolist() == [1, 3]
    assert energies == pytest.approx(np.array([[0.5, 0], [0.5, 0]]) + NOISE)


def test_absent_agents_and_those_without_a_transmitter_are_left_out():
    spy = Spy()
    spy.can_send = np.array([True, False, True, True])
    away = {"dropout.absences": [{"agent": 0, "start": 0, "stop": 1}]}
    rows, energies, senders = received(spy, away, senders=[0, 1, 2])
    assert (rows.tolist(), senders.tolist()) == ([3], [2])
    assert energies == pytest.approx(np.full((1, 3), POWERS[2] + NOISE))
    assert received(spy, away, senders=[2]).listeners.tolist() == [1, 3]


def test_a_process_with_some_of_the_agents_gets_rows_and_all_senders():
    rows, energies, senders = received(own=np.array([1, 3]), senders=[0, 1])
    assert (rows.tolist(), senders.tolist()) == ([1], [0, 1])
    assert energies == pytest.approx(np.full((1, 3), POWERS[1] + NOISE))


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"senders": [1], "listeners": [0, 1]}, "Agent 1 cannot both send"),
        ({"senders": [AGENTS]}, "senders must be different whole numbers"),
        ({"senders": [0], "listeners": [True, False]}, "listeners must be different whole"),
        ({"senders": [0], "symbols_per_slot": 0}, "whole number from 1"),
        ({"senders": [0], "powers": np.ones((1, 3))}, r"shape \(4, slots\)"),
        ({"senders": [2], "powers": [np.nan]}, "nan in slot 0 for agent 2"),
    ],
)
def test_a_bad_frame_is_refused(arguments, message):
    with pytest.raises((otac.InputError, otac.RunError), match=message):
        received(**arguments)


class UpAndDown(otac.Scheme):
    def start(self):
        self.slots = 40 + 5

    def frame_slots(self):
        return [40, 5]

    def exchange(self, states, now):
        self.carry_frame(np.ones(40), now, senders=[1, 2, 3])
        self.carry_frame(np.ones(5), now, senders=[0])


def test_a_round_and_a_skipped_one_count_all_frames():
    class Padded(Spy):
        def channel_uses(self, slots, symbols_per_slot):
            return slots + 100

    loop = loop_of(UpAndDown, Padded())
    assert loop.scheme.channel_uses == 245
    loop.skip(2)
    loop.advance(1)
    assert loop.scheme.tally.channel_uses == 3 * 245


class Plain(otac.Scheme):
    def send(self, states, now):
        return np.full((len(states), self.slots), 0.5)

    def receive(self, states, energies, now):
        return states + now.step_size * (energies[:, :2] - states) / 10


def as_attributes(self):
    self.frame_slots = [7, 9]
    self.carry_frame = True


@pytest.mark.parametrize(
    "members",
    [
        {"start": as_attributes},
        {"frame_slots": 12, "carry_frame": "yes"},
        {"frame_slots": property(lambda self: [12])},
        {"frame_slots": lambda self: 12},
        {"frame_slots": lambda self: self.set_later},
        {"frame_slots": lambda self, width: [width], "carry_frame": lambda self: None},
    ],
)
def test_an_older_schemes_own_members_of_these_names_change_nothing(members):
    result = run(type("Older", (Plain,), members))
    plain = run(Plain)
    assert np.array_equal(result.states, plain.states)
    assert result.summary["channel_uses"] == plain.summary["channel_uses"]
    assert "member set aside: Older.frame_slots" in subjects(result)
