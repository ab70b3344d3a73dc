"""The estimates v and v′ over the simulated channel, against their closed forms."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from sdr_otac import Frame, InputError, Streams
from sdr_otac.method.protocol.channel import ChannelSettings
from sdr_otac.method.protocol.gain import LearntGain
from sdr_otac.method.protocol.paper import PaperCode
from sdr_otac.method.protocol.robust import RobustCode, RobustSettings
from sdr_otac.method.protocol.transceiver import Transceivers
from sdr_otac.support.compiled import accelerating
from sim_backend.wmac.medium import Wmac
from tests.montecarlo import SIGMAS, assert_mean, standard_error

GAINS = np.array([2.0, 0.7, 0.3])
VALUES = np.array([[0.8, -0.4, 0.0], [-0.5, -0.5, 1.5], [0.1, 1.2, 0.6]])
LOW = -0.5
HIGH = 1.5
LISTENERS = 60
FRAMES = 2500
SYMBOLS = 4


@pytest.fixture(autouse=True)
def kernels():
    """These draw millions of numbers. tests/support/test_compiled.py holds the formulas to the
    kernels.
    """
    with accelerating():
        yield


def frames(code, **channel):
    """Each round's (listeners, slots) energies. All listeners have the same mean gains."""
    gains = np.zeros((3 + LISTENERS, 3 + LISTENERS))
    gains[:, :3] = GAINS
    medium = Wmac(
        ChannelSettings(snr_db=0, gains=gains.tolist(), **channel), len(gains), Streams(1)
    )
    senders = np.arange(3)
    listeners = np.arange(3, len(gains))
    for index in range(FRAMES):
        yield medium.exchange(
            Frame(index, senders, listeners, code.encode(VALUES, index), SYMBOLS)
        ).energies


def check_moments(samples, mean, variance):
    """`samples` is (frames, listeners, n).

    Listeners share the senders' phases, so a frame counts as one sample.
    """
    samples = np.array(samples)
    assert_mean(samples.mean(axis=1), mean, resolution=0.15)
    assert_mean(((samples - mean) ** 2).mean(axis=1), variance, resolution=0.1 * variance)


@pytest.mark.parametrize(
    ("channel", "steady_share", "shared"),
    [
        ({"fidelity": "energy"}, 0, True),
        ({"fidelity": "energy"}, 0, False),
        ({"fidelity": "energy", "fading": "static"}, 1, True),
        ({"fidelity": "energy", "fading": "rician", "rician_k_db": 0}, 0.5, True),
        ({"fidelity": "symbol"}, 0, True),
        ({"fidelity": "symbol", "phases": "binary"}, 0, True),
        ({"fidelity": "symbol", "coherence_slots": 2}, 0, False),
        ({"fidelity": "symbol", "fading": "static"}, 1, True),
        ({"fidelity": "symbol", "fading": "rician", "rician_k_db": 0}, 0.5, True),
    ],
)
def test_the_papers_estimates_are_unbiased_and_have_their_variance(channel, steady_share, shared):
    code = PaperCode(3, (LOW, HIGH), shared_reference=shared)
    span = HIGH - LOW
    estimates = [
        code.decode(energies, 0, np.ones(LISTENERS)) for energies in frames(code, **channel)
    ]

    def slot_variance(powers):
        return ((GAINS @ powers + 1) ** 2 - steady_share**2 * GAINS**2 @ powers**2) / SYMBOLS

    powers = (VALUES - LOW) / span
    reference = slot_variance(np.ones(3))
    covariance = 0
    if channel["fidelity"] == "symbol":  # a slot and its reference fade together
        covariance = (1 - steady_share**2) * GAINS**2 @ powers / SYMBOLS
    check_moments([each.weight for each in estimates], GAINS.sum(), reference)
    variance = span**2 * slot_variance(powers) + LOW**2 * reference + 2 * span * LOW * covariance
    check_moments([each.weighted_sum for each in estimates], GAINS @ VALUES, variance)


@pytest.mark.parametrize("power", [1.0, 0.4])
def test_the_robust_estimates_are_unbiased_and_have_their_variance(power):
    chosen = RobustSettings(reference_slots=2, silent_slots=3, pilot_slots=1, reference_power=power)
    code = RobustCode(3, (LOW, HIGH), Streams(2), chosen)
    estimates = [code.decode(energies, index) for index, energies in enumerate(frames(code))]
    variance = ((power * GAINS.sum() + 1) ** 2 / 2 + 1 / 3) / SYMBOLS / power**2
    check_moments([each.weight for each in estimates], GAINS.sum(), variance)
    parts = [GAINS @ np.maximum(sign * VALUES, 0) + HIGH for sign in (1, -1)]
    check_moments(
        [each.weighted_sum for each in estimates],
        GAINS @ VALUES,
        (parts[0] ** 2 + parts[1] ** 2) / SYMBOLS,
    )


def mean_step_at_agreement(tilt, **keys):
    """(frames, M) the listeners' mean step, when all agents hold the same values and slots differ
    by `tilt`.
    """
    chosen = RobustSettings(**keys)
    rng = np.random.default_rng(3)
    code = RobustCode(3, (LOW, HIGH), Streams(4), chosen)
    agents = Transceivers(code, None, LearntGain(LISTENERS + 1, chosen))
    gain = 1 + tilt * np.linspace(-1, 1, code.slots)
    floor = 1 + tilt * np.cos(np.arange(code.slots))
    steps = []
    for index in range(4 * FRAMES):
        states = np.tile(VALUES[0], (LISTENERS + 1, 1))
        means = 3 * gain * agents.send(states, np.array([0]), index) + floor
        energies = means * rng.gamma(SYMBOLS, 1 / SYMBOLS, (LISTENERS, code.slots))
        agents.listen(states, np.arange(1, LISTENERS + 1), energies, index, 0.01)
        steps.append((states[1:] - VALUES[0]).mean(axis=0) / 0.01)
    return np.array(steps)


@pytest.mark.parametrize(
    "keys",
    [
        {},
        {"sign_split": False},
        {"pilot_slots": 2, "reference_power": 0.5, "companding": 2, "weigh_by_snr": True},
    ],
)
def test_agents_that_agree_stay_put_on_average_whatever_the_tilt(keys):
    assert_mean(mean_step_at_agreement(0.5, **keys), 0, resolution=0.04)


def test_the_same_tilt_moves_them_without_shuffling_and_flips():
    steps = mean_step_at_agreement(0.5, shuffle=False, sign_flips=False)
    assert np.max(np.abs(steps.mean(axis=0)) / standard_error(steps)) > 10 * SIGMAS


@settings(derandomize=True, deadline=None, max_examples=150)
@given(
    st.builds(
        RobustSettings,
        silent_slots=st.integers(0, 3),
        reference_slots=st.integers(1, 3),
        pilot_slots=st.integers(0, 2),
        reference_power=st.floats(0.1, 1),
        companding=st.sampled_from([1, 1.5, 8]),
        sign_split=st.booleans(),
        sign_flips=st.booleans(),
        shuffle=st.booleans(),
    ),
    st.floats(-3, 2),
    st.floats(0.1, 4),
    st.integers(0, 10**7),
)
def test_every_code_gives_the_exact_sums_from_mean_energies(chosen, low, span, round_index):
    rng = np.random.default_rng(round_index)
    limits = (low, low + span)
    values = np.column_stack([rng.uniform(*limits, (4, 3)), np.tile(limits, (4, 1))])
    gains = rng.uniform(0, 2, (2, 4))
    noise = rng.uniform(0.5, 2, 2)
    for code in (
        RobustCode(5, limits, Streams(0), chosen),
        PaperCode(5, limits, shared_reference=chosen.shuffle),
    ):
        powers = code.encode(values, round_index)
        assert 0 <= powers.min() <= powers.max() <= 1
        estimate = code.decode(
            gains @ powers + noise[:, None], round_index, noise if code.needs_noise_power else None
        )
        np.testing.assert_allclose(estimate.weighted_sum, gains @ code.as_sent(values), atol=1e-4)
        np.testing.assert_allclose(estimate.weight - gains.sum(axis=1, keepdims=True), 0, atol=1e-4)


def test_companding_rises_and_keeps_the_ends_of_the_range():
    code = RobustCode(201, (-2, 2), Streams(0), RobustSettings(companding=3))
    (sent,) = code.as_sent(np.linspace(-2, 2, 201)[None])
    assert np.all(np.diff(sent) > 0)
    assert sent[[0, 100, -1]] == pytest.approx([-2, 0, 2], abs=1e-6)
    assert sent[101] / 0.02 == pytest.approx(3, rel=1e-3)


def test_an_estimate_is_never_clipped():
    estimate = PaperCode(1, (0, 1)).decode(np.array([[0.25, 0.5]]), 0, np.ones(1))
    assert (estimate.weighted_sum.item(), estimate.weight.item()) == (-0.75, -0.5)


def test_a_burst_cannot_throw_an_agent_across_the_range():
    chosen = RobustSettings()
    code = RobustCode(3, (-1, 1), Streams(0), chosen)
    agents = Transceivers(code, None, LearntGain(1, chosen))
    states = np.zeros((1, 3))
    agents.listen(states, np.array([0]), np.ones((1, code.slots)), 0, 1.0)
    agents.listen(
        states, np.array([0]), 1 + 1e6 * code.encode(np.array([[1.0, -1, 0.5]]), 1), 1, 1.0
    )
    assert states[0] == pytest.approx([1, -1, 0.5], abs=1e-4)


@pytest.mark.parametrize("code", [PaperCode(3, (0, 1)), RobustCode(3, (0, 1), Streams(0))])
def test_arrays_of_the_wrong_shape_are_refused(code):
    with pytest.raises(InputError, match="3 values"):
        code.encode(np.zeros((2, 4)), 0)
    with pytest.raises(InputError, match="slot energies"):
        code.decode(np.zeros((2, code.slots + 1)), 0, np.ones(2))
