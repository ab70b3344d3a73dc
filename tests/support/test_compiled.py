"""Kernels give what their formulas give, and only long runs pay for them."""

import subprocess
import sys

import numpy as np
import pytest

import sdr_otac as otac
from sdr_otac.experiments import single


@pytest.mark.parametrize(
    "keys",
    [
        {"scheme": "otacs", "frame.reference": "each", "perturbation.scale": 1e-3},
        {"scheme": "anb", "channel.fading": "rician"},
        {"channel.fidelity": "symbol", "channel.phases": "binary"},
        {"protocol": "robust"},
        {
            "protocol": "robust",
            "robust": {"pilot_slots": 0, "silent_slots": 0, "sign_split": False},
        },
    ],
)
def test_kernels_and_formulas_give_the_same_run(monkeypatch, keys):
    results = []
    for work in (0, np.inf):
        monkeypatch.setattr(single, "_WORK_FOR_KERNELS", work)
        results.append(
            otac.run(
                "gulf", overrides={"agents": 12, "iterations": 80, "channel.snr_db": 5, **keys}
            )
        )
    # float32 energies round differently.
    np.testing.assert_allclose(results[0].states, results[1].states, atol=1e-5)
    assert results[0].summary["tx_energy"] == pytest.approx(
        results[1].summary["tx_energy"], rel=1e-5
    )


def test_numba_is_loaded_by_a_long_run_and_not_by_a_short_one():
    program = (
        "import sys, sdr_otac\n"
        "for rounds in (1000, 4000):\n"
        "    scheme = 'otac' if rounds == 1000 else 'noc'\n"
        "    sdr_otac.run('solve', overrides={'iterations': rounds, 'scheme': scheme})\n"
        "    print('numba' in sys.modules)"
    )
    assert subprocess.check_output([sys.executable, "-c", program], text=True).split() == [
        "False",
        "True",
    ]
