"""What a user's scheme, problem or medium gives the loop is used as given, or refused."""

from contextlib import nullcontext

import numpy as np
import pytest

import sdr_otac as otac
from sdr_otac.schemes.over_the_air import OverTheAir
from tests.method.loop.doubles import (
    AGENTS,
    NOISE,
    TARGETS,
    Pull,
    Spy,
    keys_of,
    loop_of,
    run,
    subjects,
)


class Listens(otac.Scheme):
    """Agent 0 sends, and the others take no notice."""

    def roles(self, now):
        return np.arange(AGENTS) == 0

    def send(self, states, now):
        return np.ones((len(states), self.slots))

    def receive(self, states, energies, now):
        return states


def with_method(base, name, function):
    return type("Own", (base,), {name: function})


def spoil(array):
    """Change an argument in place, and return its values as they were."""
    before = array.copy()
    array[:] = 0.9
    return before


@pytest.mark.parametrize("keys", [{}, {"dropout.leave_probability": 0.3}])
def test_what_exchange_returns_is_used(keys):
    class Returns(otac.Scheme):
        def exchange(self, states, now):
            present = states if now.absent is None else states[~now.absent]
            return np.tile(present.mean(axis=0), (AGENTS, 1)) if len(present) else None

    np.testing.assert_allclose(run(Returns, keys).states, run("cen", keys).states, atol=1e-15)


def test_what_exchange_returns_in_another_shape_is_said_to_be_unused():
    result = run(with_method(otac.Scheme, "exchange", lambda self, states, now: states[0]))
    assert "what exchange returned" in subjects(result)
    np.testing.assert_array_equal(result.states, run("noc").states)


def test_nan_from_the_last_exchange_stops_the_run():
    scheme = with_method(otac.Scheme, "exchange", lambda self, states, now: states.fill(np.nan))
    with pytest.raises(otac.RunError, match="exchange gave NaN"):
        run(scheme, {"iterations": 1})


def test_receive_sees_the_same_senders_on_one_host_and_on_a_node():
    def seen_by(own):
        in_receive = {}
        in_finish = []

        class Notes(Listens):
            roles = otac.Scheme.roles

            def receive(self, states, energies, now):
                in_receive[now.index] = now.senders.tolist()
                return states

            def finish(self, states, now):
                in_finish.extend(now.senders)
                return states

        loop_of(Notes, Spy(), own=own).advance(30)
        return in_receive, set(in_finish)

    on_one_host, _ = seen_by(None)
    on_a_node, sending_rows = seen_by(np.array([2]))
    assert any(on_a_node.values())
    assert on_a_node == {index: each for index, each in on_one_host.items() if 2 not in each}
    assert sending_rows == {0}


class Descent(otac.Scheme):
    def local_step(self, states, now):
        gradient = now.gradient(states)
        return self.constrain(states - now.learning_rate * gradient, now)

    def exchange(self, states, now):
        pass


@pytest.mark.parametrize("scheme", ["otac", "otacs", "ncota", Descent])
@pytest.mark.parametrize("place", ["gradient", "cost", "constraint", "perturbation", "scores"])
def test_a_function_may_change_its_argument(scheme, place):
    def states_with(read):
        class Step:
            def step(self, states, relaxation):
                return 0.5 * (read(states) + TARGETS)

        class Own(Pull):
            def cost(self, round_index):
                if place == "cost":
                    return Step()
                if place == "gradient":
                    return otac.Gradient(lambda states: read(states) - TARGETS)
                return super().cost(round_index)

            def constraint(self, round_index):
                if place == "constraint":
                    return lambda states: read(states).clip(-0.05, 0.05)
                return None

            def perturbation(self, states, round_index):
                return -read(states) if place == "perturbation" else None

            def nmse(self, states, round_index):
                return read(states).std() + 1 if place == "scores" else None

            def metrics(self, states, round_index):
                return {"first": read(states)[0, 0]} if place == "scores" else {}

            def picture(self, states):
                if place == "scores":
                    return {"images": read(states)[None], "titles": ["states"]}
                return None

        keys = {"dropout.leave_probability": 0.2, "perturbation.scale": 0.01}
        result = run(scheme, keys, problem=Own)
        return result.states, result.metrics

    np.testing.assert_equal(states_with(spoil), states_with(np.copy))


def test_a_schemes_send_metrics_and_read_out_may_change_their_arguments():
    class Careless(Listens):
        def send(self, states, now):
            return super().send(spoil(states), now)

        def metrics(self, states, round_index):
            return {"first": spoil(states)[0, 0]}

        def read_out(self, states):
            return spoil(states)

    np.testing.assert_array_equal(run(Careless).states, run("noc").states)


def test_arrays_that_a_scheme_keeps_are_not_changed_behind_its_back():
    class TakesItBack(Listens):
        def local_step(self, states, now):
            self.stepped = super().local_step(states, now)
            return self.stepped

        def receive(self, states, energies, now):
            return states + 0.1

        def finish(self, states, now):
            return self.stepped

    np.testing.assert_array_equal(run(TakesItBack).states, run("noc").states)


def test_a_scheme_may_set_the_rounds_step_size():
    class Halved(OverTheAir):
        def local_step(self, states, now):
            now.step_size /= 2
            return super().local_step(states, now)

    np.testing.assert_array_equal(run(Halved).states, run("otac", {"step_size.scale": 0.5}).states)


@pytest.mark.parametrize(
    ("answer", "message"),
    [
        (lambda good: otac.Heard(good[:1]), r"energies must have shape \(3, 3\)"),
        (lambda good: otac.Heard(good[:, :1]), r"energies must have shape \(3, 3\)"),
        (lambda good: otac.Heard(good + 0j), "complex"),
        (lambda good: otac.Heard(good * [[1], [np.nan], [1]]), "medium gave NaN.* agent 2"),
        (lambda good: otac.Heard(good, {0: otac.Loss.LATE}), "by number, and not by row"),
        (lambda good: otac.Heard(good, [1]), "`lost` is a dict"),
        (lambda good: good, "must return sdr_otac.Heard"),
    ],
)
def test_a_mediums_wrong_answer_is_refused(answer, message):
    class Wrong(Spy):
        def exchange(self, frame):
            return answer(super().exchange(frame).energies)

    with pytest.raises(otac.OtacError, match=message):
        run(Listens, medium=Wrong())


def test_a_lost_row_may_hold_nan_and_energies_may_be_a_list():
    class Lossy(Spy):
        def exchange(self, frame):
            return otac.Heard([[1, 2, 3], [np.nan] * 3, [1, 2, 3]], {2: otac.Loss.LATE})

    assert run(Listens, medium=Lossy()).summary["lost_by_reason"] == {"late": 10}


@pytest.mark.parametrize(
    ("name", "member", "message"),
    [
        ("can_send", np.array([True]), "can_send must give True or False for each of the 4"),
        ("radio_of", np.array([0, 1]), "radio_of must give a whole number"),
        ("assumed_channel", lambda self: otac.AssumedChannel(np.ones(4), np.nan), "finite"),
        ("assumed_channel", lambda self: otac.AssumedChannel(np.ones(2), 1.0), r"shape \(4,\)"),
    ],
)
def test_a_mediums_wrong_member_is_refused(name, member, message):
    with pytest.raises(otac.InputError, match=message):
        run("otac", medium=with_method(Spy, name, member)())


def test_ones_and_zeros_can_say_who_has_a_transmitter():
    def result_with(can_send):
        return run("otac", medium=with_method(Spy, "can_send", can_send)())

    whole = result_with(np.array([1, 0, 1, 1]))
    plain = result_with(np.array([True, False, True, True]))
    np.testing.assert_array_equal(whole.states, plain.states)
    assert whole.summary["listens"] == plain.summary["listens"] < 10 * AGENTS


@pytest.mark.parametrize("is_direct", [False, True])
@pytest.mark.parametrize(
    ("senders", "powers", "message"),
    [
        ([0, 1], np.ones((1, 3)), r"shape \(2, 3\)"),
        ([0], np.ones(3), r"shape \(senders, slots\)"),
        ([0], np.full((1, 3), -0.5), "from 0 to 1"),
        ([0], np.full((1, 3), np.inf), "from 0 to 1"),
        ([0], np.full((1, 3), np.nan), "from 0 to 1"),
        ([0], np.full((1, 3), 1j), "complex"),
        ([-1], np.ones((1, 3)), "from 0 to 3"),
        ([0, 0], np.ones((2, 3)), "different whole numbers"),
        ([True, False], np.ones((2, 3)), "different whole numbers"),
    ],
)
def test_a_schemes_wrong_frame_is_refused(is_direct, senders, powers, message):
    class Wrong(otac.Scheme):
        def exchange(self, states, now):
            now.senders = np.array(senders)
            now.listeners = np.array([2])
            if is_direct:
                self.medium.exchange(otac.Frame(0, now.senders, now.listeners, powers, 1))
            else:
                self.carry(powers, now)

    with pytest.raises(otac.OtacError, match=message):
        run(Wrong, medium=Spy())


@pytest.mark.parametrize("is_direct", [False, True])
def test_more_than_the_peak_is_carried_by_a_model_with_a_warning_and_by_no_radio(is_direct):
    class Loud(otac.Scheme):
        def exchange(self, states, now):
            now.senders = np.array([0])
            now.listeners = np.array([2])
            powers = np.full((1, 3), 1.5)
            if is_direct:
                self.medium.exchange(otac.Frame(0, now.senders, now.listeners, powers, 10))
            else:
                self.carry(powers, now)

    spy = Spy()
    for result in (run(Loud), run(Loud, medium=spy)):
        assert result.summary["tx_energy"] == spy.energy == 10 * 30 * 1.5
        assert "powers above the peak" in subjects(result)
    with pytest.raises(otac.RunError, match="from 0 to 1"):
        run(
            Loud,
            {"agents": 5},
            problem=with_method(Pull, "cost", lambda *_: None),
            bench="sim-clean",
        )


def test_slots_may_be_set_in_the_class():
    assert run(with_method(Listens, "slots", 7)).summary["channel_uses"] == 10 * 7 * (30 // 7)


def test_a_medium_that_loses_much_is_warned_of_by_its_worst_run():
    class Lossy(Spy):
        def __init__(self, rounds_lost):
            super().__init__()
            self.rounds_lost = rounds_lost

        def exchange(self, frame):
            heard = super().exchange(frame)
            if frame.round_index < self.rounds_lost:
                heard.lost = dict.fromkeys(frame.listeners.tolist(), otac.Loss.LATE)
            return heard

    def medium(run_index, streams):
        return nullcontext(Lossy([2, 9][run_index]))

    result = otac.run(keys_of(Listens, {"runs": 2}), problem=Pull, medium=medium)
    assert any("lost 90% of the receptions" in each for each in result.summary["warnings"])
    assert "lost receptions: late" not in subjects(run(Listens, medium=Lossy(1)))


def test_an_nmse_in_decibels_is_warned_of():
    problem = with_method(Pull, "nmse", lambda self, states, round_index: -20.0)
    assert "negative nmse" in subjects(run("cen", problem=problem))


def test_positions_that_give_way_to_stated_gains_are_noted():
    problem = with_method(Pull, "positions", lambda self, round_index: 500 * TARGETS)
    keys = {"channel.gains": (1 - np.eye(AGENTS)).tolist()}
    assert "positions set no path loss" in subjects(run("otac", keys, problem=problem))
    assert "positions set no path loss" not in subjects(run("otac", problem=problem))
    assert "positions set no path loss" not in subjects(run("otac", keys))


@pytest.mark.parametrize("name", ["truth", "initial_states", "positions"])
def test_an_array_in_place_of_a_method_is_refused(name):
    with pytest.raises(otac.InputError, match=f"`{name}` must be a method"):
        run("cen", problem=with_method(Pull, name, TARGETS))


def test_a_step_that_a_cost_keeps_is_not_clipped_behind_its_back():
    class Far:
        place = np.full((AGENTS, 2), 3.0)

        def step(self, states, relaxation):
            return self.place

    assert (run("noc", problem=with_method(Pull, "cost", lambda *_: Far())).states == 1).all()
    assert (Far.place == 3).all()


class Wider(Pull):
    dimension = 3


@pytest.mark.parametrize(
    ("name", "method", "message"),
    [
        ("restate", lambda self, problem: None, "restate must return a problem"),
        ("restate", lambda self, problem: Wider(AGENTS, self.streams), "read_out returns"),
        ("read_out", lambda self, states: states[:1], r"read_out returns must have shape \(4, 2\)"),
        ("read_out", lambda self, states: states + 0j, "complex"),
    ],
)
def test_states_that_do_not_stand_for_the_problems_are_refused(name, method, message):
    with pytest.raises(otac.InputError, match=message):
        run(with_method(Listens, name, method))


def test_constrain_cuts_neither_complex_nor_whole_numbers():
    def constraining(values):
        return with_method(Listens, "finish", lambda self, states, now: self.constrain(values, now))

    problem = with_method(Pull, "value_range", (-0.5, 0.5))
    assert (run(constraining(np.ones((AGENTS, 2), int)), problem=problem).states == 0.5).all()
    with pytest.raises(otac.InputError, match="complex"):
        run(constraining(np.full((AGENTS, 2), 1j)))


def test_one_noise_power_can_stand_for_all_agents():
    medium = with_method(Spy, "assumed_channel", lambda self: otac.AssumedChannel(NOISE, 3.0))()
    np.testing.assert_array_equal(
        run("otac", medium=medium).states, run("otac", medium=Spy()).states
    )
