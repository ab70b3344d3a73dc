"""examples/paper_method.py gives the numbers of the scheme `otac`."""

import numpy as np
import pytest

import sdr_otac as otac
from tests.support import ROOT

EXAMPLE = f"{ROOT / 'examples' / 'paper_method.py'}:PaperMethod"


@pytest.mark.parametrize(
    ("preset", "keys"),
    [
        ("solve", {}),
        ("solve", {"channel.fidelity": "symbol", "dropout.leave_probability": 0.02}),
        ("average", {"channel.noise_floor_error_db": 1, "channel.fading": "rician"}),
        ("gulf", {"agents": 12}),
    ],
)
def test_the_example_is_the_built_in_scheme(preset, keys):
    keys = keys | {"iterations": 200, "protocol": "paper"}
    built_in = otac.run(preset, overrides=keys)
    example = otac.run(preset, overrides=keys | {"scheme": EXAMPLE})
    # Powers travel as float32, so another order of the same operations may differ by its rounding.
    np.testing.assert_allclose(example.states, built_in.states, rtol=0, atol=1e-6)
    for name in ("nmse", "tx_energy", "channel_uses"):
        np.testing.assert_allclose(example.metrics[name], built_in.metrics[name], rtol=1e-5)
