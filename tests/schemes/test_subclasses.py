"""Our schemes call what a subclass writes, and say when they heard only noise."""

import numpy as np
import pytest

import sdr_otac as otac
from sdr_otac.schemes.bounds import Central, NoCommunication
from sdr_otac.schemes.broadcast import AnalogBroadcast, DigitalBroadcast
from sdr_otac.schemes.over_the_air import OverTheAir, SparseOverTheAir
from tests.method.loop.doubles import (
    AGENTS,
    NOISE,
    TARGETS,
    Pull,
    Spy,
    loop_of,
    name_of,
    run,
    subjects,
)

WITH_SLOTS = [
    (OverTheAir, {}),
    (OverTheAir, {"protocol": "robust", "dropout.leave_probability": 0.1}),
    (SparseOverTheAir, {}),
    (AnalogBroadcast, {}),
]


@pytest.mark.parametrize(("base", "keys"), WITH_SLOTS)
@pytest.mark.parametrize("name", ["send", "carry", "receive", "finish"])
def test_a_step_that_calls_ours_gives_our_numbers(base, keys, name):
    calls = []

    def step(self, *arguments):
        calls.append(name)
        return getattr(super(own, self), name)(*arguments)

    own = type("Own", (base,), {name: step})
    theirs = run(own, keys | {"iterations": 30})
    ours = run(base, keys | {"iterations": 30})
    assert len(calls) >= 15
    np.testing.assert_equal([theirs.states, theirs.metrics], [ours.states, ours.metrics])


@pytest.mark.parametrize("base", [OverTheAir, AnalogBroadcast])
def test_what_a_subclass_sends_and_receives_is_used(base):
    class Deaf(base):
        def send(self, states, now):
            return 0 * super().send(states, now)

        def receive(self, states, energies, now):
            return states

    result = run(Deaf)
    assert result.summary["tx_energy"] == 0
    np.testing.assert_array_equal(result.states, run("noc").states)


@pytest.mark.parametrize(
    "base", [OverTheAir, AnalogBroadcast, DigitalBroadcast, Central, NoCommunication]
)
def test_what_a_subclass_finishes_with_is_used(base):
    class Fixed(base):
        def finish(self, states, now):
            return TARGETS

    np.testing.assert_array_equal(run(Fixed).states[0], TARGETS)


@pytest.mark.parametrize("base", [DigitalBroadcast, Central, NoCommunication])
def test_a_receive_that_is_never_called_is_warned_of(base):
    own = run(type("Own", (base,), {"receive": lambda self, states, energies, now: 0 * states}))
    ours = run(base)
    np.testing.assert_array_equal(own.states, ours.states)
    assert subjects(own) - subjects(ours) == {"never called: receive"}


@pytest.mark.parametrize("scheme", ["ncota", "fskmv", "otac"])
def test_a_scheme_that_steps_by_the_gradient_alone_says_what_it_left_out(scheme):
    class Jump(otac.Gradient):
        def step(self, states, rate):
            return TARGETS

    class Own(Pull):
        def cost(self, round_index):
            return Jump(np.sign)

        def perturbation(self, states, round_index):
            return -states

    left_out = {"not used: the cost's own step", "not used: the problem's perturbation"}
    said = subjects(run(scheme, problem=Own)) & left_out
    assert said == (set() if scheme == "otac" else left_out)
    assert not subjects(run(scheme)) & left_out


def test_otac_itself_spares_the_copies_of_send_and_receive(monkeypatch):
    expected = run("otac").states
    monkeypatch.delattr(OverTheAir, "_among_all_rows")
    np.testing.assert_array_equal(run("otac").states, expected)


def test_an_equalised_learning_rate_is_at_most_twice_the_scale():
    keys = {"protocol": "robust", "learning_rate.scale": 0.1}
    loop = loop_of("otac", Spy(), keys)
    loop.scheme._transceivers.equaliser.factors[:] = [0.5, 1.5, 3, 100]
    stepped = loop.scheme.local_step(np.zeros((AGENTS, 2)), loop._begin(0))
    np.testing.assert_allclose(stepped, np.array([[0.05], [0.15], [0.2], [0.2]]) * TARGETS)


@pytest.mark.parametrize(
    "keys",
    [
        {"scheme": "ncota"},
        {"scheme": "fskmv"},
        {"scheme": "fskmv", "fskmv.server_votes": False},
        {"scheme": "anb"},
    ],
)
def test_a_run_that_heard_only_noise_fails_and_a_faint_one_does_not(keys):
    keys = keys | {"iterations": 150}
    with pytest.raises(otac.RunError, match=r"Nothing was heard.*channel\.snr_db"):
        otac.run("average", overrides=keys | {"channel.snr_db": -200})
    faint = otac.run("average", overrides=keys | {"channel.snr_db": -10})
    assert faint.summary["nothing_heard"] is None


@pytest.mark.parametrize("iterations", [3, 30])
@pytest.mark.parametrize(
    "keys", [{}, {"protocol": "robust"}, {"scheme": "ncota"}, {"scheme": "fskmv"}]
)
def test_a_run_too_short_to_fail_warns_that_it_may_have_heard_only_noise(keys, iterations):
    scheme = keys.get("scheme", "otac")
    keys = keys | {"iterations": iterations}
    assert "perhaps only noise" in subjects(run(scheme, keys | {"channel.snr_db": -200}))
    assert "perhaps only noise" not in subjects(run(scheme, keys))


@pytest.mark.parametrize("scheme", ["otac", "anb", "ncota"])
def test_a_floor_that_radios_measured_a_little_low_does_not_pass_for_a_signal(scheme):
    class Radios(Spy):
        def exchange(self, frame):
            shape = (len(frame.listeners), frame.powers.shape[1])
            return otac.Heard(np.full(shape, 1.003 * NOISE, np.float32))

    def verdict(floor_error):
        loop = loop_of(scheme, Radios())
        loop.scheme.tally.floor_error = floor_error
        loop.advance(100)
        return loop.scheme.nothing_heard()

    class Notes(NoCommunication):
        def metrics(self, states, round_index):
            return {"floor_error": self.tally.floor_error}

    keys = {"scheme": name_of(Notes), "iterations": 1}
    on_a_bench = otac.run("solve", overrides=keys, bench="sim-clean").summary
    assert "Nothing was heard" in verdict(on_a_bench["floor_error"])
    assert verdict(run(Notes).summary["floor_error"]) is None


def test_a_digital_broadcast_that_nobody_decoded_is_warned_of():
    assert "no message decoded" in subjects(run("dbc", {"channel.snr_db": -200}))
    assert "no message decoded" not in subjects(run("dbc", {"channel.snr_db": 20}))
