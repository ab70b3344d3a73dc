import pytest


@pytest.fixture(autouse=True)
def no_plots(monkeypatch):
    monkeypatch.setattr("sdr_otac.nodes.merging.save_plots", lambda result, folder: None)
