"""From a job to what it belongs to: its project, its portfolio, its file and its run."""

from typing import Any

from gbst_core.errors import InputError
from gbst_core.portfolio import Portfolio
from gbst_core.workspace.jobs import Job
from gbst_core.workspace.portfolios import StoredPortfolio, Upload
from gbst_core.workspace.project import Project
from gbst_core.workspace.runs import Run


def project_of(job: Job) -> Project:
    return Project(job.project_folder)


def portfolio_of(job: Job) -> StoredPortfolio:
    if (stored := project_of(job).portfolio(job.portfolio_id)) is None:
        raise InputError("The portfolio of this work is gone. Open its file again.")
    return stored


def book_of(job: Job) -> Portfolio:
    return portfolio_of(job).load()


def upload_of(job: Job) -> Upload:
    if (upload := project_of(job).upload(portfolio_of(job).upload_id)) is None:
        raise InputError("The file of this work is gone. Open it again.")
    return upload


def run_of(job: Job) -> Run:
    """The run that the job's settings name."""
    if (run := project_of(job).run(job.settings["run"])) is None:
        raise InputError("The run of this analysis has been deleted. Train again.")
    return run


def find_job(run: Run, kind: str, settings: dict[str, Any]) -> Job | None:
    """The newest in the run's project with exactly these settings."""
    return next((j for j in project_of(run).jobs(kind=kind) if j.settings == settings), None)
