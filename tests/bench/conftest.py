"""These tests run on the bench that `--bench` names, or else on the emulated benches."""

import signal

import pytest

from sdr_otac.bench.settings import load_bench
from sdr_otac.radios.signals import FATAL_SIGNALS
from sdr_otac.support.errors import InputError
from tests.bench.report import Report
from tests.support import library

EMULATED = {"pluto-emulated": "adi", "usrp-emulated": "SoapySDR", "uhd-emulated": "SoapySDR"}
#: Enough for a large bench, or for USRPs that have yet to load their FPGAs.
HARDWARE_TIMEOUT_S = 3600


def pytest_configure(config):
    source = config.getoption("bench")
    if source is None:
        return
    if config.getoption("numprocesses", None):
        raise pytest.UsageError("A bench serves one program at a time: leave out -n.")
    try:
        bench = load_bench(source)
    except InputError as error:
        raise pytest.UsageError(str(error)) from None
    config.pluginmanager.register(Report(bench, config.invocation_params.dir), "bench-report")
    # pytest takes any other exception for one failed test, and would go on sending.
    for number in FATAL_SIGNALS:
        if signal.getsignal(number) == signal.SIG_DFL:
            signal.signal(number, signal.default_int_handler)


def pytest_generate_tests(metafunc):
    if "bench" in metafunc.fixturenames and metafunc.config.getoption("bench") is None:
        metafunc.parametrize("bench", list(EMULATED), indirect=True, scope="module")


def pytest_collection_modifyitems(config, items):
    if config.getoption("bench") is not None:
        for item in items:
            item.add_marker(pytest.mark.timeout(HARDWARE_TIMEOUT_S))


@pytest.fixture(scope="module")
def report(request):
    """None unless the bench is a user's."""
    return request.config.pluginmanager.get_plugin("bench-report")


@pytest.fixture(scope="module")
def bench(request, report):
    if report is not None:
        return report.bench
    library(EMULATED[request.param])
    return load_bench(request.param)


@pytest.fixture(scope="module")
def folder(bench, report, tmp_path_factory):
    """Where a test leaves its files."""
    return tmp_path_factory.mktemp("bench") if report is None else report.folder
