"""The part of `make_fixtures.py` that stores nodes' folders. The nodes run in virtual time."""

from pathlib import Path
from unittest.mock import patch

from calibration import calibrate_bench
from sdr_otac.experiments.checkpoint import Checkpoint
from tests.bench_medium.rigs import make_bench
from tests.nodes.network import Network, kill_at
from tests.released.make_results import store_json

KEYS = {"agents": 5, "iterations": 60, "log_every": 5}


def store_all():
    bench = make_bench(radios=3)
    profile = calibrate_bench(bench).profile
    Network(bench, Path("nodes-finished"), "solve", profile, **KEYS).run()
    folders = sorted(Path("nodes-finished").iterdir())
    store_json("merge.json", "merge", *folders, "--out", "nodes-merged")

    network = Network(bench, Path("nodes-interrupted"), "solve", profile, **KEYS)
    for radio in range(3):
        network.launch(radio, progress=kill_at(30))
    with patch.object(Checkpoint, "due", return_value=True):  # whatever the disk's speed
        network.hosts.run()
