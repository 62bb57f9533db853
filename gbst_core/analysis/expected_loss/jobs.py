"""A run's expected loss: the job that computes it, and the latest result of each model."""

import io
import re
from contextlib import ExitStack
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import TYPE_CHECKING, BinaryIO, NamedTuple

import pandas as pd

from gbst_core.analysis.expected_loss.movement import PreviousResult, read_previous
from gbst_core.analysis.expected_loss.pipeline import expected_loss, read_loans
from gbst_core.analysis.expected_loss.recalculation import remembering
from gbst_core.analysis.expected_loss.results import Result
from gbst_core.analysis.expected_loss.settings import Settings
from gbst_core.analysis.expected_loss.sources import SourceFile, Sources
from gbst_core.analysis.validation import jobs as validation_jobs
from gbst_core.errors import InputError
from gbst_core.models.experience import read_past_losses
from gbst_core.models.lgd import LgdEstimate, estimate_lgd
from gbst_core.portfolio.files.out_of_core import allow_streaming
from gbst_core.portfolio.loan_status import LoanStatus
from gbst_core.portfolio.reader import column_names
from gbst_core.portfolio.workouts import read_workouts
from gbst_core.utils.cache import cached
from gbst_core.utils.progress import Progress, ProgressCallback, ignore_progress
from gbst_core.utils.records import from_record, to_record
from gbst_core.workspace import files
from gbst_core.workspace.jobs.foreground import run_in_foreground
from gbst_core.workspace.jobs.job import Job, Reporter
from gbst_core.workspace.jobs.kind import JobKind
from gbst_core.workspace.portfolios import Upload
from gbst_core.workspace.project import portfolio_of, project_of, run_of, upload_of
from gbst_core.workspace.runs import Run
from gbst_core.workspace.steps import AnalysisStep, RecipePart, StepStatus

if TYPE_CHECKING:
    from gbst_core.models.base import LifetimeModel

_FOLDER = "expected_loss"  # results lie with the run, not with the job
_FILES = "uploads"  # of the run, which are kept as the project's are
# A book up to this size is held in memory, and calculated without a worker.
_QUICK_LOANS, _QUICK_HISTORY_ROWS, _QUICK_BYTES = 200_000, 1_000_000, 150 << 20
# An exported project would take these for its own records, or leave them out.
_RESERVED_NAME = re.compile(r".*\.(jsonl?|gbst|lock)|log\.txt|cancel")


@dataclass(frozen=True)
class ExpectedLossJobSettings:
    """The id of a run, the name of one of its models, and the analyst's assumptions and files."""

    run: str
    model: str
    settings: Settings
    sources: Sources = field(default_factory=Sources)


class _Reading(NamedTuple):
    """The settings that decide how a tape is read, as the key of a cache."""

    columns: tuple[tuple[str, str], ...]
    status: str | None
    as_of: str | None
    rate_unit: str | None

    @classmethod
    def of(cls, run: Run, settings: Settings) -> "_Reading":
        columns = settings.columns
        if validation_jobs.settings_of(run).master:  # that scale goes before a guessed column
            columns = {"grade": ""} | columns
        return cls(tuple(columns.items()), settings.status, settings.as_of, settings.rate_unit)

    def settings(self) -> Settings:
        """Return settings with no LGD, so that the tape's losses are read whatever is typed."""
        columns = dict(self.columns)
        segments = {"": 0.0} if columns.get("lgd_segment") else {}  # they must come as a pair
        return Settings(
            columns, self.status, self.as_of, lgd_by_segment=segments, rate_unit=self.rate_unit
        )


def start(run: Run, settings: Settings, sources: Sources | None = None) -> Job:
    """Queue the champion's expected loss, in place of an earlier job that has ended."""
    return EXPECTED_LOSS.start(portfolio_of(run), _in_place_of_last(run, settings, sources))


def calculate(run: Run, settings: Settings, sources: Sources) -> None:
    """Store the champion's expected loss at once, or for a large book queue it."""
    if not is_quick(run):
        start(run, settings, sources)
        return
    # It is still a job, so that the project's history says who changed which assumption.
    job = EXPECTED_LOSS.add(portfolio_of(run), _in_place_of_last(run, settings, sources))
    try:
        run_in_foreground(job, EXPECTED_LOSS, ignore_progress)
    except InputError:
        files.remove(job.folder)  # the caller shows the message, and there is nothing to resume
        raise


def is_quick(run: Run) -> bool:
    """Tell whether the run's book is small enough to calculate while the analyst waits."""
    portfolio = portfolio_of(run)
    if (
        portfolio.counts["loans"] > _QUICK_LOANS
        or upload_of(run).path.stat().st_size > _QUICK_BYTES
    ):
        return False
    is_history = portfolio.mapping.behavioural
    return not is_history or int(portfolio.load().reading.get("rows", 0)) <= _QUICK_HISTORY_ROWS


def warm_up(run: Run) -> None:
    """Read and predict a small book now, so that a change to its result comes at once."""
    if is_quick(run):
        _rehearse(run, run.champion())


def find(run: Run) -> Job | None:
    """Return the champion's newest job, whatever its assumptions."""
    jobs = EXPECTED_LOSS.jobs(portfolio_of(run), run=run.id, model=run.champion())
    return next(iter(jobs), None)


def compute(
    run: Run,
    settings: Settings | None = None,
    progress: ProgressCallback = ignore_progress,
    name: str | None = None,
    sources: Sources | None = None,
) -> Result:
    """Compute and store the loss of the loans in the run's file, in this process.

    By default it uses the run's last settings and sources, and its champion.
    """
    name, settings = name or run.champion(), settings or last_settings(run)
    sources = sources or last_sources(run)
    used = sources if settings.lgd is None else replace(sources, losses=None, loss_columns={})
    progress(Progress(0.0, "Reading balances and arrears"))
    parent, previous = run.folder / _FOLDER / name, None
    if used.previous:
        previous = _read_previous(path_of(run, used.previous), used.previous_overlay)
    with ExitStack() as stack:
        if portfolio_of(run).mapping.behavioural and not is_quick(run):
            stack.enter_context(allow_streaming())
        model = _held_model(run, name) if is_quick(run) else run.load_model(name)
        current, lgd = loans_and_lgd(run, name, settings, sources)
        scale = None if "grade" in current.columns else validation_jobs.scale_of(run, name)
        parent.mkdir(parents=True, exist_ok=True)
        folder = stack.enter_context(files.temporary_folder(parent))

        def write_block(rows: pd.DataFrame) -> None:
            rows.to_parquet(folder / f"{len(list(folder.iterdir())):08}.parquet")

        result = expected_loss(
            model, current, settings, write_block, progress, scale, lgd=lgd, previous=previous
        )
        record = {"result": result.to_dict(), "sources": to_record(used)}
        files.write_record(folder / "result.json", record)
        files.commit(folder, "".join(filter(str.isdigit, files.now())))
    save_settings(run, settings, sources)
    for older in files.committed(parent)[:-2]:  # another tab may be reading the one before
        files.remove(older)
    return result


def loans_and_lgd(
    run: Run, name: str, settings: Settings, sources: Sources | None = None
) -> tuple[LoanStatus, LgdEstimate | None]:
    """Return the run's loans as they stand, and the LGD that goes before the model's, if any."""
    read, sources = _held_loans if is_quick(run) else _read_loans, sources or last_sources(run)
    current, lgd = read(run, name, _Reading.of(run, settings))
    if settings.lgd is None and (sources.losses or sources.loss_columns):
        lgd = _chosen_lgd(run, name, sources.losses, tuple(sources.loss_columns.items()))
    return current, lgd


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


def last_sources(run: Run) -> Sources:
    """Return the files and their columns last used in this run, like `last_settings`."""
    return _sources_in(run.folder / _FOLDER / "settings.json")


def result_sources(run: Run) -> Sources:
    """Return the files and their columns behind the champion's latest result."""
    return _sources_in(folder / "result.json") if (folder := _latest_folder(run)) else Sources()


def save_settings(run: Run, settings: Settings, sources: Sources | None = None) -> None:
    """Keep the choices for the run's next calculation. By default its sources stay."""
    record = {"settings": settings.to_dict(), "sources": to_record(sources or last_sources(run))}
    (run.folder / _FOLDER).mkdir(exist_ok=True)
    files.write_record(run.folder / _FOLDER / "settings.json", record)


def keep_file(run: Run, name: str, content: BinaryIO) -> SourceFile:
    """Keep a file with the run. It is not among the project's uploads, which are loan tapes."""
    stem, suffix = Path(name).stem, Path(name).suffix.lower()
    name = stem + suffix + ".dat" * bool(_RESERVED_NAME.fullmatch(stem + suffix))
    content.seek(0)
    upload = Upload.store(run.folder / _FILES, name, content)
    return SourceFile(upload.path.name, upload.sha256())


def path_of(run: Run, file: SourceFile) -> Path:
    """Return where the run keeps a file."""
    for upload in map(Upload, files.committed(run.folder / _FILES)):
        if upload.path.is_file() and upload.sha256() == file.sha256:
            return upload.path
    raise InputError(f"The run's copy of '{file.name}' is gone or damaged. Give the file again.")


def columns_of(run: Run, file: SourceFile) -> list[str]:
    """List the columns of a file that the run keeps."""
    return _column_names(path_of(run, file))


def earlier_runs(run: Run) -> list[Run]:
    """List the runs with a result on the project's other files, newest first."""
    project, own = project_of(run), portfolio_of(run).upload_id
    others = {stored.id for stored in project.portfolios() if stored.upload_id != own}
    return [
        other
        for other in project.runs()
        if other.portfolio_id in others
        and (other.folder / _FOLDER).is_dir()
        and other.scored_models()
        and _latest_folder(other)
    ]


def keep_result_of(run: Run, earlier: Run) -> tuple[SourceFile, float]:
    """Keep an earlier run's loans, and give its overlay. The copy outlasts changes to that run."""
    loans(earlier).to_parquet(content := io.BytesIO())
    result, stem = last(earlier), portfolio_of(earlier).name.partition(".")[0]
    assert result is not None  # it has loans
    return keep_file(run, f"{stem[:40]}-ecl.parquet", content), result.settings.overlay


def _in_place_of_last(
    run: Run, settings: Settings, sources: Sources | None
) -> ExpectedLossJobSettings:
    if (earlier := find(run)) and not earlier.status().active:
        files.remove(earlier.folder)  # it holds no result, so the history need not tell of this
    return ExpectedLossJobSettings(run.id, run.champion(), settings, sources or last_sources(run))


def _read_loans(run: Run, name: str, reading: _Reading) -> tuple[LoanStatus, LgdEstimate | None]:
    """Return the tape's loans, and its own LGD if the model carries none."""
    path, mapping = upload_of(run).path, portfolio_of(run).mapping
    current = read_loans(run.load_model(name), path, reading.settings(), mapping)
    lgd = None if current.workouts is None else estimate_lgd(current.workouts)
    return replace(current, workouts=None), lgd


_held_loans = cached(maxsize=2)(_read_loans)


@cached(maxsize=2)
def _held_model(run: Run, name: str) -> "LifetimeModel":
    return remembering(run.load_model(name))


@cached(maxsize=2)
def _rehearse(run: Run, name: str) -> None:
    settings = last_settings(run)
    current, lgd = _held_loans(run, name, _Reading.of(run, settings))
    scale = None if "grade" in current.columns else validation_jobs.scale_of(run, name)
    expected_loss(_held_model(run, name), current, settings, scale=scale, lgd=lgd)


@cached(maxsize=4)
def _chosen_lgd(
    run: Run, name: str, losses: SourceFile | None, columns: tuple[tuple[str, str], ...]
) -> LgdEstimate:
    """Estimate LGD from a separate file, or from the tape's columns that the analyst named."""
    features = list(run.load_model(name).feature_names_in_)
    if losses:
        return read_past_losses(path_of(run, losses), features, dict(columns))
    workouts = read_workouts(
        upload_of(run).path, portfolio_of(run).mapping, features, dict(columns)
    )
    if workouts is None or (lgd := estimate_lgd(workouts)) is None:
        raise InputError(
            "With these columns the tape shows too few finished workouts to estimate LGD. Choose "
            "others, give a file of past losses, or give your own LGD."
        )
    return lgd


@cached(maxsize=2)
def _read_previous(path: Path, overlay: float | None) -> PreviousResult:
    return read_previous(path, overlay)


@cached(maxsize=8)
def _column_names(path: Path) -> list[str]:
    return column_names(path, None)


def _sources_in(path: Path) -> Sources:
    return from_record(Sources, (files.read_optional(path) or {}).get("sources", {}))


def _write_sources(run: Run) -> dict[str, object] | None:
    return None if (sources := result_sources(run)) == Sources() else to_record(sources)


def _apply_sources(run: Run, sources: Sources, progress: ProgressCallback) -> None:
    for file in sources.files:
        with file.beside_recipe().open("rb") as content:
            keep_file(run, file.name, content)
    save_settings(run, last_settings(run), sources)


def _latest_folder(run: Run, name: str | None = None) -> Path | None:
    return next(reversed(files.committed(run.folder / _FOLDER / (name or run.champion()))), None)


@cached(maxsize=8)
def _read_result(folder: Path) -> Result:
    return Result.from_dict(files.read_record(folder / "result.json")["result"])


def _work(job: Job, job_settings: ExpectedLossJobSettings, reporter: Reporter) -> None:
    compute(run_of(job), job_settings.settings, reporter, job_settings.model, job_settings.sources)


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
        RecipePart("expected_loss_sources", _write_sources, Sources.from_recipe, _apply_sources),
        RecipePart(
            "expected_loss",
            lambda run: result.settings.to_dict() if (result := last(run)) else None,
            Settings.from_dict,
            compute,
        ),
    ),
)
