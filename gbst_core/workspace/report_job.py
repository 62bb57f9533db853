"""The standard analysis: whatever a report needs and a run still lacks.

Each step leaves what its own page would have left, so the pages show it, and a second attempt
skips it. `gbst report` calls `analyse` itself; the dashboard runs it as a job.
"""

from collections.abc import Callable, Collection
from contextlib import suppress
from typing import TYPE_CHECKING, Any

from gbst_core.analysis.plan import Plan
from gbst_core.errors import Cancelled, InputError
from gbst_core.outcomes import suggest_horizon
from gbst_core.progress import Progress, ProgressCallback, ignore_progress, part_of
from gbst_core.workspace import (
    ablation,
    attributes,
    expected_loss,
    explanations,
    files,
    identity,
    pdf_files,
    report,
    runs,
    validation,
)
from gbst_core.workspace.jobs import Job, JobStatus
from gbst_core.workspace.portfolios import StoredPortfolio
from gbst_core.workspace.project import Project
from gbst_core.workspace.report_inputs import portfolio_of, project_of
from gbst_core.workspace.reporter import Reporter
from gbst_core.workspace.runs import Run

if TYPE_CHECKING:
    from gbst_core.analysis.expected_loss import Settings

KIND = "standard_analysis"
Work = Callable[[Job, StoredPortfolio, Reporter], None]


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
    jobs = project_of(run).jobs()
    return next((job for job in jobs if job.kind == KIND and _run_id(job) == run.id), None)


def latest(project: Project, stored: StoredPortfolio, run: Run | None) -> Job | None:
    """The newest that is this run's, or that has yet to begin its own."""
    ids = (None, run.id if run else None)
    return next((j for j in project.jobs(stored) if j.kind == KIND and _run_id(j) in ids), None)


def run_of(job: Job) -> Run | None:
    """None until a job that trains has begun."""
    return next((run for run in project_of(job).runs() if run.id == _run_id(job)), None)


def work(job: Job, portfolio: StoredPortfolio, reporter: Reporter) -> None:
    with identity.acting_as(identity.signer(files.read_record(job.folder / "job.json"))):
        _work(job, portfolio, reporter)  # the jobs that it adds are that user's too


def _work(job: Job, portfolio: StoredPortfolio, reporter: Reporter) -> None:
    if _run_id(job) is None:
        made = new_job(project_of(job), runs.KIND, portfolio, job.settings["plan"])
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
        "shap": _explain,
        "fairness": ablate,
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


def ablate(
    run: Run, progress: ProgressCallback, notes: list[str] | None = None, **choices: Any
) -> None:
    """`notes` are an earlier ablation's, on the steps that it had to skip."""
    project, stored = project_of(run), portfolio_of(run)
    settings = ablation.settings_for(
        stored, run, run.champion(), attributes.load(stored), **choices
    )
    if notes is not None:
        settings["notes"] = notes
    begun = (job for job in ablation.jobs_of(project, stored, run) if job.settings == settings)
    job = next(begun, None) or new_job(project, ablation.KIND, stored, settings)
    carry_out(job, ablation.ablate, progress)


def new_job(project: Project, kind: str, stored: StoredPortfolio, settings: dict[str, Any]) -> Job:
    """A job that is not queued, for `carry_out`."""
    return project.add_job(kind, stored, settings)


def carry_out(job: Job, do: Work, progress: ProgressCallback) -> None:
    """Do a job in this process. Queued, it would wait behind the job that is waiting for it."""
    if job.status().state == "finished":
        return
    supervisor = job.lock("supervisor")
    if not job.is_supervised():  # or it is in the queue, and will find its work done
        supervisor.acquire()
    try:
        with job.lock("worker"):
            job.clear_outcome()
            try:
                do(job, portfolio_of(job), _Relay(job, progress))
            except Cancelled:
                job.write_outcome("cancelled")
                raise InputError("This step was cancelled. Run it again.") from None
            except InputError as error:
                job.write_outcome("failed", str(error))
                raise
            job.write_outcome("finished")
    finally:
        supervisor.release()


class _Relay(Reporter):
    """Tells the caller of a step's progress, and the step's own page at every hundredth."""

    def __init__(self, job: Job, onward: ProgressCallback) -> None:
        super().__init__(job)
        self._onward, self._written = onward, -1.0
        job.write_progress(JobStatus("running", 0.0, "Starting"))

    def __call__(self, progress: Progress) -> None:
        super().__call__(progress)
        self._onward(Progress(progress.fraction, progress.message))
        if abs(progress.fraction - self._written) >= 0.01:
            self._written = progress.fraction
            with suppress(OSError):  # or a full disk would be stored as the model's own failure
                self.flush()
            if self._job.cancel_requested:
                raise Cancelled


def _explain(run: Run, progress: ProgressCallback) -> None:
    name = run.champion()
    job = explanations.find_job(run, name) or new_job(
        project_of(run), explanations.SAMPLE, portfolio_of(run), {"run": run.id, "model": name}
    )
    carry_out(job, explanations.explain_sample, progress)


def _run_id(job: Job) -> str | None:
    return (files.read_optional(job.folder / "run.json") or job.settings).get("run")
