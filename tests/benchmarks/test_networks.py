"""The plain loop that `fashion` is timed against does the same work."""

import sdr_otac as otac
from benchmarks.speed import networks


def test_the_plain_loop_learns():
    experiment = otac.load_experiment("fashion", {"iterations": 8})
    assert networks.plain_fedavg(experiment) > 0.5
