"""Saved scenarios. They belong to the uploaded file, so they outlast a change of mapping."""

import hashlib
from pathlib import Path
from typing import TYPE_CHECKING, Any

from gbst_core.analysis.expected_loss import jobs as expected_loss_jobs
from gbst_core.analysis.scenarios.definition import Scenario
from gbst_core.analysis.scenarios.impact import Baseline, economy_followed
from gbst_core.analysis.scenarios.loss import LossBaseline
from gbst_core.analysis.scoring.on_book import Standing, find_on_book
from gbst_core.errors import InputError
from gbst_core.portfolio import Portfolio
from gbst_core.portfolio.latest_loans import LatestLoans
from gbst_core.utils.cache import cached
from gbst_core.utils.progress import ProgressCallback
from gbst_core.workspace import files
from gbst_core.workspace.portfolios import StoredPortfolio
from gbst_core.workspace.project import Project, portfolio_of, project_of
from gbst_core.workspace.runs import Run
from gbst_core.workspace.steps import AnalysisStep, RecipePart, StepStatus

if TYPE_CHECKING:
    from gbst_core.models.base import LifetimeModel


def saved(project: Project, stored: StoredPortfolio) -> list[Scenario]:
    """List the scenarios of a portfolio's file, in the order of their names."""
    records = map(files.read_optional, _folder(project, stored).glob("[!.]*.json"))
    scenarios = [Scenario.from_dict(record.get("scenario")) for record in records if record]
    return sorted(scenarios, key=lambda scenario: scenario.name.casefold())


def save(project: Project, stored: StoredPortfolio, scenario: Scenario) -> None:
    """Store a scenario, in place of any of the same name."""
    if scenario.name.casefold() == "baseline":
        raise InputError("'Baseline' names the portfolio without changes. Choose another name.")
    path = _path(project, stored, scenario.name)
    path.parent.mkdir(exist_ok=True)
    files.write_record(path, {"scenario": scenario.to_dict()})


def delete(project: Project, stored: StoredPortfolio, name: str) -> None:
    _path(project, stored, name).unlink(missing_ok=True)


@cached(maxsize=2)
def loans_today(stored: StoredPortfolio) -> LatestLoans:
    """Read a behavioural portfolio's file again, since its snapshots may be only a sample."""
    return LatestLoans.read(stored.upload.path, stored.load())


def baseline_of(run: Run, model: "LifetimeModel", limit: int | None) -> Baseline:
    """Return the run's loans before any scenario: as if new, or else as they stand today."""
    stored = portfolio_of(run)
    return Baseline(model, stored.load(), run.split().train, limit, *_open_loans(stored, model))


def loss_baseline_of(run: Run, name: str) -> LossBaseline:
    """Return the run's provision before any scenario, or raise `InputError` if it can have none."""
    settings = expected_loss_jobs.last_settings(run)
    current, lgd = expected_loss_jobs.loans_and_lgd(run, name, settings)
    return LossBaseline(run.load_model(name), current, settings, lgd)


def _open_loans(
    stored: StoredPortfolio, model: "LifetimeModel"
) -> tuple[Portfolio | None, Standing | None]:
    if stored.mapping.behavioural:
        return loans_today(stored).open, None
    if economy_followed(model):  # a path starts today, and meets each loan at its present age
        book = stored.load()
        standing = find_on_book(model, book, stored.upload.path, stored.mapping).standing
        if standing is not None:
            return book.take(standing.is_open), standing[standing.is_open]
    return None, None


def _folder(project: Project, stored: StoredPortfolio) -> Path:
    return project.folder / "uploads" / stored.upload_id / "scenarios"


def _path(project: Project, stored: StoredPortfolio, name: str) -> Path:
    return _folder(project, stored) / f"{hashlib.sha256(name.encode()).hexdigest()[:16]}.json"


def _records(run: Run) -> list[dict[str, Any]]:
    return [scenario.to_dict() for scenario in saved(project_of(run), portfolio_of(run))]


def _save_all(run: Run, scenarios: list[Scenario], progress: ProgressCallback) -> None:
    for scenario in scenarios:
        save(project_of(run), portfolio_of(run), scenario)


STEP = AnalysisStep(
    lambda run: StepStatus("done" if _records(run) else "optional"),
    fingerprint=lambda run: {"scenarios": _records(run)},
    recipe=(
        RecipePart(
            "scenarios", _records, lambda stored: list(map(Scenario.from_dict, stored)), _save_all
        ),
    ),
)
