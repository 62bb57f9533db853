"""The jobs that read a portfolio's history: for its roll rates, and for a model's watch list."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any

import pandas as pd

from gbst_core.analysis.roll_rates import rates
from gbst_core.analysis.roll_rates.measure import RollRates, measure
from gbst_core.analysis.roll_rates.watch import WatchList, watch_by_model
from gbst_core.errors import InputError
from gbst_core.portfolio.files.out_of_core import allow_streaming
from gbst_core.portfolio.history import History, read_history
from gbst_core.utils.progress import Progress, ProgressCallback, part_of
from gbst_core.utils.records import from_record, from_rows, to_record, to_rows
from gbst_core.workspace import files
from gbst_core.workspace.jobs.job import Job
from gbst_core.workspace.jobs.kind import JobKind
from gbst_core.workspace.portfolios import StoredPortfolio
from gbst_core.workspace.project import portfolio_of, run_of, upload_of
from gbst_core.workspace.runs import Run
from gbst_core.workspace.steps import AnalysisStep, StepStatus


@dataclass(frozen=True)
class RollSettings:
    """Roll rates depend on nothing but their portfolio."""


@dataclass(frozen=True)
class WatchSettings:
    """The id of a run, and the name of a model in it."""

    run: str
    model: str

    @classmethod
    def of(cls, run: Run) -> "WatchSettings":
        return cls(run.id, run.champion())


def is_history(stored: StoredPortfolio) -> bool:
    """Say whether a portfolio's file is a history, even if it was read by first rows."""
    return stored.mapping.behavioural or stored.mapping.shape == "panel"


def has_rates(job: Job) -> bool:
    """Say whether the rates are stored, which they are before the segments."""
    return _path(job, "rates").exists()


def load_segments(job: Job) -> dict[str, pd.DataFrame | str]:
    """Read each column's rates by segment, or why it has none."""
    stored = files.read_record(_path(job, "segments"))["columns"]
    return {
        name: rows if isinstance(rows, str) else from_rows(rows) for name, rows in stored.items()
    }


def start_watch(run: Run) -> Job:
    """Return the job of the champion's watch list, which is started if there is none."""
    stored, settings = portfolio_of(run), WatchSettings.of(run)
    return WATCH.find(stored, settings) or WATCH.start(stored, settings)


def finished_jobs(run: Run) -> tuple[Job, Job] | None:
    """Return the jobs of the roll rates and of the champion's watch list, once both are done."""
    stored = portfolio_of(run)
    rolls, watch = ROLLS.find(stored, RollSettings()), WATCH.find(stored, WatchSettings.of(run))
    if rolls and watch and all(job.status().state == "finished" for job in (rolls, watch)):
        return rolls, watch
    return None


def _path(job: Job, piece: str) -> Path:
    return job.results_folder / piece / f"{piece}.json"


def _store(job: Job, piece: str, record: dict[str, Any]) -> None:
    with files.temporary_folder(job.results_folder) as temporary:
        files.write_record(temporary / f"{piece}.json", record)
        files.commit(temporary, piece)


def _read(job: Job, progress: ProgressCallback) -> History:
    progress(Progress(0.0, "Reading the history"))
    return read_history(upload_of(job).path, portfolio_of(job).mapping)


def _measure(job: Job, settings: RollSettings, progress: ProgressCallback) -> None:
    if _path(job, "segments").exists():
        return
    with allow_streaming():
        history = _read(job, progress)
        if not has_rates(job):
            progress(Progress(0.4, "Counting the moves"))
            _store(job, "rates", to_record(measure(history)))
        names, segments = rates.segment_columns(history), dict[str, Any]()
        for done, name in enumerate(names):
            progress(Progress(0.6 + 0.4 * done / len(names), "Cutting the moves into segments"))
            try:
                segments[name] = to_rows(rates.by_segment(history, name))
            except InputError as error:  # one unreadable column must not cost the others
                segments[name] = str(error)
    _store(job, "segments", {"columns": segments})


def _watch(job: Job, settings: WatchSettings, progress: ProgressCallback) -> None:
    if _path(job, "watch").exists():
        return
    run = run_of(job)
    model, label = run.load_model(settings.model), run.result(settings.model).label
    with allow_streaming():
        watch = watch_by_model(_read(job, progress), model, label, part_of(progress, 0.5, 1))
    _store(job, "watch", to_record(watch))


def _load_rates(job: Job) -> RollRates:
    return from_record(RollRates, files.read_record(_path(job, "rates")))


def _load_watch(job: Job) -> WatchList:
    return from_record(WatchList, files.read_record(_path(job, "watch")))


def _status(run: Run) -> StepStatus:
    if not portfolio_of(run).mapping.behavioural:
        return StepStatus("not applicable")
    return StepStatus("done" if finished_jobs(run) else "to do")


def _complete(run: Run, progress: ProgressCallback) -> None:
    ROLLS.complete(portfolio_of(run), RollSettings(), part_of(progress, 0, 0.6))
    WATCH.complete(portfolio_of(run), WatchSettings.of(run), part_of(progress, 0.6, 1))


ROLLS = JobKind("roll_rates", RollSettings, _measure, _load_rates)
WATCH = JobKind("watch_list", WatchSettings, _watch, _load_watch)
STEP = AnalysisStep(
    _status,
    _complete,
    fingerprint=lambda run: {"roll_rates": True} if _status(run).state == "done" else {},
)
