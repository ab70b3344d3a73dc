import shutil

import pytest
from matplotlib.figure import Figure


@pytest.fixture
def copy_of(tmp_path):
    """A function that copies a stored folder, for a test that would change it."""
    return lambda folder: shutil.copytree(folder, tmp_path / folder.name)


@pytest.fixture
def blank_figures(monkeypatch):
    """Drawing a run's figures takes far longer than the run."""
    monkeypatch.setattr(Figure, "savefig", lambda *arguments, **options: None)
