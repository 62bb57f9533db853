"""A run's expected loss: the job that finds it, and the last result for each model."""

import io
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

import pandas as pd

from gbst_core.errors import InputError
from gbst_core.utils.cache import cached
from gbst_core.utils.progress import Progress, ProgressCallback, ignore_progress
from gbst_core.workspace import files
from gbst_core.workspace.jobs.job import Job, Reporter
from gbst_core.workspace.portfolios import StoredPortfolio
from gbst_core.workspace.project import Project, portfolio_of, project_of, run_of, upload_of
from gbst_core.workspace.runs import Run
from gbst_core.workspace.steps import AnalysisStep, RecipePart, StepStatus

if TYPE_CHECKING:
    from gbst_core.analysis.expected_loss.results import Result
    from gbst_core.analysis.expected_loss.settings import Settings

KIND = "expected_loss"


def last(run: Run) -> "Result | None":
    """The champion's latest result."""
    folder = _latest(run, run.champion())
    return _result(folder) if folder else None


def last_stamp(run: Run) -> str | None:
    """Tells `last` from every other result, without reading it."""
    folder = _latest(run, run.champion())
    return folder.name if folder else None


def last_settings(run: Run) -> "Settings":
    """Those last used in this run, whichever model was the champion."""
    from gbst_core.analysis.expected_loss.settings import Settings

    record = files.read_optional(run.folder / KIND / "settings.json")
    return Settings.from_dict(record["settings"]) if record else Settings()


def save_settings(run: Run, settings: "Settings") -> None:
    (run.folder / KIND).mkdir(exist_ok=True)
    files.write_record(run.folder / KIND / "settings.json", {"settings": settings.to_dict()})


def loans(run: Run) -> pd.DataFrame:
    """The rows behind `last`."""
    if (folder := _latest(run, run.champion())) is None:
        raise InputError("The champion has no expected loss yet. Calculate it first.")
    return pd.concat(map(pd.read_parquet, sorted(folder.glob("*.parquet"))), ignore_index=True)


def workbook(result: "Result") -> bytes:
    from gbst_core.analysis.expected_loss.workbook import write_workbook

    write_workbook(result, stream := io.BytesIO())
    return stream.getvalue()


def compute(
    run: Run,
    settings: "Settings | None" = None,
    progress: ProgressCallback = ignore_progress,
    name: str | None = None,
) -> "Result":
    """Read the run's file for its loans' current state, and store their loss."""
    from gbst_core.analysis.expected_loss.ecl import expected_loss, read_loans
    from gbst_core.analysis.validation import jobs as validation_jobs

    name, stored, upload = name or run.champion(), portfolio_of(run), upload_of(run)
    settings, model = settings or last_settings(run), run.load_model(name)
    progress(Progress(0.0, "Reading balances and arrears"))
    reading = settings
    if validation_jobs.settings_of(run).master:  # the analyst's scale goes before a guessed column
        reading = replace(settings, columns={"grade": ""} | settings.columns)
    current = read_loans(model, upload.path, reading, stored.mapping)
    scale = None if "grade" in current.columns else validation_jobs.scale_of(run, name)
    parent = run.folder / KIND / name
    parent.mkdir(parents=True, exist_ok=True)
    with files.temporary_folder(parent) as draft:

        def keep(rows: pd.DataFrame) -> None:
            rows.to_parquet(draft / f"{len(list(draft.iterdir())):08}.parquet")

        result = expected_loss(model, current, settings, keep, progress, scale)
        files.write_record(draft / "result.json", {"result": result.to_dict()})
        files.commit(draft, "".join(filter(str.isdigit, files.now())))
    save_settings(run, settings)
    for older in files.committed(parent)[:-2]:  # another tab may be reading the one before
        files.remove(older)
    return result


def start(project: Project, stored: StoredPortfolio, run: Run, settings: "Settings") -> Job:
    if (earlier := find(run)) and not earlier.status().active:
        files.remove(earlier.folder)  # it holds no result, so the history need not tell of this
    about = {"run": run.id, "model": run.champion(), "settings": settings.to_dict()}
    return project.start_job(KIND, stored, about)


def find(run: Run) -> Job | None:
    jobs, wanted = project_of(run).jobs(kind=KIND), (run.id, run.champion())
    return next((j for j in jobs if (j.settings["run"], j.settings["model"]) == wanted), None)


def work(job: Job, portfolio: StoredPortfolio, reporter: Reporter) -> None:
    from gbst_core.analysis.expected_loss.settings import Settings

    settings = Settings.from_dict(job.settings["settings"])
    compute(run_of(job), settings, reporter, job.settings["model"])


def _latest(run: Run, name: str) -> Path | None:
    return next(reversed(files.committed(run.folder / KIND / name)), None)


@cached(maxsize=8)
def _result(folder: Path) -> "Result":
    from gbst_core.analysis.expected_loss.results import Result

    return Result.from_dict(files.read_record(folder / "result.json")["result"])


def _status(run: Run) -> StepStatus:
    if run.plan.horizon == 1:
        return StepStatus("not possible", "It needs PDs by month, and the model has one period.")
    if last_stamp(run):
        return StepStatus("done")
    if portfolio_of(run).counts["running"]:
        return StepStatus("to do")
    return StepStatus("not possible", "No loan in the file is still on book.")


def _read_settings(stored: dict[str, Any]) -> "Settings":
    from gbst_core.analysis.expected_loss.settings import Settings

    return Settings.from_dict(stored)


STEP = AnalysisStep(
    _status,
    complete=lambda run, progress: compute(run, None, progress),
    fingerprint=lambda run: {"loss": last_stamp(run)},
    recipe=(
        RecipePart(
            "expected_loss",
            lambda run: result.settings.to_dict() if (result := last(run)) else None,
            _read_settings,
            compute,
        ),
    ),
)
WORK = {KIND: work}  # TRANSITION
