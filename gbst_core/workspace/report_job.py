"""The standard analysis: whatever a report needs and a run still lacks.

Each step leaves what its own page would have left, so the pages show it, and a second attempt
skips it. `gbst report` calls `analyse` itself; the dashboard runs it as a job.
"""

from collections.abc import Callable, Collection
from typing import TYPE_CHECKING

from gbst_core.analysis.plan import Plan
from gbst_core.errors import InputError
from gbst_core.outcomes import suggest_horizon
from gbst_core.progress import Progress, ProgressCallback, ignore_progress, part_of
from gbst_core.workspace import (
    ablation,
    expected_loss,
    explanations,
    files,
    identity,
    pdf_files,
    report,
    runs,
    validation,
)
from gbst_core.workspace.foreground import carry_out
from gbst_core.workspace.jobs import Job
from gbst_core.workspace.lookup import portfolio_of, project_of
from gbst_core.workspace.portfolios import StoredPortfolio
from gbst_core.workspace.project import Project
from gbst_core.workspace.reporter import Reporter
from gbst_core.workspace.runs import Run

if TYPE_CHECKING:
    from gbst_core.analysis.expected_loss import Settings

KIND = "standard_analysis"


def start(run: Run, pdf: bool = False) -> Job:
    """Run what the champion lacks, then make the `pdf`. A job under way already is given back."""
    if (job := find(run)) and job.status().active:
        return job
    return project_of(run).start_job(KIND, portfolio_of(run), {"run": run.id, "pdf": pdf})


def start_for(
    project: Project, stored: StoredPortfolio, plan: Plan | None = None, pdf: bool = False
) -> Job:
    """Train first: the usual models, unless `plan` is given. `run_of` then gives the run."""
    if (outcomes := stored.load().outcomes) is None:
        raise InputError("This file does not say what happened to its loans. Map its outcomes.")
    plan = plan or Plan(horizon=suggest_horizon(outcomes))
    return project.start_job(KIND, stored, {"plan": plan.to_dict(), "pdf": pdf})


def find(run: Run) -> Job | None:
    """The newest."""
    return next((job for job in project_of(run).jobs(kind=KIND) if _run_id(job) == run.id), None)


def latest(project: Project, stored: StoredPortfolio, run: Run | None) -> Job | None:
    """The newest that is this run's, or that has yet to begin its own."""
    ids = (None, run.id if run else None)
    return next((job for job in project.jobs(stored, KIND) if _run_id(job) in ids), None)


def run_of(job: Job) -> Run | None:
    """None until a job that trains has begun."""
    return project_of(job).run(_run_id(job))


def work(job: Job, portfolio: StoredPortfolio, reporter: Reporter) -> None:
    with identity.acting_as(identity.signer(files.read_record(job.folder / "job.json"))):
        _work(job, portfolio, reporter)  # the jobs that it adds are that user's too


def _work(job: Job, portfolio: StoredPortfolio, reporter: Reporter) -> None:
    if _run_id(job) is None:
        made = project_of(job).add_job(runs.KIND, portfolio, job.settings["plan"])
        files.write_record(job.folder / "run.json", {"run": made.id})
    if (run := run_of(job)) is None:
        raise InputError("The run of this analysis has been deleted. Train again.")
    share = 0.0 if run.status().state == "finished" else 0.5
    if "plan" in job.settings or not run.scored_models():
        train(run, part_of(reporter, 0, share))
    analyse(run, part_of(reporter, share, 0.95))
    if job.settings.get("pdf"):
        reporter(Progress(0.95, "Making the PDF"))
        pdf_files.make(run)


def train(run: Run, progress: ProgressCallback = ignore_progress) -> None:
    carry_out(run, explanations.train_and_explain, progress)
    if not run.scored_models():
        first = run.results()[0]
        raise InputError(f"No model could be trained. {first.label}: {first.error}")


def analyse(
    run: Run,
    progress: ProgressCallback = ignore_progress,
    only: Collection[str] | None = None,
    loss: "Settings | None" = None,
) -> None:
    """A step that these loans do not allow is left out, and the report then says why."""
    steps: dict[str, Callable[[Run, ProgressCallback], object]] = {
        "shap": explanations.explain_champion,
        "fairness": ablation.ablate_champion,
        "validation": lambda run, _: validation.validate(run),
        "expected_loss": lambda run, progress: expected_loss.compute(run, loss, progress),
    }
    lacking = [each for each in report.sections(run) if each.offered or each.failed]
    lacking = [each for each in lacking if only is None or each.key in only]
    for at, section in enumerate(lacking):
        part = part_of(progress, at / len(lacking), (at + 1) / len(lacking))
        part(Progress(0.0, section.title))
        try:
            steps[section.key](run, part)
        except InputError as error:
            report.note_failure(run, section.key, str(error))


def _run_id(job: Job) -> str | None:
    return (files.read_optional(job.folder / "run.json") or job.settings).get("run")
