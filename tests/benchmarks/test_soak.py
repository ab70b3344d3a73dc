"""A short soak, and that it would notice a bias or a leak."""

import pytest

from benchmarks.links import soak
from calibration import calibrate_bench
from sdr_otac.method.protocol.mean import Averager

OFTEN = {"dropped": 0.003, "cut": 0.03, "late": 0.03, "overflow": 0.03}


@pytest.fixture(scope="module")
def profile():
    return calibrate_bench("sim-harsh", passes=3).profile


def test_faults_leave_no_bias(profile):
    found = soak.soak(profile, 6, 70, {}, OFTEN)
    assert min(found.injected[fault] for fault in OFTEN) >= 5
    assert found.lost["overflow"] > 0
    assert [check.name for check in found.checks if not check.passed] == []
    assert found.checks[1].standard_error.max() < 0.03
    assert found.growth[1] <= soak.MOST_NEW_OBJECTS


def test_a_bias_and_a_leak_are_noticed(profile, monkeypatch):
    kept = []
    send = Averager.send

    def faulty(averager, values, *arguments):
        kept.extend([] for _ in range(10))
        return send(averager, 0.5 * values, *arguments)

    monkeypatch.setattr(Averager, "send", faulty)
    found = soak.soak(profile, 6, 20, {}, dict.fromkeys(OFTEN, 0))
    assert not any(check.passed for check in found.checks)
    assert found.growth[1] > soak.MOST_NEW_OBJECTS
