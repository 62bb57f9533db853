"""The standard analysis: whatever a report needs and a run still lacks.

Each step leaves what its own page would have left, so the pages show it, and a second attempt
skips it. `gbst report` calls `analyse` itself; the dashboard runs it as a job.

How far the work on a run has come, page by page.
"""

from collections.abc import Callable, Collection
from contextlib import suppress
from dataclasses import dataclass
from typing import TYPE_CHECKING, Literal

from gbst_core.analysis.expected_loss import jobs as expected_loss_jobs
from gbst_core.analysis.explain import jobs as explain_jobs
from gbst_core.analysis.explain.jobs import DIRECT_LOANS, _kept_folder, _write_sample, is_direct
from gbst_core.analysis.fairness import jobs as fairness_jobs
from gbst_core.analysis.scenarios import jobs as scenarios_jobs
from gbst_core.analysis.validation import jobs as validation_jobs
from gbst_core.comparison.plan import Plan
from gbst_core.errors import InputError
from gbst_core.outcomes import suggest_horizon
from gbst_core.report import document, stored_pdfs
from gbst_core.report.document import protocol_job
from gbst_core.utils.progress import Progress, ProgressCallback, ignore_progress, part_of
from gbst_core.workspace import files, identity, runs
from gbst_core.workspace.jobs.foreground import carry_out
from gbst_core.workspace.jobs.job import Job, Reporter
from gbst_core.workspace.portfolios import StoredPortfolio
from gbst_core.workspace.project import Project, portfolio_of, project_of
from gbst_core.workspace.runs import Run

if TYPE_CHECKING:
    from gbst_core.analysis.expected_loss.settings import Settings

KIND = "standard_analysis"

State = Literal["done", "to do", "ready", "optional", "not possible"]

# The page that makes each section of the standard analysis, in the order in which it is run.
_SECTIONS = {
    "explain": "shap",
    "fairness": "fairness",
    "validation": "validation",
    "expected_loss": "expected_loss",
}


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
        stored_pdfs.make(run)


def train(run: Run, progress: ProgressCallback = ignore_progress) -> None:
    carry_out(run, train_and_explain, progress)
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
        "shap": explain_jobs.explain_champion,
        "fairness": fairness_jobs.ablate_champion,
        "validation": lambda run, _: validation_jobs.validate(run),
        "expected_loss": lambda run, progress: expected_loss_jobs.compute(run, loss, progress),
    }
    lacking = [each for each in document.sections(run) if each.offered or each.failed]
    lacking = [each for each in lacking if only is None or each.key in only]
    for at, section in enumerate(lacking):
        part = part_of(progress, at / len(lacking), (at + 1) / len(lacking))
        part(Progress(0.0, section.title))
        try:
            steps[section.key](run, part)
        except InputError as error:
            document.note_failure(run, section.key, str(error))


def _run_id(job: Job) -> str | None:
    return (files.read_optional(job.folder / "run.json") or job.settings).get("run")


@dataclass(frozen=True)
class Stage:
    """`ready`: there is only something to read. `why_not` goes with `not possible`."""

    state: State
    why_not: str = ""


def stages(run: Run) -> dict[str, Stage]:
    """By page, for the champion of a run in which some model has scores."""
    offers = {each.key: each for each in document.sections(run)}
    saved = scenarios_jobs.saved(project_of(run), portfolio_of(run))
    return {
        "compare": Stage("ready"),
        "protocols": Stage("done" if protocol_job(run) else "optional"),
        "inside": Stage("optional"),
        "curves": Stage("ready"),
        "what_if": Stage("done" if saved else "optional"),
        "scores": Stage("optional"),
        **{page: _stage(offers[key]) for page, key in _SECTIONS.items()},
        "report": Stage("done" if latest_report(run) else "to do"),
    }


def next_page(found: dict[str, Stage]) -> str | None:
    return next((page for page, stage in found.items() if stage.state == "to do"), None)


def latest_report(run: Run) -> stored_pdfs.MadeReport | None:
    """The newest PDF on the present champion, unless a result has changed since."""
    label = run.result(run.champion()).label
    newest = next((each for each in stored_pdfs.made(run) if each.champion == label), None)
    return newest if newest and stored_pdfs.is_current(run, newest) else None


def _stage(offer: document.SectionStatus) -> Stage:
    if offer.available:
        return Stage("done")
    return Stage("to do") if offer.offered else Stage("not possible", offer.why_not)


def train_and_explain(job: Job, portfolio: StoredPortfolio, reporter: Reporter) -> None:
    """A run that also keeps what pages would first have to load a model or the loans for."""
    runs.train(job, portfolio, reporter)
    run = Run(job.folder)
    for name in run.scored_models():
        if is_direct(run, name):
            reporter(Progress(1.0, "Explaining a sample"))
            with suppress(OSError, MemoryError):  # the page can do without
                _write_sample(run, name, _kept_folder(run, name), DIRECT_LOANS, DIRECT_LOANS)
    with suppress(InputError, MemoryError):
        fairness_jobs.load_attributes(portfolio)
