"""The job that backtests a run's champion. It trains several times, so it runs only on request."""

from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from gbst_core.analysis.backtest.results import Backtest
from gbst_core.analysis.backtest.settings import Training, assumptions_of
from gbst_core.analysis.expected_loss import jobs as expected_loss_jobs
from gbst_core.analysis.expected_loss.settings import Settings
from gbst_core.utils.progress import ProgressCallback
from gbst_core.utils.records import from_record, to_record
from gbst_core.workspace import files
from gbst_core.workspace.jobs.job import Job
from gbst_core.workspace.jobs.kind import JobKind
from gbst_core.workspace.project import portfolio_of, run_of, upload_of
from gbst_core.workspace.runs import Run
from gbst_core.workspace.steps import AnalysisStep, RecipePart, StepStatus

OUTDATED = (
    "The provision's assumptions have changed since this backtest, which still has the earlier "
    "ones. Run it again."
)


@dataclass(frozen=True)
class Request:
    """The dates to rewind to, or none to have them chosen, and the provision's assumptions."""

    dates: tuple[str, ...] = ()
    assumptions: Settings = field(default_factory=Settings)


@dataclass(frozen=True)
class BacktestSettings:
    """The id of a run, the name of one of its models, and what was asked for."""

    run: str
    model: str
    request: Request


def request_for(run: Run, dates: tuple[str, ...] = ()) -> Request:
    """Return a request with the assumptions that the run's provision last had."""
    return Request(dates, assumptions_of(expected_loss_jobs.last_settings(run)))


def start(run: Run, dates: tuple[str, ...] = ()) -> Job:
    """Queue a backtest of the champion."""
    settings = BacktestSettings(run.id, run.champion(), request_for(run, dates))
    return BACKTEST.start(portfolio_of(run), settings)


def find(run: Run) -> Job | None:
    """Return the champion's newest job, finished or not."""
    return next(iter(_jobs(run)), None)


def finished(run: Run) -> Job | None:
    """Return the champion's newest job that has a result."""
    return next((job for job in _jobs(run) if _path(job).exists()), None)


def is_outdated(job: Job) -> bool:
    """Say whether the run's provision now has other assumptions than a job had."""
    return BACKTEST.settings(job).request.assumptions != request_for(run_of(job)).assumptions


def _jobs(run: Run) -> list[Job]:
    return BACKTEST.jobs(portfolio_of(run), run=run.id, model=run.champion())


def _path(job: Job) -> Path:
    return job.results_folder / "backtest" / "backtest.json"


def _work(job: Job, settings: BacktestSettings, progress: ProgressCallback) -> None:
    from gbst_core.analysis.backtest.pipeline import backtest  # the home page imports this module

    if _path(job).exists():
        return
    run, warnings = run_of(job), []
    if settings.model in run.plan.models:
        name, parameters = settings.model, dict(run.plan.models[settings.model])
    else:
        adopted = run.load_model(settings.model)
        model = getattr(adopted, "base_", adopted)
        name, parameters = model.kind, model.get_params()
        warnings.append(
            "The champion was added after training. Its settings were chosen with the later "
            "months in sight, which may flatter it."
            if model is adopted
            else "The champion is recalibrated on later months, so the backtest is of the model "
            "before that."
        )
    parameters = {"random_state": run.plan.seed} | parameters
    parameters.pop("horizon", None)
    result = backtest(
        upload_of(job).path,
        settings.request.dates,
        Training(name, parameters, run.plan.horizon),
        settings.request.assumptions,
        portfolio_of(job).mapping,
        progress=progress,
    )
    with files.temporary_folder(job.results_folder) as temporary:
        record = to_record(result, warnings=[*warnings, *result.warnings])
        files.write_record(temporary / _path(job).name, record)
        files.commit(temporary, _path(job).parent.name)


def _load(job: Job) -> Backtest:
    return from_record(Backtest, files.read_record(_path(job)))


def _complete(run: Run, request: Request, progress: ProgressCallback) -> None:
    BACKTEST.complete(
        portfolio_of(run), BacktestSettings(run.id, run.champion(), request), progress
    )


def _request_of(run: Run) -> dict[str, Any] | None:
    return to_record(BACKTEST.settings(job).request) if (job := finished(run)) else None


BACKTEST = JobKind("backtest", BacktestSettings, _work, _load)
STEP = AnalysisStep(
    status=lambda run: StepStatus("done" if finished(run) else "optional"),
    complete=lambda run, progress: _complete(run, request_for(run), progress),
    fingerprint=lambda run: {"backtest": request} if (request := _request_of(run)) else {},
    recipe=(
        RecipePart("backtest", _request_of, lambda saved: from_record(Request, saved), _complete),
    ),
)
