"""What the schemes reach, and what they are charged."""

import numpy as np
import pytest

import sdr_otac as otac
from examples import source_localisation
from sdr_otac.method.loop.roles import Attendance, DropoutSettings, Roles
from sdr_otac.schemes.broadcast import quantise
from tests.montecarlo import assert_mean
from tests.support import ROOT


def summary(preset, **keys):
    return otac.run(
        preset, overrides={key.replace("__", "."): value for key, value in keys.items()}
    ).summary


@pytest.mark.parametrize("protocol", ["paper", "robust"])
@pytest.mark.parametrize("fidelity", ["energy", "symbol"])
def test_solve_reaches_the_true_solution_over_the_air(protocol, fidelity):
    assert summary("solve", protocol=protocol, channel__fidelity=fidelity, runs=4)["nmse_db"] < -20


def test_alone_an_agent_finds_only_the_half_that_its_equations_span():
    result = otac.run("solve", overrides={"scheme": "noc", "runs": 200, "iterations": 2})
    assert_mean(result.metrics["nmse"][:, -1], 1 - 4 / 8, resolution=0.04)


@pytest.mark.parametrize("scheme", ["otacs", "dbc", "anb"])
def test_the_other_schemes_solve_it_too(scheme):
    assert summary("solve", scheme=scheme, runs=4)["nmse_db"] < -15


def test_agents_agree_on_the_average():
    result = otac.run("average", overrides={"runs": 4})
    assert result.summary["nmse_db"] < -18
    assert result.summary["disagreement"] < result.metrics["disagreement"][:, 0].mean() / 8
    # No cost holds the agents apart.
    plain = otac.run("average", overrides={"runs": 2, "format_version": 1})
    assert plain.summary["disagreement"] < plain.metrics["disagreement"][:, 0].mean() / 20


def test_news_crosses_a_chain_but_not_a_gap():
    chain = np.eye(5, k=1) + np.eye(5, k=-1)
    assert (
        summary("solve", channel__gains=chain.tolist(), iterations=3000, step_size__exponent=0.6)[
            "nmse_db"
        ]
        < -20
    )
    chain[0, 1] = chain[1, 0] = 0
    assert (
        summary("solve", channel__gains=chain.tolist(), iterations=3000, step_size__exponent=0.6)[
            "nmse_db"
        ]
        > -15
    )


def test_agents_that_come_and_go_still_solve_it():
    assert (
        summary("solve", protocol="robust", dropout__leave_probability=0.02, runs=4)["nmse_db"]
        < -20
    )


def test_roles_and_absences_have_their_probabilities():
    roles = Roles(50, 0.3, otac.Streams(0))
    streams = otac.Streams(1)
    assert_mean([roles.sends(index).mean() for index in range(2000)], 0.3, resolution=0.01)
    attendance = Attendance(
        5000, DropoutSettings(leave_probability=0.1, return_probability=0.3), streams
    )
    assert_mean(
        [attendance.absent(index) for index in range(50)][-1], 0.1 / (0.1 + 0.3), resolution=0.04
    )


@pytest.mark.parametrize("reference", ["shared", "each"])
def test_frames_are_charged_their_length_and_the_other_schemes_the_papers_budget(reference):
    def uses(**keys):
        return summary("gulf", iterations=60, frame__reference=reference, **keys)["channel_uses"]

    budget = 10 * (51 if reference == "shared" else 100)
    for scheme in ("otac", "dbc", "anb", "cen", "noc"):
        assert uses(scheme=scheme) == 60 * budget
    mirrored_slots = 101 if reference == "shared" else 200
    assert uses(scheme="otacs") == 60 * mirrored_slots * 5
    robust_slots = 127
    assert uses(protocol="robust") == 60 * robust_slots * (budget // robust_slots)


def test_a_digital_broadcast_takes_201_rounds_at_the_papers_snr():
    rounds = (64 + 50 * np.log2(40)) / np.log2(1 - 0.01 * np.log(0.8)) / 510
    assert 201 < rounds < 202
    for iterations in (201, 202):
        alone, digital = (
            otac.run("gulf", overrides={"scheme": s, "iterations": iterations})
            for s in ("noc", "dbc")
        )
        assert np.array_equal(alone.states, digital.states) == (iterations < rounds)


def test_dithering_is_unbiased_on_40_levels():
    rng = np.random.default_rng(0)
    values = np.array([0.31, -2.0, 0.0, 1.234])
    samples = np.array([quantise(values, rng) for _ in range(4000)])
    assert_mean(samples[:, [0, 2, 3]], values[[0, 2, 3]], resolution=0.005)
    assert np.abs(samples[..., None] - np.linspace(-2, 2, 40)).min(axis=2).max() < 1e-12


def test_transmit_energy_counts_symbols_at_peak_power():
    class Zero(otac.Problem):
        dimension = 3

        def cost(self, round_index):
            return otac.Distance(otac.Box(0, 0))

    # Zero costs half power, and the reference full.
    result = otac.run({"iterations": 200}, problem=Zero).summary
    assert result["tx_energy"] == pytest.approx((5 * 200 - result["listens"]) * 10 * (3 * 0.5 + 1))


def test_a_wrong_noise_floor_ruins_the_paper_and_leaves_robust_alone():
    def error_db(protocol, floor_error_db):
        keys = {
            "iterations": 10_000,
            "channel__noise_floor_error_db": floor_error_db,
            "protocol": protocol,
        }
        return summary("gulf", **keys)["nmse_db"]

    paper = error_db("paper", 0)
    robust = error_db("robust", 0)
    assert robust < paper
    for floor_error_db in (-1, 1):
        assert error_db("paper", floor_error_db) > paper + 1.5
        assert abs(error_db("robust", floor_error_db) - robust) < 0.5


def test_robust_with_every_part_off_is_the_paper():
    off = dict.fromkeys(("sign_split", "sign_flips", "shuffle", "learn_gain"), False) | {
        "silent_slots": 0
    }
    paper, robust = (
        otac.run("solve", overrides={"protocol": name, "robust": off})
        for name in ("paper", "robust")
    )
    np.testing.assert_allclose(robust.states, paper.states, atol=1e-5)


@pytest.mark.parametrize(
    "keys",
    [
        {"protocol": "paper"},
        {"protocol": "robust"},
        {"protocol": "robust", "robust__reference_slots": 30},
    ],
)
def test_a_run_in_which_nothing_is_heard_fails(keys):
    with pytest.raises(otac.RunError, match="Nothing was heard"):
        summary("solve", channel__snr_db=-150, frame__symbols_per_slot=4, iterations=4000, **keys)


def test_the_example_tracks_its_source_in_under_60_lines():
    assert source_localisation.track("otac") < source_localisation.track("noc") / 5
    assert len((ROOT / "examples" / "source_localisation.py").read_text().splitlines()) < 60
