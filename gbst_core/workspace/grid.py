"""The job that runs the grid of classifiers. It stores each configuration as it finishes."""

from dataclasses import asdict
from functools import lru_cache
from pathlib import Path

from gbst_core.analysis.fairness.grid import preview_grid, run_grid
from gbst_core.analysis.fairness.grid.plan import GridPlan
from gbst_core.analysis.fairness.grid.results import CellResult, Grid
from gbst_core.workspace import files
from gbst_core.workspace.jobs import Job
from gbst_core.workspace.portfolios import StoredPortfolio
from gbst_core.workspace.project import Project
from gbst_core.workspace.reporter import Reporter

KIND = "fairness_grid"


def start(project: Project, portfolio: StoredPortfolio, plan: GridPlan) -> Job:
    return project.start_job(KIND, portfolio, {"plan": plan.to_dict()})


def jobs(project: Project, portfolio: StoredPortfolio) -> list[Job]:
    """Newest first."""
    return project.jobs(portfolio, KIND)


def plan_of(job: Job) -> GridPlan:
    return GridPlan.from_dict(job.settings["plan"])


def stored_grid(job: Job) -> Grid | None:
    """The results so far; None until the job has split the loans."""
    record = files.read_optional(job.folder / "grid.json")
    if record is None:
        return None
    results = [_result(path) for path in sorted(job.results_folder.glob("*.json"))]
    return Grid(GridPlan.from_dict(record["plan"]), record["counts"], record["notes"], results)


def run(job: Job, portfolio: StoredPortfolio, reporter: Reporter) -> None:
    book, plan = portfolio.load(), plan_of(job)
    empty = preview_grid(book, plan)
    job.results_folder.mkdir(exist_ok=True)
    record = {"plan": empty.plan.to_dict(), "counts": empty.counts, "notes": empty.notes}
    files.write_record(job.folder / "grid.json", record)

    def store(result: CellResult) -> None:
        number = empty.plan.cells().index(result.cell)
        files.write_record(job.results_folder / f"{number:06}.json", asdict(result))

    run_grid(book, plan, reporter, store, (stored_grid(job) or empty).results)


@lru_cache(maxsize=512)
def _result(path: Path) -> CellResult:
    return CellResult(**files.read_record(path))
