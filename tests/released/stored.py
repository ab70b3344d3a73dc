"""Finding what the releases stored, and comparing today's answers with it.

`make_fixtures.py` made each folder here with the release that it is named after. Never edit or
remake one. Files are read with plain tools, so that a fault of `load_run` cannot hide itself.
"""

import csv
import json
import tomllib
from pathlib import Path

import numpy as np
import pytest
from typer.testing import CliRunner

from sdr_otac.cli.main import build_app

HERE = Path(__file__).parent
RELEASES = [HERE / "0.1.0", HERE / "436aa51"]
#: Another processor rounds the single-precision slot energies differently.
CLOSE = {"rtol": 1e-3, "atol": 1e-5}
NEVER_COMPARED = {"loop_seconds", "version"}
#: Lists of sentences. Later releases may add to them, and reword them.
SENTENCES = {"warnings", "notes"}
#: Runs that were charged more channel uses than their slots got. That figure may be corrected.
OVERCHARGED = [
    HERE / "0.1.0/finished/field-robust",
    HERE / "0.1.0/finished/field-otacs",
    HERE.parent / "formats/experiment-2/finished/plug-ins",
]

every_release = pytest.mark.parametrize("release", RELEASES, ids=lambda path: path.name)


def stored_paths(*patterns):
    """What the patterns match in the folder of any release."""
    found = []
    for pattern in patterns:
        paths = [path for release in RELEASES for path in sorted(release.glob(pattern))]
        assert paths, f"No release has {pattern}."
        found += paths
    return found


def for_each(argument, paths):
    """Run a test once for each of the stored paths."""
    return pytest.mark.parametrize(argument, paths, ids=lambda path: str(path.relative_to(HERE)))


def release_of(path):
    return HERE / path.relative_to(HERE).parts[0]


def read_json(path):
    return json.loads(path.read_text())


def read_toml(path):
    return tomllib.loads(path.read_text())


def read_csv(path):
    return list(csv.DictReader(path.read_text().splitlines()))


def length_of(folder):
    """The keys that made a stored run short."""
    settings = read_toml(folder / "experiment.toml")
    return {key: settings[key] for key in ("iterations", "log_every", "runs")}


def printed_json(*words):
    """What `sdr-otac ... --json` prints. Starting a process for it would cost seconds."""
    words = [str(word) for word in words]
    done = CliRunner().invoke(build_app(), [*words, "--json"], catch_exceptions=False)
    assert done.exit_code == 0, done.output
    return json.loads(done.stdout)


def assert_holds(now, then, where=""):
    """Every key of a stored answer is still there, with its value. Keys may have been added."""
    if isinstance(then, dict):
        for key in then.keys() - NEVER_COMPARED:
            if key in SENTENCES:
                assert len(now[key]) >= len(then[key]), f"{where}.{key}"
            else:
                assert_holds(now[key], then[key], f"{where}.{key}")
    elif isinstance(then, list):
        for index, pair in enumerate(zip(now, then, strict=True)):
            assert_holds(*pair, f"{where}.{index}")
    elif isinstance(then, float):
        np.testing.assert_allclose(now, then, err_msg=where, **CLOSE)
    else:
        assert now == then, where


def assert_is_the_run_in(result, folder):
    """The result has the states, the summary and the metrics of a stored run."""
    np.testing.assert_allclose(result.states, np.load(folder / "states.npy"), **CLOSE)
    summary = read_json(folder / "summary.json")
    rows = read_csv(folder / "metrics.csv")
    metrics = rows[0].keys() - {"run", "round", "nmse_db"}
    if folder in OVERCHARGED:
        del summary["channel_uses"]
        metrics.remove("channel_uses")
    assert_holds(result.summary, summary)
    for name in metrics:
        then = [float(row[name] or "nan") for row in rows]
        np.testing.assert_allclose(result.metrics[name].ravel(), then, err_msg=name, **CLOSE)
