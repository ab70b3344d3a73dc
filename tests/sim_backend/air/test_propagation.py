"""The interpolating kernel against sums of exponentials, whose value between samples is known."""

import numpy as np
import pytest

from sdr_otac.streams import Streams
from sim_backend.air.propagation import KNOT_SPACING, TAPS, Signal, add_path


@pytest.mark.parametrize("seed", range(24))
def test_a_repeated_buffer_is_read_at_any_delay_rate_and_carrier(seed):
    generator = Streams(seed).generator()
    period, count = int(generator.choice([1, 7, 50, 999])), int(generator.integers(1, 3000))
    cycles = np.rint(generator.uniform(-0.4, 0.4, 5) * (period - 1)) / period
    weights = generator.normal(size=5) + 1j * generator.normal(size=5)

    def signal(places):
        return np.exp(2j * np.pi * np.outer(places, cycles)) @ weights

    position, turn = generator.uniform(-1e6, 1e6), generator.uniform(-3, 3)
    step = 1 + generator.choice([0, 5e-5, -3e-4, 0.02, -0.5, 1])
    span = range(*sorted(generator.integers(0, count + 1, 2).tolist()))
    out = np.ones(count, np.complex64)
    phases = turn * KNOT_SPACING * np.arange(count // KNOT_SPACING + 2)
    add_path(out, span, Signal.of(signal(np.arange(period)).astype("c8"), cyclic=True), position, step, 2j, phases)

    n, expected = np.array(span, int), np.ones(count, complex)
    expected[n] += 2j * np.exp(1j * turn * n) * signal(position + n * step)
    # The filter's ripple, and a delay that is right to 0.0015 samples at 0.4 cycles a sample.
    np.testing.assert_allclose(out, expected, atol=2 * np.abs(weights).sum() * (0.0023 + 0.0038))


@pytest.mark.parametrize("position", [-5000.0, -200.37, -31.5, 0.0, 60.25, 130.0, 1e9])
def test_a_burst_has_silence_on_both_sides(position):
    def pulse(places):
        return np.exp(-(((places - 50) / 8) ** 2) + 0.9j * places)

    out = np.zeros(400, np.complex64)
    signal = Signal.of(pulse(np.arange(100)).astype("c8"), cyclic=False)
    add_path(out, range(400), signal, position, 1.0, 1, np.zeros(400 // KNOT_SPACING + 2))
    places = position + np.arange(400)
    np.testing.assert_allclose(out, pulse(places), atol=3e-3)
    assert not out[(places < -TAPS) | (places > 100 + TAPS)].any()
