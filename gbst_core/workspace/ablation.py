"""The job of an ablation. Each step is stored as it finishes, so it can be read and resumed."""

from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from gbst_core.analysis.fairness import ablation
from gbst_core.analysis.fairness.ablation.results import StepResult
from gbst_core.analysis.fairness.attributes import Attributes
from gbst_core.analysis.fairness.steps import Sets, Step
from gbst_core.analysis.plan import Plan
from gbst_core.progress import ProgressCallback, part_of
from gbst_core.workspace import attributes as stored_attributes
from gbst_core.workspace import files, foreground
from gbst_core.workspace.jobs import Job
from gbst_core.workspace.lookup import portfolio_of, run_of
from gbst_core.workspace.portfolios import StoredPortfolio
from gbst_core.workspace.project import Project
from gbst_core.workspace.reporter import Reporter
from gbst_core.workspace.runs import Run

KIND = "ablation"


class Choices(NamedTuple):
    """`notes` are an earlier ablation's, on the steps that it had to skip."""

    sets: Sets | None = None
    approval_rate: float = ablation.APPROVAL_RATE
    notes: list[str] | None = None


def settings_for(
    stored: StoredPortfolio,
    run: Run,
    model: str,
    attributes: Attributes,
    sets: Sets | None = None,
    approval_rate: float = ablation.APPROVAL_RATE,
) -> dict[str, Any]:
    """The run's split, horizon and seed, and its settings for the model if it trained that one."""
    plan = replace(run.plan, models={model: run.plan.models.get(model, {})})
    ablation.check(plan, approval_rate)
    steps, notes = ablation.steps_for(stored.load(), attributes, sets)
    return {
        "run": run.id,
        "plan": plan.to_dict(),
        "split": run.split().summary(),
        "attributes": Attributes(attributes.items).to_dict(),  # confirming changes no figure
        "steps": [step.to_dict() for step in steps],
        "notes": notes,
        "approval_rate": approval_rate,
    }


def jobs_of(project: Project, stored: StoredPortfolio, run: Run) -> list[Job]:
    """Newest first."""
    return [job for job in project.jobs(stored, KIND) if job.settings["run"] == run.id]


def stored_ablation(job: Job) -> ablation.Ablation | None:
    """The steps so far, or None before the first."""
    folders, settings = files.published(job.results_folder), job.settings
    results = [StepResult.from_dict(files.read_record(each / "step.json")) for each in folders]
    if not results:
        return None
    plan, rate = Plan.from_dict(settings["plan"]), settings["approval_rate"]
    return ablation.Ablation(plan, settings["split"], rate, results, settings["notes"])


def ablate_champion(run: Run, progress: ProgressCallback, choices: Choices | None = None) -> None:
    """In this process."""
    stored, (sets, rate, notes) = portfolio_of(run), choices or Choices()
    settings = settings_for(stored, run, run.champion(), stored_attributes.load(stored), sets, rate)
    if notes is not None:
        settings["notes"] = notes
    foreground.complete(run, KIND, settings, ablate, progress)


def choices_of(job: Job) -> dict[str, Any]:
    """The `Choices` that give this job again, as a recipe has them."""
    sets = [step["attributes"] for step in job.settings["steps"][1:]]
    return {"sets": sets, **{key: job.settings[key] for key in ("approval_rate", "notes")}}


def ablate(job: Job, portfolio: StoredPortfolio, reporter: Reporter) -> None:
    settings, run = job.settings, run_of(job)
    book, plan, split = portfolio.load(), Plan.from_dict(settings["plan"]), run.split()
    attributes = Attributes.from_dict(settings["attributes"])
    groups = ablation.groups_for(book, attributes, stored_attributes.table(portfolio, attributes))
    steps = [Step.from_dict(step) for step in settings["steps"]]
    done = len(files.published(job.results_folder))
    full = np.load(_folder(job, 0) / "curves.npy", allow_pickle=False) if done else None
    progress, rate = part_of(reporter, done / len(steps), 1.0), settings["approval_rate"]
    found = ablation.run_steps(book, plan, split, steps[done:], groups, rate, full, progress)
    for at, (result, curves) in enumerate(found, done):
        with files.draft_folder(job.results_folder) as draft:
            files.write_record(draft / "step.json", result.to_dict())
            if not at and curves is not None:  # every other step is paired with these
                files.write_array(draft / "curves.npy", curves)
            files.publish(draft, _folder(job, at).name)


def _folder(job: Job, step: int) -> Path:
    return job.results_folder / f"{step:06}"
