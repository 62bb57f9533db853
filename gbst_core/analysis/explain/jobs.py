"""Shapley values for a run's model: GBST's on the spot, any other's by a job that stores them."""

from contextlib import suppress
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any, cast

import numpy as np

from gbst_core.analysis.explain.dependence import PartialDependence, partial_dependence
from gbst_core.analysis.explain.forest_importance import Importance, forest_importance
from gbst_core.analysis.explain.gap import Gap, GroupMeans, group_means
from gbst_core.analysis.explain.shap import Explained, draw, explain_rows, held_out_basis
from gbst_core.comparison.held_out import HeldOut
from gbst_core.comparison.split import Split
from gbst_core.models.registry import MODELS, RECALIBRATED
from gbst_core.models.shapley.contributions import Contributions
from gbst_core.utils.cache import cached
from gbst_core.utils.progress import Progress, ProgressCallback, ignore_progress, part_of
from gbst_core.workspace import files, project
from gbst_core.workspace.jobs import foreground
from gbst_core.workspace.jobs.job import Job, Reporter, add_step, read_steps
from gbst_core.workspace.portfolios import StoredPortfolio
from gbst_core.workspace.project import book_of, portfolio_of, project_of, run_of
from gbst_core.workspace.runs import Run
from gbst_core.workspace.steps import AnalysisStep, StepStatus

if TYPE_CHECKING:
    from gbst_core.models.ensembles.forests import Forest

SAMPLE, GAP = "explanation", "explained_gap"
# How many loans are explained: on the spot, and by a job.
DIRECT_LOANS, JOB_LOANS = 500, 200
DIRECT_GROUP_LOANS, JOB_GROUP_LOANS = 1000, 100
CURVE_LOANS = 200
_LOANS_PER_STEP = 20
_DONE = "done.json"
IMPORTANCE = "importance"


@dataclass(frozen=True)
class Segments:
    """Two segments of one of `HeldOut.columns`, by name."""

    column: str
    first: str
    second: str
    held_out_only: bool = False


def is_direct(run: Run, name: str) -> bool:
    """Whether the model is quick enough to be explained without a job."""
    if (kind := run.model_kind(name)) == RECALIBRATED:
        kind = run.load_model(name).trained_kind
    return kind in MODELS and MODELS[kind].factory.startswith("gbst:")


def needs_job(run: Run, name: str) -> bool:
    """Whether `stored` would give None, without reading anything."""
    return not is_direct(run, name) and _finished_sample(run, name) is None


def stored(run: Run, name: str, size: int = DIRECT_LOANS) -> Explained | None:
    """A sample of held-out loans, of `size` for GBST. None until another model's job has ended.

    Every caller gets the same arrays, so do not change them.
    """
    if not is_direct(run, name):
        folder = _finished_sample(run, name)
        return _read_sample(folder) if folder else None
    if size == DIRECT_LOANS and (_kept_folder(run, name) / _DONE).exists():
        return _read_sample(_kept_folder(run, name))
    return _direct_sample(run, name, size)


def stored_gap(run: Run, name: str, segments: Segments) -> Gap | None:
    """None until the job has ended, for a model that needs one."""
    if is_direct(run, name):
        column, only = segments.column, segments.held_out_only
        labels = segments.first, segments.second
        return Gap(
            *(_group(run, name, column, label, only, DIRECT_GROUP_LOANS) for label in labels)
        )
    job = find_job(run, name, segments)
    records = [files.read_optional(path) for path in _group_paths(job)] if job else [None]
    return Gap(*(GroupMeans.from_dict(each) for each in records if each)) if all(records) else None


@cached(maxsize=64)
def loan(run: Run, name: str, row: int) -> Explained:
    """Any loan of the portfolio. For models other than GBST, the first takes some seconds."""
    rows = np.array([row])
    return Explained(rows, _explain(run, name, rows))


@cached(maxsize=8)
def curves(run: Run, name: str, column: str) -> tuple[PartialDependence, str]:
    """Partial dependence on a sample of held-out loans, and the words for that sample."""
    test = split_of(run).test
    rows = draw(test, CURVE_LOANS, run.plan.seed)
    found = partial_dependence(run.load_model(name), book_of(run), rows, column)
    return found, held_out_basis(len(rows), len(test))


@cached(maxsize=4)
def split_of(run: Run) -> Split:
    return run.split()


@cached(maxsize=2)
def population(run: Run, held_out_only: bool) -> HeldOut:
    """The loans among which segments are compared."""
    book = book_of(run)
    return HeldOut(book, split_of(run).test if held_out_only else np.arange(len(book)))


def find_job(run: Run, name: str, segments: Segments | None = None) -> Job | None:
    return project.find_job(run, *_request(run, name, segments))


def start_job(run: Run, name: str, segments: Segments | None = None) -> Job:
    """Explain the held-out sample, or the gap between `segments`."""
    kind, settings = _request(run, name, segments)
    earlier = find_job(run, name, segments)
    return earlier or project_of(run).start_job(kind, portfolio_of(run), settings)


def explain_champion(run: Run, progress: ProgressCallback) -> None:
    """Explain the held-out sample in this process."""
    kind, settings = _request(run, run.champion(), None)
    foreground.complete(run, kind, settings, explain_sample, progress)


def explain_sample(job: Job, portfolio: StoredPortfolio, reporter: Reporter) -> None:
    run, name = run_of(job), job.settings["model"]
    _write_sample(run, name, job.results_folder, JOB_LOANS, _LOANS_PER_STEP, reporter)


def explain_segments(job: Job, portfolio: StoredPortfolio, reporter: Reporter) -> None:
    run, segments = run_of(job), Segments(**job.settings["segments"])
    job.results_folder.mkdir(exist_ok=True)
    labels = segments.first, segments.second
    for at, (label, path) in enumerate(zip(labels, _group_paths(job), strict=True)):
        if not path.exists():
            where = segments.column, label, segments.held_out_only
            progress = part_of(reporter, at / 2, (at + 1) / 2)
            means = _group(run, job.settings["model"], *where, JOB_GROUP_LOANS, progress)
            files.write_record(path, means.to_dict())


@cached(maxsize=3)
def _direct_sample(run: Run, name: str, size: int) -> Explained:
    test = split_of(run).test
    rows = draw(test, size, run.plan.seed)
    return Explained(rows, _explain(run, name, rows), held_out_basis(len(rows), len(test)))


def _write_sample(
    run: Run,
    name: str,
    folder: Path,
    size: int,
    per_step: int,
    progress: ProgressCallback = ignore_progress,
) -> None:
    """Steps that an earlier attempt stored are not done again."""
    test = split_of(run).test
    rows = draw(test, size, run.plan.seed)
    starts = range(0, len(rows), per_step)
    folder.mkdir(parents=True, exist_ok=True)

    def report(within: Progress) -> None:
        at = start + int(within.fraction * len(block) + 0.5)
        progress(Progress(at / len(rows), f"Explaining loan {at + 1:,} of {len(rows):,}"))

    for step, start in enumerate(starts):
        block = rows[start : start + per_step]
        if not (path := _step_path(folder, step)).exists():
            report(Progress(0.0, ""))
            found = _explain(run, name, block, report)
            with files.writing(path) as draft, draft.open("wb") as stream:
                np.savez(stream, rows=block, base=found.base, values=found.values)
    record = {"steps": len(starts), "columns": list(run.load_model(name).schema_.names)}
    files.write_record(folder / _DONE, record | {"basis": held_out_basis(len(rows), len(test))})


@cached(maxsize=3)
def _read_sample(folder: Path) -> Explained:
    record, steps = files.read_record(folder / _DONE), []
    for step in range(record["steps"]):
        with np.load(_step_path(folder, step), allow_pickle=False) as arrays:
            steps.append([arrays[key] for key in ("rows", "base", "values")])
    rows, base, values = (np.concatenate(each) for each in zip(*steps, strict=True))
    found = Contributions(record["columns"], np.arange(1, base.shape[2] + 1), base, values)
    return Explained(rows, found, record["basis"])


@cached(maxsize=32)
def _group(
    run: Run,
    name: str,
    column: str,
    label: str,
    held_out_only: bool,
    size: int,
    progress: ProgressCallback = ignore_progress,
) -> GroupMeans:
    loans = population(run, held_out_only)
    rows = loans.rows[np.asarray(loans.segments(column) == label)]
    return group_means(run.load_model(name), loans.book, rows, size, _training(run, name), progress)


def _explain(
    run: Run, name: str, rows: np.ndarray, progress: ProgressCallback | None = None
) -> Contributions:
    return explain_rows(run.load_model(name), book_of(run), rows, _training(run, name), progress)


def _training(run: Run, name: str) -> np.ndarray | None:
    return None if is_direct(run, name) else split_of(run).train


def _request(run: Run, name: str, segments: Segments | None) -> tuple[str, dict[str, Any]]:
    settings = {"run": run.id, "model": name}
    return (GAP, settings | {"segments": asdict(segments)}) if segments else (SAMPLE, settings)


def _finished_sample(run: Run, name: str) -> Path | None:
    job = find_job(run, name)
    return job.results_folder if job and (job.results_folder / _DONE).exists() else None


def _kept_folder(run: Run, name: str) -> Path:
    return run.folder / "explained" / name


def _step_path(folder: Path, step: int) -> Path:
    return folder / f"{step:06}.npz"


def _group_paths(job: Job) -> list[Path]:
    return [job.results_folder / f"{which}.json" for which in ("first", "second")]


def stored_importance(job: Job) -> Importance | None:
    return next((Importance(**step) for step in read_steps(job)), None)


def shuffle_columns(job: Job, portfolio: StoredPortfolio, reporter: Reporter) -> None:
    """The settings name a `run` by its id, and the `model` in it, which is a forest."""
    run = run_of(job)
    if stored_importance(job) is None:
        book, rows = portfolio.load(), run.split().test
        assert book.outcomes is not None  # a run was trained on them
        forest = cast("Forest", run.load_model(job.settings["model"]))
        held_out = book.features.iloc[rows], book.outcomes.iloc[rows]
        add_step(job, asdict(forest_importance(forest, *held_out, run.plan.seed, reporter)))


def _explain_ahead(run: Run, progress: ProgressCallback) -> None:
    for name in run.scored_models():
        if is_direct(run, name):
            progress(Progress(1.0, "Explaining a sample"))
            with suppress(OSError, MemoryError):  # the page can do without
                _write_sample(run, name, _kept_folder(run, name), DIRECT_LOANS, DIRECT_LOANS)


STEP = AnalysisStep(
    lambda run: StepStatus("to do" if needs_job(run, run.champion()) else "done"),
    complete=explain_champion,
    fingerprint=lambda run: {"unexplained": needs_job(run, run.champion())},
    after_training=_explain_ahead,
)
WORK = {IMPORTANCE: shuffle_columns, SAMPLE: explain_sample, GAP: explain_segments}  # TRANSITION
