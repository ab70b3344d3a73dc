"""`sdr-otac doctor` on sound and broken installations.

A broken library is a file that shadows the real one.
"""

import re
from importlib.metadata import version

import pytest

from sdr_otac.cli.checks.environment import (
    Attempt,
    check_environment,
    judge_gnuradio,
    judge_pluto,
    judge_soapy,
)
from sdr_otac.cli.checks.findings import Finding
from sdr_otac.radios import libraries
from tests.radios.devices.programs import shadowed, without
from tests.support import cli, library


def findings_in(output):
    """(level, text) by subject."""
    rows = re.findall(r"^(\w+) +(.{12}) (.*)", re.sub(r"\n +", " ", output), re.MULTILINE)
    return {subject.strip(): (level, text) for level, subject, text in rows}


def test_a_full_installation_is_sound_and_its_versions_are_told():
    found = {finding.subject: finding for finding in check_environment()}
    assert {
        found[subject].level for subject in ("Simulation", "Pluto", "SoapySDR", "GNU Radio")
    } == {"ok"}
    assert f"pyadi-iio {version('pyadi-iio')}" in found["Pluto"].text
    assert "libiio {}.{}".format(*library("iio").version) in found["Pluto"].text
    assert library("SoapySDR").getLibVersion() in found["SoapySDR"].text
    assert f"distributed {version('distributed')}" in found["Dask"].text
    assert "soapysdr-module-uhd" in found["USRP"].text  # no test sees the system's modules


def test_each_broken_library_gets_its_remedy_even_if_it_crashes_python(tmp_path):
    environment = shadowed(
        tmp_path,
        iio="raise OSError('libiio.so.0: cannot open shared object file')",
        SoapySDR="import os; os.kill(os.getpid(), 9)",
        gnuradio="import sys; print('AttributeError: _ARRAY_API not found', file=sys.stderr); "
        "raise ImportError",
    )
    done = cli("doctor", status=1, env=environment)
    found = findings_in(done.stdout)
    assert found["Simulation"][0] == "ok"
    for subject, remedy in [
        ("Pluto", "install libiio0"),
        ("SoapySDR", "signal 9"),
        ("GNU Radio", "'numpy<2'"),
    ]:
        assert found[subject][0] == "problem"
        assert remedy in found[subject][1]
    assert "Pluto, SoapySDR, GNU Radio" in done.stderr


def test_absent_libraries_are_notes_and_a_venv_that_hides_them_is_named(tmp_path):
    found = findings_in(cli("doctor", env=without(tmp_path, "adi", "SoapySDR", "gnuradio")).stdout)
    assert found["Pluto"][0] == found["SoapySDR"][0] == found["GNU Radio"][0] == "note"
    assert "pip install pyadi-iio" in found["Pluto"][1]
    assert "cannot see it" in found["SoapySDR"][1]
    assert "--system-site-packages" in found["GNU Radio"][1]


@pytest.mark.parametrize(
    ("versions", "attempt", "remedy"),
    [
        ({"pylibiio": "1.0.0"}, Attempt("", "FileNotFoundError: no libiio 1"), "needs libiio 1"),
        ({"pylibiio": "1.0.0"}, Attempt("1.0", None), "needs libiio 0"),
        ({"pyadi-iio": "0.0.9"}, Attempt("0.24", None), "pip install -U pyadi-iio"),
    ],
)
def test_versions_that_do_not_fit_are_problems(versions, attempt, remedy, monkeypatch):
    monkeypatch.setattr(libraries, "installed_version", versions.get)
    finding = judge_pluto(attempt)
    assert finding.level == "problem"
    assert remedy in finding.text


def test_soapy_modules_are_listed_by_name():
    found = list(
        judge_soapy(Attempt("0.8.1\n/lib/libuhdSupport.so\n/lib/librtlsdrSupport.so", None))
    )
    assert [finding.text for finding in found] == ["0.8.1, with modules: uhd, rtlsdr"]


def test_another_gnu_radio_is_noted():
    assert judge_gnuradio(Attempt("3.8.5", None)).level == "note"


def test_a_printed_finding_keeps_commands_whole_and_drops_control_codes():
    command = "`sudo apt-get install soapysdr-module-uhd uhd-host`"
    for padding in range(30):
        printed = str(Finding("note", "USRP", f"\x1b[2J{'word ' * padding}{command}"))
        assert command in printed
        assert "\x1b" not in printed
        assert max(map(len, printed.splitlines())) <= 120
