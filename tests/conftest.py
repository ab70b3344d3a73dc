"""What holds for every test: no real radio is within reach, unless `--bench` names it."""

import os
import signal
from pathlib import Path

import pytest

HERE = Path(__file__).parent
#: These spend much of their time waiting for other processes. They start first, so that no core
#: idles at the end.
FIRST = (
    "nodes",
    "test_tutorial.py",
    "bench",
    "grc",
    "radios",
    "experiments",
    "test_package.py",
    "released",
)


def pytest_addoption(parser):
    parser.addoption(
        "--bench",
        metavar="FILE",
        help="Run tests/bench on this bench, and leave a report. It sends.",
    )


def pytest_configure(config):
    # Under nohup or in a background job these are ignored, and the programs that tests signal would
    # inherit that.
    for number, handler in (
        (signal.SIGINT, signal.default_int_handler),
        (signal.SIGHUP, signal.SIG_DFL),
    ):
        if signal.getsignal(number) == signal.SIG_IGN:
            signal.signal(number, handler)
    if config.getoption("bench") is None:
        # SoapySDR loads every module under its root, and those of real radios search USB and the
        # network.
        os.environ["SOAPY_SDR_ROOT"] = str(HERE / "no-modules")
        os.environ.pop("SOAPY_SDR_PLUGIN_PATH", None)


def pytest_collection_modifyitems(config, items):
    if config.getoption("bench") is not None and any(
        HERE / "bench" not in item.path.parents for item in items
    ):
        raise pytest.UsageError(
            "--bench is for tests/bench alone: run `pytest tests/bench --bench FILE`."
        )
    ranks = {name: rank for rank, name in enumerate(FIRST)}
    items.sort(key=lambda item: ranks.get(item.path.relative_to(HERE).parts[0], len(FIRST)))
