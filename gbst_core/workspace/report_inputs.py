"""Which stored results belong to a run's champion as it is now, and to no other model."""

import hashlib
import json
from dataclasses import replace
from typing import Any

from gbst_core.analysis.fairness.attributes import Attributes
from gbst_core.workspace import (
    ablation,
    attributes,
    expected_loss,
    explanations,
    protocols,
    scenarios,
    validation,
)
from gbst_core.workspace.jobs import Job
from gbst_core.workspace.lookup import portfolio_of, project_of
from gbst_core.workspace.runs import Run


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


def protocol_job(run: Run) -> Job | None:
    """The newest finished one that had the champion's settings and the run's horizon."""
    name, own = run.champion(), run.plan
    if name not in own.models:
        return None
    for job in project_of(run).jobs(portfolio_of(run), protocols.KIND):
        plan = protocols.plan_of(job)
        same = (plan.horizon, plan.models.get(name)) == (own.horizon, own.models[name])
        if same and job.status().state == "finished":
            return job
    return None


def stamp(run: Run) -> str:
    """Changes with any result or choice behind the report. No ids, which an import changes."""
    stored, champion = portfolio_of(run), run.champion()
    parts = [
        champion,
        run.scored_models(),
        [job.created if job else None for job in (ablation_job(run), protocol_job(run))],
        _meaning(attributes.load(stored)),
        [each.to_dict() for each in scenarios.saved(project_of(run), stored)],
        validation.settings_of(run).to_dict(),
        validation.is_stored(run),
        explanations.needs_job(run, champion),
        expected_loss.last_stamp(run),
    ]
    return hashlib.sha256(json.dumps(parts).encode()).hexdigest()[:24]


def _meaning(found: Attributes) -> list[tuple[Any, ...]]:
    return [(each.kind, each.columns, each.labels) for each in found]
