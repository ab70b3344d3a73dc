import pytest

from sdr_otac.nodes.folder import Checkpoints


@pytest.fixture(autouse=True)
def no_plots(monkeypatch):
    monkeypatch.setattr("sdr_otac.nodes.merging.save_plots", lambda result, folder: None)


@pytest.fixture(autouse=True)
def checkpoints_in_virtual_time(monkeypatch):
    """Which round a killed node has saved must not depend on the speed of the disk."""
    write = Checkpoints.write
    monkeypatch.setattr("sdr_otac.nodes.folder._CHECKPOINT_DUTY", 0)
    monkeypatch.setattr(
        Checkpoints,
        "write",
        lambda self, *arguments: write(self, *arguments) or self._last.result(),
    )
