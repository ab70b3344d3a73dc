"""`sdr-otac calibrate`, and the files that it writes."""

import base64
import re
import subprocess
import sys

import pytest

from calibration import calibrate_bench
from calibration.result import new_paths
from sdr_otac.bench.profile import load_profile
from sdr_otac.bench.settings import load_bench
from sdr_otac.support.errors import InputError
from tests.support import cli


def test_it_writes_a_profile_and_a_page_and_overwrites_neither(tmp_path):
    out = tmp_path / "new folder" / "lab.toml"
    words = "calibrate", "sim-impaired", "--out", out, "--passes", 1, "--set", "bench.air.seed=4"
    assert "20 of 20 links are heard" in cli(*words).stdout
    profile = load_profile(out)
    profile.check(load_bench("sim-impaired", {"air.seed": 4}))
    assert profile == calibrate_bench("sim-impaired", overrides={"air.seed": 4}, passes=1).profile

    page = out.with_suffix(".html").read_text()
    assert f"{profile.radios[0].carrier_error_ppm:+.3f}" in page
    sources = re.findall(r'(?:src|href)="([^"]*)"', page)
    assert [base64.b64decode(source.partition(";base64,")[2])[:4] for source in sources] == [
        b"\x89PNG",
        b"%PDF",
    ] * 2

    out.unlink()
    assert "lab.html exists" in cli(*words, status=2).stderr
    assert not out.exists()
    assert out.with_suffix(".html").read_text() == page


def test_an_offset_that_a_calibration_does_not_use_is_named():
    result = calibrate_bench("sim-clean", overrides={"tx_offset_db": -3}, passes=1)
    (finding,) = result.findings
    assert (finding.level, finding.text.subject) == ("warning", "key not used: bench.tx_offset_db")
    assert str(finding).startswith("Warning: tx_offset_db was not used")


def test_a_deaf_radio_fails_the_command_but_leaves_the_report(tmp_path):
    links = "air.links_db=" + str([[-200] * 5, *[[0] * 5] * 4])
    done = cli(
        "calibrate",
        "sim-clean",
        "--out",
        tmp_path / "p.toml",
        "--passes",
        1,
        "--set",
        links,
        status=1,
    )
    assert "Problem: sim0 hears nothing." in done.stdout
    assert "sim0 hears nothing." in (tmp_path / "p.html").read_text()


@pytest.mark.parametrize(
    ("name", "message"),
    [
        ("", "is a folder"),
        ("taken.toml", "exists"),
        ("p.HTML", "name of the report"),
        ("taken.toml/p.toml", "not a folder"),
        ("x" * 300, "too long"),
    ],
)
def test_an_output_that_cannot_be_made_is_refused_beforehand(tmp_path, name, message):
    (tmp_path / "taken.toml").write_text("mine")
    with pytest.raises(InputError, match=message):
        new_paths(tmp_path / name)


@pytest.mark.parametrize("passes", [0, 201])
def test_passes_are_limited(passes):
    with pytest.raises(InputError, match="from 1 to 200"):
        calibrate_bench("sim-clean", passes=passes)


def test_progress_counts_up_to_its_total():
    calls = []
    calibrate_bench("sim-clean", passes=2, progress=lambda *counts: calls.append(counts))
    assert calls == [(1, 4), (2, 4), (3, 4), (4, 4)]


def test_the_command_loads_without_numpy():
    check = "import sys, calibration.command; sys.exit('numpy' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", check], timeout=200).returncode == 0
