"""The job that scores one of the project's files with a run's model, and the table it stores.

The wording of a file's reason codes. Every save is kept, under the next revision number.

It lives with the upload, so that it outlasts a change of mapping and every retraining.
"""

from dataclasses import asdict, dataclass, replace
from pathlib import Path

import pandas as pd

from gbst_core.analysis.scoring.reasons import Reasons
from gbst_core.analysis.scoring.scores import ScoreSheet
from gbst_core.analysis.scoring.wording import Wording
from gbst_core.analysis.validation import jobs as validation_jobs
from gbst_core.analysis.validation.grades import Scale
from gbst_core.errors import InputError
from gbst_core.models.reading import read_to_score
from gbst_core.utils.progress import Progress
from gbst_core.workspace import files
from gbst_core.workspace.jobs.job import Job, Reporter
from gbst_core.workspace.portfolios import StoredPortfolio
from gbst_core.workspace.project import Project, project_of, run_of
from gbst_core.workspace.runs import Run
from gbst_core.workspace.steps import AnalysisStep

KIND = "scores"


@dataclass(frozen=True)
class Request:
    """`upload` is None for the run's own portfolio. `reasons` is how many a loan gets, or 0."""

    upload: str | None
    every_month: bool
    reasons: int


@dataclass(frozen=True)
class Scored:
    loans: int
    warnings: list[str]
    protected_warning: str | None


def start(project: Project, stored: StoredPortfolio, run: Run, request: Request) -> Job:
    return project.start_job(KIND, stored, _settings(stored, run, request))


def find(project: Project, stored: StoredPortfolio, run: Run, request: Request) -> Job | None:
    """Not one from before a change of champion, grades or wording."""
    settings = _settings(stored, run, request)
    return next((job for job in project.jobs(stored, KIND) if job.settings == settings), None)


def summary(job: Job) -> Scored:
    return Scored(**files.read_record(job.results_folder / "scores" / "scores.json"))


def table(job: Job, first: int | None = None) -> pd.DataFrame:
    """The whole table, or its first rows."""
    parts = sorted((job.results_folder / "scores").glob("*.parquet"))
    read = [pd.read_parquet(path) for path in (parts[:1] if first else parts)]
    return pd.concat(read, ignore_index=True).iloc[:first]


def score(job: Job, portfolio: StoredPortfolio, reporter: Reporter) -> None:
    asked, run = job.settings, run_of(job)
    upload = project_of(job).upload(asked["upload"] or portfolio.upload_id)
    if upload is None:
        raise InputError("The file to score has been deleted. Choose again.")
    reporter(Progress(0.0, f"Reading {upload.name}"))
    model, own = run.load_model(asked["model"]), portfolio.load()
    book = read_to_score(model, upload.path) if asked["upload"] else own
    sheet = ScoreSheet(model, asked["every_month"], Scale.from_dict(asked["scale"]))
    if asked["reasons"]:
        words = load_wording(portfolio, asked["wording"])
        plain = Reasons.of(model, own.features)
        sheet.reasons = replace(plain, wording=words, count=asked["reasons"])
        sheet.background = own.features.iloc[run.split().train]
    with files.temporary_folder(job.results_folder) as draft:
        for number, block in enumerate(sheet.blocks(book, reporter)):
            block.to_parquet(draft / f"{number:06}.parquet")
        protected = sheet.protected_warning()
        warnings = [*book.warnings, *model.input_notes(book.features), *sheet.warnings()]
        scored = Scored(sheet.loans, [each for each in warnings if each != protected], protected)
        files.write_record(draft / "scores.json", asdict(scored))
        files.commit(draft, "scores")


def _settings(stored: StoredPortfolio, run: Run, request: Request) -> dict[str, object]:
    name = run.champion()
    return {
        **asdict(request),
        "run": run.id,
        "model": name,
        "scale": validation_jobs.scale_of(run, name).to_dict(),
        "wording": load_wording(stored).revision if request.reasons else 0,
    }


def wording_revisions(stored: StoredPortfolio) -> dict[int, str]:
    """Each revision and when it was saved, oldest first."""
    return {
        int(folder.name): files.read_record(folder / "wording.json")["saved"]
        for folder in files.committed(_folder(stored))
    }


def load_wording(stored: StoredPortfolio, revision: int | None = None) -> Wording:
    """The latest by default. Revision 0 is the default wording."""
    revision = _latest(stored) if revision is None else revision
    if not revision:
        return Wording()
    record = files.read_record(_folder(stored) / f"{revision:06}" / "wording.json")
    return replace(Wording.from_dict(record["wording"]), revision=revision)


def save_wording(stored: StoredPortfolio, wording: Wording) -> Wording:
    current = load_wording(stored)
    if replace(wording, revision=current.revision) == current:
        return current
    with files.temporary_folder(_folder(stored)) as draft:
        record = {"saved": files.now(), "wording": replace(wording, revision=0).to_dict()}
        files.write_record(draft / "wording.json", record)
        while draft.exists():  # another tab may take the number first
            folder = files.commit(draft, f"{_latest(stored) + 1:06}")
    return load_wording(stored, int(folder.name))


def _latest(stored: StoredPortfolio) -> int:
    return max((int(folder.name) for folder in files.committed(_folder(stored))), default=0)


def _folder(stored: StoredPortfolio) -> Path:
    return stored.upload.folder / "wording"


STEP = AnalysisStep()
WORK = {KIND: score}  # TRANSITION
