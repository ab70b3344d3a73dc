"""The plain loop that `fashion` is timed against does the same work."""

from benchmarks.speed import networks


def test_both_sides_learn():
    timing = networks.compare(rounds=8)
    assert timing.plain_accuracy > 0.5
    assert timing.fedavg_accuracy > 0.5
