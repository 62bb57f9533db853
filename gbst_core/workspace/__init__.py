"""What the dashboard keeps on disk: uploads, portfolios, background jobs and their results."""

from importlib import import_module
from typing import TYPE_CHECKING

# Imported on first use, so that the server listens before pandas has loaded.
_HOMES = {
    "Job": "jobs.job",
    "JobStatus": "jobs.job",
    "Project": "project",
    "Run": "runs",
    "Selection": "project",
    "StoredPortfolio": "portfolios",
    "Upload": "portfolios",
    "default_folder": "files",
    "open_project": "project",
}
__all__ = [
    "Job",
    "JobStatus",
    "Project",
    "Run",
    "Selection",
    "StoredPortfolio",
    "Upload",
    "default_folder",
    "open_project",
]

if TYPE_CHECKING:
    from gbst_core.workspace.files import default_folder
    from gbst_core.workspace.jobs.job import Job, JobStatus
    from gbst_core.workspace.portfolios import StoredPortfolio, Upload
    from gbst_core.workspace.project import Project, Selection, open_project
    from gbst_core.workspace.runs import Run
else:

    def __getattr__(name: str) -> object:
        if name not in _HOMES:
            raise AttributeError(f"module '{__name__}' has no attribute '{name}'")
        return getattr(import_module(f"{__name__}.{_HOMES[name]}"), name)
