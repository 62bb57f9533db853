"""The job that scores one of the project's files with a run's model, and the table it stores."""

from dataclasses import asdict, dataclass, replace

import pandas as pd

from gbst_core.analysis.reasons import Reasons
from gbst_core.analysis.score_sheet import ScoreSheet
from gbst_core.analysis.scoring import read_to_score
from gbst_core.analysis.validation.grades import Scale
from gbst_core.errors import InputError
from gbst_core.progress import Progress
from gbst_core.workspace import files, validation, wording
from gbst_core.workspace.jobs import Job
from gbst_core.workspace.lookup import project_of, run_of
from gbst_core.workspace.portfolios import StoredPortfolio
from gbst_core.workspace.project import Project
from gbst_core.workspace.reporter import Reporter
from gbst_core.workspace.runs import Run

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
        words = wording.load(portfolio, asked["wording"])
        plain = Reasons.of(model, own.features)
        sheet.reasons = replace(plain, wording=words, count=asked["reasons"])
        sheet.background = own.features.iloc[run.split().train]
    with files.draft_folder(job.results_folder) as draft:
        for number, block in enumerate(sheet.blocks(book, reporter)):
            block.to_parquet(draft / f"{number:06}.parquet")
        protected = sheet.protected_warning()
        warnings = [*book.warnings, *model.input_notes(book.features), *sheet.warnings()]
        scored = Scored(sheet.loans, [each for each in warnings if each != protected], protected)
        files.write_record(draft / "scores.json", asdict(scored))
        files.publish(draft, "scores")


def _settings(stored: StoredPortfolio, run: Run, request: Request) -> dict[str, object]:
    name = run.champion()
    return {
        **asdict(request),
        "run": run.id,
        "model": name,
        "scale": validation.scale_of(run, name).to_dict(),
        "wording": wording.load(stored).revision if request.reasons else 0,
    }
