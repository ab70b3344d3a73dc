"""`fedavg` on emulated radios and on nodes, with a model that is 30 times smaller."""

import pytest

from benchmarks.learning import fashion_on_radios


@pytest.mark.parametrize("way", ["host", "virtual"])
def test_the_model_learns(way, monkeypatch):
    monkeypatch.setattr("sdr_otac.nodes.merging.save_plots", lambda result, folder: None)
    keys = {"scheme": "fedavg", "agents": 5, "iterations": 2, "fedavg.local_steps": 20}
    result = fashion_on_radios.train(way, "digits", keys, {"step_time_s": 1})
    by_round = fashion_on_radios.accuracies(result)
    assert by_round[0] < 2 * fashion_on_radios.CHANCE < 0.4 < by_round[2]
