"""What the dashboard keeps on disk: uploads, portfolios, background jobs and their results."""

from gbst_core.workspace.jobs import Job, JobStatus
from gbst_core.workspace.portfolios import StoredPortfolio, Upload
from gbst_core.workspace.project import Project, Selection, default_folder, open_project
from gbst_core.workspace.runs import Run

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
