import pytest

from sdr_otac.experiments import single
from sdr_otac.experiments.studies import outputs
from sdr_otac.results.reports import runs as reports


@pytest.fixture
def no_figures(monkeypatch):
    """Drawing takes far longer than a short run."""
    monkeypatch.setattr(reports, "save_plots", lambda result, folder: None)
    monkeypatch.setattr(outputs, "write_outputs", lambda *arguments: None)


@pytest.fixture
def eager_checkpoints(monkeypatch):
    """A run saves itself at every chance."""
    monkeypatch.setattr(single, "CHECKPOINT_SECONDS", 0)
    monkeypatch.setattr(single, "CHECKPOINT_SPACING", 0)
