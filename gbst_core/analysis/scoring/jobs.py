"""The job that scores one of the project's files, and the stored revisions of the wording.

The wording lives with the upload, so that it outlasts a change of mapping and every retraining.
"""

from contextlib import ExitStack
from dataclasses import dataclass, field, replace
from pathlib import Path

import pandas as pd

from gbst_core.analysis.scenarios.definition import Scenario
from gbst_core.analysis.scoring.on_book import read_to_score_today
from gbst_core.analysis.scoring.reasons import ReasonCoder
from gbst_core.analysis.scoring.scores import ScoreSheet
from gbst_core.analysis.scoring.wording import Wording
from gbst_core.analysis.validation import jobs as validation_jobs
from gbst_core.analysis.validation.grades import Scale
from gbst_core.errors import InputError
from gbst_core.portfolio.files.out_of_core import allow_streaming
from gbst_core.utils.cache import cached
from gbst_core.utils.progress import Progress, ProgressCallback
from gbst_core.utils.records import from_record, to_record
from gbst_core.workspace import files
from gbst_core.workspace.jobs.job import Job
from gbst_core.workspace.jobs.kind import JobKind
from gbst_core.workspace.portfolios import StoredPortfolio
from gbst_core.workspace.project import book_of, portfolio_of, project_of, run_of
from gbst_core.workspace.runs import Run
from gbst_core.workspace.steps import AnalysisStep


@dataclass(frozen=True)
class ScoreSettings:
    """What to score, and with what.

    Parameters
    ----------
    upload : str or None
        The id of the file to score, or None for the run's own portfolio.
    every_month : bool
        Whether to give every month, or only month 12 and the horizon.
    reasons : int
        How many reasons a loan gets, or 0.
    run, model : str
        The id of a run, and the name of a model in it.
    scale : Scale
        The grades.
    wording : int
        The revision of the reasons' wording.
    scenario : Scenario, optional
        Only its path of the economy is used.
    """

    upload: str | None
    every_month: bool
    reasons: int
    run: str
    model: str
    scale: Scale
    wording: int
    scenario: Scenario | None = None

    @classmethod
    def current(
        cls,
        run: Run,
        upload: str | None,
        every_month: bool,
        reasons: int,
        scenario: Scenario | None = None,
    ) -> "ScoreSettings":
        """Take the present champion, grades and wording, so that no outdated job is found."""
        name = run.champion()
        scale = validation_jobs.scale_of(run, name)
        revision = load_wording(portfolio_of(run)).revision if reasons else 0
        return cls(upload, every_month, reasons, run.id, name, scale, revision, scenario)


@dataclass(frozen=True)
class ScoreSummary:
    """How many loans a job scored, and what must be said beside its table.

    `on_book` is `OnBook.note`, and None in a stored job that did not look for loans on book.
    `economy` states the path that was assumed.
    """

    loans: int
    warnings: list[str]
    protected_warning: str | None
    on_book: str | None = None
    economy: list[str] = field(default_factory=list)


def load_scores(job: Job, first: int | None = None) -> pd.DataFrame:
    """Read a finished job's whole table, or its `first` rows."""
    paths = sorted((job.results_folder / "scores").glob("*.parquet"))
    blocks = [pd.read_parquet(path) for path in (paths[:1] if first else paths)]
    return pd.concat(blocks, ignore_index=True).iloc[:first]


def reason_coder(run: Run, name: str, revision: int | None = None) -> ReasonCoder:
    """Return what words a model's reasons, in the latest revision of the wording by default."""
    wording = load_wording(portfolio_of(run), revision)
    return replace(_default_reason_coder(run, name), wording=wording)


def wording_revisions(stored: StoredPortfolio) -> dict[int, str]:
    """Return when each revision of the wording was saved, oldest first."""
    return {
        int(folder.name): files.read_record(folder / "wording.json")["saved"]
        for folder in files.committed(_wording_folder(stored))
    }


def load_wording(stored: StoredPortfolio, revision: int | None = None) -> Wording:
    """Read a revision of the wording, or else the latest. Revision 0 is the default wording."""
    revision = _latest_revision(stored) if revision is None else revision
    if not revision:
        return Wording()
    record = files.read_record(_wording_folder(stored) / f"{revision:06}" / "wording.json")
    return replace(Wording.from_dict(record["wording"]), revision=revision)


def save_wording(stored: StoredPortfolio, wording: Wording) -> Wording:
    """Store the wording under the next revision number, unless it is the same as the latest."""
    current = load_wording(stored)
    if replace(wording, revision=current.revision) == current:
        return current
    with files.temporary_folder(_wording_folder(stored)) as temporary:
        record = {"saved": files.now(), "wording": replace(wording, revision=0).to_dict()}
        files.write_record(temporary / "wording.json", record)
        while temporary.exists():  # another tab may take the number first
            folder = files.commit(temporary, f"{_latest_revision(stored) + 1:06}")
    return load_wording(stored, int(folder.name))


def _latest_revision(stored: StoredPortfolio) -> int:
    return max((int(folder.name) for folder in files.committed(_wording_folder(stored))), default=0)


def _wording_folder(stored: StoredPortfolio) -> Path:
    return stored.upload.folder / "wording"


@cached(maxsize=16)
def _default_reason_coder(run: Run, name: str) -> ReasonCoder:
    return ReasonCoder.of(run.load_model(name), book_of(run).features)


def _score(job: Job, settings: ScoreSettings, progress: ProgressCallback) -> None:
    run, portfolio = run_of(job), portfolio_of(job)
    upload = project_of(job).upload(settings.upload or portfolio.upload_id)
    if upload is None:
        raise InputError("The file to score has been deleted. Choose again.")
    progress(Progress(0.0, f"Reading {upload.name}"))
    model, run_book = run.load_model(settings.model), portfolio.load()
    with ExitStack() as stack:
        if portfolio.mapping.behavioural:
            stack.enter_context(allow_streaming())
        mapping, stored = (None, None) if settings.upload else (portfolio.mapping, run_book)
        book, on_book = read_to_score_today(model, upload.path, mapping, stored=stored)
        path = settings.scenario.economy if settings.scenario else None
        model, economy, doubts = on_book.follow(model, path)
        sheet = ScoreSheet(model, settings.every_month, settings.scale)
        sheet.standing, sheet.today = on_book.standing, on_book.today
        if settings.reasons:
            coder = reason_coder(run, settings.model, settings.wording)
            sheet.reasons = replace(coder, count=settings.reasons)
            sheet.background = run_book.features.iloc[run.split().train]
        temporary = stack.enter_context(files.temporary_folder(job.results_folder))
        for number, block in enumerate(sheet.blocks(book, progress)):
            block.to_parquet(temporary / f"{number:06}.parquet")
        protected = sheet.protected_warning()
        surprises = model.input_notes(on_book.modelled(book).features)
        warnings = [*book.warnings, *surprises, *sheet.warnings(), *doubts]
        others = [warning for warning in warnings if warning != protected]
        summary = ScoreSummary(
            sheet.loans, others + on_book.warnings, protected, on_book.note, economy
        )
        files.write_record(temporary / "scores.json", to_record(summary))
        files.commit(temporary, "scores")


def _read_summary(job: Job) -> ScoreSummary:
    record = files.read_record(job.results_folder / "scores" / "scores.json")
    return from_record(ScoreSummary, record)


SCORES = JobKind("scores", ScoreSettings, _score, _read_summary)
STEP = AnalysisStep()
