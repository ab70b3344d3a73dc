"""From first contact to a converging experiment, on one bench. All but the first test send."""

import pytest

from calibration import calibrate_bench
from sdr_otac import run
from sdr_otac.cli.checks.environment import check_environment
from sdr_otac.cli.checks.findings import problems
from sdr_otac.cli.checks.radios import check_radios
from sdr_otac.results.result import to_db
from sdr_otac.support.files.writing import create_text
from tests.radios import contract

ROUNDS = 300
MOST_LOST = 0.2


def test_the_doctor_finds_no_problem(bench, report, folder):
    # Only for the record: not all need to be there.
    of_libraries = list(check_environment()) if report else []
    findings = check_radios(bench)
    create_text(
        folder / "doctor.txt", "".join(f"{finding}\n" for finding in (*of_libraries, *findings))
    )
    assert not problems(findings), "\n".join(map(str, findings))


class TestContract(contract.RadioContract):
    pass


@pytest.fixture(scope="module")
def calibration(bench, report, folder):
    calibration = calibrate_bench(bench) if report else calibrate_bench(bench, passes=2)
    calibration.save(folder / "profile.toml")
    return calibration


def test_calibration_finds_no_problem_and_keeps_under_the_ceilings(bench, calibration):
    assert not [str(finding) for finding in calibration.findings if finding.level == "problem"]
    for spec, entry in zip(bench.radios, calibration.profile.radios, strict=True):
        assert spec.receive_only or entry.tx_gain_db <= spec.max_tx_gain_db


def test_a_short_experiment_converges(bench, calibration, folder):
    """`solve` needs the equations of four senders. Fewer agents must at least come to agree."""
    solvable = sum(not spec.receive_only for spec in bench.radios) >= 4
    experiment = "solve" if solvable else "average"
    keys = {"iterations": ROUNDS, "agents": len(bench.radios)}
    summary = run(
        experiment, overrides=keys, bench=bench, profile=calibration.profile, out=folder / "run"
    ).summary
    assert summary["lost_rounds"] <= MOST_LOST * summary["listens"], summary["lost_by_reason"]
    if solvable:
        assert summary["nmse_db"] < -12
    else:
        apart = run(experiment, overrides={**keys, "scheme": "noc"}).summary["disagreement"]
        assert to_db(summary["disagreement"] / apart) < -10
