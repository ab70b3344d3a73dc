"""Each part of the robust protocol alone, against its formula, in NumPy and in the kernels."""

import numpy as np
import pytest

from sdr_otac import Streams
from sdr_otac.method.protocol.code import Estimate
from sdr_otac.method.protocol.equaliser import Equaliser
from sdr_otac.method.protocol.gain import LearntGain
from sdr_otac.method.protocol.robust import RobustCode, RobustSettings
from sdr_otac.support.compiled import accelerating
from tests.montecarlo import assert_mean

ONE = np.array([0])


@pytest.fixture(autouse=True, params=[False, True], ids=["formulas", "kernels"])
def either_way(request):
    with accelerating(request.param):
        yield


def errors_from_an_uneven_floor(**keys):
    """(rounds, M) the errors of v over a link of gain 1, when the noise floor rises by 0.1 from
    slot to slot.
    """
    code = RobustCode(2, (-1, 1), Streams(0), RobustSettings(**keys))
    values = np.array([[0.5, -0.25]])
    heard = (code.encode(values, index) + 0.1 * np.arange(code.slots) for index in range(1500))
    return (
        np.array(
            [code.decode(energies, index).weighted_sum[0] for index, energies in enumerate(heard)]
        )
        - values
    )


@pytest.mark.parametrize(
    "keys", [{"shuffle": False}, {"shuffle": False, "sign_split": False}, {"sign_flips": False}]
)
def test_sign_flips_alone_and_shuffling_alone_cancel_an_uneven_floor(keys):
    assert_mean(errors_from_an_uneven_floor(**keys), 0, resolution=0.08)


def test_with_neither_it_is_a_bias():
    np.testing.assert_allclose(
        errors_from_an_uneven_floor(shuffle=False, sign_flips=False), -0.2, atol=1e-6
    )


def step(gain, signal, noise, *, peak=1e-3, pilot=None):
    """βγ for β = 0.1, after a frame with this reference, noise floor and largest slot."""
    estimate = Estimate(
        np.zeros((1, 1)), np.array([[signal]]), np.array([noise]), pilot and np.array([pilot])
    )
    return gain.steps(ONE, np.array([[0, peak]]), estimate, 0.1).item()


def learnt(**keys):
    """A gain that has heard a level of 4, of which 1 was noise."""
    gain = LearntGain(1, RobustSettings(**{"warm_up": False, **keys}))
    assert step(gain, 3.0, 1.0) == 0
    return gain


@pytest.mark.parametrize(
    ("keys", "frame", "expected"),
    [
        ({}, {}, 0.1 / 4),
        ({"weigh_by_snr": True}, {}, 0.1 * (1 - 1 / 4) / 4),
        ({"warm_up": True}, {}, 0.1 / 8),
        ({"warm_up": True, "gain_memory": 1}, {}, 0.1 / 4),
        ({"companding": 2}, {}, 0.1 / 4 / 2),
        ({}, {"pilot": 5.0}, 0.1 / 5),
        ({"reference_power": 0.5}, {"peak": 100.0}, 0.5 / 100),
    ],
)
def test_the_step_follows_its_formula(keys, frame, expected):
    assert step(learnt(**keys), 10.0, 2.0, **frame) == pytest.approx(expected)


def test_a_level_under_the_noise_gives_no_step_when_weighed_by_snr():
    gain = LearntGain(1, RobustSettings(weigh_by_snr=True))
    assert [step(gain, -0.5, 1.0) for _ in range(2)] == [0, 0]


def test_the_level_is_a_mean_at_first_and_then_forgets_at_the_rate_of_its_memory():
    gain = learnt(gain_memory=2)
    for signal in (7.0, 11.0):
        step(gain, signal, 3.0)
    np.testing.assert_allclose(gain.learnt[0], [2, ((4 + 10) / 2 + 14) / 2, ((1 + 3) / 2 + 3) / 2])


def test_each_coordinate_lends_its_slots_as_often_as_the_others():
    equaliser = Equaliser(learnt(), RobustCode(3, (-1, 1), Streams(0)))
    assert [equaliser.coordinate(index) for index in range(8)] == 2 * [0, 1, 2, None]
