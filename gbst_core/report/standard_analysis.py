"""The standard analysis: train, then run whatever a report needs and the champion still lacks.

Each step stores what its own page would have stored, so the pages show it and a second attempt
skips it. `gbst report` calls `train` and `analyse` itself; the dashboard runs them as a job.
"""

from collections.abc import Collection
from dataclasses import dataclass
from typing import Any

from gbst_core.analysis.registry import ANALYSES
from gbst_core.comparison.defaults import default_plan
from gbst_core.comparison.plan import Plan
from gbst_core.errors import InputError
from gbst_core.report import checklist, stored_pdfs
from gbst_core.utils.progress import Progress, ProgressCallback, ignore_progress, part_of
from gbst_core.utils.records import to_record
from gbst_core.workspace import files, identity, macro_files, runs
from gbst_core.workspace.jobs.foreground import run_in_foreground
from gbst_core.workspace.jobs.job import Job, Reporter
from gbst_core.workspace.jobs.kind import JobKind
from gbst_core.workspace.portfolios import StoredPortfolio
from gbst_core.workspace.project import portfolio_of, project_of
from gbst_core.workspace.runs import Run
from gbst_core.workspace.steps import StepStatus


@dataclass(frozen=True)
class StandardAnalysisSettings:
    """The id of a `run` to complete or a `plan` to train first, and whether to make the `pdf`."""

    run: str | None = None
    plan: Plan | None = None
    pdf: bool = False

    def to_dict(self) -> dict[str, Any]:
        return to_record(self, omit=["plan" if self.plan is None else "run"])


def start(run: Run) -> Job:
    """Start what the champion lacks, or return the job that is already doing so."""
    return _start(run, pdf=False)


def start_with_pdf(portfolio: StoredPortfolio, run: Run | None, plan: Plan | None = None) -> Job:
    """Start the way to a PDF. Without a `run`, train `plan` or else the default models first."""
    if run:
        return _start(run, pdf=True)
    if (book := portfolio.load()).outcomes is None:
        raise InputError("This file does not say what happened to its loans. Map its outcomes.")
    if plan is None:
        plan, macro = default_plan(book), macro_files.load(portfolio)
        plan = macro.add_to(plan, book) if macro else plan
    return STANDARD_ANALYSIS.start(portfolio, StandardAnalysisSettings(plan=plan, pdf=True))


def find(run: Run) -> Job | None:
    """Return the newest standard analysis of a run."""
    jobs = STANDARD_ANALYSIS.jobs(portfolio_of(run))
    return next((job for job in jobs if _run_id(job) == run.id), None)


def latest(portfolio: StoredPortfolio, run: Run | None) -> Job | None:
    """Return the newest standard analysis that is of this run, or has yet to begin its own."""
    ids = (None, run.id if run else None)
    return next((job for job in STANDARD_ANALYSIS.jobs(portfolio) if _run_id(job) in ids), None)


def train(run: Run, progress: ProgressCallback = ignore_progress) -> None:
    """Train a run's models in this process. At least one must succeed."""
    run_in_foreground(run, TRAINING, progress)
    if not run.scored_models():
        first = run.results()[0]
        raise InputError(f"No model could be trained. {first.label}: {first.error}")


def analyse(
    run: Run, progress: ProgressCallback = ignore_progress, only: Collection[str] | None = None
) -> None:
    """Complete every step that is to do, or `only` those behind these sections, in this process.

    One that runs on request is completed only if `only` names its section.
    A step that the loans do not allow is left out, and the report then says why.
    """
    to_do = [
        (ANALYSES[name], step.complete)
        for name, step in checklist.steps().items()
        if step.complete
        and (ANALYSES[name].section in only if only is not None else not ANALYSES[name].on_request)
        and step.status(run).state == ("optional" if ANALYSES[name].on_request else "to do")
    ]
    for done, (analysis, complete) in enumerate(to_do):
        step_progress = part_of(progress, done / len(to_do), (done + 1) / len(to_do))
        step_progress(Progress(0.0, analysis.title))
        try:
            complete(run, step_progress)
        except InputError as error:
            checklist.record_failure(run, str(analysis.section), str(error))


def statuses(run: Run) -> dict[str, StepStatus]:
    """Return the home page's checklist, by page, for a run in which some model has scores."""
    return {
        "compare": StepStatus("ready"),
        "inside": StepStatus("optional"),
        "curves": StepStatus("ready"),
        **checklist.page_statuses(run),
        "report": StepStatus("done" if stored_pdfs.current(run) else "to do"),
    }


def _start(run: Run, pdf: bool) -> Job:
    if (job := find(run)) and job.status().active:
        return job
    return STANDARD_ANALYSIS.start(portfolio_of(run), StandardAnalysisSettings(run.id, pdf=pdf))


def _train(job: Job, plan: Plan, reporter: Reporter) -> None:
    run = Run(job.folder)
    runs.train(run, reporter)
    for step in checklist.steps().values():
        if step.after_training:
            step.after_training(run, reporter)


def _train_and_analyse(job: Job, settings: StandardAnalysisSettings, reporter: Reporter) -> None:
    starter = identity.signer(files.read_record(job.folder / "job.json"))
    with identity.acting_as(starter):  # the jobs that this one adds are that user's too
        if settings.plan and _run_id(job) is None:
            added = TRAINING.add(portfolio_of(job), settings.plan)
            files.write_record(job.folder / "run.json", {"run": added.id})
        if (run := _load_run(job)) is None:
            raise InputError("The run of this analysis has been deleted. Train again.")
        training_share = 0.0 if run.status().state == "finished" else 0.5
        if settings.plan or not run.scored_models():
            train(run, part_of(reporter, 0, training_share))
        analyse(run, part_of(reporter, training_share, 0.95))
        if settings.pdf:
            reporter(Progress(0.95, "Making the PDF"))
            stored_pdfs.make(run)


def _load_run(job: Job) -> Run | None:
    """Return the run that is analysed, or None until a job that trains has begun."""
    return project_of(job).run(_run_id(job))


def _run_id(job: Job) -> str | None:
    return (files.read_optional(job.folder / "run.json") or job.settings).get("run")


TRAINING = JobKind(runs.KIND, Plan, _train, lambda job: Run(job.folder))
STANDARD_ANALYSIS = JobKind(
    "standard_analysis", StandardAnalysisSettings, _train_and_analyse, _load_run
)
