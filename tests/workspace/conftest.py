import pytest

from gbst_core.samples import list_samples
from gbst_core.workspace import open_project


@pytest.fixture
def project(tmp_path):
    return open_project(tmp_path / "workspace")


@pytest.fixture
def stored(project):
    """The small simulated portfolio with durations, read and stored."""
    path = next(sample.path for sample in list_samples() if "durations" in sample.path.name)
    return project.read(project.add_upload(path.name, path))
