"""A run's expected loss: the job that computes it, and the latest result of each model."""

from contextlib import ExitStack
from dataclasses import dataclass, replace
from pathlib import Path

import pandas as pd

from gbst_core.analysis.expected_loss.pipeline import expected_loss, read_loans
from gbst_core.analysis.expected_loss.results import Result
from gbst_core.analysis.expected_loss.settings import Settings
from gbst_core.analysis.validation import jobs as validation_jobs
from gbst_core.errors import InputError
from gbst_core.portfolio.files.out_of_core import allow_streaming
from gbst_core.utils.cache import cached
from gbst_core.utils.progress import Progress, ProgressCallback, ignore_progress
from gbst_core.workspace import files
from gbst_core.workspace.jobs.job import Job, Reporter
from gbst_core.workspace.jobs.kind import JobKind
from gbst_core.workspace.project import portfolio_of, run_of, upload_of
from gbst_core.workspace.runs import Run
from gbst_core.workspace.steps import AnalysisStep, RecipePart, StepStatus

_FOLDER = "expected_loss"  # results lie with the run, not with the job


@dataclass(frozen=True)
class ExpectedLossJobSettings:
    """The id of a run, the name of one of its models, and the analyst's assumptions."""

    run: str
    model: str
    settings: Settings


def start(run: Run, settings: Settings) -> Job:
    """Queue the champion's expected loss, in place of an earlier job that has ended."""
    if (earlier := find(run)) and not earlier.status().active:
        files.remove(earlier.folder)  # it holds no result, so the history need not tell of this
    job_settings = ExpectedLossJobSettings(run.id, run.champion(), settings)
    return EXPECTED_LOSS.start(portfolio_of(run), job_settings)


def find(run: Run) -> Job | None:
    """Return the champion's newest job, whatever its assumptions."""
    jobs = EXPECTED_LOSS.jobs(portfolio_of(run), run=run.id, model=run.champion())
    return next(iter(jobs), None)


def compute(
    run: Run,
    settings: Settings | None = None,
    progress: ProgressCallback = ignore_progress,
    name: str | None = None,
) -> Result:
    """Compute and store the loss of the loans in the run's file, in this process.

    By default it uses the run's last settings and its champion.
    """
    name, portfolio, upload = name or run.champion(), portfolio_of(run), upload_of(run)
    settings, model = settings or last_settings(run), run.load_model(name)
    progress(Progress(0.0, "Reading balances and arrears"))
    reading = settings
    if validation_jobs.settings_of(run).master:  # the analyst's scale goes before a guessed column
        reading = replace(settings, columns={"grade": ""} | settings.columns)
    parent = run.folder / _FOLDER / name
    with ExitStack() as stack:
        if portfolio.mapping.behavioural:
            stack.enter_context(allow_streaming())
        current = read_loans(model, upload.path, reading, portfolio.mapping)
        scale = None if "grade" in current.columns else validation_jobs.scale_of(run, name)
        parent.mkdir(parents=True, exist_ok=True)
        folder = stack.enter_context(files.temporary_folder(parent))

        def write_block(rows: pd.DataFrame) -> None:
            rows.to_parquet(folder / f"{len(list(folder.iterdir())):08}.parquet")

        result = expected_loss(model, current, settings, write_block, progress, scale)
        files.write_record(folder / "result.json", {"result": result.to_dict()})
        files.commit(folder, "".join(filter(str.isdigit, files.now())))
    save_settings(run, settings)
    for older in files.committed(parent)[:-2]:  # another tab may be reading the one before
        files.remove(older)
    return result


def last(run: Run, name: str | None = None) -> Result | None:
    """Return the latest result of a model, by default the champion."""
    folder = _latest_folder(run, name)
    return _read_result(folder) if folder else None


def loans(run: Run) -> pd.DataFrame:
    """Return the champion's latest result with a row for each loan."""
    if (folder := _latest_folder(run)) is None:
        raise InputError("The champion has no expected loss yet. Calculate it first.")
    return pd.concat(map(pd.read_parquet, sorted(folder.glob("*.parquet"))), ignore_index=True)


def last_settings(run: Run) -> Settings:
    """Return the settings last used in this run, whichever model was the champion."""
    record = files.read_optional(run.folder / _FOLDER / "settings.json")
    return Settings.from_dict(record["settings"]) if record else Settings()


def save_settings(run: Run, settings: Settings) -> None:
    (run.folder / _FOLDER).mkdir(exist_ok=True)
    files.write_record(run.folder / _FOLDER / "settings.json", {"settings": settings.to_dict()})


def _latest_folder(run: Run, name: str | None = None) -> Path | None:
    return next(reversed(files.committed(run.folder / _FOLDER / (name or run.champion()))), None)


@cached(maxsize=8)
def _read_result(folder: Path) -> Result:
    return Result.from_dict(files.read_record(folder / "result.json")["result"])


def _work(job: Job, job_settings: ExpectedLossJobSettings, reporter: Reporter) -> None:
    compute(run_of(job), job_settings.settings, reporter, job_settings.model)


def _load(job: Job) -> Result | None:
    return last(run_of(job), EXPECTED_LOSS.settings(job).model)


def _status(run: Run) -> StepStatus:
    if run.plan.horizon == 1:
        return StepStatus("not possible", "It needs PDs by month, and the model has one period.")
    if _latest_folder(run):
        return StepStatus("done")
    if portfolio_of(run).counts["running"]:
        return StepStatus("to do")
    return StepStatus("not possible", "No loan in the file is still on book.")


EXPECTED_LOSS: JobKind[ExpectedLossJobSettings, Result | None] = JobKind(
    "expected_loss", ExpectedLossJobSettings, _work, _load
)
STEP = AnalysisStep(
    _status,
    complete=lambda run, progress: compute(run, None, progress),
    # A folder is named after the moment of its result, which tells it from every other.
    fingerprint=lambda run: {"loss": folder.name if (folder := _latest_folder(run)) else None},
    recipe=(
        RecipePart(
            "expected_loss",
            lambda run: result.settings.to_dict() if (result := last(run)) else None,
            Settings.from_dict,
            compute,
        ),
    ),
)
