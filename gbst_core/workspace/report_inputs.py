"""Which stored results belong to a run's champion as it is now, and to no other model."""

import hashlib
from dataclasses import replace
from functools import lru_cache
from typing import Any

from gbst_core.analysis.fairness.attributes import Attributes
from gbst_core.errors import InputError
from gbst_core.workspace import ablation, attributes, protocols
from gbst_core.workspace.jobs import Job
from gbst_core.workspace.portfolios import StoredPortfolio, Upload
from gbst_core.workspace.project import Project
from gbst_core.workspace.runs import Run


def project_of(job: Job) -> Project:
    return Project(job.folder.parents[1])


def portfolio_of(job: Job) -> StoredPortfolio:
    if (stored := project_of(job).portfolio(job.portfolio_id)) is None:
        raise InputError("The portfolio of this run is gone. Open its file again.")
    return stored


def upload_of(run: Run) -> Upload:
    if (upload := project_of(run).upload(portfolio_of(run).upload_id)) is None:
        raise InputError("The file of this run is gone. Open it again.")
    return upload


@lru_cache(maxsize=8)
def sha256(upload: Upload) -> str:
    """Of the file itself, as `sha256sum` gives it. An upload's id is another hash."""
    with upload.path.open("rb") as stream:
        return hashlib.file_digest(stream, "sha256").hexdigest()


def ablation_job(run: Run) -> Job | None:
    """The newest finished one of the champion, with the sensitive columns as they now stand."""
    stored, name = portfolio_of(run), run.champion()
    if name not in run.plan.models:
        return None
    plan = replace(run.plan, models={name: run.plan.models[name]}).to_dict()
    wanted = _meaning(attributes.load(stored))
    for job in ablation.jobs_of(project_of(run), stored, run):
        own = job.settings["plan"], _meaning(Attributes.from_dict(job.settings["attributes"]))
        if own == (plan, wanted) and job.status().state == "finished":
            return job
    return None


def ablation_choices(job: Job) -> dict[str, Any]:
    """The arguments of `report_job.ablate` that give this job again."""
    sets = [step["attributes"] for step in job.settings["steps"][1:]]
    return {"sets": sets, **{key: job.settings[key] for key in ("approval_rate", "notes")}}


def protocol_job(run: Run) -> Job | None:
    """The newest finished one that had the champion's settings and the run's horizon."""
    name, own = run.champion(), run.plan
    for job in project_of(run).jobs(portfolio_of(run)):
        if job.kind == protocols.KIND and name in own.models:
            plan = protocols.plan_of(job)
            same = (plan.horizon, plan.models.get(name)) == (own.horizon, own.models[name])
            if same and job.status().state == "finished":
                return job
    return None


def _meaning(found: Attributes) -> list[tuple[Any, ...]]:
    return [(each.kind, each.columns, each.labels) for each in found]
