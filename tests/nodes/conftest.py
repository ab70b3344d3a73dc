import pytest

from sdr_otac.experiments.checkpoint import Checkpoint
from tests.sim_backend.emulators.patience import patient  # noqa: F401 (a fixture)


@pytest.fixture(autouse=True)
def no_plots(monkeypatch):
    monkeypatch.setattr("sdr_otac.nodes.merging.save_plots", lambda result, folder: None)


@pytest.fixture(autouse=True)
def checkpoints_in_virtual_time(monkeypatch):
    """Which round a killed node has saved must not depend on the speed of the disk."""
    monkeypatch.setattr(
        "sdr_otac.nodes.runner.Checkpoint", lambda path, **options: Checkpoint(path, spacing=0)
    )
