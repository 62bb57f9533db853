"""Explanations of a run's models: GBST's on the spot, and any other's by a job that stores them."""

from contextlib import suppress
from dataclasses import dataclass, replace
from pathlib import Path
from typing import TYPE_CHECKING, Any, cast

import numpy as np

from gbst_core.analysis.explain.dependence import PartialDependence, partial_dependence
from gbst_core.analysis.explain.forest_importance import ForestImportance, forest_importance
from gbst_core.analysis.explain.gap import Gap, GroupMeans, group_means
from gbst_core.analysis.explain.shap import (
    ExplainedLoans,
    describe_sample,
    explain_rows,
)
from gbst_core.analysis.scenarios.jobs import loans_today
from gbst_core.analysis.weighting import sample_rows, sampling_weights
from gbst_core.comparison.held_out import HeldOut
from gbst_core.comparison.split import Split
from gbst_core.models.registry import RECALIBRATED, traits
from gbst_core.models.shapley.contributions import Contributions, economy_name
from gbst_core.portfolio import Portfolio
from gbst_core.utils.cache import cached
from gbst_core.utils.progress import Progress, ProgressCallback, ignore_progress, part_of
from gbst_core.utils.records import from_record, to_record
from gbst_core.workspace import files
from gbst_core.workspace.jobs.job import Job, add_step, read_steps
from gbst_core.workspace.jobs.kind import JobKind
from gbst_core.workspace.project import book_of, portfolio_of, run_of
from gbst_core.workspace.runs import Run
from gbst_core.workspace.steps import AnalysisStep, StepStatus

if TYPE_CHECKING:
    from gbst_core.models.ensembles.forests import Forest

# How many loans are explained: on the spot, and by a job.
DIRECT_LOANS, JOB_LOANS = 500, 200
DIRECT_GROUP_LOANS, JOB_GROUP_LOANS = 1000, 100
DEPENDENCE_LOANS = 200
_LOANS_PER_STEP = 20
_DONE = "done.json"
_ARRAYS = ("rows", "base", "values", "start")  # the last only with the economy


@dataclass(frozen=True)
class ExplanationSettings:
    """The id of a `run`, and the name of the `model` in it to explain."""

    run: str
    model: str


@dataclass(frozen=True)
class SegmentPair:
    """Two segments of one of `HeldOut.columns`, by name."""

    column: str
    first: str
    second: str
    held_out_only: bool = False


@dataclass(frozen=True)
class SegmentGapSettings(ExplanationSettings):
    """A run's model, and the two `segments` whose gap it is to explain."""

    segments: SegmentPair


def is_direct(run: Run, name: str) -> bool:
    """Say whether the model is quick enough to be explained on the spot, without a job."""
    if (kind := run.model_kind(name)) == RECALIBRATED:
        kind = run.load_model(name).trained_kind
    return traits(kind).is_gbst


def needs_job(run: Run, name: str) -> bool:
    """Say whether `load_sample` would give None, without reading the sample."""
    if is_direct(run, name):
        return False
    job = SHAPLEY_SAMPLE.find(portfolio_of(run), ExplanationSettings(run.id, name))
    return not (job and (job.results_folder / _DONE).exists())


def load_sample(run: Run, name: str, size: int = DIRECT_LOANS) -> ExplainedLoans | None:
    """Return an explained sample of held-out loans, or None until the model's job has ended.

    Only GBST's sample follows `size`. Every caller gets the same arrays, so do not change them.
    """
    if not is_direct(run, name):
        job = SHAPLEY_SAMPLE.find(portfolio_of(run), ExplanationSettings(run.id, name))
        return SHAPLEY_SAMPLE.load(job) if job else None
    if size == DIRECT_LOANS and (sample := _finished_sample(_precomputed_folder(run, name))):
        return sample
    return _direct_sample(run, name, size)


def load_gap(run: Run, name: str, segments: SegmentPair) -> Gap | None:
    """Return the gap between two segments, or None until the model's job has ended."""
    if not is_direct(run, name):
        job = SEGMENT_GAP.find(portfolio_of(run), SegmentGapSettings(run.id, name, segments))
        return SEGMENT_GAP.load(job) if job else None
    first, second = (
        _direct_means(run, name, segments.column, label, segments.held_out_only, DIRECT_GROUP_LOANS)
        for label in (segments.first, segments.second)
    )
    return Gap(first, second, row_name=book_of(run).row_name)


@cached(maxsize=64)
def explain_loan(run: Run, name: str, row: int) -> ExplainedLoans:
    """Explain any row of `book_by_id`. For models other than GBST, the first takes seconds."""
    rows, book = np.array([row]), book_of(run)
    book = book if row < len(book) else book_by_id(run)
    model, background = run.load_model(name), _background(run, name)
    return ExplainedLoans(rows, explain_rows(model, book, rows, background))


def book_by_id(run: Run) -> Portfolio:
    """Return the run's portfolio. After any snapshots it has each loan's latest."""
    stored = portfolio_of(run)
    return loans_today(stored).joined if stored.mapping.behavioural else stored.load()


@cached(maxsize=8)
def held_out_dependence(run: Run, name: str, column: str) -> tuple[PartialDependence, str]:
    """Return the partial dependence on a sample of held-out loans, and a note on that sample."""
    rows, basis = _held_out_sample(run, DEPENDENCE_LOANS)
    return partial_dependence(run.load_model(name), book_of(run), rows, column), basis


@cached(maxsize=4)
def split_of(run: Run) -> Split:
    return run.split()


@cached(maxsize=2)
def population(run: Run, held_out_only: bool) -> HeldOut:
    """Return the loans among which segments are compared."""
    book = book_of(run)
    return HeldOut(book, split_of(run).test if held_out_only else np.arange(len(book)))


def _held_out_sample(run: Run, size: int) -> tuple[np.ndarray, str]:
    held_out = split_of(run).test
    weights = sampling_weights(book_of(run), held_out)
    rows = sample_rows(held_out, size, run.plan.seed, weights)
    return rows, describe_sample(
        len(rows), len(held_out), weights is not None, book_of(run).row_name
    )


def _explain(
    run: Run, name: str, rows: np.ndarray, progress: ProgressCallback | None = None
) -> Contributions:
    return explain_rows(run.load_model(name), book_of(run), rows, _background(run, name), progress)


def _background(run: Run, name: str) -> np.ndarray | None:
    return None if is_direct(run, name) else split_of(run).train


@cached(maxsize=3)
def _direct_sample(run: Run, name: str, size: int) -> ExplainedLoans:
    rows, basis = _held_out_sample(run, size)
    return ExplainedLoans(rows, _explain(run, name, rows), basis)


def _explain_sample(job: Job, settings: ExplanationSettings, progress: ProgressCallback) -> None:
    folder = job.results_folder
    _write_sample(run_of(job), settings.model, folder, JOB_LOANS, _LOANS_PER_STEP, progress)


def _write_sample(
    run: Run,
    name: str,
    folder: Path,
    size: int,
    loans_per_step: int,
    progress: ProgressCallback = ignore_progress,
) -> None:
    """Explain and store a sample step by step, skipping what an earlier attempt stored."""
    rows, basis = _held_out_sample(run, size)
    starts = range(0, len(rows), loans_per_step)
    folder.mkdir(parents=True, exist_ok=True)

    def report(within: Progress) -> None:
        loan = start + int(within.fraction * len(block) + 0.5)
        text = f"Explaining {book_of(run).row_name} {loan + 1:,} of {len(rows):,}"
        progress(Progress(loan / len(rows), text))

    for step, start in enumerate(starts):
        block = rows[start : start + loans_per_step]
        if not (path := _step_path(folder, step)).exists():
            report(Progress(0.0, ""))
            contributions = _explain(run, name, block, report)
            arrays: dict[str, Any] = {"base": contributions.base, "values": contributions.values}
            if contributions.start is not None:
                arrays["start"] = contributions.start
            with files.writing(path) as temporary, temporary.open("wb") as stream:
                np.savez(stream, rows=block, **arrays)
    columns = list(run.load_model(name).schema_.names)
    files.write_record(folder / _DONE, {"steps": len(starts), "columns": columns, "basis": basis})


def _finished_sample(folder: Path) -> ExplainedLoans | None:
    return _read_sample(folder) if (folder / _DONE).exists() else None


@cached(maxsize=3)
def _read_sample(folder: Path) -> ExplainedLoans:
    record, steps = files.read_record(folder / _DONE), []
    for step in range(record["steps"]):
        with np.load(_step_path(folder, step), allow_pickle=False) as arrays:
            steps.append([arrays[key] for key in _ARRAYS if key in arrays])
    rows, base, values, *start = (np.concatenate(blocks) for blocks in zip(*steps, strict=True))
    columns = record["columns"] + [economy_name(record["columns"])] * len(start)
    contributions = Contributions(columns, np.arange(1, base.shape[2] + 1), base, values, *start)
    return ExplainedLoans(rows, contributions, record["basis"])


def _step_path(folder: Path, step: int) -> Path:
    return folder / f"{step:06}.npz"


def _precomputed_folder(run: Run, name: str) -> Path:
    return run.folder / "explained" / name


def _precompute_samples(run: Run, progress: ProgressCallback) -> None:
    for name in run.scored_models():
        if is_direct(run, name):
            progress(Progress(1.0, "Explaining a sample"))
            with suppress(OSError, MemoryError):  # the page can do without
                _write_sample(run, name, _precomputed_folder(run, name), DIRECT_LOANS, DIRECT_LOANS)


def _segment_means(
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
    model = run.load_model(name)
    return group_means(model, loans.book, rows, size, _background(run, name), progress)


_direct_means = cached(maxsize=32)(_segment_means)


def _explain_segments(job: Job, settings: SegmentGapSettings, progress: ProgressCallback) -> None:
    run, segments = run_of(job), settings.segments
    job.results_folder.mkdir(exist_ok=True)
    labels = segments.first, segments.second
    for half, (label, path) in enumerate(zip(labels, _segment_paths(job), strict=True)):
        if not path.exists():
            segment = segments.column, label, segments.held_out_only
            report = part_of(progress, half / 2, (half + 1) / 2)
            means = _segment_means(run, settings.model, *segment, JOB_GROUP_LOANS, report)
            files.write_record(path, means.to_dict())


def _read_gap(job: Job) -> Gap | None:
    first, second = map(files.read_optional, _segment_paths(job))
    if not (first and second):
        return None
    return Gap(
        GroupMeans.from_dict(first), GroupMeans.from_dict(second), row_name=book_of(job).row_name
    )


def _segment_paths(job: Job) -> list[Path]:
    return [job.results_folder / "first.json", job.results_folder / "second.json"]


def _measure_forest(job: Job, settings: ExplanationSettings, progress: ProgressCallback) -> None:
    run = run_of(job)
    if _read_importance(job) is None:
        book, rows = book_of(job), run.split().test
        assert book.outcomes is not None  # a run was trained on them
        forest = cast("Forest", run.load_model(settings.model))
        held_out = book.features.iloc[rows], book.outcomes.iloc[rows]
        add_step(job, to_record(forest_importance(forest, *held_out, run.plan.seed, progress)))


def _read_importance(job: Job) -> ForestImportance | None:
    found = (from_record(ForestImportance, step) for step in read_steps(job))
    return next((replace(each, row_name=book_of(job).row_name) for each in found), None)


def _explain_champion(run: Run, progress: ProgressCallback) -> None:
    settings = ExplanationSettings(run.id, run.champion())
    SHAPLEY_SAMPLE.complete(portfolio_of(run), settings, progress)


SHAPLEY_SAMPLE = JobKind(
    "explanation",
    ExplanationSettings,
    _explain_sample,
    lambda job: _finished_sample(job.results_folder),
)
SEGMENT_GAP = JobKind("explained_gap", SegmentGapSettings, _explain_segments, _read_gap)
FOREST_IMPORTANCE = JobKind("importance", ExplanationSettings, _measure_forest, _read_importance)
STEP = AnalysisStep(
    lambda run: StepStatus("to do" if needs_job(run, run.champion()) else "done"),
    complete=_explain_champion,
    fingerprint=lambda run: {"unexplained": needs_job(run, run.champion())},
    after_training=_precompute_samples,
)
