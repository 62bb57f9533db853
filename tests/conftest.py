"""What every test shares: the real portfolios, seeded properties, and no quiet skips in CI."""

import os
from collections import Counter
from pathlib import Path

import pytest
from hypothesis import HealthCheck, settings

from gbst_core.samples import list_samples
from gbst_core.workspace import open_project

SHARED_DATA = Path(__file__).resolve().parents[2] / "shared" / "data"

# No deadline: the first example of a property pays for compiling the kernels.
settings.register_profile(
    "seeded",
    derandomize=True,
    database=None,
    deadline=None,
    max_examples=50,
    suppress_health_check=[HealthCheck.too_slow],
)
settings.load_profile("seeded")


@pytest.fixture(scope="session")
def shared_data():
    """The folder of real portfolios, which is kept beside the checkout and not in it."""
    if not SHARED_DATA.is_dir():
        pytest.skip("the real portfolios are not in ../shared/data")
    return SHARED_DATA


@pytest.fixture(scope="session", autouse=True)
def _private_workspace(tmp_path_factory):
    """No test touches the workspace of whoever runs the tests."""
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("GBST_WORKSPACE", str(tmp_path_factory.mktemp("workspace")))
        yield


@pytest.fixture
def project(tmp_path):
    return open_project(tmp_path / "workspace")


@pytest.fixture
def stored(project):
    """The small simulated portfolio with durations, read and stored."""
    path = next(sample.path for sample in list_samples() if "durations" in sample.path.name)
    return project.read(project.add_upload(path.name, path))


@pytest.hookimpl(wrapper=True)
def pytest_runtest_makereport():
    return _fail_skip_in_ci((yield))


@pytest.hookimpl(wrapper=True)
def pytest_make_collect_report():
    return _fail_skip_in_ci((yield))


def _fail_skip_in_ci(report):
    if report.skipped and os.environ.get("CI") and not hasattr(report, "wasxfail"):
        report.outcome = "failed"
        report.longrepr = f"A skip is a failure in CI. {report.longrepr[2]}"
    return report


def pytest_terminal_summary(terminalreporter):
    skipped = terminalreporter.stats.get("skipped", [])
    reasons = Counter(report.longrepr[2].removeprefix("Skipped: ") for report in skipped)
    for reason, count in reasons.items():
        terminalreporter.write_line(f"Skipped {count} of the tests because {reason}.")
